"""Sites by CPGA, and control paths by AHP, beside nearest-controller assignment and our refinement."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flowkeel.errors import InputError
from flowkeel.networks.formats.builder import NxGraph
from placement.ahp import routing, verify
from placement.ahp.cpga import cpga
from placement.ahp.paths import MAX_PATHS, PathBook
from placement.ahp.preferences import CASE_STUDIES, MAX_CONSISTENCY_RATIO, criteria_weights
from placement.ahp.routing import Routing
from placement.base.distances import Array
from placement.base.names import DEFAULT_TIME_LIMIT_S
from placement.base.numbered import NumberedProblem
from placement.base.running import Clock, Progress, check_seed, check_time_limit
from placement.problem import Problem, numbered


@dataclass(frozen=True)
class AhpPlan:
    """What `plan_ahp` returns: the sites, and three ways to route the control traffic to them."""

    sites: tuple[str, ...]
    weights: tuple[float, ...]
    """Of delay, hops and link use."""
    consistency_ratio: float
    ahp: Routing
    nearest: Routing
    refined: Routing
    """Never worse than `ahp` in the worst latency, the busiest link or the indicator."""
    warnings: tuple[str, ...]


def case_studies(problem: NumberedProblem, book: PathBook, sites: Array) -> Array:
    """By Table 6's set of preferences: total latency, total hops and maximum link use."""
    found = (
        routing.summarise(problem, book, routing.by_ahp(book, sites, criteria_weights(prefer)[0]))
        for prefer in CASE_STUDIES.values()
    )
    return np.array([(each.total_latency, each.total_hops, each.max_link_use) for each in found])


def plan_ahp(
    problem: Problem | NxGraph,
    k: int | None = None,
    *,
    sites: Iterable[Any] | None = None,
    prefer: Sequence[float] = (1, 5, 5),
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    seed: int = 1,
    progress: Progress | None = None,
) -> AhpPlan:
    """Give each switch a controller and a control path, for the given sites or for k that CPGA chooses.

    `prefer` says, from 1/9 to 9, how much delay matters over hops, delay over link use, and hops over
    link use.

    >>> import networkx as nx
    >>> plan_ahp(nx.cycle_graph("abcd"), sites=["a"]).ahp.paths["c"]
    ('c', 'd', 'a')
    """
    if (k is None) == (sites is None):
        raise InputError("give either a number of controllers (-k) or their sites (--site)")
    arrays, (weights, ratio), seed = numbered(problem), criteria_weights(prefer), check_seed(seed)
    clock, book = Clock(check_time_limit(time_limit_s), progress), PathBook(arrays)
    chosen = [] if sites is None else [arrays.find_sites(sites)]
    if sites is None:
        count, allowed = arrays.check_k(k), arrays.sites.tolist()

        def worst_delay(nodes: Array) -> float:
            return routing.longest(book, routing.by_ahp(book, nodes, weights))

        clock.run(
            "CPGA",
            lambda: chosen.append(cpga(book.delay, allowed, count, worst_delay, seed, clock.stop)),
            share=0.8,
        )
    (nodes,) = chosen
    choices = [routing.by_ahp(book, nodes, weights), routing.nearest(book, nodes)]
    clock.run("refining", lambda: choices.append(routing.refine(book, nodes, choices[0], clock.stop)))
    names, routings = (
        tuple(arrays.names[node] for node in nodes),
        [routing.summarise(arrays, book, each) for each in choices],
    )
    for each in routings:
        verify.routing(each, names, arrays.network)

    warnings = []
    if ratio > MAX_CONSISTENCY_RATIO:
        b, _, d = prefer
        warnings.append(
            f"the preferences are inconsistent (ratio {ratio:.2f}, above {MAX_CONSISTENCY_RATIO}): "
            f"the first and the last imply {b * d:.3g} for delay over link use"
        )
    if book.capped:
        warnings.append(
            f"some nodes have more than {MAX_PATHS} equal shortest paths; "
            "only that many of each kind are compared"
        )
    ahp, nearest, refined = routings
    return AhpPlan(names, tuple(weights.tolist()), ratio, ahp, nearest, refined, tuple(warnings))
