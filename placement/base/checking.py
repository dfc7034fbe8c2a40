"""What the checks of cost plans, routings and overheads have in common.

Each of those checks holds a result to its paper's model, in plain Python that shares no code with the search.
"""

import math

import networkx as nx

from flowkeel.errors import RunError
from flowkeel.networks.network import Network


def require(holds: bool, what: str) -> None:
    """Refuse a result that breaks the part of its model that `what` names."""
    if not holds:
        raise RunError(f"the result fails its check of {what}. This is a bug in Flowkeel; please report it")


def same(a: float, b: float) -> bool:
    """Whether two figures differ by rounding at most."""
    return math.isclose(a, b, rel_tol=1e-7, abs_tol=1e-9)


def plain_graph(network: Network) -> "nx.Graph[str]":
    """The network by its nodes' names, with no loops and no parallel links."""
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(network.names)
    for link in sorted(network.links, key=lambda link: -link.latency):  # the shortest of parallel links stays
        if link.a != link.b:
            graph.add_edge(network.names[link.a], network.names[link.b], latency=link.latency)
    return graph
