"""Puts flows' rules on the switches, in an order that loses no packet and makes no loop.

Every rule matches its input port, so an old and a new path can share a switch. A path goes in as
stages, each confirmed by barriers before the next is sent:

1. all the rules that no packet can reach yet;
2. one by one, from the last hop back to the first, each rule that now has another output.

At any moment a packet follows the old path and then, perhaps, the whole rest of the new one. Rules that
the new path does not use are deleted DRAIN_S later, when the packets queued on the old path are gone.

Until a flow has its first rule, its packets take the base path, and may meet its other rules there. So a rule
that leads away from the receiver waits for stage 2. Without the rest, the base path could lead back to it.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, NamedTuple

from controller.barriers import Barriers
from controller.base.keeper import Base
from controller.base.relay import Relay
from controller.graph import Path
from controller.messages import (
    COOKIE_EGRESS,
    COOKIE_INGRESS,
    COOKIE_MARK,
    COOKIE_SERIAL,
    Endpoint,
    Output,
    PacketOut,
    Rule,
    RuleChange,
    receiver,
)
from controller.strategy import FlowKey

DRAIN_S = 2.0
LATER_RULE_GRACE_S = 5
"""A flow ends when its first rule idles out. Its other rules outlive that by this much, at most."""
MAX_HELD_PER_FLOW = 256
MAX_HELD_BYTES = 16 * 2**20
REPAIR_INTERVAL_S = 1.0

Hops = dict[Endpoint, int]
"""Output port by switch and input port."""


@dataclass(slots=True, eq=False)
class Route:
    """One flow's rules on the switches, and how far a change of its path has come."""

    key: FlowKey
    cookie: int
    ingress: Endpoint
    egress: Endpoint
    path: Path = ()
    """The path that is in place, or that is being put in place."""
    rules: Hops = field(default_factory=dict)
    """Every rule sent and not yet deleted."""
    backups: Hops = field(default_factory=dict)
    """The backup port of each rule that has one."""
    deleted: int = 0
    """Rules that we have deleted, and whose removal the switches have yet to report."""
    settled: Path | None = None
    """While no packet has left it, the path that was in place before this one."""
    held: list[bytes] | None = None
    """Packets that wait for the first path."""
    generation: int = 0
    changed_at: float = 0.0

    def hops(self) -> Hops:
        """The rules that `path` needs, from the first switch to the last."""
        hops: Hops = {}
        where = self.ingress
        for link in self.path:
            hops[where] = link.port
            where = receiver(link)
        hops[where] = self.egress.port
        return hops

    def rule(self, where: Endpoint) -> Rule:
        """The rule for one hop, with a cookie that says whether it is the flow's first or last."""
        first = COOKIE_INGRESS if where == self.ingress else 0
        last = COOKIE_EGRESS if where.switch == self.egress.switch else 0
        return Rule(
            self.key, where.port, self.rules[where], self.cookie | first | last, self.backups.get(where, 0)
        )


class _Draining(NamedTuple):
    """A moved flow whose old rules still stand."""

    until: float
    route: Route
    generation: int


class Routes:
    """Every flow's route. All changes to flows' rules go through here."""

    def __init__(
        self, out: list[Output], barriers: Barriers, base: Base, idle_timeout_s: int, first_serial: int
    ) -> None:
        self.by_key: dict[FlowKey, Route] = {}
        self.by_cookie: dict[int, Route] = {}
        self.busy: set[Route] = set()
        """Those whose path is not yet in place."""
        self.on_open: Callable[[FlowKey], None] | None = None
        self._out, self._barriers = out, barriers
        self._base, self._relay = base, Relay(base, out)
        self._idle_timeout_s = idle_timeout_s
        self._serial = first_serial
        self._held_bytes = 0
        self._draining: deque[_Draining] = deque()

    def open(
        self, key: FlowKey, ingress: Endpoint, egress: Endpoint, path: Path, frame: bytes | None, now: float
    ) -> None:
        """Install a new flow's path. Then send its first packet along it, unless that has gone ahead."""
        self._serial = (self._serial + 1) & COOKIE_SERIAL
        route = Route(key, COOKIE_MARK | self._serial, ingress, egress)
        self.adopt(route)
        if self.on_open:
            self.on_open(key)
        if frame is not None:
            route.held = []
            self.hold(route, frame)
        self.steer(route, path, now)

    def adopt(self, route: Route) -> None:
        """Start keeping track of a route, without sending anything."""
        self.by_key[route.key] = self.by_cookie[route.cookie] = route

    def hold(self, route: Route, frame: bytes) -> None:
        """Keep a packet until the path is in. With no room left, it takes the base path."""
        if (
            route.held is not None
            and len(route.held) < MAX_HELD_PER_FLOW
            and self._held_bytes < MAX_HELD_BYTES
        ):
            route.held.append(frame)
            self._held_bytes += len(frame)
        else:
            self._relay.forward(route.ingress, frame)

    def _release(self, route: Route, port: int | None) -> None:
        """Send the waiting packets on from the first switch: out of this port, or else by the base path."""
        for frame in route.held or ():
            self._held_bytes -= len(frame)
            if port is None:
                self._relay.forward(route.ingress, frame)
            else:
                self._out.append(PacketOut(route.ingress.switch, (port,), frame))
        route.held = None

    def steer(self, route: Route, path: Path, now: float) -> None:
        """Start putting `path` in place. This overtakes any change that is under way."""
        if route not in self.busy:
            route.settled = route.path if route.rules else None
        route.path, route.changed_at = path, now
        route.generation += 1
        self.busy.add(route)
        switches: list[int] = []
        later: list[tuple[Endpoint, int]] = []
        is_exposed = len(path) > 2 and route.held is None and route.ingress not in route.rules
        uphill = self._base.leading_away(route.egress, path) if is_exposed else ()
        for where, port in route.hops().items():
            present = route.rules.get(where)
            if where != route.ingress:
                switches.append(where.switch)
                if present is None and where.switch not in uphill:
                    self._write(route, "add", where, port)
                    continue
            if present != port:
                later.append((where, port))
        step = partial(self._advance, route, route.generation, later)
        if switches:
            self._barriers.after(switches, step)
        else:
            step(now)

    def _advance(self, route: Route, generation: int, later: list[tuple[Endpoint, int]], now: float) -> None:
        if generation != route.generation:
            return
        route.settled = None
        if later:
            where, port = later.pop()
            first_time = where not in route.rules
            self._write(route, "add" if first_time else "modify", where, port)
            if not first_time or where != route.ingress:
                self._barriers.after([where.switch], partial(self._advance, route, generation, later))
                return
            self._release(route, port)
        route.changed_at = now
        self.busy.discard(route)
        if len(route.rules) > len(route.path) + 1:
            self._draining.append(_Draining(now + DRAIN_S, route, generation))

    def _backup(self, route: Route, where: Endpoint, port: int) -> int:
        return 0 if where.switch == route.egress.switch else self._base.backup(route.egress, where, port)

    def protect(self, route: Route) -> None:
        """Bring the detours of a flow's rules into line with the base paths."""
        for where, port in route.rules.items():
            if self._backup(route, where, port) != route.backups.get(where, 0):
                self._write(route, "modify", where, port)

    def _write(self, route: Route, action: Literal["add", "modify"], where: Endpoint, port: int) -> None:
        route.rules[where] = port
        if backup := self._backup(route, where, port):
            route.backups[where] = backup
        else:
            route.backups.pop(where, None)
        timeout_s = self._idle_timeout_s + (0 if where == route.ingress else LATER_RULE_GRACE_S)
        self._out.append(RuleChange(where.switch, action, route.rule(where), timeout_s))

    def _delete(self, route: Route, where: Endpoint) -> None:
        self._out.append(RuleChange(where.switch, "delete", route.rule(where)))
        del route.rules[where]
        route.backups.pop(where, None)
        route.deleted += 1

    def on_packet(self, route: Route, where: Endpoint, frame: bytes | None, now: float) -> None:
        """A packet of a known flow missed its rule: the rule is on its way, or has gone missing.

        There is no `frame` if the switch has forwarded the packet.
        """
        port = None if route in self.busy else route.hops().get(where)
        if port is not None and now - route.changed_at > REPAIR_INTERVAL_S:
            self._repair(route, where, now)
        if frame is None:
            return
        if route.held is not None and where == route.ingress:
            self.hold(route, frame)
        elif port is None:
            self._relay.forward(where, frame)
        else:
            self._out.append(PacketOut(where.switch, (port,), frame))

    def on_removed(self, route: Route, now: float) -> None:
        """One of a flow's later rules has gone. Its packets would take the base path, unnoticed."""
        if route.deleted:
            route.deleted -= 1
        elif route not in self.busy:
            self._repair(route, None, now)

    def _repair(self, route: Route, missed: Endpoint | None, now: float) -> None:
        route.changed_at = now
        for hop, out_port in reversed(route.hops().items()):
            if hop != route.ingress or hop == missed:  # adding a rule again would restart its age
                self._write(route, "add", hop, out_port)

    def abandon(self, route: Route) -> None:
        """Forget a flow, and leave its rules on the switches."""
        del self.by_key[route.key]
        self.by_cookie.pop(route.cookie, None)
        route.generation += 1
        self.busy.discard(route)
        self._release(route, None)

    def close(self, route: Route) -> None:
        """Forget a flow and delete its rules, the first rule first."""
        self.abandon(route)
        for where in sorted(route.rules, key=lambda where: where != route.ingress):
            self._delete(route, where)

    def tick(self, now: float) -> None:
        """Delete the old rules of flows whose move is DRAIN_S old."""
        while self._draining and self._draining[0].until <= now:
            _, route, generation = self._draining.popleft()
            if generation == route.generation:
                for where in route.rules.keys() - route.hops().keys():
                    self._delete(route, where)
