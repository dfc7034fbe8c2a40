"""What becomes of the frames that switches send up: hosts are located, and flows are started."""

from collections import Counter, deque
from collections.abc import Callable
from enum import Enum

from controller.base.keeper import Base
from controller.base.relay import Relay
from controller.entries import LOCAL
from controller.events import EventLog
from controller.forwarding.routes import Routes
from controller.forwarding.steering import Steering
from controller.messages import Endpoint, Output, PacketIn, Pass
from controller.strategy import FlowKey
from controller.topology import frames
from controller.topology.discovery import Discovery, Role
from controller.topology.hosts import Change, Hosts, Sightings
from controller.topology.loops import Echoes

MAX_PENDING_SETUPS = 10_000
MAX_EARLY_FRAMES = 1024


class Duty(Enum):
    """What a member of a cluster does with the frames from one switch. It learns hosts from all."""

    PLACES = "places"
    RELAYS = "relays"
    """It is giving the switch up, and passes on what the switch hands over."""
    WAITS = "waits"
    """It is about to serve the switch, and keeps what that hands over."""
    WATCHES = "watches"


class Arrivals:
    """Takes every packet-in that came from a port."""

    def __init__(
        self,
        discovery: Discovery,
        hosts: Hosts,
        base: Base,
        routes: Routes,
        steering: Steering,
        events: EventLog,
        out: list[Output],
        max_flows: int,
    ) -> None:
        self.outcomes: Counter[str] = Counter()
        self.overloaded_at: float | None = None
        self.duty: Callable[[int, float], Duty] = lambda switch, now: Duty.PLACES
        self._discovery, self._hosts, self._base = discovery, hosts, base
        self._routes, self._steering, self._events = routes, steering, events
        self._out, self._max_flows = out, max_flows
        self._relay, self._sightings, self._echoes = Relay(base, out), Sightings(hosts), Echoes()
        self._early: deque[PacketIn] = deque()

    def take(self, message: PacketIn, now: float) -> None:
        """A frame waits while it is not known what is at the other side of its port."""
        outcome = self._outcome(message, now)
        if outcome is None and len(self._early) < MAX_EARLY_FRAMES:
            self._early.append(message)
        else:
            self.outcomes[outcome or "ignored"] += 1

    def tick(self, now: float) -> None:
        """Try the waiting frames again."""
        self._sightings.tick(now)
        for _ in range(len(self._early)):
            self.take(self._early.popleft(), now)

    def _outcome(self, message: PacketIn, now: float) -> str | None:
        where, (data, tag) = Endpoint(message.switch, message.port), frames.untagged(message.frame)
        role, frame = self._discovery.role(where), frames.parse(data)
        if frame is None:
            return "malformed"
        if role is None:
            return "ignored"
        if frame.eth_type in (frames.ETH_LLDP, frames.ETH_BDDP):
            is_ours = self._discovery.on_probe(where, message.frame, now)
            if self._discovery.misjudged:
                self._steering.follow_topology(now)
            return "probe" if is_ours else "foreign-lldp"
        if frame.src_mac in self._discovery.port_macs and where.port != LOCAL:
            return "ignored"  # the chatter of the kernel behind a switch's port
        duty = self.duty(where.switch, now)
        if duty is Duty.WAITS and not message.is_copy:
            return None
        if role is Role.EDGE and self._echoes.is_looping(data, where, now):
            self._discovery.suspend(where, now)
        self._steering.follow_topology(now)
        if where in self._discovery.suspended:
            return "ignored"
        if role is Role.NEW:
            return None
        is_first_hop = tag is None and self._learn(frame, where, role, now)
        if message.is_copy and self._base.holds_new_flows:
            return "copy"  # if it starts a flow, the frame itself comes too
        is_ours = not message.is_copy and duty is not Duty.WATCHES
        if frame.key and tag is None and not frame.to_group:
            may_start = is_first_hop and duty is Duty.PLACES
            outcome = self._for_flow(frame.key, data if is_ours else None, where, may_start, now)
            if outcome:
                return outcome
        return self._relay.forward(where, data, tag) if is_ours else "copy"

    def _learn(self, frame: frames.Frame, where: Endpoint, role: Role, now: float) -> bool:
        """Returns whether the frame's sender is at this port."""
        mac, plan = frame.src_mac, self._base.plan
        if segment := plan.segment_of.get(where):
            known, ports = self._hosts.locate(mac), plan.listening[segment]
            if known in segment:
                where = known
            elif where not in ports or not (
                len(ports) == 1 or self._sightings.is_proof(mac, frame.src_ip, where, ports, now)
            ):
                return False
        elif role is not Role.EDGE:
            return False
        if change := self._hosts.learn(mac, where, frame.src_ip, now):
            self._discovery.probe(where, now)  # it may be that a bridge now joins two ports
            self._on_change(mac, where, change, now)
        return True

    def _on_change(self, mac: str, where: Endpoint, change: Change, now: float) -> None:
        if change is Change.WITHIN_BOND:
            reason = "its receiver is heard at another port"
            self._steering.end_all(lambda route: route.key.dst_mac == mac, reason, now)
            return
        self._events.add(
            now, "host-moved", f"host {mac} moved to port {where.port} of switch {where.switch:x}"
        )
        self._steering.end_all(
            lambda route: mac in (route.key.src_mac, route.key.dst_mac), "one of its hosts has moved", now
        )

    def _for_flow(
        self, key: FlowKey, data: bytes | None, where: Endpoint, is_first_hop: bool, now: float
    ) -> str | None:
        """`data` is None if the switch has forwarded the packet. Returns None if no flow takes it."""
        if route := self._routes.by_key.get(key):
            if is_first_hop and where != route.ingress and where not in route.rules:  # over a bond, say
                self._let_pass(key, where)
                return None
            self._routes.on_packet(route, where, data, now)
            return "known-flow"
        egress = self._egress(key.dst_mac, where) if is_first_hop else None
        if egress is None:
            return None
        if self._is_left_to_another(key.src_mac, where, now):
            self._let_pass(key, where)
            return None
        if len(self._routes.by_key) >= self._max_flows or len(self._routes.busy) >= MAX_PENDING_SETUPS:
            self.overloaded_at = now
        elif where.switch not in self._steering.refusing and self._steering.start(
            key, where, egress, data, now
        ):
            return "new-flow"
        return "unplaced" if data is None else None

    def _let_pass(self, key: FlowKey, where: Endpoint) -> None:
        if self._base.tables[where.switch].is_whole:
            self._out.append(Pass(*where, key))

    def _is_left_to_another(self, mac: str, where: Endpoint, now: float) -> bool:
        """A flow can enter at each port of a bond. In a cluster, the first port's owner places it."""
        host = self._hosts.known.get(mac)
        if host is None or not host.bond:
            return False
        joined = (s for s, _ in (host.where, *host.bond) if self._base.plan.is_joined(s, where.switch))
        return self.duty(min(joined, default=where.switch), now) is not Duty.PLACES

    def _egress(self, mac: str, ingress: Endpoint) -> Endpoint | None:
        """None if the host is unknown, or if the packet gets there without this switch."""
        plan, egress = self._base.plan, self._base.locate(mac, ingress.switch)
        if egress and plan.segment_of:
            place = plan.place_of(egress)
            step = plan.steps(place).get(ingress.switch)
            if step and step.segment and step.port == ingress.port:
                return None
            egress = egress if isinstance(place, int) else plan.entry(place, ingress.switch)
        return egress if egress != ingress and egress in self._discovery.ports else None
