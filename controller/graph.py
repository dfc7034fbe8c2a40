"""The switch graph, and its equal-cost shortest paths, which are never enumerated."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from math import inf
from typing import NamedTuple


class Link(NamedTuple):
    """One direction of a cable, from `switch` and `port` to `peer` and `peer_port`."""

    switch: int
    port: int
    peer: int
    peer_port: int

    def reverse(self) -> "Link":
        """The other direction of the same cable."""
        return Link(self.peer, self.peer_port, self.switch, self.port)


Path = tuple[Link, ...]
"""The links from a flow's first switch to its last; empty when those are the same."""

_Steps = dict[int, list[Link]]


class Paths:
    """The shortest paths between two switches, ordered by the next switch's id, then by port."""

    def __init__(self, src: int, dst: int, steps: _Steps, counts: dict[int, int]) -> None:
        self._src, self._dst, self._steps, self._counts = src, dst, steps, counts
        self.count = counts.get(src, 0)
        """How many there are; this can exceed what len() can return."""
        order = [src] if self.count else []
        seen = set(order)
        for switch in order:
            for link in steps[switch]:
                if link.peer not in seen:
                    seen.add(link.peer)
                    order.append(link.peer)
        self._backwards = order[-2::-1] if len(order) > 1 else []
        self.hops = len(self[0]) if self.count else 0

    def __len__(self) -> int:
        return self.count

    def __bool__(self) -> bool:
        return self.count > 0

    def __iter__(self) -> Iterator[Path]:
        return (self[index] for index in range(self.count))

    def __getitem__(self, index: int) -> Path:
        if not -self.count <= index < self.count:
            raise IndexError(f"there are {self.count} paths")
        index %= self.count
        path, switch = [], self._src
        while switch != self._dst:
            for link in self._steps[switch]:
                if index < self._counts[link.peer]:
                    break
                index -= self._counts[link.peer]
            path.append(link)
            switch = link.peer
        return tuple(path)

    def best(self, cost: Callable[[Link], float]) -> Path:
        """The path whose costliest link costs least, in time linear in the links.

        At each switch a tie goes to the lower total cost, and then to the earlier path.
        """
        if self.count < 2:
            return self[0]
        steps = self._steps
        rest: dict[int, tuple[float, float]] = {self._dst: (-inf, 0.0)}
        chosen: dict[int, Link] = {}
        for switch in self._backwards:
            best, best_peak, best_total = steps[switch][0], inf, inf
            for link in steps[switch]:
                own = cost(link)
                peak, total = rest[link.peer]
                if own > peak:
                    peak = own
                if peak < best_peak or (peak == best_peak and total + own < best_total):
                    best, best_peak, best_total = link, peak, total + own
            rest[switch], chosen[switch] = (best_peak, best_total), best
        return self._follow(chosen)

    def cheapest(self, cost: Callable[[Link], float]) -> Path:
        """The path whose links cost least in sum."""
        if self.count < 2:
            return self[0]
        rest = {self._dst: 0.0}
        chosen: dict[int, Link] = {}
        for switch in self._backwards:
            rest[switch], chosen[switch] = min(
                (cost(link) + rest[link.peer], link) for link in self._steps[switch]
            )
        return self._follow(chosen)

    def _follow(self, chosen: dict[int, Link]) -> Path:
        path = [chosen[self._src]]
        while path[-1].peer != self._dst:
            path.append(chosen[path[-1].peer])
        return tuple(path)


class Graph:
    """An unchanging set of links. Each topology change makes a new Graph, and so empties the caches."""

    def __init__(self, links: Iterable[Link] = ()) -> None:
        self.links = frozenset(links)
        self._out: _Steps = {}
        self._in: _Steps = {}
        for link in sorted(self.links, key=lambda link: (link.peer, link.port, link.switch)):
            self._out.setdefault(link.switch, []).append(link)
            self._in.setdefault(link.peer, []).append(link)
        self._towards = lru_cache(maxsize=256)(self._find_towards)
        self.paths = lru_cache(maxsize=8192)(self._find_paths)

    def _find_towards(self, dst: int) -> tuple[_Steps, dict[int, int]]:
        """For each switch, the links that lead one hop closer to `dst`, and its number of shortest paths."""
        hops, order = {dst: 0}, [dst]
        for switch in order:
            for link in self._in.get(switch, ()):
                if link.switch not in hops:
                    hops[link.switch] = hops[switch] + 1
                    order.append(link.switch)
        steps: _Steps = {dst: []}
        counts = {dst: 1}
        for switch in order[1:]:
            steps[switch] = [link for link in self._out[switch] if hops.get(link.peer) == hops[switch] - 1]
            counts[switch] = sum(counts[link.peer] for link in steps[switch])
        return steps, counts

    def _find_paths(self, src: int, dst: int) -> Paths:
        return Paths(src, dst, *self._towards(dst))

    def search(self, src: int, dst: int, usable: Callable[[Link], bool]) -> Path | None:
        """A shortest path over the usable links alone."""
        reached: dict[int, Path] = {src: ()}
        queue = deque([src])
        while queue and dst not in reached:
            switch = queue.popleft()
            for link in self._out.get(switch, ()):
                if link.peer not in reached and usable(link):
                    reached[link.peer] = (*reached[switch], link)
                    queue.append(link.peer)
        return reached.get(dst)

    def is_path(self, path: object, src: int, dst: int) -> bool:
        """Whether `path` leads from `src` to `dst` over these links, and visits no switch twice."""
        if not isinstance(path, tuple):
            return False
        switch, visited = src, {src}
        for link in path:
            if (
                type(link) is not Link
                or link not in self.links
                or link.switch != switch
                or link.peer in visited
            ):
                return False
            switch = link.peer
            visited.add(switch)
        return switch == dst
