"""How long Flowkeel's controller keeps a new flow's first packet waiting, from the topology alone.

The packet goes up from its switch s to that switch's controller c. The controller sends a rule and a barrier
to every later switch of the path at once, and waits for the replies. Then the first rule and the packet go
down to s. With d as the latency of a control connection, that takes

    2 d(s, c) + 2 max d(c, v), over the later switches v.

The path is that of the strategy `first`: it has the fewest hops, and of several next switches it takes the
one with the lowest datapath id.
"""

from collections.abc import Iterator

import numpy as np

from flowkeel.errors import InputError
from placement.base.distances import Array
from placement.base.numbered import NumberedProblem

MAX_CELLS = 2000**3
"""The work is the nodes squared times the sites, and numpy does some 300 million of it a second."""


def _next_hops(problem: NumberedProblem, hops: Array) -> Array:
    """By node and destination, the next node of the path."""
    found, dpids = np.zeros(hops.shape, np.int32), problem.network.datapath_ids
    directions = {(a, b) for ends in problem.ends.tolist() for a, b in (ends, ends[::-1])}
    for node, peer in sorted(directions, key=lambda direction: -dpids[direction[1]]):
        found[node, hops[peer] < hops[node]] = peer
    return found


def by_destination(problem: NumberedProblem, sites: Array) -> Iterator[Array]:
    """For each destination in turn, the set-up latency by source and controlling site.

    The destination's own row is 0, since no flow is opened from a switch to itself.
    """
    nodes = len(problem.names)
    if nodes**2 * len(sites) > MAX_CELLS:
        raise InputError(
            f"setup-latency follows the path of every pair of nodes, so among {nodes:,} nodes it takes at "
            f"most {MAX_CELLS // nodes**2:,} candidate sites; name them with --allowed-sites"
        )
    hops, control = problem.hops(), np.ascontiguousarray(2 * problem.distance[sites].T)
    next_hops = _next_hops(problem, hops)
    for destination in range(nodes):
        order = np.argsort(hops[destination], kind="stable")
        farthest, latency = control.copy(), np.zeros(control.shape)  # the first includes the node itself
        for ring in np.split(order, np.flatnonzero(np.diff(hops[destination, order])) + 1)[1:]:
            own, later = control[ring], farthest[next_hops[ring, destination]]
            latency[ring], farthest[ring] = own + later, np.maximum(own, later)
        yield latency


def totals(problem: NumberedProblem, sites: Array) -> Array:
    """By site and node, the sum of the set-up latencies of that node's flows to every other node."""
    found = np.zeros((len(problem.names), len(sites)))
    for latency in by_destination(problem, sites):
        found += latency
    return np.ascontiguousarray(found.T)
