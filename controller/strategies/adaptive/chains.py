"""Relieves an overloaded link by moving other flows out of the way of one of its flows.

In a busy fat tree, two flows can share a link although a routing with no sharing exists, because every other
path of theirs has some link taken. No single move helps, but a chain of them does.
"""

import random
from collections import deque
from math import inf

from controller.strategies.adaptive.routing import Arrangement, Hops

MIN_SHARE = 0.2
"""Only a flow with this share of a link starts a chain. A smaller one gains too little for several moves."""
ATTEMPTS, MAX_LENGTH, MAX_HOMELESS = 10, 200, 4
MAX_STEPS = 10_000
"""For one report, which bounds the work."""
RECENT_STEPS = 2
"""A flow is not pushed out again for this long, or two would take turns."""


class Chains:
    """A random search over shortest paths. The time seeds it, so each report tries other moves."""

    def __init__(self, routing: Arrangement) -> None:
        self._routing, self._rng, self._steps_left = routing, random.Random(routing.view.now), MAX_STEPS

    def relieve(self, hot: int) -> bool:
        """Take a flow off the link, if it is overloaded and that makes no other link nearly as busy."""
        routing, problem = self._routing, self._routing.describe(hot)
        level = routing.use[hot] - routing.doubt_below[hot]
        starters = [flow for flow in sorted(routing.on(hot)) if level > 1 and self._can_start(flow, hot)]
        for _ in range(ATTEMPTS if starters else 0):
            first, before = self._rng.choice(starters), dict[int, Hops]()
            if self._search(first, level - self._share(first, hot) / 4, before):
                for flow, old in before.items():
                    if hot in old and hot not in routing.path(flow):
                        routing.explain(flow, f"{problem}; other flows make room on this path")
                    elif routing.path(flow) != old:
                        routing.explain(flow, f"to make room for another flow, since {problem}")
                return True
            for flow, old in before.items():
                routing.put(flow, old)
        return False

    def _can_start(self, flow: int, hot: int) -> bool:
        routing = self._routing
        is_large = self._share(flow, hot) >= MIN_SHARE * routing.use[hot]
        return is_large and routing.is_movable(flow) and routing.view.paths(routing.flows[flow]).count > 1

    def _share(self, flow: int, link: int) -> float:
        return self._routing.rates_bps[flow] * self._routing.per_bps[link]

    def _search(self, first: int, ceiling: float, before: dict[int, Hops]) -> bool:
        """Whether it found a place for every flow that it lifted. `before` gets their old paths."""
        routing, homeless, placed_at = self._routing, deque[int](), dict[int, int]()
        # A link may stay as busy as it is, unless the first flow is to leave it.
        tolerated = [use + 1e-9 for use in routing.use]
        for link in routing.path(first):
            tolerated[link] = min(tolerated[link], ceiling)

        def lift(flow: int) -> None:
            before.setdefault(flow, routing.path(flow))
            routing.put(flow, ())
            homeless.append(flow)

        def in_the_way(link: int) -> list[int] | None:
            """The flows of which one must go to make room; None if one is not enough."""
            limit = max(ceiling - routing.doubt_above[link], tolerated[link])
            excess = routing.use[link] + self._share(flow, link) - limit
            if excess <= 0:
                return []
            return [
                other
                for other in sorted(routing.on(link))
                if self._share(other, link) >= excess
                and placed_at.get(other, -inf) < step - RECENT_STEPS
                and routing.is_movable(other)
            ] or None

        def cost(link: int) -> float:
            others = in_the_way(link)
            return inf if others is None else bool(others) * (1 + self._rng.random() / 4)

        lift(first)
        for step in range(min(MAX_LENGTH, 2 * len(routing.flows), self._steps_left)):
            self._steps_left -= 1
            flow = homeless.popleft()
            path = routing.cheapest_shortest(flow, cost)
            for link in path:
                if (others := in_the_way(link)) is None:
                    return False
                if others:
                    lift(self._rng.choice(others))
            routing.put(flow, path)
            placed_at[flow] = step
            if not homeless or len(homeless) > MAX_HOMELESS or routing.view.is_late():
                break
        return not homeless
