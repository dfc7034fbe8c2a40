"""Finds the links between switches, and so which ports face hosts."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum

from controller.barriers import Barriers
from controller.events import EventLog, describe_link
from controller.graph import Link
from controller.messages import AskPortCount, Endpoint, Output, PacketOut, Port, receiver, sender
from controller.topology import lldp

SETTLE_S = 0.5
"""A port that has been up this long without one of our probes arriving faces hosts."""
PROBE_INTERVAL_S = 1.0
EDGE_PROBE_INTERVAL_S = 5.0
SUSPECT_AFTER_S = 1.5
SUSPECT_PROBES = 10


class Role(Enum):
    """What a port leads to: hosts (edge), another switch (trunk), or something not known yet (new)."""

    NEW = "new"
    EDGE = "edge"
    TRUNK = "trunk"


@dataclass(slots=True)
class _Port:
    mac: str
    up_since: float
    role: Role = Role.NEW
    probe_at: float = 0.0


@dataclass(slots=True)
class _Suspicion:
    """A link on which probes have stopped arriving.

    A full link or a flood of packet-ins loses probes too, so the far port's packet counter decides: it is
    read, more probes are sent, and it is read again.
    """

    link: Link
    count_before: int | None = None
    probes_sent: int = 0
    all_sent: bool = False


class Discovery:
    """Sends probes out of every port, and keeps a link for as long as probes or other packets cross it."""

    def __init__(self, secret: bytes, out: list[Output], barriers: Barriers, events: EventLog) -> None:
        self.switches: set[int] = set()
        self.ports: dict[Endpoint, _Port] = {}
        self.links: dict[tuple[int, int], Link] = {}
        """By sending switch and port."""
        self.port_macs: dict[str, Endpoint] = {}
        self.version = 0
        """Goes up whenever `links` changes."""
        self._secret, self._out, self._barriers, self._events = secret, out, barriers, events
        self._heard_at: dict[Link, float] = {}
        self._suspects: dict[tuple[int, int], _Suspicion] = {}  # by receiving switch and port

    def role(self, where: Endpoint) -> Role | None:
        """None for a port that is down or unknown."""
        port = self.ports.get(where)
        return port.role if port else None

    def ports_with(self, role: Role) -> Iterator[Endpoint]:
        """The ports that are up and have this role."""
        return (where for where, port in self.ports.items() if port.role is role)

    def add_switch(self, switch: int, ports: Iterable[Port], now: float) -> None:
        """Start probing the ports of a switch that has connected."""
        self.switches.add(switch)
        for port in ports:
            self.update_port(switch, port, now)

    def remove_switch(self, switch: int, now: float) -> None:
        """Forget a switch, with its ports and links."""
        self.switches.discard(switch)
        self._remove_ports(
            {where for where in self.ports if where.switch == switch}, "its switch is gone", now
        )

    def update_port(self, switch: int, port: Port, now: float) -> None:
        """Probe a port that has come up, or forget one that has gone down, with its links."""
        where = Endpoint(switch, port.number)
        if not port.up:
            self._remove_ports({where}, "its port is down", now)
        elif where not in self.ports:
            self.ports[where] = _Port(port.mac, now)
            self.port_macs[port.mac] = where
            self.probe(where, now)

    def _remove_ports(self, gone: set[Endpoint], cause: str, now: float) -> None:
        for where in gone:
            if port := self.ports.pop(where, None):
                self.port_macs.pop(port.mac, None)
        for link in [link for link in self._heard_at if sender(link) in gone or receiver(link) in gone]:
            self._remove_link(link, cause, now)

    def _remove_link(self, link: Link, cause: str, now: float) -> None:
        del self.links[link.switch, link.port], self._heard_at[link]
        self._suspects.pop((link.peer, link.peer_port), None)
        self.version += 1
        self._events.add(now, "link-down", f"link {describe_link(link)} is down: {cause}")

    def probe(self, where: Endpoint, now: float) -> None:
        """Send a probe out of a port now, and set the time of its next one."""
        port = self.ports[where]
        wait_s = {Role.NEW: 0.0, Role.TRUNK: PROBE_INTERVAL_S, Role.EDGE: EDGE_PROBE_INTERVAL_S}[port.role]
        # Each port has its own phase. All the probes of a large network at once would keep new flows waiting.
        phase = (where.switch * 7 + where.port) % 10 / 10
        port.probe_at = now + (wait_s - (now - phase * wait_s) % wait_s if wait_s else 0.0)
        self._out.append(
            PacketOut(where.switch, (where.port,), lldp.build(self._secret, where, port.mac, now))
        )

    def on_lldp(self, where: Endpoint, frame: bytes, now: float) -> set[Endpoint] | None:
        """The ports that were taken for host ports until now; None if the frame is no valid probe."""
        origin, sent_at = lldp.read(self._secret, frame, now) or (where, now)
        if origin == where:
            return None
        ends = [self.ports[end] for end in (origin, where) if end in self.ports]
        if len(ends) < 2 or any(sent_at < end.up_since - 0.001 for end in ends):
            return set()  # the cable that it crossed may have been unplugged since
        link = Link(*origin, *where)
        were_edges = {end for end in (origin, where) if self.role(end) is Role.EDGE}
        self._suspects.pop(where, None)
        if link not in self._heard_at:
            if origin in self.links:
                self._remove_link(self.links[origin], "its port now leads elsewhere", now)
            self.links[origin] = link
            self.version += 1
            self._events.add(now, "link-up", f"link {describe_link(link)} is up")
            for end in ends:
                end.role, end.probe_at = Role.TRUNK, min(end.probe_at, now + PROBE_INTERVAL_S)
            if where not in self.links:
                self.probe(where, now)
        self._heard_at[link] = now
        return were_edges

    def on_port_count(self, where: Endpoint, count: int, now: float) -> None:
        """Take in a quiet link's packet counter. The link is down if the extra probes did not raise it."""
        suspicion = self._suspects.get(where)
        if suspicion is None:
            return
        if suspicion.count_before is None:
            suspicion.count_before = count
        elif suspicion.all_sent:
            del self._suspects[where]
            if 0 <= count - suspicion.count_before < SUSPECT_PROBES // 2:
                self._remove_link(suspicion.link, "nothing arrives over it", now)

    def tick(self, now: float) -> None:
        """Send the probes that are due, and look into links that have gone quiet."""
        for where, port in self.ports.items():
            if port.role is Role.NEW and now - port.up_since >= SETTLE_S:
                port.role = Role.EDGE
            if now >= port.probe_at:
                self.probe(where, now)
        for link, heard_at in self._heard_at.items():
            if now - heard_at > SUSPECT_AFTER_S:
                self._investigate(link, now)

    def _investigate(self, link: Link, now: float) -> None:
        ask = AskPortCount(link.peer, link.peer_port)
        suspicion = self._suspects.get(ask)
        if suspicion is None:
            self._suspects[ask] = _Suspicion(link)
            self._out.append(ask)
        elif suspicion.count_before is not None and suspicion.probes_sent < SUSPECT_PROBES:
            suspicion.probes_sent += 1
            self.probe(sender(link), now)
            if suspicion.probes_sent == SUSPECT_PROBES:

                def ask_again(_: float) -> None:
                    suspicion.all_sent = True
                    self._out.append(ask)

                self._barriers.after([link.switch], ask_again)
