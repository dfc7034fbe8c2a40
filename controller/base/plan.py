"""What the switches should do on their own, worked out from the cabling.

A bridge learns on which side each host is, and drops what would go back to that side. So base paths cross
a segment only where the broadcast tree does, and the tree crosses one only where no cables would do.
"""

from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cached_property, lru_cache
from hashlib import blake2b
from itertools import permutations

from networkx.utils import UnionFind

from controller.base.paths import Arc, Place, Step, steps_to
from controller.graph import Graph, Link, Path
from controller.messages import Endpoint, receiver, sender
from controller.topology.cabling import Segment
from controller.topology.discovery import Discovery


@lru_cache(maxsize=8192)
def label(place: Place) -> int:
    """A number of 40 bits by which the tables know a place. Every controller gives it the same."""
    name = place if isinstance(place, int) else [tuple(port) for port in place]
    return int.from_bytes(blake2b(repr(name).encode(), digest_size=5).digest())


def _hops_from(start: int, links: Collection[Link]) -> dict[int, int]:
    peers: dict[int, list[int]] = {}
    for link in links:
        peers.setdefault(link.switch, []).append(link.peer)
    hops, queue = {start: 0}, deque([start])
    while queue:
        switch = queue.popleft()
        for peer in peers.get(switch, ()):
            if peer not in hops:
                hops[peer] = hops[switch] + 1
                queue.append(peer)
    return hops


class Plan:
    """The broadcast tree, the base paths, and the links that flows may use, for one state of the cabling."""

    def __init__(
        self,
        discovery: Discovery,
        was_open: Collection[Endpoint],
        fixed_ports: Callable[[int, Place], int | None],
    ) -> None:
        """The tree keeps to the ports in `was_open` where it can.

        A switch that has lost its connection goes on as it was: `fixed_ports` tells its port for a place.
        """
        self._live, self._fixed_ports = frozenset(discovery.switches), fixed_ports
        self._cables, segments = sorted(discovery.cabling.cables()), discovery.cabling.segments()
        self.segment_of = {port: segment for segment in segments for port in segment}
        self.tree: set[Endpoint] = set()
        """The trunk ports that broadcasts pass."""
        self._parts: UnionFind[Place] = UnionFind()
        self._cabled_parts: UnionFind[int] = UnionFind()
        self._span(was_open)
        self.listening = {segment: [port for port in segment if port in self.tree] for segment in segments}
        """By segment, the ports that are in use. The others drop all but probes."""
        self._arcs: dict[Place, list[Arc]] = {}
        for link in self._cables:
            self._join(link.switch, link.port, link.peer, link.peer_port)
        for port, segment in self.segment_of.items():
            if port in self.tree:
                self._join(port.switch, port.port, segment, 0)
        self._lost = [place for place in self._arcs if isinstance(place, int) and place not in self._live]
        self._steps: dict[Place, dict[int, Step]] = {}
        self._hops: dict[int, dict[int, int]] = {}

        self.links = frozenset(self._links(discovery.links))
        """Those that flows may use."""
        self.spares = self._find_spares(discovery.links)
        """For each bridged link that the tree does not need and flows may use: its port outside the tree."""
        for segment, port in self.spares.items():
            self.listening[segment].append(port)
            self.links |= {discovery.links[end] for end in segment}

    def _join(self, switch: int, port: int, peer: Place, peer_port: int) -> None:
        self._arcs.setdefault(switch, []).append(Arc(port, peer, peer_port))
        self._arcs.setdefault(peer, []).append(Arc(peer_port, switch, port))

    def _span(self, was_open: Collection[Endpoint]) -> None:
        """Kruskal's method. First goes what we cannot close, and last what we cannot repair."""
        edges: list[tuple[int, bool, tuple[Endpoint, ...], Place, Place]] = []
        for link in self._cables:
            ends = sender(link), receiver(link)
            lost = [end for end in ends if end.switch not in self._live]
            if all(end in was_open for end in lost):
                is_new = not all(end in was_open for end in ends)
                edges.append(((1, 3, 0)[len(lost)], is_new, ends, link.switch, link.peer))
            if not lost:
                self._cabled_parts.union(link.switch, link.peer)
        for port, segment in self.segment_of.items():
            if port.switch in self._live or port in was_open:
                edges.append(
                    (2 * (port.switch in self._live), port not in was_open, (port,), port.switch, segment)
                )
        for _, _, ports, a, b in sorted(edges, key=lambda edge: edge[:3]):
            if self._parts[a] != self._parts[b]:
                self._parts.union(a, b)
                self.tree.update(ports)

    def _links(self, heard: Mapping[tuple[int, int], Link]) -> Iterator[Link]:
        yield from (link for link in heard.values() if sender(link) not in self.segment_of)
        for segment, ports in self.listening.items():
            for a, b in permutations(ports, 2):
                if a in heard if len(segment) == 2 else self._live >= {a.switch, b.switch}:
                    yield Link(*a, *b)

    def _find_spares(self, heard: Mapping[tuple[int, int], Link]) -> dict[Segment, Endpoint]:
        found = {
            segment: next(port for port in segment if port not in ports)
            for segment, ports in self.listening.items()
            if len(ports) == 1
            and all(end in heard for end in segment)
            and segment[0].switch != segment[1].switch
        }
        links = [*self.links, *(heard[end] for segment in found for end in segment)]
        for segment, ports in self.listening.items() if found else ():
            hops = {port: _hops_from(port.switch, links) for port in ports if len(ports) > 1}
            for switch in self._live if hops else ():
                entry = self.entry(segment, switch)
                if entry and any(
                    each.get(switch, 1e9) < hops[entry].get(switch, 0) for each in hops.values()
                ):
                    # A shortest path would cross this segment against what its bridge has learnt.
                    parts = self._cabled_parts
                    return {s: port for s, port in found.items() if parts[s[0].switch] == parts[s[1].switch]}
        return found

    def place_of(self, where: Endpoint) -> Place:
        """Where a host is that was seen at this port."""
        return self.segment_of.get(where, where.switch)

    def is_joined(self, a: Place, b: Place) -> bool:
        """Whether broadcasts get from one place to the other."""
        return bool(self._parts[a] == self._parts[b])

    def steps(self, place: Place) -> dict[int, Step]:
        """By switch, the way to a place."""
        if (found := self._steps.get(place)) is None:
            turn, fixed = label(place), {switch: self._fixed_ports(switch, place) for switch in self._lost}

            def arcs(node: Place) -> list[Arc]:
                """In an order that differs from place to place, so that equal paths share the load."""
                if node == place and not isinstance(node, int):
                    return [Arc(0, *port) for port in self.listening.get(node, ())]
                every = self._arcs.get(node, [])
                first = turn % (len(every) or 1)
                return every[first:] + every[:first]

            found = self._steps[place] = steps_to(place, arcs, fixed)
        return found

    def entry(self, segment: Segment, switch: int) -> Endpoint | None:
        """The port by which a switch's unicast packets reach a segment."""
        steps, peers = self.steps(segment), self._peers
        while step := steps.get(switch):
            if step.is_last:
                return Endpoint(switch, step.port)
            if step.segment is None:
                switch = peers[switch, step.port]
            else:
                onward = (port for port in self.listening[step.segment] if port.switch in steps)
                switch = next(port.switch for port in onward if steps[port.switch].port != port.port)
        return None

    def gate(self, segment: Segment, switch: int) -> Endpoint | None:
        """The port by which a switch's broadcasts reach a segment. On a spare link it is the nearer end."""
        if segment not in self.spares:
            return self.entry(segment, switch)
        for end in segment:
            if end.switch not in self._hops:
                self._hops[end.switch] = _hops_from(end.switch, self.links)
        return min(self.listening[segment], key=lambda end: self._hops[end.switch].get(switch, 1e9))

    @cached_property
    def _peers(self) -> dict[tuple[int, int], int]:
        return {sender(each): each.peer for link in self._cables for each in (link, link.reverse())}

    @cached_property
    def tunnels(self) -> dict[Link, Path]:
        """For each direction of each cable in the tree, the way round it that broadcasts take if it fails."""
        cables = [link for link in self._cables if self._live >= {link.switch, link.peer}]
        graph, found = Graph([*cables, *(link.reverse() for link in cables)]), {}
        for link in (link for link in cables if sender(link) in self.tree):
            if path := graph.search(link.switch, link.peer, link.__ne__):
                found[link], found[link.reverse()] = path, tuple(each.reverse() for each in reversed(path))
        return found
