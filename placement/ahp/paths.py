"""All equal shortest paths between two nodes, by delay and by hops, up to a cap."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, islice, pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np

from placement.base.distances import Array
from placement.base.numbered import NumberedProblem

MAX_PATHS = 32
"""Of each kind, between two nodes."""
_MAX_DEAD_ENDS = 1000


class Candidates(NamedTuple):
    """The paths from one switch to one site. Those that are shortest by delay come first."""

    paths: list[tuple[int, ...]]
    links: list[Array]
    delays: Array
    hops: Array
    flat_links: Array
    starts: Array

    def uses(self, link_use: Array) -> Array:
        """Each path's total of its links' uses."""
        return np.add.reduceat(link_use[self.flat_links], self.starts)


class PathBook:
    """Finds the candidate control paths between two nodes when they are first asked for, and keeps them."""

    def __init__(self, problem: NumberedProblem) -> None:
        self.delay = problem.distance
        self.hops = problem.hops()
        self.capped = False
        self._graph: nx.Graph[int] = nx.Graph()
        self._graph.add_nodes_from(range(len(problem.names)))
        for index in np.argsort(-problem.lengths, kind="stable"):  # parallel links are one, the shortest
            a, b = problem.ends[index].tolist()
            if a != b:
                self._graph.add_edge(a, b, length=float(problem.lengths[index]), number=int(index))
        self.link_count = len(problem.ends)
        self.between = lru_cache(maxsize=100_000)(self._find)
        self._steps = lru_cache(maxsize=200_000)(self._find_steps)

    def _find_steps(self, node: int, site: int, by_delay: bool) -> list[int]:
        left = (self.delay if by_delay else self.hops)[site]
        steps = [
            peer
            for peer, link in self._graph[node].items()
            if left[peer] + (link["length"] if by_delay else 1) == left[node]
        ]
        return sorted(steps, key=lambda peer: (self.hops[site, peer], peer))

    def _walk(self, switch: int, site: int, by_delay: bool) -> Iterator[tuple[int, ...]]:
        """Every other path turns the other way first, so that a capped list holds paths from both flanks."""

        def flank(way: int) -> Iterator[tuple[int, ...]]:
            stack: list[tuple[int, ...]] = [(switch,)]
            dead_ends = 0  # only links of length 0 make them
            while stack and dead_ends < _MAX_DEAD_ENDS:
                path = stack.pop()
                if path[-1] == site:
                    yield path
                    continue
                longer = [
                    (*path, peer) for peer in self._steps(path[-1], site, by_delay)[::way] if peer not in path
                ]
                stack += longer
                dead_ends += not longer

        return chain.from_iterable(zip(flank(-1), flank(1), strict=False))

    def _find(self, switch: int, site: int) -> Candidates:
        kinds = [
            list(dict.fromkeys(islice(self._walk(switch, site, by_delay), 2 * MAX_PATHS + 2)))
            for by_delay in (True, False)
        ]
        kinds[0] = kinds[0] or [tuple(nx.dijkstra_path(self._graph, switch, site, "length"))]
        capped = max(map(len, kinds)) > MAX_PATHS
        self.capped |= capped
        paths = list(dict.fromkeys(kinds[0][:MAX_PATHS] + kinds[1][:MAX_PATHS]))
        edges = [[self._graph.edges[pair] for pair in pairwise(path)] for path in paths]
        links = [np.array([edge["number"] for edge in path]) for path in edges]
        delays, hops = (
            np.array([sum(edge["length"] for edge in path) for path in edges]),
            np.array(list(map(len, links))),
        )
        return Candidates(paths, links, delays, hops, np.concatenate(links), hops.cumsum() - hops)
