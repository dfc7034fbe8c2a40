"""The best placement for one latency objective, with a bound."""

from dataclasses import dataclass

import numpy as np

from flowkeel.networks.formats.builder import NxGraph
from placement.base.names import BEST_OBJECTIVES, DEFAULT_TIME_LIMIT_S, SETUP_LATENCY, choose
from placement.base.numbered import NumberedProblem
from placement.base.running import Clock, Progress, check_seed, check_time_limit
from placement.multi.methods import Search
from placement.objectives import batches
from placement.objectives.evaluator import Evaluator
from placement.problem import Problem, numbered
from placement.single.enumeration import Enumeration
from placement.single.kcenter import KCenter
from placement.single.kmedian import KMedian

_SMALL_EFFORT = 50_000_000


@dataclass(frozen=True)
class Best:
    """What `best` returns: the best placement found, and whether it is proven to be the best there is."""

    sites: tuple[str, ...]
    value: float
    bound: float
    """No placement has a lower value."""
    optimal: bool
    seconds: float


def _least_setup(
    arrays: NumberedProblem, k: int, limit_s: float, seed: int, progress: Progress | None
) -> Best:
    """A node goes to its nearest site, which need not set its flows up soonest, so this is no k-median.

    It is searched for as a front with one objective. If that search is not exact, the k-median of the set-up
    latencies, in which each node may take any site, gives the bound.
    """
    evaluator = Evaluator(arrays, [SETUP_LATENCY], arrays.sites)
    clock = Clock(limit_s, progress, evaluator.stop)
    found = Search(evaluator, k, clock, 0.75, seed, None).auto()
    sites, value = found.sites[0], float(found.values[0, 0])
    bound = value if found.exact else float(evaluator.model.setup.min(axis=0) @ arrays.weights)
    if bound < value and not clock.interrupted:
        relaxed = KMedian(np.ascontiguousarray(evaluator.model.setup.T), arrays.weights, k, seed, clock)
        clock.run("bound", relaxed.solve)
        if (other := float(evaluator.evaluate(relaxed.sites)[0])) < value:
            sites, value = np.sort(relaxed.sites), other
        bound = max(bound, relaxed.bound)
    names, divisor = (
        tuple(arrays.names[node] for node in arrays.sites[sites]),
        float(evaluator.divisors(k)[0]),
    )
    return Best(names, value / divisor, min(bound, value) / divisor, bound >= value, clock.elapsed_s)


def best(
    problem: Problem | NxGraph,
    k: int,
    objective: str = "avg-latency",
    *,
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    seed: int = 1,
    progress: Progress | None = None,
) -> Best:
    """Minimise `avg-latency` (k-median), `max-latency` (k-center) or `setup-latency`.

    Ctrl-C returns the best so far.

    >>> import networkx as nx
    >>> found = best(nx.path_graph("abcdef"), 2, "max-latency")
    >>> found.sites, found.value, found.optimal
    (('b', 'e'), 1.0, True)
    """
    arrays, objective = numbered(problem), choose(objective, BEST_OBJECTIVES, "objective")
    k, seed, limit_s = arrays.check_k(k), check_seed(seed), check_time_limit(time_limit_s)
    if objective == SETUP_LATENCY:
        return _least_setup(arrays, k, limit_s, seed, progress)
    clock, is_mean = Clock(limit_s, progress), objective == "avg-latency"
    search: Enumeration | KMedian | KCenter
    if batches.effort(len(arrays.sites), len(arrays.names), k) <= _SMALL_EFFORT:
        search = Enumeration(arrays.distance[arrays.sites], arrays.weights if is_mean else None, k)
    elif is_mean:
        everywhere = len(arrays.sites) == len(arrays.names)
        by_node = arrays.distance if everywhere else arrays.distance.take(arrays.sites, axis=1)
        search = KMedian(by_node, arrays.weights, k, seed, clock)
    else:
        search = KCenter(arrays.distance[arrays.sites], k, seed, clock)
    clock.run(objective, search.solve)
    sites = tuple(arrays.names[node] for node in arrays.sites[np.sort(search.sites)])
    bound, divisor = (
        min(search.bound, search.value),
        arrays.scale * float(arrays.weights.sum() if is_mean else 1),
    )
    return Best(sites, search.value / divisor, bound / divisor, bound == search.value, clock.elapsed_s)
