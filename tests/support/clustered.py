"""The simulated switches with a cluster: several cores, OpenFlow's roles, and an etcd in memory."""

import json
from collections import defaultdict
from unittest import mock

from controller import messages as m
from controller import strategies
from controller.adapters.cluster import rounds
from controller.cluster.agent import EtcdAgent, StoreError
from controller.cluster.member import MemberCore
from controller.cluster.state import ClusterState, Identity, StoredValue, StrategyInUse
from controller.forwarding.arrivals import Duty
from tests.support.simulated import SimulatedNetwork, header_of

WRITES = m.RuleChange | m.Pass | m.EntryChange | m.Sweep | m.AddGroup | m.PacketOut


class MemoryEtcd:
    def __init__(self):
        self.keys, self.leases, self.last, self.has_quorum, self.now = {}, {}, 1, True, 0.0
        self._granted = 0

    def tick(self, now):
        """As in etcd, no lease runs out without a leader, and a new leader renews them all."""
        self.now = now
        for lease, until in list(self.leases.items()):
            if not self.has_quorum:
                self.leases[lease] = now + 2
            elif now > until:
                self.revoke(lease)

    def revision(self):
        return self.last

    def read(self):
        return self.last, dict(self.keys)

    def commit(self, expected, changes, lease=0):
        if any((self.keys[k].revision if k in self.keys else 0) != wanted for k, wanted in expected.items()):
            return False
        if lease and lease not in self.leases:
            raise StoreError("requested lease not found")
        self.last += 1
        self.keys |= {key: StoredValue(text, self.last, lease) for key, text in changes.items()}
        self.keys = {key: stored for key, stored in self.keys.items() if stored.text is not None}
        return True

    def grant(self, seconds):
        self._granted += 1
        self.leases[self._granted] = self.now + seconds
        return self._granted

    def renew(self, lease):
        if lease in self.leases:
            self.leases[lease] = self.now + 2
        return lease in self.leases

    def revoke(self, lease):
        self.leases.pop(lease, None)
        self.commit({}, {key: None for key, stored in self.keys.items() if stored.lease == lease})


class SimulatedMember:
    """One process. It is its own agent's store, which passes each call on if it can reach etcd."""

    def __init__(self, net, name, loaded, strategy, preferences, options):
        self.net, self.name = net, name
        self.is_frozen = self.is_cut_off = False
        self.roles, self.epochs, self.stop_at = {}, {}, None
        self.core = MemberCore(loaded, strategy, name, secret=net.rng.randbytes(32), **options)
        identity = Identity(probe_key=net.rng.randbytes(32).hex(), founded_at=net.now)
        founding = ClusterState(
            identity, StrategyInUse(name=strategy, reallocate=True), preferences=preferences
        )
        self.agent = EtcdAgent(self, name, founding, lambda: net.now, lambda *news: net.tell(self, news))
        self.part = rounds.OwnPart(self.core.turns, self.on_core)

    def __getattr__(self, call):
        if self.is_cut_off or not self.net.etcd.has_quorum:
            raise StoreError("no answer")
        return getattr(self.net.etcd, call)

    def on_core(self, function):
        try:
            return function(self.core, self.net.now)
        finally:
            self.net.flush_member(self)


class SimulatedCluster(SimulatedNetwork):
    """It asserts that no two members place a switch's flows, and that no owner writes after a later one."""

    def __init__(self, topology, names, strategy="first", seed=1, preferences=None, **options):
        self.members, self.etcd, self._preferences = {}, MemoryEtcd(), preferences or {}
        self.masters, self.generations, self.writes = {}, {}, []
        self._informed = defaultdict(set)  # by switch: who has listed its entries since another wrote one
        self._may_disagree = False  # on who keeps the base, since a member has lacked the lowest switch
        self._epoch, self._written_in, self._asker = 0, {}, None
        super().__init__(topology, strategy, seed, connect=False, **options)
        self.etcd.now = self.now
        for name in names:
            self.launch(name)
        self.wait(3)
        self.start()

    def new_core(self):
        self.connected = set(self.tables)

    def connect(self, *switches):
        pass

    def launch(self, name, switches=None):
        loaded = strategies.load("first")[1] | self._extra
        self.members[name] = SimulatedMember(
            self, name, loaded, self._strategy, self._preferences, self._options
        )
        for switch in self.tables if switches is None else switches:
            self.plug(name, switch)

    def plug(self, name, switch):
        self.members[name].roles[switch] = "equal"
        self._informed[switch].add(self.members[name])
        self._put(("up", (self.members[name], switch)), self.arrival(switch))

    def unplug(self, member, switch):
        """Any part of what it had sent may still arrive."""
        unsent = list(self.queues.pop(("down", (member, switch)), ()))
        for message in unsent[: self.rng.randint(0, len(unsent))]:
            self._request(member, switch, message)
        self.queues.pop(("up", (member, switch)), None)
        del member.roles[switch]
        member.on_core(lambda core, now: core.handle(m.SwitchDown(switch), now))

    def kill(self, name):
        member = self.members.pop(name)
        for switch in list(member.roles):
            self.unplug(member, switch)
        self.queues.pop(("etcd", (member, 0)), None)

    def stop(self, name):
        """As on SIGTERM."""
        self.members[name].agent.leave()
        self.members[name].stop_at = self.now + 1.5

    def tell(self, member, news):
        self._put(("etcd", (member, 0)), news)

    def _up(self, switch, message):
        is_answer = isinstance(message, m.BarrierDone | m.PortCounts | m.RuleRefused | m.EntryRefused)
        for member in [self._asker] if is_answer else self.members.values():
            role = member.roles.get(switch)
            if role and (role != "slave" or is_answer or isinstance(message, m.PortChange)):
                self._put(("up", (member, switch)), message)

    def flush(self):
        for member in self.members.values():
            if not member.is_frozen:
                self.flush_member(member)

    def flush_member(self, member):
        for message in member.core.drain(self.now):
            assert not isinstance(message, m.Disconnect), message
            if message.switch in member.roles and member is self.members.get(member.name):
                self._put(("down", (member, message.switch)), message)

    def step(self):
        ready = [name for name in self.queues if name[0] in ("cable", "down") or not name[1][0].is_frozen]
        if not ready:
            return False
        kind, where, item = self._take(ready)
        if kind == "cable":
            self._arrive(where, *item)
        elif kind == "down":
            self._request(*where, item)
        else:
            where[0].on_core(
                lambda core, now: core.handle(item, now) if kind == "up" else core.follow(*item, now)
            )
        return True

    def _request(self, member, switch, message):
        self._asker = member
        if isinstance(message, m.AskRole):
            answer = self._grant(member, switch, message)
        elif isinstance(message, m.AskRules):
            rules, standing = self.listing(switch)
            if message.which == "base":
                self._informed[switch].add(member)
            answer = m.RulesListed(
                switch, *((), standing) if message.which == "base" else (rules, m.Standing())
            )
        elif member.roles[switch] == "slave" and isinstance(message, WRITES):
            answer = m.Demoted(switch, message.rule.cookie if isinstance(message, m.RuleChange) else 0)
        else:
            self._check_writer(member, message)
            self._obey(switch, message)
            return
        self._put(("up", (member, switch)), answer)

    def _grant(self, member, switch, request):
        if request.generation is None:
            member.roles[switch] = "equal"
        elif request.generation < self.generations.get(switch, 0):
            return m.RoleAnswer(switch, request.token, False)
        else:
            before = self.masters.get(switch)
            if before is not member:
                self._epoch += 1
                member.epochs[switch] = self._epoch
                if before and before.roles.get(switch) == "master":
                    before.roles[switch] = "slave"
            self.masters[switch], self.generations[switch], member.roles[switch] = (
                member,
                request.generation,
                "master",
            )
        return m.RoleAnswer(switch, request.token, True, self.generations.get(switch))

    def _check_writer(self, member, message):
        if isinstance(message, m.RuleChange):
            key = message.rule.key
            epoch = member.epochs.get(self.host_at[int(key.src_mac[-2:], 16)][0], -1)
            assert epoch >= self._written_in.get(key, 0), f"{member.name} is a second writer: {message}"
            self._written_in[key] = epoch
        elif isinstance(message, m.EntryChange | m.Sweep):
            is_informed = member in self._informed[message.switch]
            assert is_informed or self._may_disagree, f"{member.name} overwrites another's base entries"
            self._informed[message.switch] = {member}
        else:
            return
        self.writes.append((member.name, message))

    def tick(self):
        self.now += 0.1
        self._expire()
        for switch in self.tables:
            placing = [
                n
                for n, each in self.members.items()
                if each.core.tenure.duty(switch, self.now) is Duty.PLACES
            ]
            assert len(placing) <= 1, f"{placing} both place the flows of switch {switch}"
        self.etcd.tick(self.now)
        self._may_disagree |= any(min(self.tables) not in member.roles for member in self.members.values())
        for member in [member for member in self.members.values() if not member.is_frozen]:
            try:
                member.agent.step(member.core.presence)
            except StoreError:
                assert member.is_cut_off or not self.etcd.has_quorum or member.agent.has_joined
            member.on_core(lambda core, now: core.handle(m.Tick(), now))
            if member.stop_at and (member.core.tenure.is_idle() or self.now > member.stop_at):
                self.kill(member.name)

    def wait(self, seconds):
        self.settle()
        for _ in range(round(seconds * 10)):
            self.tick()
            self.settle()

    def report(self, rates=None, capacity=1e6, via=None, settle=True):
        """The frozen members miss it."""
        awake = {name: member.part for name, member in sorted(self.members.items()) if not member.is_frozen}
        text = json.dumps(self.measure(rates, capacity))
        with mock.patch.object(rounds, "clock", return_value=self.now):
            moves, faults = (
                rounds.lead(awake[via or min(awake)], list(awake.values()), text) if awake else (0, [])
            )
        assert not faults
        if settle:
            self.settle()
        return moves

    def owners(self):
        """Those who place each switch's flows, by their own account."""
        members = sorted(self.members.items())
        return {
            switch: [name for name, each in members if switch in each.core.tenure.held]
            for switch in self.tables
        }

    def writers(self, frame):
        key = header_of(frame)
        return [name for name, member in self.members.items() if key in member.core.routes.by_key]
