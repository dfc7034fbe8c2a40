"""Mixed-integer programs, built from arrays and solved by HiGHS."""

import math
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from placement.base.distances import Array


class Outcome(NamedTuple):
    """What HiGHS found. `finished` means that it ended with a proof, and not at a limit."""

    x: Array | None
    """The best solution found, if any."""
    bound: float
    """No solution below the cutoff costs less. Infinite if there is none."""
    finished: bool


class Program:
    """Minimise a linear cost over variables from 0 up."""

    def __init__(self) -> None:
        self.size = 0
        self._columns: list[Array] = []
        self._entries: list[tuple[Array, Array, Array]] = []
        self._limits: list[Array] = []
        self._rows = 0

    def variables(self, costs: ArrayLike, upper: ArrayLike = 1.0, whole: bool = True) -> Array:
        """Add one variable for each cost, and return their numbers in the same shape."""
        cost, most, is_whole = np.broadcast_arrays(
            np.asarray(costs, float), np.asarray(upper, float), float(whole)
        )
        self._columns.append(np.column_stack([cost.ravel(), most.ravel(), is_whole.ravel()]))
        self.size += cost.size
        return np.arange(self.size - cost.size, self.size).reshape(cost.shape)

    def constraints(
        self,
        count: int,
        *terms: tuple[ArrayLike, ArrayLike, ArrayLike],
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
    ) -> None:
        """Add `count` rows. Each term is row numbers, variables and coefficients, which are broadcast."""
        for term in terms:
            rows, variables, coefficients = (np.ravel(part) for part in np.broadcast_arrays(*term))
            self._entries.append((rows + self._rows, variables, coefficients.astype(float)))
        self._limits.append(
            np.column_stack([np.broadcast_to(limit, count) for limit in (lower, upper)]).astype(float)
        )
        self._rows += count

    def _load(self, relaxed: bool) -> Any:
        (cost, upper, whole), limits = np.concatenate(self._columns).T, np.concatenate(self._limits)
        rows, variables, coefficients = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = csr_array((coefficients, (rows, variables)), shape=(self._rows, self.size))
        highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.silent()
        highs.passModel(
            *(self.size, self._rows, matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, 0.0),
            *map(np.ascontiguousarray, (cost, np.zeros(self.size), upper, limits[:, 0], limits[:, 1])),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            (whole * (not relaxed)).astype(np.int32),
        )
        return highs

    def solve(
        self,
        seconds: float,
        stop: Array,
        start: Array | None = None,
        relaxed: bool = False,
        **options: object,
    ) -> Outcome:
        """`start` is a solution to begin from. `options` are HiGHS's own. Setting stop[0] ends it early."""
        if seconds <= 0 or stop[0]:
            return Outcome(None, -math.inf, False)
        highs = self._load(relaxed)
        for name, value in ({"time_limit": seconds, "mip_rel_gap": 0.0, "threads": 1} | options).items():
            highs.setOptionValue(name, value)
        if start is not None:
            highs.setSolution(self.size, np.arange(self.size, dtype=np.int32), start.astype(float))
        highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(bool(stop[0])))
        if relaxed:
            highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(bool(stop[0])))
        highs.run()
        status, info, kinds = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
        if status in (kinds.kInfeasible, kinds.kUnboundedOrInfeasible, kinds.kObjectiveBound):
            return Outcome(None, math.inf, True)
        finished = status == kinds.kOptimal
        x = np.array(highs.getSolution().col_value) if info.primal_solution_status == 2 else None
        if info.mip_node_count < 0 or relaxed:  # it was solved as a linear program
            return Outcome(x, info.objective_function_value if finished else -math.inf, finished)
        stopped = status in (kinds.kTimeLimit, kinds.kInterrupt, kinds.kSolutionLimit)
        return Outcome(x, info.mip_dual_bound if finished or stopped else -math.inf, finished)


def add_pairs(program: Program, is_open: Array, cost: Array, count: int) -> Array:
    """Open exactly `count` sites, and pay cost[a, b] for each pair of them. Returns the pairs' variables.

    An open site is in count - 1 pairs, and a closed one in none. Saying so is far stronger than the usual
    "both open implies the pair".
    """
    a, b = np.triu_indices(len(is_open), 1)
    pairs, each = program.variables(cost[a, b], whole=False), np.arange(len(a))
    program.constraints(1, (0, is_open, 1), lower=count, upper=count)
    program.constraints(
        len(is_open),
        (a, pairs, 1),
        (b, pairs, 1),
        (np.arange(len(is_open)), is_open, 1 - count),
        lower=0,
        upper=0,
    )
    for end in (a, b):
        program.constraints(len(a), (each, pairs, 1), (each, is_open[end], -1), upper=0)
    return pairs
