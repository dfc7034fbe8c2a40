"""Checks control paths and their figures, with networkx alone."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import networkx as nx

from flowkeel.networks.network import Network
from placement.ahp.routing import Routing
from placement.base.checking import plain_graph, require, same


def routing(found: Routing, sites: Sequence[str], network: Network) -> None:
    """Every switch has a path to a site that is shortest by delay or by hops, and the figures are
    those paths'.
    """
    graph = plain_graph(network)
    delays = {site: nx.single_source_dijkstra_path_length(graph, site, weight="latency") for site in sites}
    hops = {site: nx.single_source_shortest_path_length(graph, site) for site in sites}
    require(
        list(found.paths) == list(graph) and all(len(found.paths[site]) == 1 for site in sites),
        "each switch's path",
    )
    latencies = []
    for switch, path in found.paths.items():
        require(
            path[0] == switch and path[-1] in sites and nx.is_simple_path(graph, list(path)),
            "each switch's path",
        )
        latencies.append(sum(graph.edges[link]["latency"] for link in pairwise(path)))
        require(
            same(latencies[-1], delays[path[-1]][switch]) or len(path) - 1 == hops[path[-1]][switch],
            "shortest paths",
        )
    uses = Counter(frozenset(link) for path in found.paths.values() for link in pairwise(path))
    require(
        same(max(latencies), found.max_latency) and max(uses.values(), default=0) == found.max_link_use,
        "the figures",
    )
    if found.link_load_indicator is not None:
        require(
            same(
                sum((n - 1) / uses.total() * 2.0 ** (n - 1) for n in uses.values()), found.link_load_indicator
            ),
            "equation 9",
        )
