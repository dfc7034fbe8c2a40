"""The three strategies of Lange's section 4.2.1."""

from collections.abc import Iterator
from hashlib import blake2b

from controller.graph import Link
from controller.strategy import Choice, Flow, Move, Strategy, View
from flowkeel.units import MAX_RATE_BPS, format_rate

_UNLIMITED_BPS = 2 * MAX_RATE_BPS


class First(Strategy):
    """DEF: the first of the equal-cost shortest paths."""

    def place(self, view: View, flow: Flow) -> Choice:
        """The first shortest path, whatever its load."""
        paths = view.paths(flow)
        return Choice(paths[0], f"the first of {paths.count} shortest path(s)")


class Ecmp(Strategy):
    """MOD: a hash of the five-tuple, modulo the number of paths. The hash is the same in every process."""

    def place(self, view: View, flow: Flow) -> Choice:
        """The shortest path that the flow's hash picks."""
        paths = view.paths(flow)
        five_tuple = " ".join(map(str, flow.key.five_tuple)).encode()
        index = int.from_bytes(blake2b(five_tuple, digest_size=16).digest()) % paths.count
        return Choice(paths[index], f"its hash gives path {index + 1} of {paths.count}")


class NmsAware(Strategy):
    """NMS: the shortest path with the most remaining bandwidth. A link that no report names is no limit."""

    _margin = 0.0

    def __init__(self, margin_percent: float = 0.0) -> None:
        """A move must gain this share of the fullest link's capacity. The thesis has no margin."""
        self._margin = margin_percent / 100

    def place(self, view: View, flow: Flow) -> Choice:
        """The shortest path whose fullest link had the most room in the last report."""

        def remaining_bps(link: Link) -> float:
            load = view.loads.get(link)
            return load.capacity_bps - load.used_bps if load else _UNLIMITED_BPS

        path = view.paths(flow).best(lambda link: -remaining_bps(link))
        remaining = min(map(remaining_bps, path), default=_UNLIMITED_BPS)
        if remaining == _UNLIMITED_BPS:
            return Choice(path, "a shortest path that no report covers")
        return Choice(path, f"the most remaining bandwidth as last reported, {format_rate(remaining)}")

    def rebalance(self, view: View) -> Iterator[Move]:
        """Worst-fit decreasing, in one pass: lift each flow out, and put it where most remains."""
        shortfall = _Shortfall(
            {link: view.expected_bps(link) - load.capacity_bps for link, load in view.loads.items()}
        )
        cost = shortfall.__getitem__
        flows = [flow for flow in view.flows.values() if flow.rate_bps and flow.path and not flow.pinned]
        for flow in sorted(flows, key=lambda flow: -flow.demand_bps):
            path, paths = flow.path, view.paths(flow)
            if not paths:
                continue
            for link in path:
                shortfall[link] -= flow.demand_bps
            best = paths.best(cost)
            if best != path:
                fullest = max(path, key=cost)
                gain, load = cost(fullest) - max(map(cost, best)), view.loads.get(fullest)
                if load and gain >= max(1, self._margin * load.capacity_bps):
                    path = best
                    yield Move(
                        flow, path, f"bin packing: {format_rate(min(gain, MAX_RATE_BPS))} more remains there"
                    )
            for link in path:
                shortfall[link] += flow.demand_bps


class _Shortfall(dict[Link, float]):
    """Load less capacity, by link."""

    def __missing__(self, link: Link) -> float:
        return -_UNLIMITED_BPS
