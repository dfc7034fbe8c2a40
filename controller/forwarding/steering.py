"""Keeps the rules on the switches in step with the planner's paths, through moves and failures."""

from collections import OrderedDict
from collections.abc import Callable, Iterable

from controller.base.keeper import Base
from controller.events import EventLog
from controller.forwarding.leftovers import Leftovers
from controller.forwarding.routes import Route, Routes
from controller.graph import Graph, Link
from controller.messages import Endpoint
from controller.planning.planner import Planner
from controller.strategy import Flow, FlowKey
from controller.topology.discovery import Discovery
from controller.topology.hosts import Hosts

MOVES_AT_ONCE = 64
"""Further moves wait their turn, so that new flows do not queue behind thousands of them."""
RESTORE_AFTER_S = 1.0
REFUSAL_BACKOFF_S = 10.0
PROTECTED_EACH_TICK = 500


class Steering:
    """Starts, moves and ends flows, so that the planner and the switches always agree in the end."""

    def __init__(
        self,
        discovery: Discovery,
        hosts: Hosts,
        base: Base,
        planner: Planner,
        routes: Routes,
        leftovers: Leftovers,
        events: EventLog,
    ) -> None:
        self.refusing: dict[int, tuple[float, str]] = {}
        """Switches that refused a rule: until when new paths avoid them, and the cause."""
        self.queued: OrderedDict[FlowKey, None] = OrderedDict()
        self._discovery, self._planner, self._routes = discovery, planner, routes
        self._leftovers, self._events = leftovers, events
        self._moving: list[Route] = []
        self._displaced: set[FlowKey] = set()
        self._links: frozenset[Link] = frozenset()
        self._whole_graph = Graph()
        self._hosts, self._base, self._plan = hosts, base, base.plan
        self._unprotected: list[Route] = []
        self._protect_at: float | None = None
        self._restore_at: float | None = None

    def start(
        self, key: FlowKey, ingress: Endpoint, egress: Endpoint, frame: bytes | None, now: float
    ) -> bool:
        """Give a new flow a path. False if there is none."""
        flow = self._planner.place(key, ingress.switch, egress.switch, now)
        if flow is not None:
            self._leftovers.delete(key)
            self._routes.open(key, ingress, egress, flow.path, frame, now)
        return flow is not None

    def adopt(self, route: Route, now: float) -> None:
        """Take over a flow whose rules were found on the switches."""
        self._routes.adopt(route)
        self._protect_at = now + RESTORE_AFTER_S
        self._planner.adopt(Flow(route.key, route.ingress.switch, route.egress.switch, route.path, since=now))

    def end(self, route: Route, reason: str, now: float, keep_rules: bool = False) -> None:
        """End a flow. With `keep_rules`, its rules go on forwarding and can be adopted again."""
        if keep_rules:
            self._routes.abandon(route)
            for where in route.rules:
                self._leftovers.add(where.switch, [route.rule(where)], now)
        else:
            self._routes.close(route)
        self._planner.end(route.key, reason, now)
        self._displaced.discard(route.key)
        self.queued.pop(route.key, None)

    def hand_over(self, route: Route, now: float) -> None:
        """Leave a flow, with its rules as they are, to another member of the cluster."""
        self._routes.abandon(route)
        self._planner.hand_over(route.key, now)
        self._displaced.discard(route.key)
        self.queued.pop(route.key, None)

    def end_all(self, chosen: Callable[[Route], bool], reason: str, now: float) -> None:
        """End every flow whose route `chosen` accepts."""
        for route in [route for route in self._routes.by_key.values() if chosen(route)]:
            self.end(route, reason, now)

    def evict(self, ports: set[Endpoint], reason: str, now: float) -> None:
        """Forget the hosts at these ports, and end their flows."""
        self._hosts.forget(ports.__contains__)
        self.end_all(lambda route: route.ingress in ports or route.egress in ports, reason, now)

    def queue(self, keys: Iterable[FlowKey]) -> None:
        """These flows' paths in the planner have changed."""
        self.queued.update(dict.fromkeys(keys))

    def pump(self, now: float) -> None:
        """Start queued moves, as far as there is room."""
        self._moving = [route for route in self._moving if route in self._routes.busy]
        for _ in range(min(len(self.queued), MOVES_AT_ONCE - len(self._moving))):
            key, _ = self.queued.popitem(last=False)
            route, path = self._routes.by_key[key], self._planner.loads.flows[key].path
            if route in self._routes.busy:
                self.queued[key] = None
            elif route.path != path:
                self._routes.steer(route, path, now)
                self._moving.append(route)

    def _update_graph(self) -> None:
        avoided = self.refusing
        self._planner.graph = Graph(
            link for link in self._links if link.switch not in avoided and link.peer not in avoided
        )

    def is_connected(self, src: int, dst: int) -> bool:
        """Whether any links join two switches, those that new paths avoid included."""
        return bool(self._whole_graph.paths(src, dst))

    def follow_topology(self, now: float, lost_switch: int | None = None) -> None:
        """Reroute, at once, the flows that have lost a link or a switch."""
        if self._discovery.misjudged:
            self.evict(self._discovery.misjudged, "its host's port turned out to be a link", now)
            self._discovery.misjudged.clear()
        self._base.follow_topology()
        if self._plan is self._base.plan and lost_switch is None:
            return
        before, self._plan = self._plan, self._base.plan
        old, self._links, self._protect_at = self._links, self._plan.links, now + RESTORE_AFTER_S
        if changed := {
            port
            for segment, ports in before.listening.items()
            if self._plan.listening.get(segment) != ports
            for port in segment
        }:
            self.end_all(
                lambda route: not changed.isdisjoint((route.ingress, route.egress)),
                "its host's segment has changed",
                now,
            )
        self._whole_graph = Graph(self._links)
        self._update_graph()
        if self._links - old:
            self._restore_at = now + RESTORE_AFTER_S
        lost = old - self._links
        if not lost and lost_switch is None:
            return
        cause = "a link on its path failed" if lost_switch is None else f"switch {lost_switch:x} is gone"
        for route in list(self._routes.by_key.values()):
            if lost_switch is not None:
                route.rules = {
                    where: port for where, port in route.rules.items() if where.switch != lost_switch
                }
            planned = self._planner.loads.flows[route.key].path
            if lost_switch in (route.ingress.switch, route.egress.switch) or not (
                lost.isdisjoint(planned) or self._planner.place_again(route.key, "reroute", cause, now)
            ):
                # A switch that has only lost its controller still forwards, so its flows' rules stay.
                self.end(
                    route, f"{cause}, and there is no other path", now, keep_rules=lost_switch is not None
                )
            elif not lost.isdisjoint(route.path):
                self._displaced.add(route.key)
                self._routes.steer(route, self._planner.loads.flows[route.key].path, now)
            elif not lost.isdisjoint(planned):
                self.queue([route.key])

    def on_refusal(self, switch: int, route: Route | None, cause: str, now: float) -> None:
        """A switch refused a rule. A flow that was being moved stays put; any other starts afresh."""
        is_news = switch not in self.refusing
        self.refusing[switch] = now + REFUSAL_BACKOFF_S, cause
        if is_news:
            self._events.add(now, "switch-error", f"switch {switch:x} refused a rule: {cause}")
            self._update_graph()
        if route is None:
            return
        reason = f"switch {switch:x} refused its rule"
        if route.settled is None or not self._links.issuperset(route.settled):
            self.end(route, reason, now)
            return
        refused = [where for where in route.hops() if where.switch == switch]
        self._planner.move(route.key, route.settled, reason, now)
        self._routes.steer(route, route.settled, now)
        for where in set(refused) - route.hops().keys():
            route.rules.pop(where, None)

    def tick(self, now: float) -> None:
        """Mend detours, use switches again that had refused a rule, and bring flows back to links."""
        if self._protect_at is not None and now >= self._protect_at and not self._discovery.is_incomplete:
            self._protect_at, self._unprotected = None, list(self._routes.by_key.values())
        for _ in range(min(len(self._unprotected), PROTECTED_EACH_TICK)):
            route = self._unprotected.pop()
            if self._routes.by_key.get(route.key) is route:
                self._routes.protect(route)
        if recovered := [switch for switch, (until, _) in self.refusing.items() if until <= now]:
            for switch in recovered:
                del self.refusing[switch]
            self._update_graph()
        if self._restore_at is not None and now >= self._restore_at:
            self._restore_at = None
            self.queue(self._planner.restore(self._displaced, now))
