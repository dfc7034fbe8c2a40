"""Our heuristic: descents under random weightings of the objectives, and Pareto local search in turn.

A descent reaches far along the front, to its ends too; the local search then fills in what lies between.
Both swap one site at a time, and evaluate all its replacements from one shared prefix.
"""

import math
from typing import NamedTuple

from placement.kernels.archive import EVALUATED, INSERTED, SIZE, Archive, offer, visit
from placement.kernels.jit import Array, below, copy, draw, holds, inner, kernel, shake, uniform
from placement.kernels.objectives import FAR, Stack, Tables, extend, push

PATIENCE = 3000
"""The search ends after this many descents in a row have found nothing new."""
_FILL_RATIO = 4
_RESTART = 0.05


class Walker(NamedTuple):
    """One descent's placement, its weights for the objectives, and the best value known of each."""

    sites: Array
    weights: Array
    ideal: Array


@inner
def _score(walker: Walker, values: Array, peak_share: float) -> float:
    """A blend of the weighted sum and the weighted Chebyshev distance from the ideal."""
    peak, total = -FAR, 0.0
    for column in range(len(values)):
        excess = walker.weights[column] * (values[column] - walker.ideal[column])
        peak, total = max(peak, excess), total + excess
    return peak_share * peak + (1 - peak_share) * total


@inner
def _swap(
    model: Tables,
    stack: Stack,
    archive: Archive,
    walker: Walker,
    slot: int,
    peak_share: float,
    keep_all: bool,
) -> int:
    """Try every site in one slot, and return the best. `keep_all` offers them all to the archive."""
    sites, last, candidates = stack.sites, len(stack.sites) - 1, len(model.distance)
    copy(walker.sites, sites)
    sites[slot] = walker.sites[last]
    for level in range(last):
        push(model, stack, level)
    extend(model, stack, 0, candidates)
    archive.counts[EVALUATED] += candidates - last
    best: int = walker.sites[slot]
    best_score = _score(walker, stack.values[best], peak_share) - 1e-12
    for site in range(candidates):
        if not holds(sites[:last], site):
            sites[last] = site
            if keep_all:
                offer(archive, stack.values[site], sites)
            score = _score(walker, stack.values[site], peak_share)
            if score < best_score:
                best, best_score = site, score
    sites[last] = best
    offer(archive, stack.values[best], sites)
    return best


@inner
def _aim(archive: Archive, walker: Walker, descent: int, rng: Array) -> None:
    """Draw weights, scaled by the front's ranges.

    Every fourth descent, and the first few, go for one objective.
    """
    count = len(walker.weights)
    only = descent if descent < count else below(rng, 4 * count)
    for column in range(count):
        least, most = FAR, -FAR
        for member in range(archive.counts[SIZE]):
            least, most = (
                min(least, archive.values[member, column]),
                max(most, archive.values[member, column]),
            )
        weight = math.log(1 - uniform(rng)) ** 2 + 1e-3
        if only < count:
            weight = 1.0 if column == only else 1e-4 * weight
        walker.ideal[column] = least
        walker.weights[column] = weight / (most - least if most > least else max(abs(most), 1.0))


@kernel
def search(
    model: Tables,
    stack: Stack,
    archive: Archive,
    walker: Walker,
    fill_up_to: int,
    evaluations: int,
    rng: Array,
    stop: Array,
) -> None:
    """Search until `stop` is set, nothing new is found, or so many `evaluations` have been made.

    Once the front has `fill_up_to` members only descents go on, which keeps a huge front from slowing them.
    """
    k, candidates, counts = len(walker.sites), len(model.distance), archive.counts
    draw(walker.sites, candidates, rng)
    visit(model, stack, archive, walker.sites)
    descent = fruitless = 0
    while fruitless < PATIENCE and not stop[0]:
        inserted, peak_share = counts[INSERTED], 0.95 * (uniform(rng) < 0.5)
        _aim(archive, walker, descent, rng)
        start, best_score = 0, FAR
        for member in range(counts[SIZE]):
            score = _score(walker, archive.values[member], peak_share)
            if score < best_score:
                start, best_score = member, score
        copy(archive.sites[start], walker.sites)
        if uniform(rng) < _RESTART:
            draw(walker.sites, candidates, rng)
        elif archive.explored[start]:
            shake(walker.sites, 1 + below(rng, min(k, 4)), candidates, rng)
        archive.explored[start] |= counts[SIZE] >= fill_up_to

        slot, unchanged, swaps = below(rng, k), 0, 0
        while unchanged < k and swaps < 50 * k and not stop[0]:
            slot, swaps = (slot + 1) % k, swaps + 1
            site = _swap(model, stack, archive, walker, slot, peak_share, counts[SIZE] < fill_up_to)
            unchanged = unchanged + 1 if site == walker.sites[slot] else 1
            walker.sites[slot] = site
            if counts[EVALUATED] >= evaluations:
                return

        budget, member = _FILL_RATIO * swaps, below(rng, counts[SIZE])
        for _ in range(counts[SIZE]):
            member = (member + 1) % counts[SIZE]
            if budget <= 0 or counts[SIZE] >= fill_up_to or stop[0]:
                break
            if not archive.explored[member]:
                archive.explored[member] = True
                copy(archive.sites[member], walker.sites)
                for slot in range(k):
                    _swap(model, stack, archive, walker, slot, peak_share, not stop[0])
                    if stop[0] or counts[EVALUATED] >= evaluations:
                        return
                budget, member = budget - k, below(rng, counts[SIZE])
        descent, fruitless = descent + 1, fruitless + 1 if counts[INSERTED] == inserted else 0
