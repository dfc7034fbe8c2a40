"""Pareto simulated annealing (Lange's Algorithm 1), and the random baseline.

The weights and the acceptance rule are Czyzak and Jaszkiewicz's (1998). A change in an objective counts in
thousandths of the range seen so far, so that temperatures from 50 down to 1 mean the same on any network.
"""

import math
from typing import NamedTuple

from placement.kernels.archive import Archive, covers, visit
from placement.kernels.jit import Array, below, copy, draw, inner, kernel, shake, uniform
from placement.kernels.objectives import FAR, Stack, Tables

FIRST_TEMPERATURE, COOLING, POPULATION = 50.0, 0.9, 10
LEVELS = math.ceil(-math.log(FIRST_TEMPERATURE) / math.log(COOLING))
_REPULSION = 1.05


class Population(NamedTuple):
    """PSA's placements with their values and weights, and the range of each objective seen so far."""

    sites: Array
    values: Array
    weights: Array
    least: Array
    most: Array
    neighbour: Array


@inner
def _widen(crowd: Population, values: Array) -> None:
    for column in range(len(values)):
        crowd.least[column] = min(crowd.least[column], values[column])
        crowd.most[column] = max(crowd.most[column], values[column])


@inner
def _update_weights(crowd: Population, member: int, rng: Array) -> None:
    """Weight the objectives in which a member beats its nearest incomparable one, to drive the two apart."""
    own, weights, nearest, least_gap = crowd.values[member], crowd.weights[member], -1, FAR
    for other in range(len(crowd.values)):
        if not (covers(own, crowd.values[other]) or covers(crowd.values[other], own)):
            gap = 0.0
            for column in range(len(own)):
                gap += (
                    (own[column] - crowd.values[other, column])
                    / max(crowd.most[column] - crowd.least[column], 1e-300)
                ) ** 2
            if gap < least_gap:
                nearest, least_gap = other, gap
    total = 0.0
    for column in range(len(own)):
        grows = uniform(rng) < 0.5 if nearest < 0 else own[column] <= crowd.values[nearest, column]
        weights[column] = max(1e-3, weights[column] * (_REPULSION if grows else 1 / _REPULSION))
        total += weights[column]
    for column in range(len(own)):
        weights[column] /= total


@kernel
def anneal(
    model: Tables, stack: Stack, archive: Archive, crowd: Population, rounds: int, rng: Array, stop: Array
) -> None:
    """`rounds` is m, the iterations at each temperature."""
    k, candidates = len(stack.sites), len(model.distance)
    for member in range(len(crowd.sites)):
        draw(crowd.sites[member], candidates, rng)
        visit(model, stack, archive, crowd.sites[member])
        copy(stack.values[crowd.sites[member, -1]], crowd.values[member])
        _widen(crowd, crowd.values[member])
    temperature = FIRST_TEMPERATURE
    while temperature > 1:
        reach = math.ceil(k * temperature / (2 * FIRST_TEMPERATURE))
        for step in range(rounds * len(crowd.sites)):
            if stop[0]:
                return
            member = step % len(crowd.sites)
            copy(crowd.sites[member], crowd.neighbour)
            shake(crowd.neighbour, 1 + below(rng, reach), candidates, rng)
            visit(model, stack, archive, crowd.neighbour)
            values = stack.values[crowd.neighbour[-1]]
            _widen(crowd, values)
            _update_weights(crowd, member, rng)
            gain = 0.0
            for column in range(len(values)):
                change = crowd.values[member, column] - values[column]
                gain += (
                    1000
                    * crowd.weights[member, column]
                    * change
                    / max(crowd.most[column] - crowd.least[column], 1e-300)
                )
            if gain >= 0 or uniform(rng) < math.exp(gain / temperature):
                copy(crowd.neighbour, crowd.sites[member])
                copy(values, crowd.values[member])
        temperature *= COOLING


@kernel
def guess(
    model: Tables, stack: Stack, archive: Archive, sites: Array, count: int, rng: Array, stop: Array
) -> None:
    """The random baseline: offer `count` uniformly drawn placements to the archive."""
    for _ in range(count):
        draw(sites, len(model.distance), rng)
        visit(model, stack, archive, sites)
        if stop[0]:
            return
