"""Switches with flow tables, joined to the core by queues that a seeded scheduler drains in any order.

Each control channel and each cable keeps its own order, and nothing else is promised, as in a real network.
"""

import random
import socket
from collections import Counter, defaultdict, deque

import dpkt

from controller import messages as m
from controller import strategies
from controller.core import Core
from controller.entries import CONTROLLER, FLAGS, NAMES_HOST, NAMES_PORT
from flowkeel.report import Report
from testbed.setup.layout import Layout
from tests.support import packets
from tests.support.tables import Tables, is_probe

MAX_HOPS = 64


def header_of(frame):
    """What a switch matches on, read by dpkt."""
    eth = dpkt.ethernet.Ethernet(frame)
    packet = eth.data
    if not isinstance(packet, dpkt.ip.IP | dpkt.ip6.IP6):
        return None
    family = socket.AF_INET if isinstance(packet, dpkt.ip.IP) else socket.AF_INET6
    fragment = family == socket.AF_INET and (packet.mf or packet.offset)
    ports = (0, 0) if fragment else (getattr(packet.data, "sport", 0), getattr(packet.data, "dport", 0))
    vlan = eth.vlan_tags[0].id if getattr(eth, "vlan_tags", None) else None
    addresses = socket.inet_ntop(family, packet.src), socket.inet_ntop(family, packet.dst)
    return (*addresses, packet.p, *ports, vlan, eth.src.hex(":"), eth.dst.hex(":"))


class SimulatedNetwork:
    def __init__(self, topology, strategy="first", seed=1, connect=True, extra=None, **options):
        self.layout, self.rng, self.now = Layout(topology), random.Random(seed), 1000.0
        self._strategy, self._extra, self._options = strategy, extra or {}, options
        self.cables, self.host_at, self.ports = {}, {}, defaultdict(set)
        dpids = self.layout.dpids
        for d in self.layout.directions:
            if d.src in dpids:
                self.ports[dpids[d.src]].add(d.src_port)
                if d.dst in dpids:
                    self.cables[dpids[d.src], d.src_port] = dpids[d.dst], d.dst_port
                else:
                    self.host_at[int(d.dst[1:])] = dpids[d.src], d.src_port
        self.tables = {switch: {} for switch in dpids.values()}
        self.base = {switch: Tables() for switch in self.tables}
        self.bridges = {}
        """By port: its bridge's ports and hosts, and what that has learnt."""
        self.used_at = {}
        self.table_size = {}
        self.down, self.silent, self.loses_lldp, self.stalled = set(), set(), set(), set()
        self.received = defaultdict(list)
        self.rx = Counter()
        self.packet_ins = self.trunk_frames = 0
        self.sent = []
        self.queues = {}
        self.new_core()
        if connect:
            self.start()

    def start(self, announce=True):
        self.connect(*self.tables)
        self.wait(1)
        for host in self.host_at if announce else ():
            self.send(host, packets.arp(host, 0))
            self.wait(0.2 * bool(self.bridges))
        self.received.clear()

    def add_bridge(self, switches, hosts=()):
        """A bridge with a new port on each of these switches, and new hosts. Returns the ports."""
        ports = []
        for switch in switches:
            ports.append((switch, max(self.ports[switch], default=0) + 1))
            self.ports[switch].add(ports[-1][1])
            self._up(switch, m.PortChange(switch, self.port(*ports[-1])))
        self.host_at |= {host: ("host", host) for host in hosts}
        members = [*ports, *(("host", host) for host in hosts)]
        self.bridges |= dict.fromkeys(members, (members, {}))
        return ports

    def new_core(self):
        """As after a restart: a fresh core, and no switch connected."""
        loaded = strategies.load("first")[1] | self._extra
        self.core = Core(loaded, self._strategy, secret=self.rng.randbytes(32), **self._options)
        self.connected = set()
        self.queues = {name: queue for name, queue in self.queues.items() if name[0] == "cable"}

    def port(self, switch, number):
        return m.Port(
            number,
            (0x0A << 40 | switch << 16 | number).to_bytes(6).hex(":"),
            (switch, number) not in self.down,
        )

    def listing(self, switch):
        listed = self.base[switch].entries.values()
        standing = m.Standing(
            frozenset(cookie & ~FLAGS for _, cookie in listed),
            [(e.fields.in_port, e.flags) for e, _ in listed if e.flags & NAMES_PORT],
            [(e.fields.eth_src, e.fields.in_port) for e, _ in listed if e.flags & NAMES_HOST],
        )
        return [rule for rule, _ in self.tables[switch].values()], standing

    def arrival(self, switch):
        ports = [self.port(switch, number) for number in sorted(self.ports[switch])]
        return m.SwitchUp(switch, ports, *self.listing(switch))

    def connect(self, *switches):
        for switch in switches:
            self.connected.add(switch)
            self._up(switch, self.arrival(switch))

    def disconnect(self, switch):
        self.connected.discard(switch)
        self.queues.pop(("down", switch), None)
        self.queues.pop(("up", switch), None)
        self.core.handle(m.SwitchDown(switch), self.now)
        self.flush()

    def set_port(self, where, up):
        for end in filter(None, (where, self.cables.get(where))):
            (self.down.discard if up else self.down.add)(end)
            self._up(end[0], m.PortChange(end[0], self.port(*end)))

    def cable(self, a, b):
        return next(here for here, there in self.cables.items() if (here[0], there[0]) == (a, b))

    def _put(self, name, item):
        self.queues.setdefault(name, deque()).append(item)

    def _take(self, ready):
        """The next item of one of these queues, after that queue's name."""
        name = self.rng.choice(ready)
        item = self.queues[name].popleft()
        if not self.queues[name]:
            del self.queues[name]
        return *name, item

    def _up(self, switch, message):
        if switch in self.connected:
            self._put(("up", switch), message)

    def flush(self):
        for message in self.core.drain(self.now):
            self.sent.append(message)
            if isinstance(message, m.Disconnect):
                self.disconnect(message.switch)
            elif message.switch in self.connected:
                self._put(("down", message.switch), message)

    def step(self):
        ready = [name for name in self.queues if not (name[0] == "down" and name[1] in self.stalled)]
        if not ready:
            return False
        kind, where, item = self._take(ready)
        if kind == "up":
            self.core.handle(item, self.now)
            self.flush()
        elif kind == "down":
            self._obey(where, item)
        else:
            self._arrive(where, *item)
        return True

    def settle(self):
        self.flush()
        for _ in range(200_000):
            if not self.step():
                return
        raise AssertionError("the network never comes to rest")

    def wait(self, seconds):
        self.settle()
        for _ in range(round(seconds * 10)):
            self.now += 0.1
            self._expire()
            self.core.handle(m.Tick(), self.now)
            self.settle()

    def _expire(self):
        for switch, table in self.tables.items():
            for match, (_, timeout) in list(table.items()):
                if self.now - self.used_at[switch, match] >= timeout:
                    self._remove(switch, match)

    def _remove(self, switch, match):
        rule, _ = self.tables[switch].pop(match, (None, None))
        if rule:
            self._up(switch, m.RuleRemoved(switch, rule.cookie))

    def _obey(self, switch, message):
        table = self.tables[switch]
        if isinstance(message, m.Barrier):
            self._up(switch, m.BarrierDone(switch, message.token))
        elif isinstance(message, m.AskPortCount):
            self._up(switch, m.PortCounts(switch, {message.port: self.rx[message]}))
        elif isinstance(message, m.PacketOut):
            for port in message.ports:
                self._leave((switch, port), message.frame, 0)
        elif not isinstance(message, m.RuleChange):
            if cause := self.base[switch].obey(message):
                self._up(switch, m.EntryRefused(switch, getattr(message, "cookie", None), cause))
        elif message.action != "delete" and not self.base[switch].has_group_for(message.rule):
            self._up(switch, m.RuleRefused(switch, message.rule.cookie, "there is no such group"))
        else:
            rule = message.rule
            match = rule.in_port, tuple(rule.key)
            if message.action == "delete":
                self._remove(switch, match)
            elif message.action == "modify":
                if match in table:
                    table[match] = (
                        table[match][0]._replace(out_port=rule.out_port, backup=rule.backup),
                        table[match][1],
                    )
            elif match not in table and len(table) >= self.table_size.get(switch, 10**9):
                self._up(switch, m.RuleRefused(switch, rule.cookie, "the table is full"))
            else:
                table[match], self.used_at[switch, match] = (rule, message.idle_timeout_s), self.now

    def _leave(self, where, frame, hops):
        if where[1] == CONTROLLER:
            self._up(where[0], m.PacketIn(*where, frame))
        elif where in self.down or where in self.silent:
            return
        elif where in self.cables:
            self.trunk_frames += not is_probe(frame)
            self._put(("cable", self.cables[where]), (frame, hops + 1))
        elif where in self.bridges:
            self._bridge(where, frame, hops)
        else:
            self._hand_over(where, frame)

    def _hand_over(self, where, frame):
        for host, at in self.host_at.items():
            if at == where:
                self.received["lldp" if is_probe(frame) else host].append(frame)

    def _bridge(self, where, frame, hops):
        members, learnt = self.bridges[where]
        learnt[frame[6:12]] = where
        known = learnt.get(frame[:6])
        for member in [known] if known and known not in self.down else members:
            if member != where and member[0] == "host":
                self._hand_over(member, frame)
            elif member != where and member not in self.down:
                self._put(("cable", member), (frame, hops + 1))

    def _arrive(self, where, frame, hops):
        assert hops < MAX_HOPS, "a packet is in a loop"
        self.rx[where] += 1
        switch, port = where
        if is_probe(frame):
            if where not in self.loses_lldp:
                self._up(switch, m.PacketIn(switch, port, frame))
            return
        match = port, header_of(frame) if len(frame) >= 42 else None
        rule, _ = self.tables[switch].get(match, (None, None))
        if rule:
            self.used_at[switch, match] = self.now
        for out, sent, is_copy in self.base[switch].run(
            port, frame, rule, match, lambda p: (switch, p) not in self.down
        ):
            if out == CONTROLLER:
                self.packet_ins += 1
                self._up(switch, m.PacketIn(switch, port, sent, is_copy))
            else:
                self._leave((switch, out), sent, hops)

    def inject(self, where, frame):
        self._put(("cable", where), (frame, 0))

    def send(self, host, frame, settle=True):
        where = self.host_at[host]
        self._bridge(where, frame, 0) if where[0] == "host" else self.inject(where, frame)
        if settle:
            self.settle()

    def _walk(self, where, header):
        """The ports by which the tables send a packet on, from where it enters."""
        for _ in range(MAX_HOPS):
            if where is None or (where[1], header) not in self.tables[where[0]]:
                return
            out = where[0], self.tables[where[0]][where[1], header][0].out_port
            if out in self.down:
                return
            yield out
            where = self.cables.get(out)

    def trace(self, host, frame):
        """The switches that the tables send this frame through, or None if they do not get it to a host."""
        ports = list(self._walk(self.host_at[host], header_of(frame)))
        return [switch for switch, _ in ports] if ports and ports[-1] in self.host_at.values() else None

    def measure(self, rates=None, capacity=1e6, background=None, **fields):
        """A report of flows' rates, by source port. As for an NMS, the flows and paths are the tables'."""
        used, flows = Counter(background or {}), []
        for switch, port in self.host_at.values():
            for header in (header for in_port, header in self.tables[switch] if in_port == port):
                flow = dict(zip(("src", "dst", "protocol", "src_port", "dst_port"), header, strict=False))
                if (rate := (rates or {}).get(flow["src_port"])) is not None:
                    flows.append(flow | {"rate_bps": rate})
                    used.update(dict.fromkeys(self._walk((switch, port), header), rate))
        links = [
            {"switch": s, "port": p, "capacity_bps": capacity, "used_bps": min(used[s, p], capacity)}
            for s, p in self.cables
        ]
        return {"time": self.now, "links": links, "flows": flows} | fields

    def report(self, rates=None, capacity=1e6, background=None, settle=True, **fields):
        report = Report.model_validate(self.measure(rates, capacity, background, **fields))
        job = self.core.finish_report(self.core.begin_report(report, self.now).run(), self.now)
        moves = self.core.apply(job.run(), self.now) if job else 0
        self.settle() if settle else self.flush()
        return moves

    def events(self, kind):
        return [event for event in self.core.events.after(0, 10**6) if event.kind == kind]

    def rule_count(self):
        return sum(map(len, self.tables.values()))
