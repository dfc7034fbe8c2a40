"""Moves TCP flows that a full link holds back.

Such a flow's measured rate is its share of the link, not its demand, so levelling measured rates sees
nothing to gain. It is judged by the share that it would get on another path instead.
"""

from collections import Counter
from collections.abc import Iterator
from math import inf

from controller.graph import Link, Path
from controller.strategies.balancing import MAX_TRIES, MAX_TRIES_PER_LINK, Balancer, detour
from controller.strategies.chains import Chains
from controller.strategy import Flow, FlowKey, Move
from flowkeel.report import TCP
from flowkeel.units import format_rate

SATURATED = 0.9
MIN_SHARE_GAIN = 1.1
CONTENDER = 0.2
"""A TCP flow contends for a link if it has this fraction of the mean rate of the link's TCP flows."""
MAX_CROWD_FOR_CHAIN = 4
"""With more contenders, one fewer gains too little to be worth several moves."""
CHAIN_ATTEMPTS = 10


class _Shares:
    def __init__(self, balancer: Balancer) -> None:
        self._balancer, self._chains = balancer, Chains(balancer)
        self._booked_bps: dict[FlowKey, float] = {}
        self._reasons: dict[FlowKey, str] = {}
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
        unused = 1 - self._balancer.use[link] * (1 + self._balancer.noise)
        return max(equal, unused * load.capacity_bps) if newcomers > 0 else equal

    def _book(self, key: FlowKey, path: Path, bps: float, reason: str) -> None:
        balancer, old = self._balancer, self._chains.path(key)
        self._count.subtract(old)
        self._count.update(path)
        for link in old:  # on a full link, those that stay take up what it leaves
            if balancer.use[link] < SATURATED or self._count[link] < 1:
                balancer.shift((link,), -self._booked_bps.get(key, balancer.rates[key]))
        for link in path:  # TCP fills a link, but does not overfill it
            use = balancer.use[link]
            balancer.use[link] = min(use + bps * balancer.per_bps[link], max(use, 1.0))
        balancer.movable.discard(key)
        self._chains.put(key, path)
        self._booked_bps[key], self._reasons[key] = bps, reason

    def moves(self) -> Iterator[Move]:
        flows = self._balancer.view.flows
        for key, path in self._chains.paths.items():
            if path != flows[key].path:
                yield Move(flows[key], path, self._reasons[key])

    def _make_room(self, flow: Flow, full: Link) -> bool:
        if not 2 <= self._count[full] <= MAX_CROWD_FOR_CHAIN or self._balancer.view.paths(flow).count < 2:
            return False
        present, better = self.share_bps(full, 0), self.share_bps(full, -1)
        for _ in range(CHAIN_ATTEMPTS if present >= 1 else 0):
            if found := self._chains.find(flow, SATURATED * better, CONTENDER * present):
                own = f"TCP gets {format_rate(present)} on a full link, and {format_rate(better)} here"
                for key, path in found.items():
                    self._book(key, path, better, own if key == flow.key else "to make room for a TCP flow")
                return True
        return False

    def improve(self, flow: Flow, full: Link) -> bool:
        """Try a shortest path, then one that other flows must leave, and then a detour."""
        balancer, view = self._balancer, self._balancer.view
        rate, paths = balancer.rates[flow.key], view.paths(flow)
        present = self.share_bps(full, 0)
        wanted = max(present, 1.0) * MIN_SHARE_GAIN

        def share(link: Link) -> float:
            if link not in flow.path:
                return min(self.share_bps(link, 1), 1e18)
            unused = (1 - balancer.use[link]) / (balancer.per_bps[link] or 1e-18)
            return present if link == full else max(self.share_bps(link, 0), rate + unused)

        def is_spare(link: Link) -> bool:
            """A detour takes only capacity that nobody uses."""
            fits = link in flow.path or balancer.use[link] + wanted * balancer.per_bps[link] < SATURATED
            return fits and share(link) >= wanted

        if not paths:
            return False
        path: Path | None = paths.best(lambda link: -share(link))
        if path and min(map(share, path)) < wanted:
            if self._make_room(flow, full):
                return True
            path = detour(view, flow, is_spare)
        if path:
            gained = min(*map(share, path), view.loads[full].capacity_bps * 1e3)
            reason = f"TCP gets {format_rate(present)} on a full link, and up to {format_rate(gained)} here"
            self._book(flow.key, path, gained, reason)
        return bool(path)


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
            ends = flow.src_switch, flow.dst_switch
            if worth_trying and ends not in refused and not shares.improve(flow, link):
                refused.add(ends)
                balancer.failed_tries += 1
    yield from shares.moves()
