"""Lays a problem and its objectives out as the arrays that the kernels read."""

import ctypes
import inspect
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from flowkeel.errors import InputError
from placement.base import distances
from placement.base.distances import Array
from placement.base.names import BUILT_IN_OBJECTIVES, CONTROLLERS, Objective, choose
from placement.base.numbered import NumberedProblem
from placement.kernels import objectives as kernels
from placement.kernels.objectives import Stack, Tables
from placement.objectives import batches, failures, setup

MAX_K_FOR_SUBSETS = 16

_Callback = ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_int64), ctypes.POINTER(ctypes.c_double))


def objective_name(objective: Objective) -> str:
    """What results call an objective. A user's function goes by its own name."""
    if callable(objective):
        return getattr(objective, "__name__", type(objective).__name__).strip("<>")
    return choose(objective, BUILT_IN_OBJECTIVES, "objective")


def _bind(function: Callable[..., float], problem: object) -> Callable[..., float]:
    try:
        wants_problem = "problem" in inspect.signature(function).parameters
    except (TypeError, ValueError):  # some built-in functions have no signature
        wants_problem = False
    return partial(function, problem=problem) if wants_problem else function


def _captures(rank: Array) -> Array:
    bits = np.uint64(1) << np.arange(rank.shape[1], dtype=np.uint64)
    return np.asarray(((rank[None, :, :] < rank[:, None, :]) * bits).sum(axis=2, dtype=np.uint64))


class Evaluator:
    """Holds the kernels' tables for some objectives and candidate sites.

    `sites` are the node numbers of the candidates. Values are raw until divided by `divisors`.
    """

    def __init__(
        self, numbered: NumberedProblem, objectives: Sequence[Objective], sites: Array, problem: object = None
    ) -> None:
        """`problem` is only passed on, to those of the user's own objectives that ask for it."""
        objectives = [objectives] if isinstance(objectives, str) or callable(objectives) else list(objectives)
        self.numbered, self.sites = numbered, sites
        self.names = tuple(map(objective_name, objectives))
        if not self.names or len({*self.names, CONTROLLERS}) <= len(self.names):
            raise InputError(
                f"give at least one objective, each with a name of its own (got: {', '.join(self.names)})"
            )
        self.stop = np.zeros(1, np.int64)
        self.error: BaseException | None = None
        self._k = 0
        self._own = {column: _bind(item, problem) for column, item in enumerate(objectives) if callable(item)}
        self._callback = _Callback(self._call_own)
        codes = [
            kernels.OWN if column in self._own else BUILT_IN_OBJECTIVES.index(name)
            for column, name in enumerate(self.names)
        ]

        distance, weight = numbered.distance[sites], numbered.weights
        rank = distances.preference(distance, sites)
        parts, alive, failure_ranks = (
            np.empty((0, 0, 2), np.int16),
            np.empty(0, np.int64),
            np.empty((0, 0, 0), np.int16),
        )
        if kernels.CONTROLLER_LESS in codes:
            parts, alive = failures.splits(numbered, sites)
        if kernels.IMBALANCE_FAILED in codes and numbered.failures.imbalance_under != "controllers":
            failure_ranks = failures.ranks(numbered, sites)
        self.model = Tables(
            codes=np.array(codes),
            distance=distance,
            rank=rank,
            between=np.ascontiguousarray(distance[:, sites]),
            weight=weight,
            captures=_captures(rank)
            if len(weight) <= 64 and (weight == 1).all()
            else np.empty((0, 0), np.uint64),
            controllers_fail=numbered.failures.imbalance_under != "network",
            failure_ranks=failure_ranks,
            parts=parts,
            alive=alive,
            max_node_failures=0 if numbered.failures.failing == "links" else numbered.failures.max_failures,
            setup=setup.totals(numbered, sites) if kernels.SETUP in codes else np.empty((0, 0)),
            callback=ctypes.cast(self._callback, ctypes.c_void_p).value or 0 if self._own else 0,
        )

    def _call_own(self, sites: Sequence[int], values: "ctypes.Array[ctypes.c_double]") -> None:
        """Called from the kernels, which an exception cannot pass through: it is kept, and stops them."""
        chosen = sorted(set(sites[: self._k]))
        if len(chosen) < self._k:  # a local search tries, and then ignores, a site that is already taken
            return
        names = tuple(self.numbered.names[self.sites[site]] for site in chosen)
        for column, function in self._own.items():
            try:
                values[column] = self._checked(function, column, names)
            except BaseException as error:
                self.error, self.stop[0], values[column] = self.error or error, 1, 0.0

    def _checked(
        self, function: Callable[[tuple[str, ...]], float], column: int, names: tuple[str, ...]
    ) -> float:
        value = float(function(names))
        if not (math.isfinite(value) and abs(value) < 1e100):
            raise InputError(
                f"the objective {self.names[column]} gave {value} for {', '.join(names)}; "
                "return a finite number"
            )
        return value

    def raise_own_error(self) -> None:
        """Raise what a user's objective raised inside a kernel, if it did."""
        if self.error:
            raise self.error

    def new_stack(self, k: int) -> Stack:
        """Working memory for placements of k sites. Raises if an objective cannot take so many."""
        if (
            kernels.IMBALANCE_FAILED in self.model.codes
            and self.model.controllers_fail
            and k > MAX_K_FOR_SUBSETS
        ):
            raise InputError(
                "imbalance-failures tries every subset of the controllers, "
                f"so k is at most {MAX_K_FOR_SUBSETS}"
            )
        self._k = k
        return kernels.new_stack(self.model, k)

    def evaluate(self, placement: Array) -> Array:
        """The raw values of one placement, given as positions in `sites`."""
        stack = self.new_stack(len(placement))
        if batches.has_formulas(self.model):
            return np.asarray(batches.evaluate(self.model, placement[None])[0])
        kernels.evaluate(self.model, stack, np.ascontiguousarray(placement, dtype=np.int64))
        self.raise_own_error()
        return np.asarray(stack.values[placement[-1]])

    def divisors(self, k: int) -> Array:
        """What to divide raw values by, to get the user's units for placements of k sites."""
        scale, total = self.numbered.scale, self.numbered.weights.sum()
        by_code = {
            kernels.AVG: scale * total,
            kernels.MAX: scale,
            kernels.AVG_BETWEEN: scale * max(math.comb(k, 2), 1),
            kernels.MAX_BETWEEN: scale,
            kernels.IMBALANCE: self.numbered.weight_scale,
            kernels.AVG_FAILED: scale * total * (1 - 0.5**k),
            kernels.MAX_FAILED: scale,
            kernels.IMBALANCE_FAILED: self.numbered.weight_scale,
            kernels.SETUP: scale * total * max(len(self.numbered.names) - 1, 1),
        }
        return np.array([by_code.get(code, 1.0) for code in self.model.codes])
