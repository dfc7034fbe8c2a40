"""Local search and a Lagrangian bound for the k-median problem."""

from typing import NamedTuple

from placement.kernels.jit import Array, below, copy, draw, holds, inner, kernel
from placement.kernels.objectives import FAR

_FEW_SITES, _CANDIDATES = 12, 4


class Swaps(NamedTuple):
    """A placement of two sites or more, and what each swap would change (Resende and Werneck, 2003)."""

    distance: Array
    """By node and site."""
    weight: Array
    sites: Array
    nearest: Array
    """By node: the distances to its nearest and its second nearest site."""
    slots: Array
    """By node: the places of those two in `sites`."""
    gain: Array
    """By site: what adding it would save."""
    loss: Array
    """By slot and site: what it would then cost to drop the slot's site."""


@inner
def _serve(swaps: Swaps, node: int) -> None:
    first = second = FAR
    for slot in range(len(swaps.sites)):
        own = swaps.distance[node, swaps.sites[slot]]
        if own < first:
            second, swaps.slots[node, 1] = first, swaps.slots[node, 0]
            first, swaps.slots[node, 0] = own, slot
        elif own < second:
            second, swaps.slots[node, 1] = own, slot
    swaps.nearest[node, 0], swaps.nearest[node, 1] = first, second


@inner
def _count(swaps: Swaps, node: int, factor: float) -> None:
    first, second = swaps.nearest[node, 0], swaps.nearest[node, 1]
    distance, gain, loss = swaps.distance[node], swaps.gain, swaps.loss[swaps.slots[node, 0]]
    for site in range(len(gain)):
        own = distance[site]
        gain[site] += factor * max(first - own, 0.0)
        loss[site] += factor * max(min(own, second) - first, 0.0)


@inner
def _total(swaps: Swaps) -> float:
    total = 0.0
    for node in range(len(swaps.weight)):
        total += swaps.nearest[node, 0] * swaps.weight[node]
    return total


@inner
def _recount(swaps: Swaps) -> None:
    for site in range(len(swaps.gain)):
        swaps.gain[site] = 0.0
    for slot in range(len(swaps.sites)):
        copy(swaps.gain, swaps.loss[slot])
    for node in range(len(swaps.weight)):
        _serve(swaps, node)
        _count(swaps, node, swaps.weight[node])


@inner
def _swap(swaps: Swaps, slot: int, site: int, keeps_count: bool) -> None:
    swaps.sites[slot] = site
    for node in range(len(swaps.weight)):
        lost = swaps.slots[node, 0] == slot or swaps.slots[node, 1] == slot
        if lost or swaps.distance[node, site] < swaps.nearest[node, 1]:
            if keeps_count:
                _count(swaps, node, -swaps.weight[node])
            _serve(swaps, node)
            if keeps_count:
                _count(swaps, node, swaps.weight[node])


@inner
def _total_after(swaps: Swaps, slot: int, site: int) -> float:
    total = 0.0
    for node in range(len(swaps.weight)):
        other = swaps.nearest[node, 1] if swaps.slots[node, 0] == slot else swaps.nearest[node, 0]
        total += min(other, swaps.distance[node, site]) * swaps.weight[node]
    return total


@inner
def _sweep(swaps: Swaps, first: int, keeps_count: bool, stop: Array) -> bool:
    """Give one slot after another its best site. Without `keeps_count`, the counts only name candidates."""
    k, total, changed = len(swaps.sites), _total(swaps), False
    for step in range(k):
        slot, site = (first + step) % k, -1
        loss, least = swaps.loss[slot], total * (1 - 1e-12)
        for _ in range(_CANDIDATES if changed and not keeps_count else 1):
            best, best_saving = -1, total * 1e-12
            for other in range(len(loss)):
                if swaps.gain[other] - loss[other] > best_saving:
                    best, best_saving = other, swaps.gain[other] - loss[other]
            if best < 0 or stop[0]:
                break
            if not keeps_count:
                loss[best] = FAR
            after = _total_after(swaps, slot, best)
            if after < least:
                site, least = best, after
        if site >= 0:
            _swap(swaps, slot, site, keeps_count)
            total, changed = least, True
    return changed


@kernel
def wander(swaps: Swaps, best: Array, is_fresh: bool, rounds: int, rng: Array, stop: Array) -> float:
    """Descend from `best`, or from random sites; then shake and descend again, up to so many times.

    It ends early if a round brings a lower total. Returns the total of `best`.
    """
    k, candidates = swaps.loss.shape
    if is_fresh:
        draw(best, candidates, rng)
    copy(best, swaps.sites)
    least = FAR
    for done in range(rounds + 1):
        # Where most nodes change hands, one count for each sweep is less work than keeping count.
        keeps_count = k > _FEW_SITES and done > 0
        for _ in range(1 + below(rng, min(k, 8)) if done else 0):
            site = below(rng, candidates)
            if not holds(swaps.sites, site):
                _swap(swaps, below(rng, k), site, keeps_count)
        changed = True
        while changed:
            if not keeps_count:
                _recount(swaps)
            changed = _sweep(swaps, below(rng, k), keeps_count, stop)
        total = _total(swaps)
        if total <= least:
            copy(swaps.sites, best)
        if stop[0] or (done and total < least):
            return min(total, least)
        least = min(total, least)
        for slot in range(k):
            if swaps.sites[slot] != best[slot]:
                _swap(swaps, slot, best[slot], k > _FEW_SITES)
    return least


class Ascent(NamedTuple):
    """Working memory for `ascend`."""

    cost: Array
    """By site and node."""
    prices: Array
    slack: Array
    direction: Array
    worth: Array
    """By site: what opening it is worth, when the need to serve each node once is priced instead."""
    usage: Array
    """By site: the share of the latest steps in which it was opened."""


@inner
def _relaxed(ascent: Ascent, sites: Array, forced: int, k: int) -> float:
    """The bound at the present prices. It sorts the sites that are not forced by their worth."""
    prices, worth, bound = ascent.prices, ascent.worth, 0.0
    for index in range(len(sites)):
        site, total = sites[index], 0.0
        cost = ascent.cost[site]
        for node in range(len(prices)):
            total += min(cost[node] - prices[node], 0.0)
        while index > forced and worth[sites[index - 1]] > total:
            sites[index] = sites[index - 1]
            index -= 1
        sites[index], worth[site] = site, total
    for node in range(len(prices)):
        bound, ascent.slack[node] = bound + prices[node], 1.0
    for site in sites[:k]:
        bound, cost = bound + worth[site], ascent.cost[site]
        for node in range(len(prices)):
            ascent.slack[node] -= cost[node] < prices[node]
    return bound


@kernel
def ascend(
    ascent: Ascent,
    sites: Array,
    forced: int,
    k: int,
    best_prices: Array,
    aims: tuple[float, float],
    pace: float,
    limits: tuple[int, int],
    stop: Array,
) -> tuple[float, float]:
    """Subgradient steps from `best_prices`, among `sites`, of which the first `forced` must be opened.

    `aims` are a total to step towards, and a bound that is enough. `limits` are the steps in all, and those
    without progress after which the pace halves. Returns the bound and the pace. `sites` and `ascent.worth`
    are left as they are at the best prices.
    """
    (target, enough), (steps, patience) = aims, limits
    best, stalled, prices, direction = -FAR, 0, ascent.prices, ascent.direction
    copy(best_prices, prices)
    for step in range(steps):
        bound, norm, misses = _relaxed(ascent, sites, forced, k), 0.0, 0.0
        stalled = 0 if bound > best + 1e-7 * target else stalled + 1
        if bound > best:
            best = bound
            copy(prices, best_prices)
        share = max(0.03, 1 / (step + 1))
        for index in range(len(sites)):
            ascent.usage[sites[index]] += share * ((index < k) - ascent.usage[sites[index]])
        for node in range(len(prices)):
            direction[node] = 0.7 * ascent.slack[node] + (0.3 * direction[node] if step else 0.0)
            norm, misses = norm + direction[node] ** 2, misses + abs(ascent.slack[node])
        if stalled >= patience:
            pace, stalled = pace / 2, 0
        if best >= enough or not misses or stop[0]:
            break
        for node in range(len(prices)):
            prices[node] += pace * (target - bound) / max(norm, 0.1) * direction[node]
    copy(best_prices, prices)
    return _relaxed(ascent, sites, forced, k), pace
