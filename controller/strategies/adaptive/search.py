"""Lowers the cost by moving one flow at a time, starting at the busiest link."""

from collections.abc import Container
from math import inf
from typing import NamedTuple

from controller.strategies.adaptive.chains import Chains
from controller.strategies.adaptive.cost import HALF, Prices, floor_of
from controller.strategies.adaptive.routing import Change, Hops, Routing
from controller.strategy import Move

MOVE_SHARE, MIN_MOVES = 0.02, 10
"""A report may move this share of the flows, or this many if that is more."""
URGENT, OVERLOAD_LEFT = 1.1, 0.25
"""It moves more only if a link is then still this busy, and they leave at most this share of the overload."""
CHOICES = 4
"""The best move is chosen from among this many, which the largest flows of a link offer."""
FULL_TRIES = 32
"""Once this many flows of a link have found no better path, only a sample of the smaller ones is tried."""
MIN_SEARCHES, MAX_SEARCHES = 100, 20_000
"""For each stage. The first are made even if time is up, so that a slow machine still makes progress."""


class _Option(NamedTuple):
    gain: float
    flow: int
    path: Hops


class _Fallback(NamedTuple):
    """The last plan within the allowance, and the overload that a plan with more moves may leave."""

    changes: dict[int, Change]
    tolerated_bps: float


class Search:
    """One report's search. Every step lowers the cost, so it can stop at any time."""

    def __init__(self, routing: Routing, held_back: Container[int]) -> None:
        """`held_back` has the TCP flows that a full link slows down."""
        self._routing, self._chains, self._held_back = routing, Chains(routing), held_back
        self._allowance = max(MIN_MOVES, int(MOVE_SHARE * len(routing.view.flows)))
        self._fallback = _Fallback({}, -inf)
        self._searches = 0

    def run(self) -> list[Move]:
        """Relieve the busiest links, and then shorten paths that are longer than they need be."""
        routing = self._routing
        while self._sweep():
            pass
        if self._moves_left() < 0 and routing.overload_bps() > self._fallback.tolerated_bps:
            return routing.moves(self._fallback.changes)
        self._searches = 0
        self._shorten()
        return routing.moves(routing.changes)

    def _must_stop(self) -> bool:
        return self._searches >= (MIN_SEARCHES if self._routing.view.is_late() else MAX_SEARCHES)

    def _moves_left(self) -> int:
        return self._allowance - len(self._routing.changes)

    def _sweep(self) -> bool:
        """Relieve each link as far as it goes, always the busiest first. Returns whether any flow moved."""
        routing, moved = self._routing, False
        waiting = {link for link, use in enumerate(routing.use) if use > 0}
        untried: dict[int, list[int]] = {}
        while waiting and not self._must_stop():
            hot, floor = max(waiting, key=routing.use.__getitem__), floor_of(routing)
            if self._moves_left() >= 0:
                tolerated_bps = OVERLOAD_LEFT * routing.overload_bps() if routing.use[hot] > URGENT else -inf
                self._fallback = _Fallback(routing.changes.copy(), tolerated_bps)
            is_spent = self._moves_left() <= 0
            if routing.use[hot] <= (1.0 if is_spent else floor) or (
                is_spent and self._fallback.tolerated_bps < 0
            ):
                break
            if hot not in untried:
                untried[hot] = sorted(routing.on(hot), reverse=True)
            is_sure = routing.use[hot] - routing.doubt_below[hot] > floor
            if is_sure and self._relieve(hot, untried[hot], Prices(routing, hot, floor)):
                moved = True
            else:
                waiting.remove(hot)
        return moved

    def _relieve(self, hot: int, untried: list[int], prices: Prices) -> bool:
        routing = self._routing
        best = self._best_option(hot, untried, prices)
        extra = len(best.path) - routing.least_hops(best.flow) if best else 0
        # TCP would fill the extra links of a detour, which a chain of shortest paths leaves to other flows.
        if (best is None or (extra and best.flow in self._held_back)) and self._chains.relieve(hot):
            return True
        if best is None:
            return False
        problem, old = routing.describe(hot), routing.path(best.flow)
        routing.put(best.flow, best.path)
        peak = max((routing.use[link] for link in best.path if link not in old), default=0.0)
        detour = f", on a detour of {extra} more hop{'s' * (extra > 1)}" if extra else ""
        routing.explain(
            best.flow, f"{problem}; the links that the flow takes instead reach {peak:.0%}{detour}"
        )
        return True

    def _best_option(self, hot: int, untried: list[int], prices: Prices) -> _Option | None:
        """`untried` has the link's flows, the largest last. Those that cannot move are taken out of it."""
        routing, failures = self._routing, 0
        options: list[_Option] = []
        last_tried: dict[Hops, float] = {}
        hopeful: dict[int, Hops] = {}
        while untried and len(options) < CHOICES and not self._must_stop() and prices.can_pay(untried[-1]):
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

    def _option(self, flow: int, hot: int, prices: Prices) -> _Option | None:
        self._searches += 1
        routing, cost = self._routing, prices.of_links(flow)
        worth = sum(map(cost, routing.path(flow))) - prices.of_move(flow)
        path = (
            routing.cheapest_shortest(flow, cost) if prices.is_calm else routing.cheapest(flow, cost, worth)
        )
        if path is None or hot in path or (gain := worth - sum(map(cost, path))) <= 0:
            return None
        return _Option(gain * routing.rates_bps[flow], flow, path)

    def _shorten(self) -> None:
        routing, floor = self._routing, max(floor_of(self._routing), HALF)
        for number, flow in enumerate(routing.flows):
            if len(flow.path) > routing.least_hops(number) and routing.is_movable(number):
                if self._moves_left() <= 0 or self._must_stop():
                    return
                if path := self._shorter_path(number, floor):
                    routing.put(number, path)
                    routing.explain(number, "a shorter path has room again")

    def _shorter_path(self, flow: int, floor: float) -> Hops | None:
        """One whose links stay below the floor, or below all those of the present path. It costs less."""
        self._searches += 1
        routing = self._routing
        own, rate = routing.path(flow), routing.rates_bps[flow]
        ceiling = max(floor, min(routing.use[link] - routing.doubt_below[link] for link in own)) + 1e-9

        def hop(link: int) -> float:
            after = routing.use[link] + routing.doubt_above[link] + rate * routing.per_bps[link]
            return 1.0 if link in own else 1 + after / ceiling / 1000 if after <= ceiling else inf

        return routing.cheapest(flow, hop, len(own) - 0.5)
