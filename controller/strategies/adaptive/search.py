"""Lowers the cost by moving one flow at a time, starting at the busiest link."""

from collections.abc import Container
from math import inf
from typing import NamedTuple

from controller.strategies.adaptive.chains import Chains
from controller.strategies.adaptive.cost import HALF, Prices, floor_of
from controller.strategies.adaptive.exchange import exchange
from controller.strategies.adaptive.options import Options
from controller.strategies.adaptive.routing import Arrangement, Hops, NewPath
from controller.strategy import Move

MOVE_SHARE, MIN_MOVES = 0.02, 10
"""A report may move this share of the flows, or this many if that is more."""
URGENT, OVERLOAD_LEFT = 1.1, 0.25
"""It moves more only if a link is then still this busy, and they leave at most this share of the overload."""


class _Fallback(NamedTuple):
    """The last plan within the allowance, and the overload that a plan with more moves may leave."""

    changes: dict[int, NewPath]
    tolerated_bps: float


class Rebalancer:
    """One report's search. Every step lowers the cost, so it can stop at any time."""

    def __init__(self, routing: Arrangement, held_back: Container[int]) -> None:
        """`held_back` has the TCP flows that a full link slows down."""
        self._routing, self._chains, self._held_back = routing, Chains(routing), held_back
        self._allowance = max(MIN_MOVES, int(MOVE_SHARE * len(routing.view.flows)))
        self._fallback = _Fallback({}, -inf)
        self._options = Options(routing)

    def run(self) -> list[Move]:
        """Relieve the busiest links, and then shorten paths that are longer than they need be."""
        routing = self._routing
        while self._sweep() or exchange(routing, self._options, self._moves_left()):
            pass
        can_wait = len(routing.changes) <= 2 * MOVE_SHARE * len(routing.view.flows)  # for one more report
        if self._moves_left() < 0 and (can_wait or routing.overload_bps() > self._fallback.tolerated_bps):
            return routing.moves(self._fallback.changes)
        self._options.searches = 0
        self._shorten()
        return routing.moves(routing.changes)

    def _moves_left(self) -> int:
        return self._allowance - len(self._routing.changes)

    def _sweep(self) -> bool:
        """Relieve each link as far as it goes, always the busiest first. Returns whether any flow moved."""
        routing, moved = self._routing, False
        waiting = {link for link, use in enumerate(routing.use) if use > 0}
        untried: dict[int, list[int]] = {}
        while waiting and not self._options.must_stop():
            hot, floor = max(waiting, key=routing.use.__getitem__), floor_of(routing)
            if self._moves_left() >= 0:
                # A surge is often over by the next report, so it must last until then to be worth more moves.
                is_urgent = routing.use[hot] > URGENT and not any(routing.has_surge)
                tolerated_bps = OVERLOAD_LEFT * routing.overload_bps() if is_urgent else -inf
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
        best = self._options.best(hot, untried, prices)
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

    def _shorten(self) -> None:
        routing, floor = self._routing, max(floor_of(self._routing), HALF)
        for number, flow in enumerate(routing.flows):
            if len(flow.path) > routing.least_hops(number) and routing.is_movable(number):
                if self._moves_left() <= 0 or self._options.must_stop():
                    return
                if path := self._shorter_path(number, floor):
                    routing.put(number, path)
                    routing.explain(number, "a shorter path has room again")

    def _shorter_path(self, flow: int, floor: float) -> Hops | None:
        """One whose links stay below the floor, or below all those of the present path. It costs less."""
        self._options.searches += 1
        routing = self._routing
        own, rate = routing.path(flow), routing.rates_bps[flow]
        ceiling = max(floor, min(routing.use[link] - routing.doubt_below[link] for link in own)) + 1e-9

        def hop(link: int) -> float:
            after = routing.use[link] + routing.doubt_above[link] + rate * routing.per_bps[link]
            return 1.0 if link in own else 1 + after / ceiling / 1000 if after <= ceiling else inf

        return routing.cheapest(flow, hop, len(own) - 0.5)
