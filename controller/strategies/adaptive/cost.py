"""What `adaptive` minimises: the sum over all links of capacity x utilisation ^ 100.

The power is so high that the busiest links decide. Each hop and each move has a price in the same currency.
"""

from collections.abc import Callable
from math import inf

from controller.strategies.adaptive.routing import Arrangement

POWER = 100
GUESSING_POWER = 8
"""For a new flow. Its rate is a guess, so links other than the busiest of a path matter too."""
HALF = 0.5
"""Up to this utilisation a link is calm, and no flow takes a longer path to spare it."""
SLACK = 0.93
"""A link is worth relieving only above this share of the peak, or of its capacity if the peak is higher."""
MOVE_PRICE = 0.1
"""A move must gain as much as taking this share of an average flow off the link would."""
CALM_MOVE_PRICE = 0.1
"""On a calm link, it must gain as much as freeing this share of the capacity would."""


def floor_of(routing: Arrangement) -> float:
    """The utilisation up to which links are left as they are."""
    return SLACK * min(max(routing.use, default=0.0), 1.0)


class Prices:
    """The costs of flows that might leave one link, for each bit/s.

    They are all divided by that link's utilisation to the power, which keeps them within the range of floats.
    """

    def __init__(self, routing: Arrangement, hot: int, floor: float) -> None:
        self._routing, self._per_bps, self._floor = routing, routing.per_bps[hot], floor
        self._level = routing.use[hot] - routing.doubt_below[hot]
        self.is_calm = self._level <= HALF
        mean_share = self._level / max(len(routing.on(hot)), 1)
        self._relief = CALM_MOVE_PRICE if self.is_calm else MOVE_PRICE * mean_share

    def _added(self, use: float, share: float) -> float:
        """The cost of a flow that takes `share` of a link, and so brings it to `use`."""
        if not share or use <= 0:
            return 0.0
        without = (use - share) / self._level if use > share else 0.0
        return ((use / self._level) ** POWER - without**POWER) / share

    def can_pay(self, flow: int) -> bool:
        """Whether the flow is large enough to be worth a move at all."""
        return self._routing.rates_bps[flow] * self._per_bps > self._relief

    def of_move(self, flow: int) -> float:
        """The price of moving the flow. It is a shade above the exact one, so that rounding gains nothing."""
        share = self._routing.rates_bps[flow] * self._per_bps
        return self._added(self._level, self._relief) * self._relief / share * (1 + 1e-9)

    def of_links(self, flow: int, overshoot: float = 1.0) -> Callable[[int], float]:
        """What the flow adds to the cost on each link, with every doubt counted against moving it.

        Each hop costs as much again as a link at the floor, or a half full one if that is more. The flow may
        not make another link as busy as the one that it leaves.
        """
        routing, level, added = self._routing, self._level, self._added
        use, per_bps, below, above = routing.use, routing.per_bps, routing.doubt_below, routing.doubt_above
        rate, own = routing.rates_bps[flow], routing.path(flow)
        hop = 0.0 if self.is_calm else added(max(self._floor, HALF), rate * self._per_bps)

        def cost(link: int) -> float:
            share = rate * per_bps[link]
            if link in own:  # a busier link of its own has had its turn, and would drown out the rest
                return hop + added(min(use[link] - below[link], level), share)
            after = use[link] + above[link] + share
            return hop + added(after, share) if after < level * overshoot else inf

        return cost
