"""Lays out the arrays of the branch and bound in `kernels.pruning`."""

import math

import numpy as np

from placement.base.distances import Array
from placement.kernels import objectives
from placement.kernels.grid import Grid
from placement.kernels.objectives import Tables
from placement.kernels.pruning import NODE_BITS, Branches, Order

_LEADS = (objectives.AVG, objectives.MAX, objectives.AVG_BETWEEN, objectives.IMBALANCE)
_SUMS = (objectives.AVG, objectives.AVG_BETWEEN)
_PLANES, _IMBALANCE_CELLS, _MESH_CELLS = 1000, 32, 64


def can_prune(model: Tables, k: int) -> bool:
    """Whether these objectives have bounds, the sites make a prefix, and the distances fit in keys."""
    has_bounds = model.codes.max() <= objectives.IMBALANCE and np.isin(_LEADS, model.codes).any()
    return bool(has_bounds) and k >= 4 and model.distance.size <= 2 ** (32 - NODE_BITS)


def _padded(nodes: int) -> int:
    """A length that the processor's vector loops take with nothing left over."""
    return -(-nodes // 32) * 32


def order_of(model: Tables, k: int) -> Order:
    """The tables that all threads share."""
    count, nodes = model.distance.shape
    a, b = np.triu_indices(count, 1)
    pairs = np.column_stack([a, b])[np.argsort(model.between[a, b], kind="stable")]
    row_of = np.full((count, count), len(pairs))
    row_of[pairs[:, 0], pairs[:, 1]] = row_of[pairs[:, 1], pairs[:, 0]] = np.arange(len(pairs))
    ranks = np.searchsorted(np.unique(model.distance), model.distance) * (objectives.MAX in model.codes)
    closest = np.sort(model.between, axis=1)[:, :k].cumsum(axis=1) / 2
    keys = np.zeros((count, _padded(nodes)), np.uint32)
    keys[:, :nodes] = ranks << NODE_BITS | np.arange(nodes)
    return Order(pairs, row_of, closest, keys, float(model.weight.sum()))


def efforts(order: Order, k: int) -> Array:
    """By pair, a guess at its share of the work. It is 0 if no placement is filed under the pair."""
    rows = np.arange(len(order.pairs))
    allowed = np.zeros(len(rows), np.int64)
    for to_site in order.row_of:
        allowed += to_site[order.pairs].max(axis=1) < rows
    # The bounds take about one site's worth of choices away.
    guess = np.where(allowed >= k - 2, (allowed / len(order.row_of)) ** (k - 3) + 1e-300, 0)
    return np.asarray(guess / guess.sum())


def _axis(is_objective: bool, span: float, cells: int) -> tuple[int, float]:
    """The number of cells, and how many make a unit. A cell's width is a whole number, as the values are."""
    return (cells, 1 / math.ceil(max(span, 1) / cells)) if is_objective else (1, 0.0)


def new_grid(model: Tables, k: int) -> Grid:
    """A grid that knows of no placement yet. Memory is taken only as planes are written."""
    rows, per_imbalance = _axis(
        objectives.IMBALANCE in model.codes, 4 * model.weight.sum() / k, _IMBALANCE_CELLS
    )
    columns, per_mesh = _axis(
        objectives.AVG_BETWEEN in model.codes, 1.5 * model.between.mean() * math.comb(k, 2), _MESH_CELLS
    )
    least = np.empty((_PLANES, rows, columns))
    least[0] = objectives.FAR
    lead = next(code for code in _LEADS if code in model.codes)
    plane_of = np.zeros(model.distance.size, np.uint16)
    largest = model.distance.max() * max(model.weight.sum(), k * k)
    margin = (0.0 if per_mesh else 0.25) + (1e-12 * largest if largest > 2**52 and lead in _SUMS else 0.0)
    leads = tuple(float(code == lead) for code in _LEADS)
    return Grid(least, plane_of, np.ones(_PLANES, np.int64), per_imbalance, per_mesh, leads, margin)


def new_branches(model: Tables, k: int) -> Branches:
    """Working memory. Each thread needs its own."""
    shape = k, len(model.between) + 1
    return Branches(
        sites=np.zeros(shape, np.uint32),
        gain=np.zeros(shape),
        mesh=np.zeros(shape),
        is_open=np.zeros(shape, bool),
        length=np.zeros(k, np.int64),
        cursor=np.zeros(k, np.int64),
        keys=np.zeros((k, _padded(len(model.weight))), np.uint32),
        farthest=np.zeros(shape[1], np.uint32),
        work=np.zeros((3, shape[1])),
        in_order=np.zeros(k, np.int64),
    )
