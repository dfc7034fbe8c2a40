"""The controller's core. It takes inputs and the time, and gives back what to send; it does no I/O."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from hashlib import sha256
from typing import Any, Literal

from controller.barriers import Barriers
from controller.base.keeper import Base
from controller.entries import CONTROLLER
from controller.events import EventLog
from controller.forwarding.arrivals import Arrivals
from controller.forwarding.leftovers import Leftovers
from controller.forwarding.routes import Routes
from controller.forwarding.steering import Steering
from controller.messages import (
    COOKIE_INGRESS,
    BarrierDone,
    Endpoint,
    EntryRefused,
    Input,
    Output,
    PacketIn,
    PortChange,
    PortCounts,
    Rule,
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
from controller.topology.discovery import Discovery, Role
from controller.topology.hosts import Hosts
from controller.topology.rivals import Rivals
from flowkeel.report import Report

TICK_S = 0.1
DEFAULT_IDLE_TIMEOUT_S = 5
DEFAULT_MAX_FLOWS = 100_000

NewFlows = Literal["forward", "hold"]


class Core:
    """Owns the network view and the flow table. Use it from one thread, and call `drain` after each batch."""

    shares_switches = False
    """Whether other members of a cluster serve the same switches."""

    def __init__(
        self,
        strategies: Mapping[str, Strategy],
        strategy: str,
        *,
        secret: bytes,
        reallocate: bool = True,
        idle_timeout_s: int = DEFAULT_IDLE_TIMEOUT_S,
        max_flows: int = DEFAULT_MAX_FLOWS,
        new_flows: NewFlows = "forward",
    ) -> None:
        """`secret` is random bytes: it signs probes, and keeps cookies apart from an earlier process's."""
        self._out: list[Output] = []
        self.max_flows = max_flows
        self.events = EventLog()
        self.feed = Feed()
        self.hosts = Hosts()
        self.shared_ids: frozenset[int] = frozenset()
        """Datapath ids that several switches have. The core gets to see one switch for each."""
        public = sha256(secret).digest()
        serial, out, events = int.from_bytes(public[:5]), self._out, self.events
        self.rivals = Rivals(public[5:], out)
        self._barriers = Barriers(out)
        self.discovery = discovery = Discovery(secret, out, self._barriers, events)
        self.base = base = Base(
            discovery,
            self.hosts,
            out,
            self._barriers,
            events,
            new_flows == "hold",
            serial,
            self.shares_switches,
        )
        self.planner = Planner(strategies, strategy, reallocate, events)
        self.routes = routes = Routes(out, self._barriers, base, idle_timeout_s, serial)
        self.leftovers = Leftovers(discovery, out)
        self.steering = Steering(discovery, self.hosts, base, self.planner, routes, self.leftovers, events)
        self.arrivals = Arrivals(discovery, self.hosts, base, routes, self.steering, events, out, max_flows)
        self._handlers: dict[type, Callable[[Any, float], None]] = {
            PacketIn: self._packet_in,
            BarrierDone: self._barrier_done,
            SwitchUp: self._switch_up,
            SwitchDown: self._switch_down,
            PortChange: self._port_change,
            PortCounts: self._port_counts,
            RuleRemoved: self._rule_removed,
            RuleRefused: self._rule_refused,
            EntryRefused: self.base.on_refusal,
            Tick: self._tick,
        }

    def takes(self, message: Input) -> bool:
        """Whether this kind of message can be an answer to something that the core sends."""
        return type(message) in self._handlers

    def may_have_flows(self) -> bool:
        """Whether flows' rules on a switch that connects now may be this controller's to keep."""
        return True

    def handle(self, message: Input, now: float) -> None:
        """Take in one message from a switch, or a tick of the clock."""
        self._handlers[type(message)](message, now)

    def drain(self, now: float) -> list[Output]:
        """What to send, in order."""
        self.steering.pump(now)
        self.base.pump(now)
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
        self.rivals.greet(switch, now)
        self.discovery.add_switch(switch, message.ports, dict(message.standing.ports), now)
        self.base.add_switch(switch, message.standing, now)
        known = {mac: Endpoint(switch, port) for mac, port in message.standing.hosts}
        known = {mac: where for mac, where in known.items() if where in self.discovery.ports}
        self.hosts.forget(lambda where: where.switch == switch, but=known)
        for mac in known.keys() - self.hosts.known.keys():
            self.hosts.learn(mac, known[mac], None, now)
        self._take_rules(switch, message.rules, now)

    def _take_rules(self, switch: int, rules: Sequence[Rule], now: float) -> None:
        for rule in rules:
            if rule.key in self.routes.by_key:  # the flow took another path while this switch was away
                self._out.append(RuleChange(switch, "delete", rule))
            else:
                self.leftovers.add(switch, [rule], now)

    def _switch_down(self, message: SwitchDown, now: float) -> None:
        self.rivals.forget(message.switch)
        self._let_go(message.switch, "disconnected", now)

    def _let_go(self, switch: int, cause: str, now: float) -> None:
        if switch not in self.discovery.switches:
            return
        self.events.add(now, "switch-down", f"switch {switch:x} {cause}")
        self._barriers.forget(switch)
        self.discovery.remove_switch(switch, now)
        self.base.remove_switch(switch, now)
        self.leftovers.forget_switch(switch)
        self.steering.follow_topology(now, lost_switch=switch)

    def _port_change(self, message: PortChange, now: float) -> None:
        if message.switch not in self.discovery.switches:
            return
        where = Endpoint(message.switch, message.port.number)
        faced_hosts = self.discovery.role(where) in (Role.NEW, Role.EDGE) or self.discovery.cabling.is_shared(
            where
        )
        self.discovery.update_port(message.switch, message.port, now)
        self.steering.follow_topology(now)
        if faced_hosts and not message.port.up:
            self.steering.evict({where}, "its host's port is down", now)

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
        elif not message.cookie & COOKIE_INGRESS:
            self.routes.on_removed(route, now)
        elif message.switch == route.ingress.switch:
            # That rule is deleted too: a packet that overtook this news may have had it written again.
            self.steering.end(route, "its first rule idled out, or was deleted", now)

    def _rule_refused(self, message: RuleRefused, now: float) -> None:
        if message.switch not in self.discovery.switches:
            return
        route = self.routes.by_cookie.get(flow_cookie(message.cookie))
        self.steering.on_refusal(message.switch, route, message.cause, now)

    def _tick(self, message: Tick, now: float) -> None:
        self.rivals.tick(now)
        self.discovery.tick(now)
        self.steering.follow_topology(now)  # not on each probe, so that many new links make one new graph
        self._barriers.tick(TICK_S)
        self.routes.tick(now)
        self.steering.tick(now)
        self._review_leftovers(now)
        self.base.tick(now)
        self.base.pump(now)  # the frames that waited for a port need its entries in place
        self.arrivals.tick(now)

    def _review_leftovers(self, now: float) -> None:
        def reachable(switch: int, mac: str) -> bool:
            where = self.hosts.locate(mac)
            return where is not None and self.steering.is_connected(switch, where.switch)

        def may_be_at(mac: str, where: Endpoint) -> bool:
            known = self.hosts.locate(mac)
            return known is None or known in self.discovery.cabling.group(where)

        for route in self.leftovers.review(now, reachable):
            key = route.key
            ends = (key.src_mac, route.ingress, key.src), (key.dst_mac, route.egress, key.dst)
            self.steering.adopt(route, now)
            if not all(may_be_at(mac, where) for mac, where, _ in ends):
                self.steering.end(route, "one of its hosts has moved", now)
                continue
            for mac, where, address in ends:
                self.hosts.learn(mac, self.hosts.locate(mac) or where, address, now)

    def _packet_in(self, message: PacketIn, now: float) -> None:
        if message.port != CONTROLLER:
            self.arrivals.take(message, now)
            return
        self.rivals.on_frame(message.switch, message.frame, now)
        if message.switch in self.rivals.yielded:
            self._let_go(message.switch, "is left to another controller, which started earlier", now)
