"""The controller's core. It takes inputs and the time, and gives back what to send; it does no I/O."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from controller.barriers import Barriers
from controller.events import EventLog
from controller.forwarding.leftovers import Leftovers
from controller.forwarding.routes import Routes
from controller.forwarding.steering import Steering
from controller.messages import (
    COOKIE_INGRESS,
    BarrierDone,
    Endpoint,
    Input,
    Output,
    PacketIn,
    PortChange,
    PortCounts,
    RuleChange,
    RuleRefused,
    RuleRemoved,
    SwitchDown,
    SwitchUp,
    Tick,
    flow_cookie,
)
from controller.planning.feed import Feed
from controller.planning.intents import Intent
from controller.planning.loads import Intake, Loads
from controller.planning.planner import MovePlan, Planner, Rebalancing
from controller.strategy import Strategy
from controller.topology import frames
from controller.topology.discovery import Discovery, Role
from controller.topology.hosts import Flooder, Hosts
from flowkeel.report import Report

TICK_S = 0.1
DEFAULT_IDLE_TIMEOUT_S = 5
DEFAULT_MAX_FLOWS = 100_000
MAX_PENDING_SETUPS = 10_000
MAX_EARLY_FRAMES = 1024
REVIEW_INTERVAL_S = 0.25


class Core:
    """Owns the network view and the flow table. Use it from one thread, and call `drain` after each batch."""

    def __init__(
        self,
        strategies: Mapping[str, Strategy],
        strategy: str,
        *,
        secret: bytes,
        reallocate: bool = True,
        idle_timeout_s: int = DEFAULT_IDLE_TIMEOUT_S,
        max_flows: int = DEFAULT_MAX_FLOWS,
    ) -> None:
        """`secret` is random bytes: it signs LLDP, and keeps cookies apart from an earlier process's."""
        self._out: list[Output] = []
        self.max_flows = max_flows
        self.events = EventLog()
        self.feed = Feed()
        self.hosts = Hosts()
        self.packets: Counter[str] = Counter()
        """Packet-ins, by what became of them."""
        self.overloaded_at: float | None = None
        self._barriers = Barriers(self._out)
        self.discovery = Discovery(secret, self._out, self._barriers, self.events)
        self.planner = Planner(strategies, strategy, reallocate, self.events)
        self.routes = Routes(self._out, self._barriers, idle_timeout_s, int.from_bytes(secret[:5]))
        self.leftovers = Leftovers(self.discovery, self._out)
        self.steering = Steering(self.discovery, self.planner, self.routes, self.leftovers, self.events)
        self._flooder = Flooder(self.discovery, self._out)
        self._early: deque[PacketIn] = deque()
        self._review_at = 0.0
        self._handlers: dict[type, Callable[[Any, float], None]] = {
            PacketIn: self._packet_in,
            BarrierDone: self._barrier_done,
            SwitchUp: self._switch_up,
            SwitchDown: self._switch_down,
            PortChange: self._port_change,
            PortCounts: self._port_counts,
            RuleRemoved: self._rule_removed,
            RuleRefused: self._rule_refused,
            Tick: self._tick,
        }

    def handle(self, message: Input, now: float) -> None:
        """Take in one message from a switch, or a tick of the clock."""
        self._handlers[type(message)](message, now)

    def drain(self, now: float) -> list[Output]:
        """What to send, in order."""
        self.steering.pump(now)
        self._barriers.send()
        out = self._out.copy()
        self._out.clear()
        return out

    def begin_report(self, report: Report, now: float) -> Intake:
        """Accept a report. Run what this returns, on any thread, and pass the result to `finish_report`."""
        self.feed.accept(report, self.discovery.ports, self.planner.loads.is_fresh(now), now)
        return Intake(self.planner.loads.draft(), report, dict(self.discovery.links), now)

    def finish_report(self, draft: Loads, now: float) -> Rebalancing | None:
        """Act on the report. Run what this returns, on any thread, and pass the plan to `apply`."""
        self.steering.queue(self.planner.on_draft(draft, now))
        return self.planner.rebalancing(now)

    def apply(self, plan: MovePlan, now: float) -> int:
        """Queue a plan's moves, and return how many there are."""
        moved = self.planner.apply(plan, now)
        self.steering.queue(moved)
        return len(moved)

    def set_intents(self, intents: Iterable[Intent], now: float) -> None:
        """Replace all the intents, and queue the moves that they call for."""
        self.steering.queue(self.planner.set_intents(intents, now))

    def _switch_up(self, message: SwitchUp, now: float) -> None:
        switch = message.switch
        self._switch_down(SwitchDown(switch), now)
        self.events.add(now, "switch-up", f"switch {switch:x} connected")
        self.discovery.add_switch(switch, message.ports, now)
        for rule in message.rules:
            if rule.key in self.routes.by_key:  # the flow took another path while this switch was away
                self._out.append(RuleChange(switch, "delete", rule))
            else:
                self.leftovers.add(switch, [rule], now)

    def _switch_down(self, message: SwitchDown, now: float) -> None:
        switch = message.switch
        if switch not in self.discovery.switches:
            return
        self.events.add(now, "switch-down", f"switch {switch:x} disconnected")
        self._barriers.forget(switch)
        self.discovery.remove_switch(switch, now)
        self.hosts.forget(lambda where: where.switch == switch)
        self.leftovers.forget_switch(switch)
        self.steering.follow_topology(now, lost_switch=switch)

    def _port_change(self, message: PortChange, now: float) -> None:
        if message.switch not in self.discovery.switches:
            return
        where = Endpoint(message.switch, message.port.number)
        faced_hosts = self.discovery.role(where) in (Role.NEW, Role.EDGE)
        self.discovery.update_port(message.switch, message.port, now)
        self.steering.follow_topology(now)
        if faced_hosts and not message.port.up:
            self._evict({where}, "its host's port is down", now)

    def _evict(self, ports: set[Endpoint], reason: str, now: float) -> None:
        self.hosts.forget(ports.__contains__)
        self.steering.end_all(lambda route: route.ingress in ports or route.egress in ports, reason, now)

    def _port_counts(self, message: PortCounts, now: float) -> None:
        for port, count in message.received.items():
            self.discovery.on_port_count(Endpoint(message.switch, port), count, now)
        self.steering.follow_topology(now)

    def _barrier_done(self, message: BarrierDone, now: float) -> None:
        self._barriers.on_done(message.switch, message.token, now)

    def _rule_removed(self, message: RuleRemoved, now: float) -> None:
        route = self.routes.by_cookie.get(flow_cookie(message.cookie))
        if route is None:
            self.leftovers.forget_rule(message.switch, message.cookie)
        elif message.cookie & COOKIE_INGRESS and message.switch == route.ingress.switch:
            # That rule is deleted too: a packet that overtook this news may have had it written again.
            self.steering.end(route, "its first rule idled out, or was deleted", now)

    def _rule_refused(self, message: RuleRefused, now: float) -> None:
        route = self.routes.by_cookie.get(flow_cookie(message.cookie))
        self.steering.on_refusal(message.switch, route, message.cause, now)

    def _tick(self, message: Tick, now: float) -> None:
        self.discovery.tick(now)
        self.steering.follow_topology(now)  # not on each probe, so that many new links make one new graph
        self._barriers.tick(TICK_S)
        self.routes.tick(now)
        self.steering.tick(now)
        if self.leftovers and now >= self._review_at:
            self._review_at = now + REVIEW_INTERVAL_S
            self._review_leftovers(now)
        for _ in range(len(self._early)):
            self._packet_in(self._early.popleft(), now)

    def _review_leftovers(self, now: float) -> None:
        def reachable(switch: int, mac: str) -> bool:
            where = self.hosts.locate(mac)
            return where is not None and self.steering.is_connected(switch, where.switch)

        for route in self.leftovers.review(now, reachable):
            key = route.key
            ends = (key.src_mac, route.ingress, key.src), (key.dst_mac, route.egress, key.dst)
            self.steering.adopt(route, now)
            if any(self.hosts.locate(mac) not in (None, where) for mac, where, _ in ends):
                self.steering.end(route, "one of its hosts has moved", now)
                continue
            for mac, where, address in ends:
                self.hosts.learn(mac, where, address)

    def _packet_in(self, message: PacketIn, now: float) -> None:
        if outcome := self._take_packet(message, now):
            self.packets[outcome] += 1

    def _take_packet(self, message: PacketIn, now: float) -> str | None:
        where, data = Endpoint(message.switch, message.port), message.frame
        role, frame = self.discovery.role(where), frames.parse(data)
        if frame is None:
            return "malformed"
        if role is None:
            return "ignored"
        if frame.eth_type == frames.ETH_LLDP:
            return self._take_lldp(where, data, now)
        if frame.to_group and frame.eth_type == frames.ETH_IPV6 and frame.src_mac in self.discovery.port_macs:
            return "ignored"  # the chatter of the kernel behind a switch's port
        if role is Role.NEW:  # it waits until we know whether a host or a switch is at the other end
            if len(self._early) >= MAX_EARLY_FRAMES:
                return "ignored"
            self._early.append(message)
            return None
        if role is Role.EDGE:
            if self._flooder.is_echo(data, where, now):
                self.discovery.probe(where, now)
                return "ignored"
            self._learn(frame, where, now)
        return self._forward(frame, data, where, role, now)

    def _take_lldp(self, where: Endpoint, data: bytes, now: float) -> str:
        were_edges = self.discovery.on_lldp(where, data, now)
        if were_edges is None:
            return "foreign-lldp"
        if were_edges:
            self._evict(were_edges, "its host's port turned out to be a link", now)
        return "probe"

    def _learn(self, frame: frames.Frame, where: Endpoint, now: float) -> None:
        mac = frame.src_mac
        if self.hosts.learn(mac, where, frame.src_ip):
            self.events.add(
                now, "host-moved", f"host {mac} moved to port {where.port} of switch {where.switch:x}"
            )
            self.steering.end_all(
                lambda route: mac in (route.key.src_mac, route.key.dst_mac), "one of its hosts has moved", now
            )

    def _forward(self, frame: frames.Frame, data: bytes, where: Endpoint, role: Role, now: float) -> str:
        self.steering.follow_topology(now)
        key = frame.key
        if key and (route := self.routes.by_key.get(key)):
            self.routes.on_packet(route, where, data, now)
            return "known-flow"
        egress = None if frame.to_group else self.hosts.locate(frame.dst_mac)
        if egress is None:
            if role is Role.TRUNK:
                return "ignored"
            self._flooder.flood(data, where, now)
            return "flooded"
        if egress == where:
            return "ignored"
        if key and role is Role.EDGE:
            if len(self.routes.by_key) >= self.max_flows or len(self.routes.busy) >= MAX_PENDING_SETUPS:
                self.overloaded_at = now
            elif where.switch not in self.steering.refusing and self.steering.start(
                key, where, egress, data, now
            ):
                return "new-flow"
        if not self.steering.is_connected(where.switch, egress.switch):
            return "no-path"
        self.routes.deliver(egress, data)
        return "relayed"
