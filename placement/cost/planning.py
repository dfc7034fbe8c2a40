"""The cheapest plan that can be found in the time."""

import math
from collections.abc import Iterable
from itertools import combinations

import numpy as np

from flowkeel.errors import RunError
from placement.base.names import COST_METHODS, DEFAULT_TIME_LIMIT_S, choose
from placement.base.running import Clock, Progress, check_seed, check_time_limit
from placement.cost import ils, shortage, verify
from placement.cost.exact import CostProver
from placement.cost.inputs import Catalog, Site, Switch
from placement.cost.instance import Design, Instance
from placement.cost.plan import CostPlan, PlannedController, PlannedLink

MANY_SITES = 40
"""With more, HiGHS seldom improves a plan, so `auto` searches twice as long."""
_ILS_SHARE = {"ils": 1.0, "auto": 0.25, "exact": 0.05}


def _spell_out(instance: Instance, design: Design, bound: float, seconds: float) -> CostPlan:
    catalog, used = instance.catalog, np.flatnonzero(design.kinds >= 0)
    controllers, links = [], []
    for site in used:
        kind, members, name = (
            catalog.controllers[design.kinds[site]],
            np.flatnonzero(design.owners == site),
            instance.sites[site].name,
        )
        names, load = (
            tuple(instance.switches[switch].name for switch in members),
            float(instance.demand[members].sum()),
        )
        controllers.append(
            PlannedController(
                name,
                kind.name,
                kind.price,
                names,
                load,
                kind.packets_per_second,
                len(names) + len(used) - 1,
                kind.ports,
            )
        )
        for switch, source in zip(members, names, strict=True):
            at = switch, site
            links.append(
                PlannedLink(
                    source,
                    name,
                    False,
                    catalog.links[instance.link_kind[at]].name,
                    float(instance.metres[at]),
                    float(instance.link_cost[at]),
                )
            )
    for at in combinations(used, 2):
        a, b = (instance.sites[site].name for site in at)
        links.append(
            PlannedLink(
                a,
                b,
                True,
                catalog.links[instance.mesh_kind].name,
                float(instance.mesh_metres[at]),
                float(instance.mesh_cost[at]),
            )
        )
    gap = 1 - bound / design.cost if design.cost else 0.0
    return CostPlan(design.cost, bound, bound >= design.cost, gap, tuple(controllers), tuple(links), seconds)


def plan_cost(
    switches: Iterable[Switch],
    sites: Iterable[Site],
    catalog: Catalog | None = None,
    *,
    method: str = "auto",
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    seed: int = 1,
    progress: Progress | None = None,
) -> CostPlan:
    """Choose the number, sites and types of controllers, and every link, at least cost.

    `ils` only searches, and gives a counting bound. `auto` and `exact` go on to HiGHS with its plan, after
    25% and 5% of the time. If there is no plan, RunError says which limit is short.

    >>> plan = plan_cost([("s1", 0, 0, 500), ("s2", 0, 400, 500)], [("near", 0, 100), ("far", 900, 0)])
    >>> plan.cost, plan.optimal, plan.controllers[0].site
    (1300.0, True, 'near')
    """
    method, instance = choose(method, COST_METHODS, "method"), Instance(switches, sites, catalog or Catalog())
    clock = Clock(check_time_limit(time_limit_s), progress)
    if short := shortage.evident(instance):
        raise RunError(f"there is no plan. Short of {short}")
    share = _ILS_SHARE[method] * (2 if method == "auto" and len(instance.sites) > MANY_SITES else 1)
    prover = CostProver(instance, ils.search(instance, check_seed(seed), clock, share), clock)
    if method != "ils" and not clock.interrupted:
        prover.prepare()
        clock.run("HiGHS", prover.solve)
    if prover.best is None and prover.bound == math.inf:
        reasons: list[str] = []
        clock.run(
            "finding the shortage",
            lambda: reasons.append(shortage.least_excess(instance, clock.left_s, clock.stop)),
        )
        raise RunError(f"there is no plan: {reasons[0]}")
    if prover.best is None:
        raise RunError(
            "no plan was found, though none is ruled out; raise --time-limit, or use --method auto"
        )
    plan = _spell_out(instance, prover.best, prover.bound, clock.elapsed_s)
    verify.cost_plan(plan, instance.switches, instance.sites, instance.catalog)
    return plan
