"""The controller placement genetic algorithm: Algorithm 8, with the sizes that the paper leaves open."""

import math
import random
from collections.abc import Callable
from functools import cache

import numpy as np

from placement.base.distances import Array

ITERATIONS = 100
STALL_LIMIT = 10
NEIGHBOURS = 10

_Sites = tuple[int, ...]


def cpga(
    delay: Array, allowed: list[int], k: int, objective: Callable[[Array], float], seed: int, stop: Array
) -> Array:
    """`objective` is never below the nearest sites' worst delay, which spares most of its evaluations."""
    rng = random.Random(seed)

    @cache
    def cost(sites: _Sites) -> float:
        return objective(np.array(sites))

    def floor(sites: _Sites) -> float:
        return float(delay[list(sites)].min(axis=0).max())

    def replace(sites: _Sites, slot: int) -> _Sites:
        free = [node for node in allowed if node not in sites] or [sites[slot]]
        return tuple(sorted((*sites[:slot], rng.choice(free), *sites[slot + 1 :])))

    def cross(a: _Sites, b: _Sites) -> _Sites:
        genes = {rng.choice(pair) for pair in zip(a, b, strict=True)}
        return tuple(sorted([*genes, *rng.sample(sorted({*a, *b} - genes), k - len(genes))]))

    def draw() -> _Sites:
        return tuple(sorted(rng.sample(allowed, k)))

    best = current = draw()
    stalled = 0
    for _ in range(ITERATIONS):
        mutant, slot = replace(cross(current, draw()), rng.randrange(k)), rng.randrange(k)
        child, least = mutant, math.inf
        for sites in sorted([mutant, *(replace(mutant, slot) for _ in range(NEIGHBOURS))], key=floor):
            if floor(sites) < least and floor(sites) <= cost(current) and not stop[0] and cost(sites) < least:
                child, least = sites, cost(sites)
        if least <= cost(current):
            current = child
            best = child if least <= cost(best) else best
        elif (stalled := stalled + 1) == STALL_LIMIT:
            current, stalled = replace(best, rng.randrange(k)), 0
        if stop[0]:
            break
    return np.array(best)
