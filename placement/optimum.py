"""The best placement for one latency objective, with a bound."""

from dataclasses import dataclass

import numpy as np

from flowkeel.networks.formats.builder import NxGraph
from placement.base.names import DEFAULT_TIME_LIMIT_S, OBJECTIVES, choose
from placement.base.running import Clock, Progress, check_seed, check_time_limit
from placement.problem import Problem, numbered
from placement.single.kcenter import KCenter
from placement.single.kmedian import KMedian


@dataclass(frozen=True)
class Best:
    """What `best` returns: the best placement found, and whether it is proven to be the best there is."""

    sites: tuple[str, ...]
    value: float
    bound: float
    """No placement has a lower value."""
    optimal: bool
    seconds: float


def best(
    problem: Problem | NxGraph,
    k: int,
    objective: str = "avg-latency",
    *,
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    seed: int = 1,
    progress: Progress | None = None,
) -> Best:
    """Minimise `avg-latency` (k-median) or `max-latency` (k-center). Ctrl-C returns the best so far.

    >>> import networkx as nx
    >>> found = best(nx.path_graph("abcdef"), 2, "max-latency")
    >>> found.sites, found.value, found.optimal
    (('b', 'e'), 1.0, True)
    """
    arrays, objective = numbered(problem), choose(objective, OBJECTIVES[:2], "objective")
    k, seed, limit_s = arrays.check_k(k), check_seed(seed), check_time_limit(time_limit_s)
    clock, distance = Clock(limit_s, progress), arrays.distance[arrays.sites]
    search: KMedian | KCenter
    if objective == "avg-latency":
        search, divisor = (
            KMedian(distance * arrays.weights, k, seed, clock),
            arrays.scale * float(arrays.weights.sum()),
        )
    else:
        search, divisor = KCenter(distance, k, seed, clock), arrays.scale
    clock.run(objective, search.solve)
    sites = tuple(arrays.names[node] for node in arrays.sites[np.sort(search.sites)])
    bound = min(search.bound, search.value)
    return Best(sites, search.value / divisor, bound / divisor, bound == search.value, clock.elapsed_s)
