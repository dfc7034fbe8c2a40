"""A network, the sites that are allowed in it, and what can fail."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from flowkeel.errors import InputError
from flowkeel.networks.formats.builder import NxGraph
from flowkeel.networks.network import Network, listing, prepare_connected
from placement.base import distances
from placement.base.distances import Array
from placement.base.names import DEFAULT_OBJECTIVES, FAILING, IMBALANCE_UNDER, Objective, choose
from placement.base.numbered import FailureModel, NumberedProblem

MAX_NODES = 5000


def _read_weights(graph: NxGraph, network: Network, weights: Mapping[Any, float] | str | None) -> list[float]:
    given: dict[int, Any] = {}
    if isinstance(weights, str):
        for index, node in enumerate(network.ids):
            attributes = {str(key).lower(): value for key, value in graph.nodes[node].items()}
            if weights.lower() not in attributes:
                raise InputError(
                    f"the node {network.names[index]} has no attribute {weights!r} to weight it by"
                )
            given[index] = attributes[weights.lower()]
    elif weights is not None:
        for node, weight in weights.items():
            if (index := network.find(node)) in given:
                raise InputError(f"{network.names[index]} has two weights, in different spellings; keep one")
            given[index] = weight
    found = [1.0] * len(network.names)
    for index, weight in given.items():
        try:
            found[index] = float(weight)
        except (TypeError, ValueError):
            found[index] = math.nan
        if not 0 <= found[index] < math.inf:
            raise InputError(f"the weight of {network.names[index]} is {weight!r}; give a number from 0 up")
    if not any(found):
        raise InputError("every node's weight is 0; give one a weight above 0")
    return found


class Problem:
    """A placement problem on a networkx graph.

    `sites` are the nodes that may hold a controller. By default they are all but the junctions and the nodes
    of other operators that the Topology Zoo marks, which `external_sites` lets in. `weights` maps nodes to
    their load, or names the node attribute that does. `failing` (nodes, links or both) and `max_failures` (1
    or 2) give the scenarios of `controller-less`. `imbalance_under` says whose failures `imbalance-failures`
    considers: the controllers', the network's, or both.

    >>> import networkx as nx
    >>> Problem(nx.path_graph("abcde")).evaluate(["b", "e"], ["avg-latency", "imbalance"])
    {'avg-latency': 0.6, 'imbalance': 1.0}
    """

    def __init__(
        self,
        graph: NxGraph,
        *,
        sites: Iterable[Any] | None = None,
        weights: Mapping[Any, float] | str | None = None,
        largest_component: bool = False,
        failing: str = "both",
        max_failures: int = 2,
        imbalance_under: str = "controllers",
        external_sites: bool = False,
    ) -> None:
        network = prepare_connected(graph, largest_component)
        if len(network.names) > MAX_NODES:
            raise InputError(f"it has {len(network.names):,} nodes; placement takes at most {MAX_NODES:,}")
        if max_failures not in (1, 2):
            raise InputError(f"max_failures is {max_failures!r}; give 1 or 2")
        self.names, self.unit, self.warnings = network.names, network.unit, network.warnings
        if sites is None and not external_sites and 0 < len(network.external) < len(network.names):
            sites = [name for number, name in enumerate(self.names) if number not in network.external]
            others = listing([self.names[number] for number in sorted(network.external)], 5)
            self.warnings += (
                f"{len(network.external)} node(s) are junctions or not the operator's, and host no "
                "controller "
                f"without --allow-external: {others}",
            )
        failures = FailureModel(
            choose(failing, FAILING, "kind of failure"),
            int(max_failures),
            choose(imbalance_under, IMBALANCE_UNDER, "kind of failure"),
        )
        self._numbered = NumberedProblem(network, sites, _read_weights(graph, network, weights), failures)
        self.diameter = float(self._numbered.distance.max() / self._numbered.scale)

    @cached_property
    def distances(self) -> Array:
        """Shortest latencies in `unit`, by the nodes' positions in `names`."""
        return np.asarray(self._numbered.distance / self._numbered.scale)

    def assign(self, sites: Iterable[Any]) -> dict[str, str]:
        """Each node's site: itself if it is one, else the nearest, and on a tie the one first in
        the graph.
        """
        nodes = self._numbered.find_sites(sites)
        owners = nodes[distances.preference(self._numbered.distance[nodes], nodes).argmin(axis=0)]
        return {name: self.names[owner] for name, owner in zip(self.names, owners, strict=True)}

    def evaluate(
        self, sites: Iterable[Any], objectives: Sequence[Objective] = DEFAULT_OBJECTIVES
    ) -> dict[str, float]:
        """One placement's objective values."""
        from placement.objectives.evaluator import Evaluator  # here, because it loads numba

        nodes = self._numbered.find_sites(sites)
        evaluator = Evaluator(self._numbered, objectives, nodes, problem=self)
        values = evaluator.evaluate(np.arange(len(nodes))) / evaluator.divisors(len(nodes))
        return dict(zip(evaluator.names, values.tolist(), strict=True))


def as_problem(given: Problem | NxGraph) -> Problem:
    """The public functions take a bare graph for a problem with every default."""
    return given if isinstance(given, Problem) else Problem(given)


def numbered(given: Problem | NxGraph) -> NumberedProblem:
    """The searches' way into a problem. As a function, it keeps the arrays out of the public API."""
    return as_problem(given)._numbered  # noqa: SLF001
