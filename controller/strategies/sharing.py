"""Moves TCP flows that a full link holds back.

Such a flow's measured rate is its share of the link, not its demand, so levelling measured rates sees
nothing to gain. It is judged by the share that it would get on another path instead.
"""

from collections import Counter
from collections.abc import Iterator
from math import inf

from controller.graph import Link
from controller.strategies.balancing import MAX_TRIES, MAX_TRIES_PER_LINK, Balancer, detour
from controller.strategy import Flow, Move
from flowkeel.report import TCP
from flowkeel.units import format_rate

SATURATED = 0.9
MIN_SHARE_GAIN = 1.1
CONTENDER = 0.2
"""A TCP flow contends for a link if it has this fraction of the mean rate of the link's TCP flows."""


class _Shares:
    def __init__(self, balancer: Balancer) -> None:
        self._balancer = balancer
        self.contenders: dict[Link, list[Flow]] = {}
        self._count: Counter[Link] = Counter()
        self._other_bps: dict[Link, float] = {}
        rates = balancer.rates
        for link, load in balancer.view.loads.items():
            flows = [flow for flow in balancer.flows_on[link] if flow.key.protocol == TCP]
            floor = CONTENDER * sum(rates[flow.key] for flow in flows) / max(len(flows), 1)
            flows = [flow for flow in flows if rates[flow.key] >= floor]
            self.contenders[link], self._count[link] = flows, len(flows)
            self._other_bps[link] = balancer.use[link] * load.capacity_bps - sum(
                rates[flow.key] for flow in flows
            )

    def share_bps(self, link: Link, newcomers: int) -> float:
        """What a contender can get: the unused capacity, or an equal part of what other traffic leaves."""
        load = self._balancer.view.loads.get(link)
        if load is None:
            return inf
        equal = max(0.0, load.capacity_bps - self._other_bps[link]) / max(self._count[link] + newcomers, 1)
        return max(equal, (1 - self._balancer.use[link]) * load.capacity_bps) if newcomers else equal

    def better_path(self, flow: Flow, full: Link) -> Move | None:
        balancer, view = self._balancer, self._balancer.view
        rate, paths = balancer.rates[flow.key], view.paths(flow)
        present = self.share_bps(full, 0)
        wanted = max(present, 1.0) * (MIN_SHARE_GAIN + balancer.noise)

        def share(link: Link) -> float:
            if link not in flow.path:
                return min(self.share_bps(link, 1), 1e18)
            unused = (1 - balancer.use[link]) / (balancer.per_bps[link] or 1e-18)
            return present if link == full else max(self.share_bps(link, 0), rate + unused)

        if not paths:
            return None
        path = paths.best(lambda link: -share(link))
        if min(map(share, path)) < wanted:  # a detour takes only capacity that nobody uses
            longer = detour(
                view,
                flow,
                lambda link: (
                    share(link) >= wanted
                    and (
                        link in flow.path or balancer.use[link] + wanted * balancer.per_bps[link] < SATURATED
                    )
                ),
            )
            if longer is None:
                return None
            path = longer
        gained = min(*map(share, path), view.loads[full].capacity_bps * 1e3)
        self._count.subtract(flow.path)
        self._count.update(path)
        balancer.shift(flow.path, -rate)
        balancer.shift((full,), rate)  # those that stay take up what it leaves
        balancer.shift(path, gained)
        return Move(
            flow,
            path,
            f"TCP gets {format_rate(present)} on a full link, and up to {format_rate(gained)} here",
        )


def share_out(balancer: Balancer) -> Iterator[Move]:
    """Afterwards no contender for a full link is movable, since its measured rate would mislead."""
    full = [link for link in balancer.view.loads if balancer.use[link] >= SATURATED]
    if not any(balancer.view.flow_count(link, TCP) for link in full):
        return
    shares = _Shares(balancer)
    for link in sorted(full, key=lambda link: shares.share_bps(link, 0)):
        refused: set[tuple[int, int]] = set()
        for flow in sorted(shares.contenders[link], key=lambda flow: -balancer.rates[flow.key]):
            if flow.key not in balancer.movable:
                continue
            balancer.movable.remove(flow.key)
            worth_trying = len(refused) < MAX_TRIES_PER_LINK and balancer.failed_tries < MAX_TRIES
            if worth_trying and flow[1:3] not in refused:
                if move := shares.better_path(flow, link):
                    yield move
                else:
                    refused.add(flow[1:3])
                    balancer.failed_tries += 1
