"""What each switch does with broadcast, multicast and frames for unknown hosts."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import Enum

from controller.base.plan import Plan, label
from controller.entries import MAX_PROTECTED_PORT
from controller.graph import Link
from controller.messages import Endpoint, sender
from controller.topology.cabling import Segment
from controller.topology.discovery import Discovery, Role
from controller.topology.hosts import Hosts


class Side(Enum):
    """What is at the other side of a port."""

    HOSTS = "hosts"
    CABLE = "cable"
    SEGMENT = "segment"
    UNUSED_SEGMENT = "unused segment"


@dataclass
class Flooding:
    """One switch's part."""

    sides: dict[int, Side] = field(default_factory=dict)
    accepts: set[int] = field(default_factory=set)
    sends: set[int] = field(default_factory=set)
    backups: dict[int, tuple[int, str]] = field(default_factory=dict)
    """By cable of the tree: the port and the address of the tunnel that stands in for it."""
    tunnels: dict[str, int] = field(default_factory=dict)
    """The port for each tunnel that passes through."""
    tunnel_ends: dict[str, tuple[int, int]] = field(default_factory=dict)
    """For each that ends here: the port at which it arrives, and the port that it stands in for."""
    gates: frozenset[int] = frozenset()
    """Our ports on spare links, where those are in the tree. They get the frames of most hosts."""
    gates_of: dict[str, frozenset[int]] = field(default_factory=dict)
    """The same for the frames of a host that is nearer to the other end of some spare link."""
    echoes: set[tuple[int, str]] = field(default_factory=set)
    """Such a host's frames come over that link to our port, and must go no further."""

    def gates_for(self, mac: str) -> frozenset[int]:
        """The ports on spare links that get this host's frames."""
        return self.gates_of.get(mac, self.gates)

    def within(self, other: "Flooding") -> "Flooding":
        """The same, but it passes only what the other passes too."""
        gates = self.gates & other.gates
        gates_of = {mac: self.gates_for(mac) & other.gates_for(mac) for mac in self.gates_of | other.gates_of}
        return replace(
            self,
            accepts=self.accepts & other.accepts,
            sends=self.sends & other.sends,
            gates=gates,
            gates_of={mac: ports for mac, ports in gates_of.items() if ports != gates},
            echoes=self.echoes | other.echoes,
        )


def _tunnel_address(link: Link) -> str:
    return (0x0E << 40 | label((sender(link),))).to_bytes(6).hex(":")


def _idle_bond_ports(plan: Plan, hosts: Hosts) -> set[Endpoint]:
    """The ports whose only hosts get their broadcasts at another port."""
    idle, needed = set[Endpoint](), set[Endpoint]()
    for host in hosts.known.values():
        needed.add(host.where)
        for port in host.bond:
            (idle if plan.is_joined(port.switch, host.where.switch) else needed).add(port)
    return idle - needed


def gates(plan: Plan, hosts: Hosts) -> Iterator[tuple[Segment, str, Endpoint]]:
    """For each segment and each host that is not on it, the port by which the host's broadcasts enter."""
    for segment in plan.listening:
        by_switch: dict[int, Endpoint | None] = {}
        for mac, host in hosts.known.items():
            place = plan.place_of(host.where)
            if place != segment and plan.is_joined(place, segment):
                switch = place if isinstance(place, int) else plan.listening[place][0].switch
                if switch not in by_switch:
                    by_switch[switch] = plan.gate(segment, switch)
                if gate := by_switch[switch]:
                    yield segment, mac, gate


def _add_tunnels(found: dict[int, Flooding], plan: Plan) -> None:
    for link, (first, *rest) in plan.tunnels.items():
        if max(link.port, first.port) <= MAX_PROTECTED_PORT:
            address, last = _tunnel_address(link), (rest or [first])[-1]
            found[link.switch].backups[link.port] = first.port, address
            for hop in rest:
                found[hop.switch].tunnels[address] = hop.port
            found[link.peer].tunnel_ends[address] = last.peer_port, link.peer_port


def _add_gates(found: dict[int, Flooding], plan: Plan, hosts: Hosts) -> None:
    for segment in plan.spares:
        home = plan.listening[segment][0]
        found[home.switch].sends.discard(home.port)
        found[home.switch].gates |= {home.port}
    for segment, mac, gate in gates(plan, hosts) if plan.spares else ():
        if gate == plan.spares.get(segment):
            home = plan.listening[segment][0]
            near, far = found[gate.switch], found[home.switch]
            near.gates_of[mac] = near.gates_for(mac) | {gate.port}
            far.gates_of[mac] = far.gates_for(mac) - {home.port}
            far.echoes.add((home.port, mac))


def flooding(plan: Plan, discovery: Discovery, hosts: Hosts) -> dict[int, Flooding]:
    """By connected switch. A port that is still new has no part in it."""
    found, idle = {switch: Flooding() for switch in discovery.switches}, _idle_bond_ports(plan, hosts)
    for where, port in discovery.ports.items():
        own = found[where.switch]
        if segment := plan.segment_of.get(where):
            own.sides[where.port] = Side.SEGMENT if where in plan.listening[segment] else Side.UNUSED_SEGMENT
        elif port.role is not Role.NEW:
            own.sides[where.port] = Side.HOSTS if port.role is Role.EDGE else Side.CABLE
        if port.role is Role.EDGE or where in plan.tree:
            own.accepts.add(where.port)
            if port.role is not Role.EDGE or where not in idle:
                own.sends.add(where.port)
    _add_tunnels(found, plan)
    _add_gates(found, plan, hosts)
    return found
