"""A network, the sites that are allowed in it, and what can fail."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np

from flowkeel.errors import InputError
from flowkeel.networks.formats.builder import Graph
from flowkeel.networks.network import prepare_connected
from placement.base import distances
from placement.base.distances import Array
from placement.base.names import DEFAULT_OBJECTIVES, FAILING, IMBALANCE_UNDER, choose

MAX_NODES = 5000

Objective = str | Callable[..., float]
"""A built-in objective's name, or a function of the sites' names that gives a value to minimise.

A function with a parameter named `problem` is given that too.
"""


class Problem:
    """A placement problem on a networkx graph.

    `sites` are the nodes that may hold a controller. `weights` maps nodes to their load, or names the node
    attribute that does. `failing` (nodes, links or both) and `max_failures` (1 or 2) give the scenarios of
    `controller-less`. `imbalance_under` says whose failures `imbalance-failures` considers: the
    controllers', the network's, or both.

    >>> import networkx as nx
    >>> Problem(nx.path_graph("abcde")).evaluate(["b", "e"], ["avg-latency", "imbalance"])
    {'avg-latency': 0.6, 'imbalance': 1.0}
    """

    def __init__(
        self,
        graph: Graph,
        *,
        sites: Iterable[Any] | None = None,
        weights: Mapping[Any, float] | str | None = None,
        largest_component: bool = False,
        failing: str = "both",
        max_failures: int = 2,
        imbalance_under: str = "controllers",
    ) -> None:
        self._network = network = prepare_connected(graph, largest_component)
        if len(network.names) > MAX_NODES:
            raise InputError(f"it has {len(network.names):,} nodes; placement takes at most {MAX_NODES:,}")
        if max_failures not in (1, 2):
            raise InputError(f"max_failures is {max_failures!r}; give 1 or 2")
        self.names, self.unit, self.warnings = network.names, network.unit, network.warnings
        self._failing, self._max_failures = choose(failing, FAILING, "kind of failure"), int(max_failures)
        self._imbalance_under = choose(imbalance_under, IMBALANCE_UNDER, "kind of failure")
        self._sites = np.arange(len(self.names)) if sites is None else np.unique(self._find_all(sites))
        self._weights, self._weight_scale = distances.to_whole_numbers(
            self._read_weights(graph, weights), digits=9
        )
        self._ends = np.array([link[:2] for link in network.links], dtype=np.int64).reshape(-1, 2)
        self._lengths, self._scale = distances.to_whole_numbers([link.latency for link in network.links])
        self._distance = distances.shortest(len(self.names), self._ends, self._lengths)
        self.diameter = float(self._distance.max() / self._scale)

    @classmethod
    def _of(cls, given: "Problem | Graph") -> "Problem":
        return given if isinstance(given, Problem) else cls(given)

    def _find_all(self, nodes: Iterable[Any]) -> Array:
        found = [self._network.find(node) for node in ([nodes] if isinstance(nodes, str) else nodes)]
        if not found:
            raise InputError("give at least one site")
        return np.array(found)

    def _placement(self, sites: Iterable[Any]) -> Array:
        """The sites' node numbers, in order."""
        nodes, counts = np.unique(self._find_all(sites), return_counts=True)
        if counts.max() > 1:
            raise InputError(f"the site {self.names[nodes[counts.argmax()]]} is given twice; give each once")
        return nodes

    def _read_weights(self, graph: Graph, weights: Mapping[Any, float] | str | None) -> list[float]:
        given: dict[int, Any] = {}
        if isinstance(weights, str):
            for index, node in enumerate(self._network.ids):
                attributes = {str(key).lower(): value for key, value in graph.nodes[node].items()}
                if weights.lower() not in attributes:
                    raise InputError(
                        f"the node {self.names[index]} has no attribute {weights!r} to weight it by"
                    )
                given[index] = attributes[weights.lower()]
        elif weights is not None:
            given = {self._network.find(node): weight for node, weight in weights.items()}
        found = [1.0] * len(self.names)
        for index, weight in given.items():
            try:
                found[index] = float(weight)
            except (TypeError, ValueError):
                found[index] = math.nan
            if not 0 <= found[index] < math.inf:
                raise InputError(f"the weight of {self.names[index]} is {weight!r}; give a number from 0 up")
        if not any(found):
            raise InputError("every node's weight is 0; give one a weight above 0")
        return found

    def _check_k(self, k: object) -> int:
        if isinstance(k, bool) or not isinstance(k, Integral) or not 1 <= int(k) <= len(self._sites):
            kind = "nodes" if len(self._sites) == len(self.names) else "allowed sites"
            raise InputError(
                f"k is {k}, but there are {len(self._sites)} {kind}; give k from 1 to {len(self._sites)}"
            )
        return int(k)

    @cached_property
    def distances(self) -> Array:
        """Shortest latencies in `unit`, by the nodes' positions in `names`."""
        return np.asarray(self._distance / self._scale)

    def assign(self, sites: Iterable[Any]) -> dict[str, str]:
        """Each node's site: itself if it is one, else the nearest, and on a tie the one first in
        the graph.
        """
        nodes = self._placement(sites)
        owners = nodes[distances.preference(self._distance[nodes], nodes).argmin(axis=0)]
        return {name: self.names[owner] for name, owner in zip(self.names, owners, strict=True)}

    def evaluate(
        self, sites: Iterable[Any], objectives: Sequence[Objective] = DEFAULT_OBJECTIVES
    ) -> dict[str, float]:
        """One placement's objective values."""
        from placement.objectives.evaluator import Evaluator

        nodes = self._placement(sites)
        evaluator = Evaluator(self, objectives, nodes)
        values = evaluator.evaluate(np.arange(len(nodes))) / evaluator.divisors(len(nodes))
        return dict(zip(evaluator.names, values.tolist(), strict=True))


def check_time_limit(seconds: object) -> float:
    if not isinstance(seconds, Real) or not float(seconds) > 0:
        raise InputError(f"the time limit is {seconds!r}; give a number of seconds above 0")
    return float(seconds)


def check_seed(seed: object) -> int:
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"the seed is {seed!r}; give a whole number from 0 up")
    return int(seed)
