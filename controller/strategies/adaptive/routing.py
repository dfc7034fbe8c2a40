"""One report's working copy of the network: which flow is on which link, and how full each link is."""

from collections.abc import Callable, Mapping
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from controller.events import describe_link
from controller.strategies.adaptive.smoothing import Floats
from controller.strategy import Move, View

Hops = tuple[int, ...]
"""A path, as the numbers of its links."""


class NewPath(NamedTuple):
    """A flow's new path, and the reason to give for it."""

    path: Hops
    reason: str


class Arrangement:
    """Flows and links go by number here, which is several times faster. The largest flow is number 0.

    A link that the report does not name has no limit, so its utilisation is always 0.
    """

    def __init__(self, view: View) -> None:
        self.view = view
        flows = [flow for flow in view.flows.values() if flow.rate_bps and flow.path]
        # numpy lets other threads run while it sorts, which `sorted` does not.
        order = np.argsort([-flow.demand_bps for flow in flows], kind="stable")
        self.flows = [flows[number] for number in order.tolist()]
        self._numbers = numbers = {link: number for number, link in enumerate(sorted(view.links))}
        self._leaving: dict[int, list[tuple[int, int]]] = {}
        for link, number in numbers.items():
            self._leaving.setdefault(link.switch, []).append((number, link.peer))
        hops = (numbers.setdefault(link, len(numbers)) for flow in self.flows for link in flow.path)
        self._hop_links = np.fromiter(hops, np.int64)
        self._hop_flows = np.repeat(np.arange(len(self.flows)), [len(flow.path) for flow in self.flows])
        self.links = list(numbers)  # with any that flows still use although new paths must avoid them
        self.per_bps = [1 / view.loads[link].capacity_bps if link in view.loads else 0.0 for link in numbers]
        self.rates_bps: list[float] = []
        self.is_steady: list[bool] = []
        """Whether several reports have agreed on what each flow wants to send."""
        self.use: list[float] = []
        """Each link's utilisation, as a share of its capacity."""
        self.has_surge: list[bool] = []
        self.doubt_below: list[float] = []
        self.doubt_above: list[float] = []
        """How much lower and how much higher than `use` the truth may be."""
        self.changes: dict[int, NewPath] = {}
        """For each flow that is no longer on the path that it had at the report."""
        self._paths: dict[int, Hops] = {}
        self._on: dict[int, set[int]] = {}
        self._distances: dict[int, dict[int, int]] = {}

    def sum_by_link(self, by_flow: Floats) -> Floats:
        """For each link, the sum of a value over the flows that were on it at the report."""
        return np.bincount(self._hop_links, by_flow[self._hop_flows], len(self.links)).astype(np.float64)

    def on(self, link: int) -> set[int]:
        """The flows that are on a link now."""
        if link not in self._on:
            self._on[link] = set(self._hop_flows[self._hop_links == link].tolist())
        return self._on[link]

    def _first_path(self, flow: int) -> Hops:
        return tuple(self._numbers[link] for link in self.flows[flow].path)

    def path(self, flow: int) -> Hops:
        """The path that a flow has now."""
        if flow not in self._paths:
            self._paths[flow] = self._first_path(flow)
        return self._paths[flow]

    def put(self, flow: int, path: Hops) -> None:
        """Give a flow another path. The empty path takes it off the network."""
        rate = self.rates_bps[flow]
        for link in self.path(flow):
            self.use[link] -= rate * self.per_bps[link]
            self.on(link).discard(flow)
        for link in path:
            self.use[link] += rate * self.per_bps[link]
            self.on(link).add(flow)
        self._paths[flow] = path

    def explain(self, flow: int, reason: str) -> None:
        """Keep the path that a flow has now, with the reason for its event."""
        self.changes[flow] = NewPath(self.path(flow), reason)
        if self.path(flow) == self._first_path(flow):
            del self.changes[flow]

    def describe(self, link: int) -> str:
        """How busy a link is, for a reason."""
        return f"the demand on link {describe_link(self.links[link])} is {self.use[link]:.0%} of its capacity"

    def moves(self, changes: Mapping[int, NewPath]) -> list[Move]:
        """The same changes, as a strategy returns them."""
        return [
            Move(self.flows[flow], tuple(self.links[link] for link in path), reason)
            for flow, (path, reason) in changes.items()
        ]

    def overload_bps(self) -> float:
        """By how much the demand on all links together exceeds their capacities."""
        return sum(
            (use - 1) / per_bps for use, per_bps in zip(self.use, self.per_bps, strict=True) if use > 1
        )

    def is_movable(self, flow: int) -> bool:
        """Whether no intent holds the flow, and its switches are connected."""
        return not self.flows[flow].pinned and self.least_hops(flow) > 0

    def least_hops(self, flow: int) -> int:
        """The length of the flow's shortest paths, or 0 if it has none."""
        src = self.flows[flow].src_switch
        if src not in self._distances:
            hops, order = {src: 0}, [src]
            for switch in order:
                for _, peer in self._leaving.get(switch, ()):
                    if peer not in hops:
                        hops[peer] = hops[switch] + 1
                        order.append(peer)
            self._distances[src] = hops
        return self._distances[src].get(self.flows[flow].dst_switch, 0)

    def cheapest_shortest(self, flow: int, cost: Callable[[int], float]) -> Hops:
        """The cheapest of a movable flow's shortest paths."""
        numbers = self._numbers
        path = self.view.paths(self.flows[flow]).cheapest(lambda link: cost(numbers[link]))
        return tuple(numbers[link] for link in path)

    def cheapest(self, flow: int, cost: Callable[[int], float], below: float) -> Hops | None:
        """The cheapest of all the flow's paths, if it costs less than `below` (Dijkstra's algorithm)."""
        src, dst = self.flows[flow].src_switch, self.flows[flow].dst_switch
        queue: list[tuple[float, int, Hops]] = [(0.0, src, ())]
        least, done = {src: 0.0}, set[int]()
        while queue:
            so_far, switch, path = heappop(queue)
            if switch == dst:
                return path
            if switch not in done:
                done.add(switch)
                for link, peer in self._leaving.get(switch, ()):
                    if peer not in done and (total := so_far + cost(link)) < least.get(peer, below):
                        least[peer] = total
                        heappush(queue, (total, peer, (*path, link)))
        return None
