"""Pareto capacitated k-medoids: Lange's Algorithms 2 and 3."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from placement.base.distances import Array

SLACKS = range(10)
"""P: how many nodes above an equal share a controller may take."""
THESIS_RUNS = 10 * len(SLACKS)


def _recentre(cost: Array, sites: Array, centres: Array, owners: Array) -> Array:
    """Each cluster's allowed member with the least total cost; a tie keeps the present centre."""
    moved = centres.copy()
    for slot, centre in enumerate(centres):
        members = np.flatnonzero(owners[sites] == slot)
        totals = cost[np.ix_(members, owners == slot)].sum(axis=1)
        if totals.min() < totals[members == centre][0]:
            moved[slot] = members[totals.argmin()]
    return moved


def _nearest(cost: Array, sites: Array, centres: Array) -> Array:
    owners = cost[centres].argmin(axis=0)
    owners[sites[centres]] = np.arange(len(centres))
    return np.asarray(owners)


def _match(cost: Array, sites: Array, centres: Array, capacity: int) -> Array:
    """The cheapest assignment within the capacity. A centre serves its own node, which never costs more."""
    owners = _nearest(cost, sites, centres)
    if np.bincount(owners).max() > capacity:
        others = np.setdiff1d(np.arange(cost.shape[1]), sites[centres])
        rows, seats = linear_sum_assignment(np.repeat(cost[np.ix_(centres, others)].T, capacity - 1, axis=1))
        owners[others[rows]] = seats // (capacity - 1)
    return owners


def solutions(cost: Array, sites: Array, k: int, runs: int, seed: int) -> Iterator[tuple[Array, Array]]:
    """The centres, and each node's index among them. `cost` is by site and node; `sites` are node numbers."""
    rng = np.random.default_rng(seed)
    for run in range(runs):
        centres = rng.choice(len(sites), k, replace=False)
        while not np.array_equal(
            centres, moved := _recentre(cost, sites, centres, _nearest(cost, sites, centres))
        ):
            centres = moved
        capacity = math.ceil(cost.shape[1] / k) + SLACKS[run % len(SLACKS)]
        owners = _match(cost, sites, centres, capacity)
        while not np.array_equal(centres, moved := _recentre(cost, sites, centres, owners)):
            centres, owners = moved, _match(cost, sites, moved, capacity)
        yield centres, owners
