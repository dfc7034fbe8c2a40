"""The placement with the least control overhead."""

from dataclasses import dataclass

import numpy as np

from flowkeel.errors import RunError
from flowkeel.networks.formats.builder import NxGraph
from placement.base import distances
from placement.base.names import DEFAULT_TIME_LIMIT_S, WIRELESS_METHODS, choose
from placement.base.running import Clock, Progress, check_seed, check_time_limit
from placement.problem import Problem, numbered
from placement.wireless import heuristics, verify
from placement.wireless.exact import WirelessProver
from placement.wireless.overhead import Overhead

MAX_DEVICES_FOR_AUTO_PROOF = 80
_PATIENCE = 1500


@dataclass(frozen=True)
class WirelessPlan:
    """What `plan_wireless` returns. No placement has less overhead than `bound`."""

    sites: tuple[str, ...]
    overhead: float
    """In control packets per second."""
    bound: float
    optimal: bool
    assignment: dict[str, str]
    mean_hops_to_controller: float
    """Of the devices that hold no controller."""
    mean_hops_between_controllers: float
    seconds: float


def plan_wireless(
    problem: Problem | NxGraph,
    k: int | None = None,
    *,
    method: str = "auto",
    discovery_rate: float = 0.2,
    flow_rate: float = 0.5,
    link_capacity: float | None = None,
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    seed: int = 1,
    progress: Progress | None = None,
) -> WirelessPlan:
    """Choose k controllers, or the best number of them. Distances are in hops, and the rates per second.

    `link_capacity`, in control packets per second, is the check of the paper's section 5.1: RunError says
    so if the whole overhead is above it.

    >>> import networkx as nx
    >>> plan = plan_wireless(nx.star_graph("abcd"), 1)
    >>> plan.sites, round(plan.overhead, 6), plan.optimal
    (('a',), 3.6, True)
    """
    arrays, method = numbered(problem), choose(method, WIRELESS_METHODS, "method")
    counts = range(1, len(arrays.names) + 1) if k is None else [arrays.check_k(k)]
    clock, seed = Clock(check_time_limit(time_limit_s), progress), check_seed(seed)
    overhead, searching = Overhead(arrays, discovery_rate, flow_rate), method in ("auto", "exact")
    starts = [
        heuristics.published(overhead, each, k, np.random.default_rng(seed))
        for each in (WIRELESS_METHODS[2:] if searching else [method])
    ]
    found = [min(starts, key=overhead)]
    proving = method == "exact" or (searching and len(arrays.names) <= MAX_DEVICES_FOR_AUTO_PROOF)
    if searching:
        arguments = overhead, found[0], k is not None, _PATIENCE, np.random.default_rng(seed), clock.stop
        clock.run(
            "tabu search", lambda: found.append(heuristics.tabu(*arguments)), share=0.3 if proving else 1.0
        )
    prover = WirelessProver(overhead, found[-1], counts, clock)
    if proving and not clock.interrupted:
        clock.run("HiGHS", prover.solve)

    sites, value = np.sort(prover.sites), max(0.0, round(prover.value, 9))
    owners = sites[distances.preference(overhead.hops[sites], sites).argmin(axis=0)]
    assignment = {name: arrays.names[owner] for name, owner in zip(arrays.names, owners, strict=True)}
    verify.overhead(value, assignment, arrays.network, discovery_rate, flow_rate)
    optimal = prover.bound == prover.value
    if link_capacity is not None and not value <= link_capacity:
        verdict = (
            "no placement of that kind fits"
            if prover.bound > link_capacity
            else "another method or more time may find one that fits"
        )
        raise RunError(
            f"the overhead with {len(sites)} controller(s) is {value:g} packets/s, "
            f"{value - link_capacity:g} above the link capacity; {verdict}"
        )
    return WirelessPlan(
        sites=tuple(arrays.names[site] for site in sites),
        overhead=value,
        bound=value if optimal else prover.bound,
        optimal=optimal,
        assignment=assignment,
        mean_hops_to_controller=float(
            overhead.hops[sites].min(axis=0).sum() / max(1, len(owners) - len(sites))
        ),
        mean_hops_between_controllers=float(
            overhead.hops[np.ix_(sites, sites)].sum() / max(1, len(sites) * (len(sites) - 1))
        ),
        seconds=clock.elapsed_s,
    )
