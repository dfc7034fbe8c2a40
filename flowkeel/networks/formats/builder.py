"""Collects the nodes and links that a reader finds, and checks that they fit together."""

from collections import Counter
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import networkx as nx

from flowkeel.errors import InputError

MAX_NODES = 100_000
MAX_LINKS = 1_000_000
MAX_DEPTH = 32

if TYPE_CHECKING:
    NxGraph: TypeAlias = nx.Graph[Any]
else:
    NxGraph = nx.Graph


class Builder:
    """Takes nodes and links from a reader, holds them to the limits, and makes the graph."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.directed = False
        self.warnings: list[str] = []
        self.extras: dict[str, object] = {}
        """Further entries for the graph's own attributes."""
        self._nodes: dict[Hashable, Mapping[str, Any]] = {}
        self._links: list[tuple[Hashable, Hashable, Mapping[str, Any]]] = []

    def error(self, what: str, line: int | None = None) -> InputError:
        """An error that names the file and, if it is given, the line."""
        return InputError(f"{self.source}{f', line {line}' if line else ''}: {what}")

    def too_deep(self) -> InputError:
        """The error for a file that is nested past the limit."""
        return self.error(f"nested deeper than the limit of {MAX_DEPTH} levels")

    def node(self, node_id: Hashable, attributes: Mapping[str, Any]) -> None:
        """Add a node, whose id must be new."""
        if node_id is None or node_id == "":
            raise self.error(f"node number {len(self._nodes) + 1} has no id; give it one")
        if node_id in self._nodes:
            raise self.error(f"two nodes have the id {node_id!r}; give each its own")
        if len(self._nodes) >= MAX_NODES:
            raise self.error(f"it has more than the limit of {MAX_NODES:,} nodes")
        self._nodes[node_id] = attributes

    def link(self, a: Hashable, b: Hashable, attributes: Mapping[str, Any], add_ends: bool = False) -> None:
        """Add a link. `add_ends` creates its nodes, for formats that list none."""
        if len(self._links) >= MAX_LINKS:
            raise self.error(f"it has more than the limit of {MAX_LINKS:,} links")
        for end in (a, b) if add_ends else ():
            if end not in self._nodes:
                self.node(end, {})
        self._links.append((a, b, attributes))

    def finish(self) -> NxGraph:
        """The graph, once every link is known to end at nodes."""
        if not self._nodes:
            raise self.error("it has no nodes")
        graph: NxGraph = nx.MultiDiGraph() if self.directed else nx.MultiGraph()
        graph.graph.update(self.extras, warnings=self.warnings)
        graph.add_nodes_from(self._nodes.items())
        keys: Counter[frozenset[Hashable]] = Counter()
        for number, (a, b, attributes) in enumerate(self._links, 1):
            for end in (a, b):
                if end not in self._nodes:
                    raise self.error(f"link number {number} ends at {end!r}, which is not one of the nodes")
            keys[frozenset((a, b))] += 1
            graph.add_edges_from([(a, b, keys[frozenset((a, b))], dict(attributes))])  # type: ignore[list-item]
        return graph
