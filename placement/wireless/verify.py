"""Checks an overhead against the equations as their paper prints them."""

from collections.abc import Mapping
from itertools import permutations

import networkx as nx

from flowkeel.networks.network import Network
from placement.base.checking import plain_graph, require, same


def overhead(
    value: float, assignment: Mapping[str, str], network: Network, discovery_rate: float, flow_rate: float
) -> None:
    """Equations 1 to 4 of Zahmatkesh and Lung, term by term."""
    graph, sites = plain_graph(network), set(assignment.values())
    require(
        list(assignment) == list(graph) and all(assignment[site] == site for site in sites),
        "the assignment (3, 4)",
    )
    hops = {site: nx.single_source_shortest_path_length(graph, site) for site in sites}
    away = {device: hops[site][device] for device, site in assignment.items()}
    echoes = sum(away[neighbour] for device in graph if device not in sites for neighbour in graph[device])
    discovery = sum(away.values()) + echoes + sum(hops[a][b] for a, b in permutations(sites, 2))
    require(
        same(discovery_rate * discovery + 2 * flow_rate * sum(away.values()), value), "the overhead (1, 2)"
    )
