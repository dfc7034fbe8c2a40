"""Equations 1 and 2, rearranged as a facility location problem with a cost for each pair of controllers.

Equation 2 charges a device's distance d once for each neighbour that is no controller. Only a device with
d = 1 has a controller for a neighbour, so that is d for every neighbour, less 1 for each link between a
controller and a plain device. Those links number the controllers' degrees, less 2 for each adjacent pair.
"""

import math
from collections.abc import Iterable

import networkx as nx
import numpy as np
from scipy.spatial import KDTree

from flowkeel.errors import InputError
from flowkeel.networks.formats.builder import NxGraph
from placement.base.distances import Array
from placement.base.numbered import NumberedProblem
from placement.cost.inputs import Site
from placement.problem import MAX_NODES

MAX_RADIO_LINKS = 1_000_000


def radio_graph(devices: Iterable[Site], range_m: float) -> NxGraph:
    """Link the devices, each a name with x and y in metres, that are within range of each other."""
    listed = [Site(*device) for device in devices]
    if not 0 < range_m < math.inf:
        raise InputError(f"the radio range is {range_m}; give a number of metres above 0")
    graph: NxGraph = nx.Graph()
    graph.add_nodes_from((name, {"x": x, "y": y}) for name, x, y in listed)
    if not 1 <= len(graph) == len(listed) <= MAX_NODES:
        raise InputError(f"give from 1 to {MAX_NODES:,} devices, each with a name of its own")
    pairs = KDTree([(device.x, device.y) for device in listed]).query_pairs(
        range_m * (1 + 1e-12), output_type="ndarray"
    )
    if len(pairs) > MAX_RADIO_LINKS:
        raise InputError(f"that range makes more than the limit of {MAX_RADIO_LINKS:,} links; lower it")
    graph.add_edges_from((listed[a].name, listed[b].name, {"weight": 1}) for a, b in sorted(pairs.tolist()))
    return graph


class Overhead:
    """The cost terms of one network."""

    def __init__(self, problem: NumberedProblem, discovery_rate: float, flow_rate: float) -> None:
        if not (0 <= discovery_rate <= 1e9 and 0 <= flow_rate <= 1e9):
            raise InputError("the discovery rate and the flow rate are numbers from 0 up, per second")
        self.hops = problem.hops()
        adjacent = self.hops == 1
        self.degree = adjacent.sum(axis=1)
        self.per_hop = discovery_rate * (1 + self.degree) + 2 * flow_rate
        self.opening = -discovery_rate * self.degree
        self.pair = 2 * discovery_rate * (self.hops + adjacent)

    def __call__(self, sites: Array) -> float:
        """A placement's overhead, in packets per second."""
        pairs = self.pair[np.ix_(sites, sites)].sum() / 2
        return float(self.per_hop @ self.hops[sites].min(axis=0) + self.opening[sites].sum() + pairs)
