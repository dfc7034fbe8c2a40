"""The objectives of many placements at once, in numpy. Small searches use it, and wait for no compiler."""

import math
from collections.abc import Iterator

import numpy as np

from placement.base.distances import Array
from placement.kernels import objectives
from placement.kernels.objectives import Tables

_BATCH_CELLS = 50_000


def has_formulas(model: Tables) -> bool:
    """Whether the objectives need no failure scenarios and none of the user's functions."""
    return all(code <= objectives.MAX_FAILED or code == objectives.SETUP for code in model.codes)


def effort(count: int, nodes: int, k: int) -> int:
    """About how many numbers it takes to evaluate every placement. numpy does 200 million a second."""
    return math.comb(count, k) * max(nodes, k * k) * k


def every_placement(count: int, nodes: int, k: int) -> Iterator[Array]:
    """Each k of `count` sites, in lexicographic order, in batches that suit so many nodes."""
    sites = np.arange(count - k + 1)[:, None]
    for level in range(1, k):
        choices = count - k + level - sites[:, -1]
        steps = np.arange(choices.sum()) - np.repeat(choices.cumsum() - choices, choices)
        sites = np.repeat(sites, choices, axis=0)
        sites = np.column_stack([sites, sites[:, -1] + 1 + steps])
    yield from np.array_split(sites, min(len(sites), 1 + len(sites) * nodes // _BATCH_CELLS))


def _imbalance(model: Tables, sites: Array) -> Array:
    ranks = model.rank[sites.T]
    return np.asarray(np.ptp((ranks == ranks.min(axis=0)) @ model.weight, axis=0))


def _setup(model: Tables, sites: Array) -> Array:
    owners = np.take_along_axis(sites, model.rank[sites].argmin(axis=1), axis=1)
    return np.asarray((np.take_along_axis(model.setup, owners, axis=0) * model.weight).sum(axis=1))


def evaluate(model: Tables, sites: Array) -> Array:
    """The raw values, by placement and objective, of `sites`, which is by placement and slot."""
    k, rows = sites.shape[1], model.distance[sites.T]
    near, (a, b) = rows.min(axis=0), np.triu_indices(k, 1)
    between = model.between[sites[:, a], sites[:, b]]
    # A row's sum must not depend on its place in the batch, as it can in a matrix product.
    formulas = {
        objectives.AVG: lambda: (near * model.weight).sum(axis=1),
        objectives.MAX: lambda: near.max(axis=1),
        objectives.AVG_BETWEEN: lambda: between.sum(axis=1),
        objectives.MAX_BETWEEN: lambda: between.max(axis=1, initial=0),
        objectives.IMBALANCE: lambda: _imbalance(model, sites),
        objectives.AVG_FAILED: lambda: (
            (np.sort(rows, axis=0) * 0.5 ** np.arange(1, k + 1)[:, None, None]).sum(axis=0) * model.weight
        ).sum(axis=1),
        objectives.MAX_FAILED: lambda: model.distance.max(axis=1)[sites].max(axis=1),
        objectives.SETUP: lambda: _setup(model, sites),
    }
    return np.column_stack([formulas[code]() for code in model.codes])  # type: ignore[no-untyped-call]


def nondominated(values: Array) -> Array:
    """The indices of the front's rows; of equal rows, the first. Time grows with rows times the front."""
    rows = np.lexsort(values.T)
    scaled = values[rows] / np.maximum(np.abs(values).max(axis=0), 1e-300)
    rows = rows[np.argsort(scaled.sum(axis=1), kind="stable")]  # no row beats one before it
    kept, columns = [], values[rows].T.copy()
    while len(rows):
        kept.append(rows[0])
        is_left = (columns < columns[:, :1]).any(axis=0)
        rows, columns = rows[is_left], columns.compress(is_left, axis=1)
    return np.sort(kept)
