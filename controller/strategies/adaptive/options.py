"""Finds the best single move off a link, and counts the searches that this takes."""

from math import inf
from typing import NamedTuple

from controller.strategies.adaptive.cost import Prices
from controller.strategies.adaptive.routing import Arrangement, Hops

CHOICES = 4
"""The best move is chosen from among this many, which the largest flows of a link offer."""
FULL_TRIES = 32
"""Once this many flows of a link have found no better path, only a sample of the smaller ones is tried."""
MIN_SEARCHES, MAX_SEARCHES = 100, 20_000
"""For each stage. The first are made even if time is up, so that a slow machine still makes progress."""


class Option(NamedTuple):
    """A new path for a flow, and by how much it lowers the cost."""

    gain: float
    flow: int
    path: Hops


class Options:
    """Lifts flows out one at a time, and looks for the path on which each adds least to the cost."""

    def __init__(self, routing: Arrangement) -> None:
        self._routing = routing
        self.searches = 0

    def must_stop(self) -> bool:
        """Whether the time or the searches are used up."""
        return self.searches >= (MIN_SEARCHES if self._routing.view.is_late() else MAX_SEARCHES)

    def best(self, hot: int, untried: list[int], prices: Prices) -> Option | None:
        """`untried` has the link's flows, the largest last. Those that cannot move are taken out of it."""
        routing, failures = self._routing, 0
        options: list[Option] = []
        last_tried: dict[Hops, float] = {}
        hopeful: dict[int, Hops] = {}
        while untried and len(options) < CHOICES and not self.must_stop() and prices.can_pay(untried[-1]):
            flow = untried.pop()
            rate, path = routing.rates_bps[flow], routing.path(flow)
            if hot not in path or not routing.is_movable(flow):
                continue
            if rate > 0.9 * last_tried.get(path, inf):  # it would fare as the one much like it just did
                if any(routing.path(option.flow) == path for option in options):
                    hopeful[flow] = path
                continue
            last_tried[path] = rate
            if option := self._option(flow, hot, prices):
                options.append(option)
                hopeful[flow] = path
            elif (failures := failures + 1) >= FULL_TRIES:
                del untried[len(untried) * 9 // 10 :]
        untried += reversed(hopeful)
        return max(options, default=None)

    def _option(self, flow: int, hot: int, prices: Prices) -> Option | None:
        self.searches += 1
        routing, cost = self._routing, prices.of_links(flow)
        worth = sum(map(cost, routing.path(flow))) - prices.of_move(flow)
        path = (
            routing.cheapest_shortest(flow, cost) if prices.is_calm else routing.cheapest(flow, cost, worth)
        )
        if path is None or hot in path or (gain := worth - sum(map(cost, path))) <= 0:
            return None
        return Option(gain * routing.rates_bps[flow], flow, path)
