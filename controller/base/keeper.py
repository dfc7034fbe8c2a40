"""Keeps the switches' base entries in step with the cabling and the hosts."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import count
from typing import NamedTuple

from controller.barriers import Barriers
from controller.base.flooding import Flooding, flooding, gates
from controller.base.paths import Place
from controller.base.pipeline import OWN_PORT, Whereabouts
from controller.base.plan import Plan, label
from controller.base.tables import Ability, SwitchTables
from controller.entries import BASE_MARK, FLAGS, MAX_PROTECTED_PORT, Failover
from controller.events import EventLog
from controller.graph import Path
from controller.messages import Endpoint, EntryRefused, Output, PacketOut, Standing
from controller.topology.cabling import Segment
from controller.topology.discovery import Discovery
from controller.topology.frames import ETH_LLDP
from controller.topology.hosts import Hosts

WRITES_AT_ONCE = 1500
"""Hosts and places, times switches. The rest wait, so that new flows do not queue behind them."""
QUIET_S = 0.3
"""Nothing is written for this long after a switch has gone, since others may be about to; nor after one has
come with entries, since it may have another controller."""
FIRST_RETRY_S, LAST_RETRY_S = 10.0, 600.0


class Shortfall(NamedTuple):
    """A switch that refused entries, and what it is left with."""

    ability: Ability
    cause: str
    retry_at: float
    wait_s: float


class Base:
    """A change of the broadcast tree first closes ports, and opens others once that is confirmed."""

    def __init__(
        self,
        discovery: Discovery,
        hosts: Hosts,
        out: list[Output],
        barriers: Barriers,
        events: EventLog,
        holds_new_flows: bool,
        first_serial: int,
        is_shared: bool = False,
    ) -> None:
        """If the base `is_shared` with a cluster, nothing is written before `take_over`."""
        self.writes, self._is_shared = not is_shared, is_shared
        self.tables: dict[int, SwitchTables] = {}
        """By connected switch."""
        self.shortfalls: dict[int, Shortfall] = {}
        self._lost: dict[int, SwitchTables] = {}
        self._discovery, self._hosts, self._events = discovery, hosts, events
        self._out, self._barriers, self.holds_new_flows = out, barriers, holds_new_flows
        self._cookies = (BASE_MARK | (serial % 2**40) << 8 for serial in count(first_serial))
        self._versions = discovery.version, discovery.roles_version
        self.plan = self._new_plan()
        self._places: set[Place] = set()
        self._work: dict[str | Place, None] = {}  # a host's MAC address, or a place
        self._may_work, self._quiet_until = True, 0.0
        self._floods_are_stale = self._hosts_changed = False
        self._closing: dict[int, Flooding] = {}  # with what each switch did before
        self._unconfirmed: set[int] = set()
        self._taught: set[tuple[Segment, str, Endpoint]] = set()

    @property
    def is_changing(self) -> bool:
        """Whether the broadcast tree lags behind the plan."""
        return self._floods_are_stale or bool(self._closing)

    def add_switch(self, switch: int, standing: Standing, now: float) -> None:
        """Its entries stay as they are until the new ones have replaced them."""
        self._lost.pop(switch, None)
        self.tables[switch] = SwitchTables(switch, standing, next(self._cookies), self._out, self.writes)
        self._unconfirmed.add(switch)
        if standing.cookies:
            self._quiet_until = now + QUIET_S

    def take_over(self, listed: Mapping[int, Standing], now: float) -> None:
        """Write all entries anew, in the place of those that another member wrote."""
        self.writes = True
        for switch in self.tables:
            self.add_switch(switch, listed[switch], now)
        self._review_all()

    def stand_back(self) -> None:
        """Leave the writing to another member."""
        self.writes = False
        for tables in self.tables.values():
            tables.writes = False

    def remove_switch(self, switch: int, now: float) -> None:
        """It may go on forwarding, so what it was told is remembered."""
        self._lost[switch] = self.tables.pop(switch)
        self._lost[switch].flooding = self._closing.pop(switch, self._lost[switch].flooding)
        self._quiet_until = now + QUIET_S
        self.shortfalls.pop(switch, None)
        self._unconfirmed.discard(switch)

    def _new_plan(self) -> Plan:
        def fixed_port(switch: int, place: Place) -> int | None:
            step = self._lost[switch].steps.get(place) if switch in self._lost else None
            return step.port if step else None

        # The members of a cluster have different pasts, and must arrive at the same tree.
        every = (self._lost if self._is_shared else self._lost | self.tables).items()
        was_open = {Endpoint(switch, port) for switch, tables in every for port in tables.flooding.accepts}
        return Plan(self._discovery, was_open, fixed_port)

    def follow_topology(self) -> None:
        """Make a new plan if the cabling has changed."""
        discovery, versions = self._discovery, self._versions
        self._versions = discovery.version, discovery.roles_version
        self._floods_are_stale |= versions != self._versions
        if versions[0] == discovery.version:
            return
        cabled = {switch for link in discovery.cabling.is_direct for switch in (link.switch, link.peer)}
        if gone := self._lost.keys() - cabled:
            self._hosts.forget(lambda where: where.switch in gone)
            self._lost = {switch: tables for switch, tables in self._lost.items() if switch in cabled}
        self.plan = self._new_plan()
        self._review_all()

    def _review_all(self) -> None:
        old, hosts = self._places, self._hosts.known
        self._places = {
            self.plan.place_of(port) for host in hosts.values() for port in (host.where, *host.bond)
        }
        self._work = dict.fromkeys([*self._places, *self._work, *hosts, *old])
        self._floods_are_stale = True

    def tick(self, now: float) -> None:
        """Let the work go on, and give the switches that took nothing another try."""
        self._may_work = True
        self._floods_are_stale, self._hosts_changed = self._floods_are_stale or self._hosts_changed, False
        for switch, shortfall in self.shortfalls.items():
            if now >= shortfall.retry_at and self.tables[switch].ability is Ability.NOTHING:
                self._start_again(switch, Ability.PROTECTS)

    def pump(self, now: float) -> None:
        """Write the next part of what is to be written."""
        if self._hosts.changed:
            self._work.update(dict.fromkeys(sorted(self._hosts.changed)))
            self._hosts.changed.clear()
            self._hosts_changed = True
        if not (self._work or self._floods_are_stale or self._unconfirmed):
            return
        if self._discovery.is_incomplete or now < self._quiet_until:
            return
        self.follow_topology()
        if self._floods_are_stale and not self._closing:
            self._write_floods()
        if self._may_work:
            self._write_some()
        while self._unconfirmed and not (self._work or self._floods_are_stale):
            switch = self._unconfirmed.pop()
            self._barriers.after([switch], partial(self._confirm, switch, self.tables[switch].cookie))

    def _write_floods(self) -> None:
        wanted = flooding(self.plan, self._discovery, self._hosts)
        narrowed: dict[int, Flooding] = {}
        for switch, tables in self.tables.items():
            if tables.flooding.within(wanted[switch]) != tables.flooding.within(tables.flooding):
                narrowed[switch] = wanted[switch].within(tables.flooding)
        self._closing = {switch: self.tables[switch].flooding for switch in narrowed}
        for switch, each in (narrowed or wanted).items():
            self.tables[switch].set_flooding(each, self.holds_new_flows)
        for switch in narrowed:
            self._barriers.after([switch], partial(self._on_closed, switch))
        if not narrowed:
            self._floods_are_stale = False
            self._teach_bridges()

    def _on_closed(self, switch: int, _: float) -> None:
        del self._closing[switch]

    def _teach_bridges(self) -> None:
        """Show each bridge on which side each host now is, by a frame from the host to itself."""
        before, self._taught = self._taught, set(gates(self.plan, self._hosts))
        for _, mac, gate in sorted(self._taught - before):
            frame = bytes.fromhex(mac.replace(":", "")) * 2 + ETH_LLDP.to_bytes(2) + bytes(46)
            self._out.append(PacketOut(gate.switch, (gate.port,), frame))

    def _write_some(self) -> None:
        for _ in range(max(1, WRITES_AT_ONCE // (len(self.tables) or 1))):
            if not self._work:
                return
            item = next(iter(self._work))
            del self._work[item]
            if isinstance(item, str):
                for tables, known in zip(self.tables.values(), self._whereabouts(item), strict=True):
                    tables.set_host(item, known)
            else:
                self._write_place(item)
        if self._work and self.tables:
            self._may_work = False
            self._barriers.after(list(self.tables), self._on_written)

    def _on_written(self, _: float) -> None:
        self._may_work = True

    def _write_place(self, place: Place) -> None:
        steps = self.plan.steps(place) if place in self._places else {}
        for switch, tables in self.tables.items():
            tables.set_step(place, steps.get(switch))

    def _whereabouts(self, mac: str) -> Iterator[Whereabouts | None]:
        """For each switch in turn."""
        host, plan = self._hosts.known.get(mac), self.plan
        ports = (host.where, *host.bond) if host else ()
        for place in {plan.place_of(port) for port in ports} - self._places:
            self._places.add(place)
            self._write_place(place)
        on_segments = {port.switch for port in plan.segment_of}
        for switch in self.tables:
            if where := self.locate(mac, switch):
                place, own = plan.place_of(where), tuple(port.port for port in ports if port.switch == switch)
                yield Whereabouts(
                    OWN_PORT | where.port if place == switch else label(place), own, switch in on_segments
                )
            else:
                yield None

    def locate(self, mac: str, seen_from: int) -> Endpoint | None:
        """A host's port. One with cables into separate networks has one for each."""
        host = self._hosts.known.get(mac)
        if host and host.bond:
            ports = host.where, *host.bond
            return next((port for port in ports if self.plan.is_joined(port.switch, seen_from)), host.where)
        return host.where if host else None

    def _confirm(self, switch: int, cookie: int, _: float) -> None:
        tables = self.tables[switch]
        if tables.cookie == cookie and tables.ability is not Ability.NOTHING:
            tables.finish()
            self._barriers.after([switch], partial(self._on_finished, switch, cookie))

    def _on_finished(self, switch: int, cookie: int, _: float) -> None:
        tables = self.tables[switch]
        if tables.cookie == cookie and tables.ability is Ability.PROTECTS:
            self.shortfalls.pop(switch, None)
        elif tables.cookie == cookie:
            self.shortfalls[switch] = self.shortfalls[switch]._replace(ability=tables.ability)

    def _start_again(self, switch: int, ability: Ability) -> None:
        self.tables[switch].start_again(ability, next(self._cookies))
        self._unconfirmed.add(switch)
        self._review_all()

    def on_refusal(self, refusal: EntryRefused, now: float) -> None:
        """Try the switch without groups, and then without any entries."""
        switch, tables = refusal.switch, self.tables.get(refusal.switch)
        if tables is None or (
            tables.ability is not Ability.PROTECTS
            if refusal.cookie is None
            else refusal.cookie & ~FLAGS != tables.cookie
        ):
            return  # it is the answer to an earlier try
        ability = Ability.FORWARDS if tables.ability is Ability.PROTECTS else Ability.NOTHING
        before, wait_s = self.shortfalls.get(switch), FIRST_RETRY_S / 2
        if before is None:
            self._events.add(now, "switch-error", f"switch {switch:x} refused a base entry: {refusal.cause}")
        if before is None or ability is Ability.NOTHING:
            wait_s = min(2 * before.wait_s, LAST_RETRY_S) if before else wait_s
            self.shortfalls[switch] = Shortfall(ability, refusal.cause, now + wait_s, wait_s)
        self._start_again(switch, ability)

    def leading_away(self, egress: Endpoint, path: Path) -> set[int]:
        """The switches at which a path goes further from `egress`, as the base paths measure it."""
        steps = self.plan.steps(self.plan.place_of(egress))
        return {
            link.switch
            for link in path
            if link.switch in steps
            and link.peer in steps
            and steps[link.peer].depth > steps[link.switch].depth
        }

    def backup(self, egress: Endpoint, hop: Endpoint, port: int) -> int:
        """The port for a detour to `egress`, for packets that enter at `hop` and leave by `port`; or 0.

        This sees to the group too.
        """
        plan, tables = self.plan, self.tables.get(hop.switch)
        step = plan.steps(plan.place_of(egress)).get(hop.switch)
        if step is None or step.segment or tables is None or tables.ability is not Ability.PROTECTS:
            return 0
        backup = step.backup if port == step.port else step.port
        if not backup or max(port, backup) > MAX_PROTECTED_PORT:
            return 0
        tables.need(Failover(port, backup, backup == hop.port))
        return backup
