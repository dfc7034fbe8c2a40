"""The Pareto front of a problem."""

import math
from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from flowkeel.errors import InputError
from flowkeel.networks.formats.builder import NxGraph
from placement.base.names import (
    CONTROLLERS,
    DEFAULT_OBJECTIVES,
    DEFAULT_TIME_LIMIT_S,
    METHODS,
    Objective,
    choose,
)
from placement.base.running import Clock, Progress, check_seed, check_time_limit
from placement.front import Front, Placement, Statistics
from placement.multi.methods import Found, Search, nondominated
from placement.objectives.evaluator import Evaluator
from placement.problem import MAX_NODES, Problem, as_problem, numbered


def _statistics(evaluator: Evaluator, found: Found, k: int) -> dict[str, Statistics] | None:
    if not found.exact or found.moments is None:
        return None
    least, most, total, squares = found.moments / evaluator.divisors(k) ** np.array([[1], [1], [1], [2]])
    mean = total / found.evaluated
    rows = np.column_stack([least, most, mean, np.maximum(0, squares / found.evaluated - mean**2)])
    return {name: Statistics(*row) for name, row in zip(evaluator.names, rows.tolist(), strict=True)}


def _placements(evaluator: Evaluator, found: Found, k: int, count_controllers: bool) -> list[Placement]:
    nodes = evaluator.numbered.names
    sites = np.array(nodes, dtype=object)[evaluator.sites]
    extra = {CONTROLLERS: float(k)} if count_controllers else {}
    return [
        Placement(
            tuple(sites[found.sites[row]]),
            dict(zip(evaluator.names, values, strict=True)) | extra,
            None if found.owners is None else dict(zip(nodes, sites[found.owners[row]], strict=True)),
        )
        for row, values in enumerate((found.values / evaluator.divisors(k)).tolist())
    ]


def pareto(
    problem: Problem | NxGraph,
    k: int | Iterable[int],
    objectives: Sequence[Objective] = DEFAULT_OBJECTIVES,
    *,
    method: str = "auto",
    time_limit_s: float | None = None,
    seed: int = 1,
    budget: int | None = None,
    progress: Progress | None = None,
) -> Front:
    """Search for the placements of k controllers that no other beats in every objective.

    With several values of k, their number is one more objective. `auto` and `local` have 30 s unless told
    otherwise; the other methods run to their end. `budget` is the number of placements that `local`, `psa`,
    `random` or `pckm` tries. Ctrl-C returns the front so far, marked `interrupted`.

    >>> import networkx as nx
    >>> [placement.sites for placement in pareto(nx.path_graph("abcdef"), 2, ["avg-latency", "imbalance"])]
    [('b', 'e')]
    """
    problem, method, seed = as_problem(problem), choose(method, METHODS, "method"), check_seed(seed)
    sizes = sorted(
        {
            numbered(problem).check_k(size)
            for size in (islice(k, MAX_NODES + 1) if isinstance(k, Iterable) else [k])
        }
    )
    if not sizes:
        raise InputError("the range of k is empty; put the smaller number first")
    if budget is not None and (method in ("auto", "exhaustive", "pruned") or not 1 <= budget < 2**62):
        raise InputError(
            "a budget is a number from 1 up, for local, psa, random or pckm; the others take a time limit"
        )
    default_s = DEFAULT_TIME_LIMIT_S if method in ("auto", "local") else math.inf
    limit_s = default_s if time_limit_s is None else check_time_limit(time_limit_s)
    evaluator = Evaluator(numbered(problem), objectives, numbered(problem).sites, problem)
    evaluator.new_stack(sizes[-1])  # refuses a k that is too large before any time is spent

    clock = Clock(limit_s, progress, evaluator.stop)
    results: dict[int, Found] = {}
    for index, size in enumerate(sizes):
        results[size] = getattr(
            Search(evaluator, size, clock, 1 / (len(sizes) - index), seed, budget), method
        )()
        evaluator.raise_own_error()
        if clock.interrupted:
            break

    several = len(sizes) > 1
    placements = [
        each for size, found in results.items() for each in _placements(evaluator, found, size, several)
    ]
    if several:  # means over different k can differ by rounding alone
        values = np.array(
            [[float(f"{value:.13g}") for value in each.objectives.values()] for each in placements]
        )
        placements = [placements[row] for row in nondominated(values)]
    return Front(
        problem,
        evaluator.names + (CONTROLLERS,) * several,
        tuple(sorted(placements, key=lambda each: tuple(each.objectives.values()))),
        method="+".join(dict.fromkeys(found.method for found in results.values())),
        exact=len(results) == len(sizes) and all(found.exact for found in results.values()),
        evaluated=sum(found.evaluated for found in results.values()),
        seconds=clock.elapsed_s,
        interrupted=clock.interrupted,
        statistics=None if several else _statistics(evaluator, results[sizes[0]], sizes[0]),
    )
