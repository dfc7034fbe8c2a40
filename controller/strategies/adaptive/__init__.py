"""Our strategy. docs/strategies.md gives its objective and the reasons for it."""

from math import inf

from controller.graph import Link, Path
from controller.strategies.adaptive.cost import GUESSING_POWER
from controller.strategies.adaptive.routing import Arrangement
from controller.strategies.adaptive.search import Rebalancer
from controller.strategies.adaptive.traffic import FULL, Traffic
from controller.strategy import Choice, Flow, Move, Strategy, View

NO_ROOM = 0.95
"""A new flow looks for a detour if its path was measured to be this full."""
BURST_S = 1.0
"""Flows that begin at one switch within this time of each other form a burst."""
_TIE = 1e-6


class Adaptive(Strategy):
    """Keeps the busiest links as empty as it can, with few moves and short paths."""

    def __init__(self) -> None:
        self._traffic = Traffic()
        self._latest: dict[int, tuple[float, Path]] = {}
        """For each switch, when a flow last began there, and its path."""

    def place(self, view: View, flow: Flow) -> Choice:
        """The shortest path that adds least to the cost, or a detour if that was measured to be full."""
        if view.paths(flow).count == 1 and not view.fresh:
            return Choice(view.paths(flow)[0], "the only shortest path")
        # In a burst, a near tie goes to the last path. Taking turns would send every second flow the same
        # way, which is bad if they come in pairs of a control connection and its data.
        began, last = self._latest.get(flow.src_switch, (-inf, ()))
        choose = _by_load if view.fresh and view.loads else _by_count
        choice = choose(view, flow, last if view.now - began < BURST_S else ())
        self._latest[flow.src_switch] = view.now, choice.path
        return choice

    def rebalance(self, view: View) -> list[Move]:
        """Move flows while that lowers the cost by more than the price of a move."""
        routing = Arrangement(view)
        self._traffic.fill_in(routing)
        moves = Rebalancer(routing, self._traffic.held_back).run()
        self._traffic.note_moves(routing, moves)
        return moves


def _by_count(view: View, flow: Flow, favoured: Path) -> Choice:
    def count(link: Link) -> float:
        return (
            view.flow_count(link, flow.key.protocol) - (link in favoured) / 4 + _TIE * view.flow_count(link)
        )

    return Choice(view.paths(flow).best(count), "the fewest flows, for want of a fresh report")


def _by_load(view: View, flow: Flow, favoured: Path) -> Choice:
    protocol = flow.key.protocol

    def share(link: Link, bps: float) -> float:
        load = view.loads.get(link)
        return bps / load.capacity_bps if load else 0.0

    def use(link: Link) -> float:
        return share(link, view.expected_bps(link, protocol) + flow.demand_bps)

    def margin(link: Link) -> float:
        bps = view.expected_bps(link, protocol) + flow.demand_bps * (0.75 if link in favoured else 1)
        return (share(link, bps) + _TIE * view.flow_count(link, protocol)) ** GUESSING_POWER

    path = view.paths(flow).cheapest(margin)
    # A guessed rate is too weak a reason to spend more links: only a measured one is.
    measured = max((share(link, view.measured_bps(link)) for link in path), default=0.0)
    if measured >= NO_ROOM and (other := view.search(flow, lambda link: use(link) < FULL)):
        return Choice(other, f"a path with room, since the best shortest path is {measured:.0%} full")
    return Choice(path, f"the least expected load, {max(map(use, path), default=0.0):.0%}")
