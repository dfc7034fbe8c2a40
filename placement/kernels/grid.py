"""A table that says in one step whether a placement met before beats some values. It errs towards no."""

from typing import NamedTuple

import numpy as np

from placement.kernels.jit import Array, inlined, inner


class Grid(NamedTuple):
    """Its axes are the worst latency, imbalance, and the sum of the latencies between sites (the mesh).

    A worst latency is given as its rank among all distances. Many placements share one, so each that is
    recorded gets a plane of its own. The other two axes have cells of equal width.
    """

    least: Array
    """By plane and cell: the least value of the leading objective among placements no worse than that."""
    plane_of: Array
    """By rank: the plane of the highest rank up to it that has one. Plane 0 stays empty."""
    ranks: Array
    """By plane: its rank. In place of plane 0's stands the number of planes in use."""
    per_imbalance: float
    per_mesh: float
    lead: tuple[float, ...]
    """1 for the leading objective and 0 for the others, in the order of `record`'s arguments."""
    margin: float
    """Added to each recorded value of it, against rounding, and against ties that nothing else breaks."""


@inlined
def _lead(grid: Grid, total: float, worst: int, mesh: float, imbalance: float) -> float:
    return total * grid.lead[0] + worst * grid.lead[1] + mesh * grid.lead[2] + imbalance * grid.lead[3]


@inlined
def is_beaten(grid: Grid, total: float, worst: int, mesh: float, imbalance: float) -> bool:
    """Beaten strictly, so that of equal placements the first in the file's order is still met."""
    least: float = grid.least[
        grid.plane_of[np.uint64(worst)],
        np.uint64(min(int(imbalance * grid.per_imbalance), grid.least.shape[1] - 1)),
        np.uint64(min(int(mesh * grid.per_mesh), grid.least.shape[2] - 1)),
    ]
    return least <= _lead(grid, total, worst, mesh, imbalance)


@inner
def record(grid: Grid, total: float, worst: int, mesh: float, imbalance: float) -> None:
    """Take note of a placement's values."""
    least, value = grid.least, _lead(grid, total, worst, mesh, imbalance) + grid.margin
    below, (room, rows, columns) = grid.plane_of[worst], least.shape
    if (not below or grid.ranks[below] < worst) and grid.ranks[0] < room:
        new = grid.ranks[0]
        grid.ranks[0], grid.ranks[new] = new + 1, worst
        for row in range(rows):
            for column in range(columns):
                least[new, row, column] = least[below, row, column]
        for rank in range(worst, len(grid.plane_of)):
            if grid.plane_of[rank] != below:
                break
            grid.plane_of[rank] = new
    first = int(mesh * grid.per_mesh * (1 + 1e-12)) + 1 if grid.per_mesh else 0  # only a longer mesh loses
    for plane in range(1, grid.ranks[0]):
        for row in range(int(np.ceil(imbalance * grid.per_imbalance)), rows * (grid.ranks[plane] >= worst)):
            column = first
            while column < columns and least[plane, row, column] > value:
                least[plane, row, column] = value
                column += 1
            if column == first:
                break
