"""Levels the use of links with as few moves as will do."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterator, Mapping

from controller.graph import Link, Path
from controller.strategy import Flow, FlowKey, Move, View

MIN_GAP = 0.05
"""After a move, the new path must be this much less used than the old one was, as a share of capacity."""
MIN_RELIEF = 0.02
MOUSE = 0.05
"""A flow below this fraction of its link's mean flow is not worth moving."""
MAX_EXTRA_HOPS = 2
MAX_TRIES_PER_LINK = 32
"""A link is left as it is once this many of its flows have found no better path."""
MAX_TRIES = 2000
"""So are all remaining links after this many, which bounds the work. The most used have had their turn."""
RETURN_BELOW = 0.85


def detour(view: View, flow: Flow, usable: Callable[[Link], bool]) -> Path | None:
    """A path over usable links that is at most MAX_EXTRA_HOPS longer than the shortest."""
    path = view.search(flow, usable)
    return path if path is not None and len(path) <= view.paths(flow).hops + MAX_EXTRA_HOPS else None


class Balancer:
    """One report's working copy of the loads. A link that the report does not name counts as unused."""

    def __init__(
        self,
        view: View,
        rates: Mapping[FlowKey, float],
        background: Mapping[Link, float],
        held: Container[FlowKey],
        noise: float,
    ) -> None:
        self.view, self.noise = view, noise
        self.rates = {key: rates.get(key, flow.demand_bps) for key, flow in view.flows.items()}
        self.per_bps: defaultdict[Link, float] = defaultdict(float)
        self.use: defaultdict[Link, float] = defaultdict(float)
        self.flows_on: defaultdict[Link, list[Flow]] = defaultdict(list)
        """As at the report."""
        self.failed_tries = 0
        self.movable = {key for key in rates if key not in held and not view.flows[key].pinned}
        for link, load in view.loads.items():
            self.per_bps[link], self.use[link] = 1 / load.capacity_bps, background[link] / load.capacity_bps
        for key, flow in view.flows.items():
            if rate := self.rates[key]:
                self.shift(flow.path, rate)
                for link in flow.path:
                    self.flows_on[link].append(flow)

    def shift(self, path: Path, bps: float) -> None:
        """Add a rate to each link of a path. A negative rate takes load off."""
        for link in path:
            self.use[link] += bps * self.per_bps[link]

    def _commit(self, move: Move, sign: int = 1) -> None:
        rate = sign * self.rates[move.flow.key]
        self.shift(move.flow.path, -rate)
        self.shift(move.path, rate)

    def _use_with(self, flow: Flow) -> Callable[[Link], float]:
        """Each link's use if the flow were on it."""
        use, per_bps, rate, own = self.use, self.per_bps, self.rates[flow.key], flow.path
        return lambda link: use[link] if link in own else use[link] + rate * per_bps[link]

    def level(self) -> Iterator[Move]:
        """Relieve the links, the most used first."""
        for link in sorted(self.view.loads, key=lambda link: -self.use[link]):
            before = self.use[link]
            if before <= MIN_GAP or self.failed_tries >= MAX_TRIES:
                continue
            moves = self._relieve(link)
            if before - self.use[link] >= MIN_RELIEF or self.use[link] <= 1 < before:
                self.movable -= {move.flow.key for move in moves}
                yield from moves
            else:
                for move in moves:
                    self._commit(move, -1)

    def _relieve(self, hot: Link) -> list[Move]:
        """Move the largest flows that help: that takes the fewest moves."""
        flows = self.flows_on[hot]
        smallest = MOUSE * sum(self.rates[flow.key] for flow in flows) / max(len(flows), 1)
        candidates = [flow for flow in flows if flow.key in self.movable and self.rates[flow.key] >= smallest]
        candidates.sort(key=lambda flow: -self.rates[flow.key])
        moves: list[Move] = []
        refused: dict[tuple[int, int], float] = {}
        give_up_at = self.failed_tries + MAX_TRIES_PER_LINK
        for flow in candidates:
            rate, ends = self.rates[flow.key], (flow.src_switch, flow.dst_switch)
            if rate > 0.95 * refused.get(ends, 2 * rate):  # one much like it has just failed
                continue
            if move := self._better_path(flow, hot):
                self._commit(move)
                moves.append(move)
                continue
            refused[ends] = rate
            self.failed_tries += 1
            if self.failed_tries >= give_up_at:
                break
        return moves

    def _better_path(self, flow: Flow, hot: Link) -> Move | None:
        paths, now = self.view.paths(flow), self.use[hot]
        if not paths:
            return None
        use_with, own = self._use_with(flow), flow.path
        # Half the flow's own share keeps it from swapping two paths that are as even as they can be.
        doubt = self.noise * min(now, 1.0)
        ceiling = now - doubt - max(MIN_GAP, self.rates[flow.key] * self.per_bps[hot] / 2)
        if now > 1:
            ceiling = max(ceiling, min(1 - doubt, now - doubt - MIN_GAP))

        def cost(link: Link) -> float:  # links that it keeps neither gain nor lose
            return now if link == hot else 0.0 if link in own else use_with(link)

        path = paths.best(cost)
        if max(map(cost, path)) <= ceiling:
            return Move(
                flow, path, f"a link is {now:.0%} used; this path will be {max(map(cost, path)):.0%} used"
            )
        if now > 1 + doubt:
            longer = detour(self.view, flow, lambda link: cost(link) <= min(ceiling, 1 - doubt))
            if longer is not None:
                return Move(
                    flow, longer, f"a detour, since a link is {now:.0%} used and no shortest path has room"
                )
        return None

    def shorten(self) -> Iterator[Move]:
        """Bring flows back from detours once a shortest path has room to spare."""
        for key, flow in self.view.flows.items():
            paths = self.view.paths(flow)
            if key in self.movable and paths and len(flow.path) > paths.hops:
                use_with = self._use_with(flow)
                path = paths.best(use_with)
                if all(link in flow.path or use_with(link) <= RETURN_BELOW for link in path):
                    move = Move(flow, path, "a shortest path has room again")
                    self._commit(move)
                    yield move
