"""Finds a TCP flow a better path by moving others out of its way.

In a busy fat tree, two flows can share a link although a routing with no sharing exists, because every other
path of theirs has some link taken. No single move helps, but a chain of them does.
"""

import random
from collections import deque
from math import inf

from controller.graph import Link, Path
from controller.strategies.balancing import Balancer
from controller.strategy import Flow, FlowKey
from flowkeel.report import TCP

MAX_LENGTH = 200
MAX_HOMELESS = 4
MAX_STEPS = 10_000
"""For one report, which bounds the work."""
RECENT_STEPS = 2
"""A flow is not pushed out again for this long, or two would take turns."""

_BARRED = 100.0


class Chains:
    """Tracks which TCP flows are on which link during one report, and searches for chains of moves."""

    def __init__(self, balancer: Balancer) -> None:
        self._view, self._rates = balancer.view, balancer.rates
        self._rng, self.steps_left = random.Random(0), MAX_STEPS
        self._on: dict[Link, dict[FlowKey, None]] = {}
        self._tcp_bps: dict[Link, float] = {}
        """The capacity that other traffic leaves."""
        self.paths: dict[FlowKey, Path] = {}
        """Of the flows that have been moved since the report."""
        for link, load in self._view.loads.items():
            keys = self._on[link] = {f.key: None for f in balancer.flows_on[link] if f.key.protocol == TCP}
            self._tcp_bps[link] = (1 - balancer.use[link]) * load.capacity_bps + sum(
                map(self._rates.__getitem__, keys)
            )

    def path(self, key: FlowKey) -> Path:
        """A flow's path after the moves so far."""
        return self.paths.get(key, self._view.flows[key].path)

    def put(self, key: FlowKey, path: Path) -> None:
        """Record a flow's move."""
        for link in self._on.keys() & self.path(key):
            self._on[link].pop(key, None)
        for link in self._on.keys() & path:
            self._on[link][key] = None
        self.paths[key] = path

    def find(self, flow: Flow, share_bps: float, small_bps: float) -> dict[FlowKey, Path]:
        """New paths for `flow` and others, on which each gets `share_bps`; none if the search fails.

        A flow below `small_bps` takes its rate, and any other a whole share.
        """
        seats: dict[Link, tuple[float, list[FlowKey]]] = {}

        def seats_of(link: Link) -> tuple[float, list[FlowKey]]:
            if link not in seats:
                rates = {key: self._rates[key] for key in self._on.get(link, ())}
                room_bps = self._tcp_bps.get(link, inf) - sum(
                    bps for bps in rates.values() if bps < small_bps
                )
                count = room_bps // share_bps if room_bps < inf else inf
                seats[link] = count, [key for key, bps in rates.items() if bps >= small_bps]
            return seats[link]

        def in_the_way(link: Link) -> list[FlowKey] | None:
            """The flows of which one must go to make room; None if one is not enough."""
            count, seated = seats_of(link)
            if len(seated) < count:
                return []
            free = [
                key
                for key in seated
                if placed_at.get(key, -inf) < step - RECENT_STEPS and not flows[key].pinned
            ]
            return free if free and len(seated) == count else None

        def cost(link: Link) -> float:
            keys = in_the_way(link)
            return _BARRED if keys is None else bool(keys) * (1 + self._rng.random() / 4)

        def lift(key: FlowKey) -> None:
            for link in found.get(key, self.path(key)):
                if key in (seated := seats_of(link)[1]):
                    seated.remove(key)
            homeless.append(key)

        flows = self._view.flows
        found: dict[FlowKey, Path] = {}
        placed_at: dict[FlowKey, int] = {}
        homeless: deque[FlowKey] = deque()
        lift(flow.key)
        for step in range(min(MAX_LENGTH, self.steps_left)):
            self.steps_left -= 1
            key = homeless.popleft()
            if not (paths := self._view.paths(flows[key])):
                break
            path = paths.cheapest(cost)
            for link in path:
                if (keys := in_the_way(link)) is None:
                    return {}
                if keys:
                    lift(self._rng.choice(keys))
                seats_of(link)[1].append(key)
            found[key], placed_at[key] = path, step
            if not homeless:
                return {key: path for key, path in found.items() if path != self.path(key)}
            if len(homeless) > MAX_HOMELESS:
                break
        return {}
