"""A graph made ready for use: every node has a name, and every link a latency."""

import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx

from flowkeel.errors import InputError, suggest
from flowkeel.networks import datapaths
from flowkeel.networks.formats.builder import NxGraph
from flowkeel.networks.geography import KM_PER_MS, Position, great_circle_km, locate
from flowkeel.networks.lengths import Lengths, is_given, read_number
from flowkeel.table import spelling_key
from flowkeel.units import parse_rate

CAPACITY_KEYS = ("capacity", "capacity_bps")
_LONGITUDE_KEYS, _LATITUDE_KEYS = ("longitude", "lon", "lng", "long"), ("latitude", "lat")

_Attributes = dict[str, Any]


class Edge(NamedTuple):
    """A link in both directions between the nodes numbered `a` and `b`."""

    a: int
    b: int
    latency: float
    capacity_bps: float | None = None
    reverse_bps: float | None = None
    """The capacity from `b` to `a`, where a directed file gives that direction another."""


@dataclass(frozen=True)
class Network:
    """Named nodes and their links. Nodes are numbered in the order of the graph that they came from."""

    names: tuple[str, ...]
    ids: tuple[Any, ...]
    links: tuple[Edge, ...]
    unit: str
    """Of latency: `ms`, `weight` or `hops`."""
    positions: tuple[Position, ...] | None
    on_earth: bool
    warnings: tuple[str, ...]
    external: frozenset[int]
    """The nodes that are not the operator's, or that are mere junctions of links."""
    latency_from: str
    notes: tuple[str, ...]
    """What was merged or left out, where that needs no warning."""
    datapath_ids: tuple[int, ...]
    """Those that the testbed gives the nodes' switches."""

    @cached_property
    def _numbers(self) -> dict[Hashable, int]:
        """Where a name and another node's id are the same text, the name wins."""
        keys = (map(str, self.ids), self.ids, self.names)
        return {key: number for each in keys for number, key in enumerate(each)}

    def find(self, wanted: object) -> int:
        """A node by its name or id; failing that, in any spelling or by the part before a comma."""
        text = _name(wanted)
        for given in (wanted, text):
            if isinstance(given, Hashable) and given in self._numbers:
                return self._numbers[given]
        for short in (str, lambda name: re.split(r",| \(", name)[0]):
            key = spelling_key(text)
            found = [index for index, name in enumerate(self.names) if spelling_key(short(name)) == key]
            if len(found) == 1:
                return found[0]
        raise InputError(f"there is no node {text!r}; {suggest(text, self.names)}")


def listing(names: Sequence[str], most: int) -> str:
    """Names for a message: the first `most` of them, and how many more there are."""
    return "; ".join(names[:most]) + (f"; and {len(names) - most} more" if len(names) > most else "")


def _name(value: object) -> str:
    return unicodedata.normalize("NFC", str(value)).strip()


def _lower(attributes: Mapping[Any, Any]) -> _Attributes:
    return {str(key).strip().lower(): value for key, value in attributes.items() if is_given(value)}


def _first(attributes: _Attributes, keys: Iterable[str]) -> Any:
    return next((attributes[key] for key in keys if key in attributes), None)


def node_names(graph: NxGraph) -> dict[Any, str]:
    """A node's label, with its id added where labels repeat; its id if it has no label."""
    labels = {}
    for node, attributes in graph.nodes(data=True):
        label = _first(_lower(attributes), ("label", "name"))
        labels[node] = _name(node if label is None else label)
    counts = Counter(labels.values())
    names = {node: f"{label} ({node})" if counts[label] > 1 else label for node, label in labels.items()}
    if len(set(names.values())) < len(names):
        raise InputError(
            f"two nodes would be named {Counter(names.values()).most_common(1)[0][0]!r}; rename one"
        )
    return names


def components(graph: NxGraph) -> list[list[Any]]:
    """The connected parts, the largest first, each in the graph's order."""
    order = {node: index for index, node in enumerate(graph)}
    parts = nx.connected_components(graph.to_undirected(as_view=True))
    return sorted((sorted(part, key=order.__getitem__) for part in parts), key=lambda part: -len(part))


def _position(attributes: _Attributes, name: str) -> Position | None:
    longitude, latitude = _first(attributes, _LONGITUDE_KEYS), _first(attributes, _LATITUDE_KEYS)
    if longitude is None or latitude is None:
        return None
    return read_number(longitude, f"the longitude of {name}", -360, 360), read_number(
        latitude, f"the latitude of {name}", -90, 90
    )


def _is_external(attributes: _Attributes) -> bool:
    """The Topology Zoo marks other networks' nodes with `Internal 0`, and junctions with `hyperedge 1`."""
    internal, junction = (str(attributes.get(key)).strip().lower() for key in ("internal", "hyperedge"))
    return internal in ("0", "0.0", "false") or junction in ("1", "1.0", "true")


def _drawing(nodes: Iterable[_Attributes]) -> tuple[Position, ...] | None:
    try:
        places = tuple(
            (float(x), float(y))
            for x, y in (node["pos"] if "pos" in node else (node["x"], node["y"]) for node in nodes)
        )
    except (KeyError, TypeError, ValueError, OverflowError):
        return None
    return places if all(math.isfinite(x + y) for x, y in places) else None


def _capacity(attributes: _Attributes, keys: Iterable[str]) -> float | None:
    try:
        return None if (value := _first(attributes, keys)) is None else parse_rate(value)
    except InputError:  # graphs use this name for other things too
        return None


def _pair_up(links: Iterable[Edge], names: Sequence[str], warnings: list[str]) -> list[Edge]:
    """Make one link of the two directions that a directed graph lists."""
    paired: list[Edge] = []
    waiting: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
    uneven = []
    for link in links:
        if link.a != link.b and waiting[link.b, link.a]:
            index = waiting[link.b, link.a].pop(0)
            if link.capacity_bps != paired[index].capacity_bps:
                paired[index] = paired[index]._replace(reverse_bps=link.capacity_bps)
            if paired[index].latency != link.latency:
                uneven.append(f"{names[link.a]} - {names[link.b]}")
                paired[index] = paired[index]._replace(latency=(paired[index].latency + link.latency) / 2)
        else:
            waiting[link.a, link.b].append(len(paired))
            paired.append(link)
    if uneven:
        warnings.append(f"these links' two directions differ, so their mean is used: {listing(uneven, 5)}")
    return paired


def prepare(
    graph: NxGraph, keep: Sequence[Any] | None = None, capacity_keys: Sequence[str] = CAPACITY_KEYS
) -> Network:
    """Latency is a link's own latency, weight or distance; else its great-circle length; else one hop.

    `keep` lists the nodes to use, if not all. A link's capacity is the first of `capacity_keys` that it has.
    """
    ids = tuple(graph if keep is None else keep)
    number, all_names = {node: index for index, node in enumerate(ids)}, node_names(graph)
    names = tuple(all_names[node] for node in ids)
    nodes = [_lower(graph.nodes[node]) for node in ids]
    edges = [
        (number[a], number[b], data) for a, b, data in graph.edges(data=True) if a in number and b in number
    ]
    warnings = list(graph.graph.get("warnings", ()))

    known = [_position(node, name) for node, name in zip(nodes, names, strict=True)]
    on_earth = len(set(known) - {None}) > 1
    positions = tuple(locate(known, [(a, b) for a, b, _ in edges])) if on_earth else _drawing(nodes)
    if on_earth and (lost := [name for name, position in zip(names, known, strict=True) if position is None]):
        warnings.append(
            f"{len(lost)} node(s) have no coordinates, and are located from their neighbours: "
            f"{'; '.join(lost)}"
        )

    lengths = Lengths([attributes for _, _, attributes in edges], on_earth)
    unit, warnings = lengths.unit, warnings + lengths.warnings
    if unit == "hops" and edges:
        warnings.append("there are no latencies, and too few coordinates, so distances are in hops")
    keys = {key for _, _, attributes in edges for key in attributes}
    links, has_capacities = [], any(str(key).strip().lower() in capacity_keys for key in keys)
    for a, b, attributes in edges:
        latency = 1.0 if unit == "hops" else lengths.of(attributes, f"{names[a]} - {names[b]}")
        if latency is None:
            if not (positions and on_earth and unit == "ms"):
                raise InputError(
                    f"the link {names[a]} - {names[b]} has no {lengths.kind}, but others do; give it one"
                )
            latency = great_circle_km(positions[a], positions[b]) / KM_PER_MS
        links.append(
            Edge(a, b, latency, _capacity(_lower(attributes), capacity_keys) if has_capacities else None)
        )
    notes = [f"the links' {', '.join(lengths.unused)} gives no latency here"] if lengths.unused else []
    if graph.is_directed():
        links = _pair_up(links, names, warnings)
        notes += [f"{len(edges) - len(links)} pair(s) of opposite links became one link each"] * (
            len(links) < len(edges)
        )
    external = frozenset(number for number, node in enumerate(nodes) if _is_external(node))
    return Network(
        names,
        ids,
        tuple(links),
        unit,
        positions,
        on_earth,
        tuple(warnings),
        external,
        lengths.describe(),
        tuple(notes),
        tuple(map(datapaths.of_graph(graph).__getitem__, ids)),
    )


def prepare_connected(graph: NxGraph, largest_component: bool = False) -> Network:
    """As `prepare`, but a network in several parts is refused, or cut down to its largest."""
    if not isinstance(graph, nx.Graph) or not len(graph):
        raise InputError("give a networkx graph with at least one node")
    parts = components(graph)
    if len(parts) == 1:
        return prepare(graph)
    names = node_names(graph)
    if not largest_component:
        shown = [f"[{len(part)} node(s): {listing([names[node] for node in part], 3)}]" for part in parts]
        raise InputError(
            f"the network is disconnected, in {len(parts)} parts: {listing(shown, 10)}. Add links, "
            "or use --largest-component"
        )
    network = prepare(graph, parts[0])
    left_out = [names[node] for part in parts[1:] for node in part]
    warning = f"{len(left_out)} node(s) outside the largest component are left out: {'; '.join(left_out)}"
    return replace(network, warnings=(*network.warnings, warning))
