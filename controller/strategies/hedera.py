"""Hedera (Al-Fares et al., NSDI 2010): demand estimation, then global first fit."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from controller.graph import Link, Path
from controller.strategies.thesis import Ecmp
from controller.strategy import Flow, Move, View
from flowkeel.units import format_rate

LARGE_SHARE = 0.1
"""A flow is scheduled once it uses this share of a host's link."""


def estimate_demands(pairs: Sequence[tuple[str, str]]) -> list[float]:
    """Each flow's max-min fair share of its sender's and its receiver's link, as a fraction of one link."""
    users: defaultdict[tuple[int, str], set[int]] = defaultdict(set)
    for index, pair in enumerate(pairs):
        for end in enumerate(pair):
            users[end].add(index)
    left = dict.fromkeys(users, 1.0)
    demands = [0.0] * len(pairs)
    while users:
        level = min(left[end] / len(flows) for end, flows in users.items())
        for index in set().union(
            *(flows for end, flows in users.items() if left[end] / len(flows) <= level + 1e-12)
        ):
            demands[index] = level
            for end in enumerate(pairs[index]):
                left[end] -= level
                users[end].remove(index)
                if not users[end]:
                    del users[end]
    return demands


class Hedera(Ecmp):
    """Hashes new flows. After a report, each large flow takes the first path that fits its natural demand.

    As in the paper, every host's link is taken to be as fast as the links between switches, here the
    slowest that is reported.
    """

    def rebalance(self, view: View) -> Iterator[Move]:
        """Move each large flow that does not fit where it is to the first path on which it does."""
        if not view.loads:
            return
        host_bps = min(load.capacity_bps for load in view.loads.values())
        large = [flow for flow in view.flows.values() if (flow.rate_bps or 0) >= LARGE_SHARE * host_bps]
        shares = estimate_demands([(flow.key.src, flow.key.dst) for flow in large])
        free = {link: load.capacity_bps for link, load in view.loads.items()}

        def fits(link: Link, bps: float) -> bool:
            return link not in free or free[link] >= bps * (1 - 1e-9)

        def reserve(path: Path, bps: float) -> None:
            for link in free.keys() & path:
                free[link] -= bps

        # The paper's reservations last as long as their flows: one that fits where it is stays there.
        homeless: list[tuple[Flow, float]] = []
        for flow, share in zip(large, shares, strict=True):
            demand = share * host_bps
            if flow.pinned or all(fits(link, demand) for link in flow.path):
                reserve(flow.path, demand)
            else:
                homeless.append((flow, demand))
        for flow, demand in homeless:
            if paths := view.paths(flow):
                path = paths.best(lambda link, bps=demand: not fits(link, bps))  # type: ignore[misc]
                if all(fits(link, demand) for link in path):
                    reserve(path, demand)
                    yield Move(
                        flow, path, f"the first path that fits its natural demand of {format_rate(demand)}"
                    )
