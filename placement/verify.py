"""Checks each result against its paper's model, in plain Python that shares nothing with the searches."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise, permutations
from typing import TYPE_CHECKING

import networkx as nx

from flowkeel.errors import RunError

if TYPE_CHECKING:
    from flowkeel.networks.network import Network
    from placement.ahp.routing import Routing
    from placement.cost.inputs import Catalog, Site, Switch
    from placement.cost.planning import CostPlan


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise RunError(f"the result fails its check of {what}. This is a bug in Flowkeel; please report it")


def _same(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=1e-7, abs_tol=1e-9)


def cost_plan(
    plan: "CostPlan", switches: "Sequence[Switch]", sites: "Sequence[Site]", catalog: "Catalog"
) -> None:
    """Constraints 5 to 12 of Sallahi and St-Hilaire, and the objective 4."""
    switch_at, site_at = {each.name: each for each in switches}, {each.name: each for each in sites}
    types, link_types = (
        {each.name: each for each in catalog.controllers},
        {each.name: each for each in catalog.links},
    )
    installed = {controller.site: types[controller.type] for controller in plan.controllers}
    access, mesh = ([link for link in plan.links if link.mesh is kind] for kind in (False, True))
    _require(len(installed) == len(plan.controllers), "one controller at a site (5)")
    _require(
        Counter(link.source for link in access) == Counter(list(switch_at)), "one link for each switch (7)"
    )
    _require(
        all(
            count <= types[name].available
            for name, count in Counter(kind.name for kind in installed.values()).items()
        ),
        "inventory (9)",
    )
    _require(
        sorted(sorted((link.source, link.site)) for link in mesh)
        == list(map(list, combinations(sorted(installed), 2))),
        "the mesh (12)",
    )
    _require(all(link.site in installed for link in access), "a controller at each link's end (6)")
    for controller in plan.controllers:
        kind, served = (
            installed[controller.site],
            [link.source for link in access if link.site == controller.site],
        )
        ports = len(served) + sum(controller.site in (link.source, link.site) for link in mesh)
        _require(ports <= kind.ports and sorted(served) == sorted(controller.switches), "ports (6)")
        _require(
            sum(switch_at[name].packets_per_second for name in served)
            <= kind.packets_per_second * (1 + 1e-9),
            "capacity (8)",
        )
    total = sum(kind.price for kind in installed.values())
    for link in plan.links:
        cable, start = link_types[link.type], (site_at if link.mesh else switch_at)[link.source]
        metres = math.dist((start.x, start.y), site_at[link.site][1:])
        total += metres * cable.price_per_metre
        if not link.mesh:
            bits = 8 * catalog.packet_bytes
            _require(
                switch_at[link.source].packets_per_second * bits <= cable.bandwidth * (1 + 1e-9),
                "link bandwidth (10)",
            )
            delay_ms = (
                2 * (1000 * bits / cable.bandwidth + metres / 1000 / catalog.signal_km_per_ms)
                + catalog.processing_ms
            )
            _require(delay_ms <= catalog.max_latency_ms * (1 + 1e-9), "latency (11)")
    _require(_same(total, plan.cost) and plan.bound <= plan.cost, "the cost (4)")


def _graph(network: "Network") -> "nx.Graph[str]":
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(network.names)
    for link in sorted(network.links, key=lambda link: -link.latency):  # the shortest of parallel links stays
        if link.a != link.b:
            graph.add_edge(network.names[link.a], network.names[link.b], latency=link.latency)
    return graph


def routing(found: "Routing", sites: Sequence[str], network: "Network") -> None:
    """Every switch has a path to a site that is shortest by delay or by hops, and the figures are
    those paths'.
    """
    graph = _graph(network)
    delays = {site: nx.single_source_dijkstra_path_length(graph, site, weight="latency") for site in sites}
    hops = {site: nx.single_source_shortest_path_length(graph, site) for site in sites}
    _require(
        list(found.paths) == list(graph) and all(len(found.paths[site]) == 1 for site in sites),
        "each switch's path",
    )
    latencies = []
    for switch, path in found.paths.items():
        _require(
            path[0] == switch and path[-1] in sites and nx.is_simple_path(graph, list(path)),
            "each switch's path",
        )
        latencies.append(sum(graph.edges[link]["latency"] for link in pairwise(path)))
        _require(
            _same(latencies[-1], delays[path[-1]][switch]) or len(path) - 1 == hops[path[-1]][switch],
            "shortest paths",
        )
    uses = Counter(frozenset(link) for path in found.paths.values() for link in pairwise(path))
    _require(
        _same(max(latencies), found.max_latency) and max(uses.values(), default=0) == found.max_link_use,
        "the figures",
    )
    if found.link_load_indicator is not None:
        _require(
            _same(
                sum((n - 1) / uses.total() * 2.0 ** (n - 1) for n in uses.values()), found.link_load_indicator
            ),
            "equation 9",
        )


def overhead(
    value: float, assignment: Mapping[str, str], network: "Network", discovery_rate: float, flow_rate: float
) -> None:
    """Equations 1 to 4 of Zahmatkesh and Lung, term by term."""
    graph, sites = _graph(network), set(assignment.values())
    _require(
        list(assignment) == list(graph) and all(assignment[site] == site for site in sites),
        "the assignment (3, 4)",
    )
    hops = {site: nx.single_source_shortest_path_length(graph, site) for site in sites}
    away = {device: hops[site][device] for device, site in assignment.items()}
    echoes = sum(away[neighbour] for device in graph if device not in sites for neighbour in graph[device])
    discovery = sum(away.values()) + echoes + sum(hops[a][b] for a, b in permutations(sites, 2))
    _require(
        _same(discovery_rate * discovery + 2 * flow_rate * sum(away.values()), value), "the overhead (1, 2)"
    )
