"""Checks a cost plan against the model as its paper prints it."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import combinations

from placement.base.checking import require, same
from placement.cost.inputs import Catalog, Site, Switch
from placement.cost.plan import CostPlan


def cost_plan(plan: CostPlan, switches: Sequence[Switch], sites: Sequence[Site], catalog: Catalog) -> None:
    """Constraints 5 to 12 of Sallahi and St-Hilaire, and the objective 4."""
    switch_at, site_at = {each.name: each for each in switches}, {each.name: each for each in sites}
    types, link_types = (
        {each.name: each for each in catalog.controllers},
        {each.name: each for each in catalog.links},
    )
    installed = {controller.site: types[controller.type] for controller in plan.controllers}
    access, mesh = ([link for link in plan.links if link.mesh is kind] for kind in (False, True))
    require(len(installed) == len(plan.controllers), "one controller at a site (5)")
    require(
        Counter(link.source for link in access) == Counter(list(switch_at)), "one link for each switch (7)"
    )
    require(
        all(
            count <= types[name].available
            for name, count in Counter(kind.name for kind in installed.values()).items()
        ),
        "inventory (9)",
    )
    require(
        sorted(sorted((link.source, link.site)) for link in mesh)
        == list(map(list, combinations(sorted(installed), 2))),
        "the mesh (12)",
    )
    require(all(link.site in installed for link in access), "a controller at each link's end (6)")
    for controller in plan.controllers:
        kind, served = (
            installed[controller.site],
            [link.source for link in access if link.site == controller.site],
        )
        ports = len(served) + sum(controller.site in (link.source, link.site) for link in mesh)
        require(ports <= kind.ports and sorted(served) == sorted(controller.switches), "ports (6)")
        require(
            sum(switch_at[name].packets_per_second for name in served)
            <= kind.packets_per_second * (1 + 1e-9),
            "capacity (8)",
        )
    total = sum(kind.price for kind in installed.values())
    for link in plan.links:
        cable, start = link_types[link.type], (site_at if link.mesh else switch_at)[link.source]
        end = site_at[link.site]
        metres = math.dist((start.x, start.y), (end.x, end.y))
        total += metres * cable.price_per_metre
        if not link.mesh:
            bits = 8 * catalog.packet_bytes
            require(
                switch_at[link.source].packets_per_second * bits <= cable.bandwidth * (1 + 1e-9),
                "link bandwidth (10)",
            )
            delay_ms = (
                2 * (1000 * bits / cable.bandwidth + metres / 1000 / catalog.signal_km_per_ms)
                + catalog.processing_ms
            )
            require(delay_ms <= catalog.max_latency_ms * (1 + 1e-9), "latency (11)")
    require(same(total, plan.cost) and plan.bound <= plan.cost, "the cost (4)")
