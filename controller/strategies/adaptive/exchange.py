"""Lowers the peak where no single move does: a large flow leaves, and smaller ones make room for it.

This matters on small networks, where one flow can be a tenth of a link.
"""

from math import inf

from controller.strategies.adaptive.cost import HALF, Prices, floor_of
from controller.strategies.adaptive.options import Option, Options
from controller.strategies.adaptive.routing import Arrangement, Hops

CANDIDATES, MAX_MOVES = 6, 8
MIN_GAIN = 0.01
"""An exchange must lower the peak by this share."""
_OVERSHOOT = 2.0


def exchange(routing: Arrangement, options: Options, moves_left: int) -> bool:
    """Try the largest flows of the busiest link. Returns whether one of them has left it.

    Only steady flows take part, since the gain is a small difference between their rates.
    """
    hot = max(range(len(routing.use)), key=routing.use.__getitem__, default=None)
    if hot is None or (level := routing.use[hot] - routing.doubt_below[hot]) <= HALF:
        return False
    if routing.doubt_below[hot] > MIN_GAIN * level:
        return False
    largest_by_path = {routing.path(flow): flow for flow in sorted(routing.on(hot), reverse=True)}
    return any(
        _force(routing, options, flow, hot, min(MAX_MOVES, moves_left))
        for flow in sorted(largest_by_path.values())[:CANDIDATES]
        if routing.rates_bps[flow] * routing.per_bps[hot] > 2 * MIN_GAIN * level and routing.is_movable(flow)
    )


def _force(routing: Arrangement, options: Options, first: int, hot: int, most_moves: int) -> bool:
    floor, problem = floor_of(routing), routing.describe(hot)
    goal = (routing.use[hot] - routing.doubt_below[hot]) * (1 - MIN_GAIN)
    cost = Prices(routing, hot, floor).of_links(first, _OVERSHOOT)
    path = routing.cheapest(first, lambda link: inf if link == hot else cost(link), inf)
    step, before = Option(0.0, first, path) if path else None, dict[int, Hops]()

    def at_worst(link: int) -> float:
        return routing.use[link] + routing.doubt_above[link]

    while step and routing.is_steady[step.flow] and len(before) < most_moves:
        before[step.flow] = routing.path(step.flow)
        routing.put(step.flow, step.path)
        top = max(range(len(routing.use)), key=at_worst)
        if at_worst(top) < goal:
            for flow in before:
                routing.explain(flow, f"to make room for another flow, since {problem}")
            routing.explain(first, f"{problem}; other flows make room on this path")
            return True
        if routing.use[top] - routing.doubt_below[top] <= HALF:
            break
        untried = sorted(routing.on(top) - before.keys(), reverse=True)
        step = options.best(top, untried, Prices(routing, top, floor))
    for flow, old in before.items():
        routing.put(flow, old)
    return False
