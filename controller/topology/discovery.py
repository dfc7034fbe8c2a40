"""Finds the links and segments between switches, and so which ports face hosts."""

from collections.abc import Container, Iterable
from dataclasses import dataclass
from enum import Enum

from controller.barriers import Barriers
from controller.entries import AT_SEGMENT, AT_TRUNK, LOCAL
from controller.events import EventLog, describe_link
from controller.graph import Link
from controller.messages import AskPortCount, Endpoint, Output, PacketOut, Port, receiver, sender
from controller.topology import lldp
from controller.topology.cabling import Cabling
from controller.topology.phases import next_turn

SETTLE_S = 0.5
"""A port that has been up this long without one of our probes arriving faces hosts."""
PROBE_INTERVAL_S = 1.0
EDGE_PROBE_INTERVAL_S = 5.0
SUSPECT_AFTER_S = 1.5
SUSPECT_PROBES = 10
SEGMENT_SILENCE_S = 5.0
"""Hosts raise the counters of a segment's ports, so there only probes show who is still on it."""
SUSPEND_S = 10.0
RETURN_WITHIN_S = 10.0
"""How long to wait for the switches that a standing one was linked to. Open vSwitch retries within 8 s."""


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
        """By sending switch and port: those between two connected switches, with or without a bridge."""
        self.cabling = Cabling()
        """It keeps the links of a switch that has lost its connection, since that may still forward."""
        self.port_macs: dict[str, Endpoint] = {}
        self.version = self.roles_version = 0
        """These go up whenever the switches or the cabling change, and whenever a port's role does."""
        self.suspended: dict[Endpoint, float] = {}
        """Ports that were part of a loop, and until when they stay new."""
        self.misjudged: set[Endpoint] = set()
        """Ports whose hosts may not be there after all. Whoever follows them empties this."""
        self.secret = secret
        self.watched: Container[int] = self.switches
        """Those whose settled ports we probe. In a cluster, every member hears the probes of the others."""
        self._out, self._barriers, self._events = out, barriers, events
        self._heard_at: dict[Link, float] = {}
        self._unheard: set[Link] = set()  # the rest of the cabling
        self._suspects: dict[tuple[int, int], _Suspicion] = {}  # by receiving switch and port
        self._awaited: dict[Endpoint, bool] = {}  # and whether the port was on a segment

    def role(self, where: Endpoint) -> Role | None:
        """None for a port that is down or unknown."""
        port = self.ports.get(where)
        return port.role if port else None

    @property
    def is_incomplete(self) -> bool:
        """Whether the switches' tables know of links that have not been found again yet."""
        return bool(self._awaited)

    def add_switch(self, switch: int, ports: Iterable[Port], known: dict[int, int], now: float) -> None:
        """Start probing a switch's ports. `known` has the flags of those that it has entries for."""
        self.switches.add(switch)
        self.version += 1
        for port in ports:
            where, flags = Endpoint(switch, port.number), known.get(port.number)
            role = Role.NEW if flags is None else Role.TRUNK if flags & AT_TRUNK else Role.EDGE
            self.update_port(switch, port, now, role)
            if port.up and flags and role is Role.TRUNK and not self.cabling.at(where):
                self._awaited[where] = bool(flags & AT_SEGMENT)
        for link in list(self._unheard):
            ends = [end for end in (sender(link), receiver(link)) if end.switch == switch]
            if any(self.role(end) is not Role.TRUNK for end in ends):
                self._remove(link, "its switch has started afresh", now)

    def remove_switch(self, switch: int, now: float) -> None:
        """Forget a switch's ports. Its links stay in the cabling for as long as their other ends are up."""
        self.switches.discard(switch)
        self.version += 1
        for where in [where for where in self.ports if where.switch == switch]:
            self._forget_port(where)
            for link in self.cabling.at(where):
                self._lose(link, "its switch is gone", now)
                self._unheard.add(link)

    def update_port(self, switch: int, port: Port, now: float, role: Role = Role.NEW) -> None:
        """Probe a port that has come up, or forget one that has gone down, with its links."""
        where = Endpoint(switch, port.number)
        if not port.up:
            self._forget_port(where)
            for link in self.cabling.at(where):
                self._remove(link, "its port is down", now)
        elif where not in self.ports:
            self.roles_version += 1
            self.ports[where] = _Port(port.mac, now, Role.EDGE if port.number == LOCAL else role)
            if port.number != LOCAL:
                self.port_macs[port.mac] = where
            self.probe(where, now)

    def suspend(self, where: Endpoint, now: float) -> None:
        """Stop using a host port that frames loop through, and probe it as if it were new."""
        self.ports[where].role, self.suspended[where] = Role.NEW, now + SUSPEND_S
        self.roles_version += 1
        self.misjudged.add(where)
        self.probe(where, now)
        self._events.add(now, "loop", f"frames loop through port {where.port} of switch {where.switch:x}")

    def _forget_port(self, where: Endpoint) -> None:
        self.suspended.pop(where, None)
        self._awaited.pop(where, None)
        if port := self.ports.pop(where, None):
            self.roles_version += 1
            if self.port_macs.get(port.mac) == where:
                del self.port_macs[port.mac]

    def _lose(self, link: Link, cause: str, now: float) -> None:
        if self._heard_at.pop(link, None) is not None:
            self.links.pop(sender(link), None)
            self._suspects.pop(receiver(link), None)
            self._events.add(now, "link-down", f"link {describe_link(link)} is down: {cause}")

    def _remove(self, link: Link, cause: str, now: float) -> None:
        was_shared = self.cabling.is_shared(sender(link))
        self._lose(link, cause, now)
        self._unheard.discard(link)
        self.cabling.remove(link)
        for end in (sender(link), receiver(link)):
            self._list_links(end)
            # The last port on a bridge leads to its hosts. That of a silent cable still leads to a switch.
            if was_shared and not self.cabling.at(end) and (port := self.ports.get(end)):
                port.role, port.up_since, port.probe_at = Role.NEW, now, now

    def _list_links(self, where: Endpoint) -> None:
        group = self.cabling.group(where)
        self.version += 1
        for port in group:
            self.links.pop(port, None)
        if len(group) == 2:
            self.links |= {sender(link): link for link in self.cabling.at(where) if link in self._heard_at}

    def probe(self, where: Endpoint, now: float) -> None:
        """Send probes out of a port now, and set the time of its next ones."""
        port = self.ports[where]
        wait_s = {Role.NEW: 0.0, Role.TRUNK: PROBE_INTERVAL_S, Role.EDGE: EDGE_PROBE_INTERVAL_S}[port.role]
        port.probe_at = next_turn(where.switch, wait_s, now) if wait_s else now
        kinds = () if where.port == LOCAL else (True,) if self.cabling.is_cable(where) else (True, False)
        for is_direct in kinds:
            frame = lldp.build(self.secret, where, port.mac, now, is_direct)
            self._out.append(PacketOut(where.switch, (where.port,), frame))

    def on_probe(self, where: Endpoint, frame: bytes, now: float) -> bool:
        """Returns False if the frame is no valid probe."""
        probe = lldp.read(self.secret, frame, now)
        if probe is None or probe.origin == where or where.port == LOCAL:
            return False
        ends = {end: self.ports[end] for end in (probe.origin, where) if end in self.ports}
        if probe.is_direct and probe.origin.switch not in self.switches and where in ends:
            self._face_absent_switch(where)
        if len(ends) < 2 or any(probe.sent_at < port.up_since - 0.001 for port in ends.values()):
            return True  # the cable that it crossed may have been unplugged since
        link = Link(*probe.origin, *where)
        is_new, was_direct = link not in self._heard_at, self.cabling.is_direct.get(link)
        self._suspects.pop(where, None)
        self._heard_at[link] = now
        if is_new or (probe.is_direct and not was_direct):
            for end, port in ends.items():
                if port.role is Role.EDGE or (probe.is_direct and was_direct is False):
                    self.misjudged.add(end)
                if not self._awaited.get(end):  # a segment may have further switches
                    self._awaited.pop(end, None)
                self.suspended.pop(end, None)
                port.role, port.probe_at = Role.TRUNK, min(port.probe_at, now + PROBE_INTERVAL_S)
            self._unheard.discard(link)
            self.cabling.add(link, probe.is_direct or bool(was_direct))
            self._list_links(where)
        if is_new:
            self._events.add(now, "link-up", f"link {describe_link(link)} is up")
            if link.reverse() not in self._heard_at:
                self.probe(where, now)
        return True

    def _face_absent_switch(self, where: Endpoint) -> None:
        """Another member of the cluster serves the switch at this port, so no hosts are there."""
        if self.ports[where].role is not Role.TRUNK:
            self.ports[where].role = Role.TRUNK
            self.roles_version += 1
            self.misjudged.add(where)
            self.suspended.pop(where, None)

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
                self._remove(suspicion.link, "nothing arrives over it", now)

    def tick(self, now: float) -> None:
        """Send the probes that are due, and look into links that have gone quiet."""
        self.suspended = {where: until for where, until in self.suspended.items() if now < until}
        for where, port in self.ports.items():
            if port.role is Role.NEW and now - port.up_since >= SETTLE_S and where not in self.suspended:
                port.role = Role.EDGE
                self.roles_version += 1
            if now >= port.probe_at and (where.switch in self.watched or port.role is Role.NEW):
                self.probe(where, now)
        for link in [link for link, at in self._heard_at.items() if now - at > SUSPECT_AFTER_S]:
            if now - self._heard_at[link] > SEGMENT_SILENCE_S and self.cabling.is_shared(sender(link)):
                self._remove(link, "no probe arrives over it", now)
            elif sender(link) in self.links:
                self._investigate(link, now)
            else:
                self.probe(sender(link), now)
        for where in [where for where in self._awaited if now - self.ports[where].up_since > RETURN_WITHIN_S]:
            del self._awaited[where]
        self._review_unheard(now)

    def _review_unheard(self, now: float) -> None:
        """Forget the links that have not come back with their switches, and those out of our reach."""
        reached, left = set(self.switches), set(self._unheard)
        while near := {link for link in left if link.switch in reached or link.peer in reached}:
            reached.update(switch for link in near for switch in (link.switch, link.peer))
            left -= near
        for link in list(self._unheard):
            ports = [self.ports.get(end) for end in (sender(link), receiver(link))]
            if link in left or all(port and now - port.up_since > SUSPECT_AFTER_S for port in ports):
                self._remove(link, "it has not come back", now)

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
