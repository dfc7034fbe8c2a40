"""Collects the nodes and links that a reader finds, and checks that they fit together."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import networkx as nx

from flowkeel.errors import InputError
from flowkeel.table import spelling_key

MAX_NODES = 100_000
MAX_LINKS = 1_000_000
MAX_DEPTH = 32

if TYPE_CHECKING:
    NxGraph: TypeAlias = nx.Graph[Any]
else:
    NxGraph = nx.Graph


class Builder:
    """Takes nodes and links from a reader, holds them to the limits, and makes the graph."""

    def __init__(self, source: str, exact_names: bool = False) -> None:
        """With `exact_names`, names that differ only in letter case or spacing are different nodes."""
        self.source, self._exact_names = source, exact_names
        self.directed = False
        self.warnings: list[str] = []
        self.notes: list[str] = []
        """What was merged or left out, where that needs no warning."""
        self.extras: dict[str, object] = {}
        """Further entries for the graph's own attributes."""
        self._nodes: dict[Hashable, Mapping[str, Any]] = {}
        self._links: list[tuple[Hashable, Hashable, Mapping[str, Any]]] = []
        self._by_spelling: dict[str, Hashable] = {}
        self._respelt: dict[Hashable, Hashable] = {}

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
        self._by_spelling.setdefault(spelling_key(str(node_id)), node_id)

    def link(self, a: Hashable, b: Hashable, attributes: Mapping[str, Any], add_ends: bool = False) -> None:
        """Add a link. `add_ends` creates its nodes, for formats that list none."""
        if len(self._links) >= MAX_LINKS:
            raise self.error(f"it has more than the limit of {MAX_LINKS:,} links")
        for end in (a, b) if add_ends else ():
            if self._find(end) is None:
                self.node(end, {})
        self._links.append((a, b, attributes))

    def _find(self, name: Hashable) -> Hashable | None:
        """The node that the end of a link means."""
        if name in self._nodes:
            return name
        if name not in self._respelt and not self._exact_names and name is not None:
            node = self._by_spelling.get(spelling_key(str(name)))
            if node is not None:
                self._respelt[name] = node
        return self._respelt.get(name)

    def drop_unlinked(self, groups: Iterable[Hashable]) -> None:
        """Leave out these nodes, which only frame others in a drawing, unless a link ends at them."""
        linked = {self._find(end) for a, b, _ in self._links for end in (a, b)}
        if unlinked := [group for group in groups if group not in linked]:
            self.notes.append(f"{len(unlinked)} group(s) of the drawing are no nodes")
        for group in unlinked:
            del self._nodes[group]

    def merge_both_ways(self) -> None:
        """If most links are listed once in each direction, take the file for a directed one."""
        ways = {(self._find(a), self._find(b)) for a, b, _ in self._links if a != b}
        both = sum((b, a) in ways for a, b in ways) // 2
        if not self.directed and both >= 2 and both > 2 * (len(ways) - 2 * both):
            self.directed = True
            self.warnings.append(
                f"{both:,} links are listed in both directions, and each counts once; "
                "to mean two cables, list both in the same direction"
            )

    def finish(self) -> NxGraph:
        """The graph, once every link is known to end at nodes."""
        if not self._nodes:
            raise self.error("it has no nodes")
        graph: NxGraph = nx.MultiDiGraph() if self.directed else nx.MultiGraph()
        graph.graph.update(self.extras, warnings=self.warnings, notes=self.notes)
        graph.add_nodes_from(self._nodes.items())
        self._links.reverse()
        for number in range(1, len(self._links) + 1):
            first, second, attributes = self._links.pop()  # so that a large file's links are not held twice
            given = first, second
            a, b = ends = [self._find(end) for end in given]
            if None in ends:
                raise self.error(
                    f"link number {number} ends at {given[ends.index(None)]!r}, which is not one of the nodes"
                )
            # Opposite links get different keys, so that an undirected copy of the graph keeps both.
            parallel = graph.number_of_edges(a, b) + self.directed * graph.number_of_edges(b, a)
            graph.add_edge(a, b, key=parallel + 1)
            graph.edges[a, b, parallel + 1].update(attributes)  # type: ignore[index]
        if self._respelt:
            pairs = [f"{name!r} as {node!r}" for name, node in self._respelt.items()]
            self.warnings.append(
                f"{len(pairs):,} name(s) differ from another only in letter case or spacing, and are read "
                "as that "
                f"one: {', '.join(pairs[:5])}; --exact-names keeps them apart"
            )
        return graph
