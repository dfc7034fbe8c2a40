"""A placement problem in the form that the searches read: numbered nodes, and arrays of whole numbers."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from flowkeel.errors import InputError
from flowkeel.networks.network import Network
from placement.base import distances
from placement.base.distances import Array

MAX_STANDBY = 8


class FailureModel(NamedTuple):
    """What can fail. The fields are `Problem`'s arguments of the same names."""

    failing: str
    max_failures: int
    imbalance_under: str


class NumberedProblem:
    """Every array goes by a node's position in `names`.

    Latencies and weights are whole numbers, so that sums are exact. Dividing them by `scale` and
    `weight_scale` gives the user's units back.
    """

    def __init__(
        self, network: Network, sites: Iterable[Any] | None, weights: Sequence[float], failures: FailureModel
    ) -> None:
        self.network, self.names, self.failures = network, network.names, failures
        self.sites = np.arange(len(self.names)) if sites is None else np.unique(self._find_all(sites))
        """The nodes that may hold a controller."""
        self.weights, self.weight_scale = distances.to_whole_numbers(weights, digits=9)
        self.ends = np.array([(link.a, link.b) for link in network.links], dtype=np.int64).reshape(-1, 2)
        """Each link's two nodes."""
        self.lengths, self.scale = distances.to_whole_numbers([link.latency for link in network.links])
        self.distance = distances.shortest(len(self.names), self.ends, self.lengths)

    def hops(self) -> Array:
        """The fewest links between each two nodes."""
        return distances.shortest(len(self.names), self.ends, np.ones(len(self.ends)))

    def _find_all(self, nodes: Iterable[Any]) -> Array:
        found = [self.network.find(node) for node in ([nodes] if isinstance(nodes, str) else nodes)]
        if not found:
            raise InputError("give at least one site")
        return np.array(found)

    def find_sites(self, sites: Iterable[Any]) -> Array:
        """The node numbers of a placement that a user has named, in rising order."""
        nodes, counts = np.unique(self._find_all(sites), return_counts=True)
        if counts.max() > 1:
            raise InputError(f"the site {self.names[nodes[counts.argmax()]]} is given twice; give each once")
        return nodes

    def standby(self, assignment: Mapping[str, str]) -> dict[str, list[str]]:
        """For each node, the sites other than its own, nearest first, up to MAX_STANDBY of them."""
        sites = self.find_sites(set(assignment.values()))
        order = distances.preference(self.distance[sites], sites).argsort(axis=0)[: MAX_STANDBY + 1]
        return {
            name: [site for number in row if (site := self.names[number]) != assignment[name]][:MAX_STANDBY]
            for name, row in zip(self.names, sites[order.T].tolist(), strict=True)
        }

    def check_k(self, k: object) -> int:
        """A user's number of controllers, if there are enough sites for it."""
        if isinstance(k, bool) or not isinstance(k, Integral) or not 1 <= int(k) <= len(self.sites):
            kind = "nodes" if len(self.sites) == len(self.names) else "allowed sites"
            raise InputError(
                f"k is {k}, but there are {len(self.sites)} {kind}; give k from 1 to {len(self.sites)}"
            )
        return int(k)
