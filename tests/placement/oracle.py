"""Equations 2.4 to 2.9 as printed, in exact fractions, on networkx."""

import random
from fractions import Fraction
from functools import cache
from itertools import chain, combinations

import networkx as nx


def random_graph(seed, nodes=None):
    """With ties, links of length 0, and parallel links."""
    rng = random.Random(seed)
    nodes = nodes or rng.randint(4, 9)
    graph = nx.MultiGraph()
    graph.add_nodes_from(f"n{node}" for node in rng.sample(range(nodes), nodes))
    pairs = [(node, rng.randrange(node)) for node in range(1, nodes)]
    for a, b in pairs + [rng.sample(range(nodes), 2) for _ in range(rng.randint(0, 4))]:
        tenths = rng.choice([0, 1, 1, 2, 3, 7])
        graph.add_edge(f"n{a}", f"n{b}", latency=tenths / 10, exact=Fraction(tenths, 10))
    return graph


class Oracle:
    def __init__(self, graph, weights=None, failing="both", max_failures=2, imbalance_under="controllers"):
        self.graph, self.weights = graph, dict.fromkeys(graph, 1) | (weights or {})
        self.distance = dict(nx.all_pairs_dijkstra_path_length(graph, weight="exact"))
        self._items = [*(graph if failing != "links" else ()), *(graph.edges if failing != "nodes" else ())]
        self._most, self._under, self._damaged = max_failures, imbalance_under, None
        self.setup = cache(self.setup)

    def damaged(self):
        if self._damaged is None:
            self._damaged = []
            for failed in chain.from_iterable(
                combinations(self._items, count) for count in range(self._most + 1)
            ):
                graph = nx.restricted_view(
                    self.graph,
                    [i for i in failed if isinstance(i, str)],
                    [i for i in failed if isinstance(i, tuple)],
                )
                self._damaged.append(
                    dict(nx.all_pairs_dijkstra_path_length(nx.MultiGraph(graph), weight="exact"))
                )
        return self._damaged

    def imbalance(self, sites, distance):
        loads = {site: 0 for site in self.graph if site in sites and site in distance}
        for node in distance:
            if reachable := [site for site in loads if site in distance[node]]:
                loads[node if node in loads else min(reachable, key=distance[node].get)] += self.weights[node]
        return max(loads.values(), default=0) - min(loads.values(), default=0)

    def setup(self, source, site):
        """The mean over the other nodes, on the first path with the fewest hops."""
        order, near, waits = list(self.graph).index, self.distance[site], []
        for destination in set(self.graph) - {source}:
            path = min(nx.all_shortest_paths(self.graph, source, destination), key=lambda p: [*map(order, p)])
            waits.append(2 * near[source] + 2 * max(near[later] for later in path[1:]))
        return Fraction(sum(waits)) / len(waits)

    def owner(self, node, sites):
        return (
            node if node in sites else min((s for s in self.graph if s in sites), key=self.distance[node].get)
        )

    def value(self, name, sites):
        nearest = {node: min(self.distance[node][site] for site in sites) for node in self.graph}
        between = [self.distance[a][b] for a, b in combinations(sites, 2)] or [0]
        subsets = chain.from_iterable(combinations(sites, count + 1) for count in range(len(sites)))
        match name:
            case "avg-latency":
                return Fraction(sum(self.weights[node] * nearest[node] for node in nearest)) / sum(
                    self.weights.values()
                )
            case "setup-latency":
                waits = (w * self.setup(node, self.owner(node, sites)) for node, w in self.weights.items())
                return sum(waits) / sum(self.weights.values())
            case "max-latency":
                return max(nearest.values())
            case "avg-controller-latency":
                return Fraction(sum(between)) / len(between)
            case "max-controller-latency":
                return max(between)
            case "imbalance":
                return self.imbalance(sites, self.distance)
            case "avg-latency-controller-failures":
                return sum(self.value("avg-latency", subset) for subset in subsets) / (2 ** len(sites) - 1)
            case "max-latency-controller-failures":
                return max(self.value("max-latency", subset) for subset in subsets)
            case "imbalance-failures":
                found = [
                    self.imbalance(subset, self.distance) for subset in subsets if self._under != "network"
                ]
                return max(
                    found
                    + [
                        self.imbalance(sites, d)
                        for d in (self.damaged() if self._under != "controllers" else ())
                    ]
                )
            case "controller-less":
                return max(
                    sum(distance[node].keys().isdisjoint(sites) for node in distance)
                    for distance in self.damaged()
                )

    def front(self, placements, names):
        """The first placement for each undominated vector, in the vectors' order."""
        first = {}
        for sites in placements:
            first.setdefault(
                tuple(len(sites) if name == "controllers" else self.value(name, sites) for name in names),
                sites,
            )
        kept = [
            a
            for a in first
            if not any(b != a and all(x <= y for x, y in zip(b, a, strict=True)) for b in first)
        ]
        return {first[values]: [float(value) for value in values] for values in sorted(kept)}
