"""Our strategy. docs/strategies.md gives the rules and their reasons."""

from collections.abc import Iterator

from controller.graph import Link
from controller.strategies.balancing import Balancer, detour
from controller.strategies.sharing import SATURATED, share_out
from controller.strategies.smoothing import Smoother
from controller.strategy import Choice, Flow, FlowKey, Move, Strategy, View
from flowkeel.report import TCP

HOLD_REPORTS = 2
"""A flow that has been moved sits out this many reports."""

_TIE = 1e-4
_CROWDING = 0.3


class Adaptive(Strategy):
    """Places flows by the load that it expects now, and moves one only for a clear gain."""

    def __init__(self) -> None:
        self._rates: Smoother[FlowKey] = Smoother()
        self._background: dict[Link, float] = {}
        self._held: dict[FlowKey, int] = {}

    def place(self, view: View, flow: Flow) -> Choice:
        """The least loaded shortest path, or a short detour if every shortest path is full."""
        paths, protocol = view.paths(flow), flow.key.protocol
        if paths.count == 1 and not view.fresh:
            return Choice(paths[0], "the only shortest path")
        if not (view.fresh and view.loads):
            # Counting each protocol first keeps, say, iperf3's control connections from skewing its streams.
            path = paths.best(lambda link: view.flow_count(link, protocol) + _TIE * view.flow_count(link))
            return Choice(path, "the fewest flows, for want of a fresh report")

        def use(link: Link) -> float:
            load = view.loads.get(link)
            return (view.expected_bps(link, protocol) + flow.demand_bps) / load.capacity_bps if load else 0.0

        def cost(link: Link) -> float:
            # TCP fills any link that it is short of, so among full links the number of flows tells more.
            share = use(link)
            crowding = _CROWDING * view.active_count(link) if protocol == TCP and share >= SATURATED else 0
            return share + crowding + _TIE * view.flow_count(link, protocol)

        path = paths.best(cost)
        peak = max(map(use, path), default=0.0)
        # A guessed rate is too weak a reason to spend more links: only a path that is already full is.
        if any(
            link in view.loads
            and view.expected_bps(link, protocol) >= SATURATED * view.loads[link].capacity_bps
            for link in path
        ):
            longer = detour(view, flow, lambda link: use(link) < SATURATED)
            if longer is not None:
                return Choice(longer, f"a detour, since the shortest paths would be {peak:.0%} full")
        return Choice(path, f"the least expected load, {peak:.0%}")

    def rebalance(self, view: View) -> Iterator[Move]:
        """Help TCP flows that are held back, level the links, and then end needless detours."""
        # On a full link a TCP flow's rate swings by itself, which says nothing of the reports or of its end.
        full = {link for link, load in view.loads.items() if load.used_bps >= SATURATED * load.capacity_bps}
        held_back = {
            key for key, flow in view.flows.items() if key.protocol == TCP and not full.isdisjoint(flow.path)
        }
        rates = self._rates.update(
            {key: flow.rate_bps for key, flow in view.flows.items() if flow.rate_bps}, held_back
        )
        # A report is a mean, so a flow that has stopped first shows as one that has slowed.
        rates |= dict.fromkeys(self._rates.fallen, 0.0)
        # Load that no flow explains is believed once two reports in a row show it.
        before, self._background = (
            self._background,
            {link: load.background_bps for link, load in view.loads.items()},
        )
        background = {link: min(bps, before.get(link, bps)) for link, bps in self._background.items()}
        self._held = {key: left - 1 for key, left in self._held.items() if left and key in view.flows}

        balancer = Balancer(view, rates, background, frozenset(self._held), self._rates.noise)
        for move in (*share_out(balancer), *balancer.level(), *balancer.shorten()):
            self._held[move.flow.key] = HOLD_REPORTS
            yield move
