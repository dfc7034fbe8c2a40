"""The inner loops of the bound in `cost.anchors`: what a controller earns at each site, at given prices."""

from typing import NamedTuple

from placement.kernels.jit import Array, copy, inner, kernel
from placement.kernels.objectives import FAR


class Takings(NamedTuple):
    """Each switch pays its price to whoever serves it, and that controller pays for the link."""

    link: Array
    """By site and switch."""
    sizes: Array
    """By switch, the share of a controller that it takes: in row 0 of its capacity, in row 1 of its ports."""
    prices: Array
    slack: Array
    direction: Array
    switches: Array
    ratios: Array
    limits: Array
    """By site: the row of `sizes` that holds it back most."""


@inner
def _fill(takings: Takings, site: int, limit: int, weight: float) -> tuple[float, float]:
    """The most that a site earns within one limit, if a switch may be split; and the share of its ports used.

    What it serves, times `weight`, is taken from `slack`.
    """
    link, size, count = takings.link[site], takings.sizes[limit], 0
    switches, ratios = takings.switches, takings.ratios
    for switch in range(len(link)):
        switches[count] = switch
        count += takings.prices[switch] > link[switch]
    for index in range(count):
        ratios[index] = (takings.prices[switches[index]] - link[switches[index]]) / size[switches[index]]
    room, earned, ports = 1.0, 0.0, 0.0
    while count and room > 0:
        best, most = 0, 0.0
        for index in range(count):
            if ratios[index] > most:
                best, most = index, ratios[index]
        switch, count = switches[best], count - 1
        taken = min(room, size[switch])
        room, earned = room - taken, earned + taken * most
        takings.slack[switch] -= weight * taken / size[switch]
        ports += takings.sizes[1, switch] * taken / size[switch]
        switches[best], ratios[best] = switches[count], ratios[count]
    return earned, ports


@inner
def _rank(takings: Takings, sites: Array, opening: Array, worth: Array, stop: Array) -> None:
    """Work out each site's worth, and sort all sites but the first by that plus the cost of opening it."""
    for index in range(len(sites)):
        if stop[0]:
            return
        site = sites[index]
        earned, ports = _fill(takings, site, 0, 0.0)
        within_ports = _fill(takings, site, 1, 0.0)[0] if ports > 1 else earned
        earned, takings.limits[site] = min(earned, within_ports), within_ports < earned
        worth[site] = -earned
        while index > 1 and worth[sites[index - 1]] + opening[sites[index - 1]] > opening[site] - earned:
            sites[index] = sites[index - 1]
            index -= 1
        sites[index] = site


@kernel
def raise_prices(
    takings: Takings,
    sites: Array,
    opening: Array,
    count: int,
    best_prices: Array,
    worth: Array,
    gain: float,
    steps: int,
    stop: Array,
) -> None:
    """Subgradient steps on `best_prices`, for `count` controllers among `sites`, the first being one of them.

    Each step aims at `gain` more than the best bound so far. `worth` is left as the last step found it.
    """
    prices, direction, best = takings.prices, takings.direction, -FAR
    copy(best_prices, prices)
    for step in range(steps):
        _rank(takings, sites, opening, worth, stop)
        if stop[0]:
            return
        bound, norm = 0.0, 0.0
        for switch in range(len(prices)):
            bound, takings.slack[switch] = bound + prices[switch], 1.0
        for site in sites[:count]:
            bound += opening[site] - _fill(takings, site, takings.limits[site], 1.0)[0]
        if bound > best:
            best = bound
            copy(prices, best_prices)
        for switch in range(len(prices)):
            direction[switch] = 0.3 * takings.slack[switch] + (0.7 * direction[switch] if step else 0.0)
            norm += direction[switch] ** 2
        # Steps are limited, since rounding could make huge prices look good.
        length = 0.3 * min(best + gain - bound, 10 * gain) / max(norm, 0.1)
        for switch in range(len(prices)):
            prices[switch] += length * direction[switch]
