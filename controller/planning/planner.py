"""Decides each flow's path, by intent or strategy, and records it. It knows no rules and no packets."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

from controller.events import EventLog
from controller.graph import Graph, Link, Path
from controller.planning.intents import Intent, Intents
from controller.planning.loads import Loads
from controller.strategy import Choice, Flow, FlowKey, Move, Strategy, View
from flowkeel.errors import InputError, suggest
from flowkeel.report import Report

PATIENCE_S, PATIENCE_PER_FLOW_S = 3.0, 1e-4
"""Together, how long a strategy's `rebalance` may take before it counts as overdue."""
BUDGET_S, BUDGET_PER_FLOW_S = 0.5, 5e-5
"""After the longer of these, or after half the time between reports, `View.is_late` tells it to stop."""
MAX_MISSED_REPORTS = 3
"""It is overdue too, and an error, once this many reports have come while it ran."""


class MovePlan(NamedTuple):
    """The moves that a strategy asked for after a report, and what it did wrong, if anything."""

    strategy: str
    moves: list[Move]
    error: str | None = None
    is_last: bool = True
    """False for all but the last of the parts of a plan."""

    def parts(self, size: int) -> list["MovePlan"]:
        """The same plan as several, of at most `size` moves each, to be applied in order."""
        *first, last = [self.moves[at : at + size] for at in range(0, len(self.moves) or 1, size)]
        return [
            *(MovePlan(self.strategy, moves, is_last=False) for moves in first),
            self._replace(moves=last),
        ]


class Rebalancing(NamedTuple):
    """A strategy's work after a report. It touches only a snapshot, so any thread may run it."""

    name: str
    strategy: Strategy
    view: View
    graph: Graph
    interval_s: float

    @property
    def patience_s(self) -> float:
        """How long this may take before it is overdue."""
        return PATIENCE_S + PATIENCE_PER_FLOW_S * len(self.view.flows)

    @property
    def budget_s(self) -> float:
        """How long the strategy should search."""
        return max(BUDGET_S, min(BUDGET_PER_FLOW_S * len(self.view.flows), self.interval_s / 2))

    def run(self, is_late: Callable[[], bool] = lambda: False) -> MovePlan:
        """Ask the strategy for its moves, and keep the valid ones. A fault of the strategy never raises.

        `is_late` says whether `budget_s` has passed. The model gives none, so that its runs repeat exactly.
        """
        moves, fault, view = [], None, replace(self.view, _is_late=is_late)
        try:
            for flow, given, reason in islice(self.strategy.rebalance(view), len(view.flows) + 1):
                flow, path = self.view.flows[flow.key], tuple(given)
                if self.graph.is_path(path, flow.src_switch, flow.dst_switch):
                    moves.append(Move(flow, path, str(reason)))
                else:
                    fault = f"moved a flow to {path!r:.200}, which is no path between its switches"
        except (Exception, SystemExit) as error:  # a user's strategy may raise anything
            return MovePlan(self.name, [], _describe(error))
        return MovePlan(self.name, moves, fault)


@dataclass(slots=True)
class _UnderWay:
    since: float
    patience_s: float
    missed_reports: int = 0


def _same_place(a: Flow, b: Flow) -> bool:
    return (a.src_switch, a.dst_switch, a.path) == (b.src_switch, b.dst_switch, b.path)


def _describe(error: BaseException) -> str:
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    place = f" at {trace.tb_frame.f_code.co_filename}:{trace.tb_lineno}" if trace else ""
    return f"raised {type(error).__name__}{place}: {str(error)[:200]}"


class Planner:
    """Asks the intents and the strategy for paths, checks their answers, and records each decision."""

    def __init__(
        self, strategies: Mapping[str, Strategy], name: str, reallocate: bool, events: EventLog
    ) -> None:
        self.graph = Graph()
        self.loads = Loads()
        self.intents = Intents(events, self.loads.reserved_bps)
        self.strategies, self.name, self.reallocate = strategies, name, reallocate
        self.failed_at: float | None = None
        """When the strategy last raised or returned an invalid path."""
        self._events = events
        self._under_way: dict[str, _UnderWay] = {}

    def check_name(self, name: str) -> None:
        """Raise unless a strategy of this name is loaded."""
        if name not in self.strategies:
            raise InputError(f"name: no strategy {name[:100]!r} is loaded; {suggest(name, self.strategies)}")

    def use(self, name: str, reallocate: bool, now: float) -> None:
        """Swap the strategy. Flows stay where they are until it moves them."""
        self.check_name(name)
        self.name, self.reallocate, self.failed_at = name, reallocate, None
        self._events.add(
            now, "strategy", f"the strategy is {name}, reallocation {'on' if reallocate else 'off'}"
        )

    def place(self, key: FlowKey, src_switch: int, dst_switch: int, now: float) -> Flow | None:
        """Book a new flow. None if it has no path."""
        if not self.graph.paths(src_switch, dst_switch):
            return None
        flow = Flow(key, src_switch, dst_switch, demand_bps=self.loads.guess_bps(key), since=now)
        flow, reason = self._choose(flow, now)
        self.loads.add(flow)
        self._events.add(now, "place", reason, flow)
        return flow

    def place_again(self, key: FlowKey, kind: str, cause: str, now: float) -> bool:
        """Choose a booked flow's path anew. Returns whether it changed; it does not if there is none."""
        old = self.loads.flows[key]
        if not self.graph.paths(old.src_switch, old.dst_switch):
            return False
        self.loads.remove(key, now)
        flow, reason = self._choose(old._replace(path=(), since=now), now)
        self.loads.add(flow)
        if flow.path != old.path:
            self._events.add(now, kind, f"{cause}; {reason}", flow, old.path)
        return flow.path != old.path

    def restore(self, displaced: set[FlowKey], now: float) -> list[FlowKey]:
        """Links have come up: place again the flows that a failure displaced or that have a shorter path.

        Returns those that moved, and takes them out of `displaced`.
        """
        moved = []
        for flow in self.loads.own() if self.reallocate else ():
            key, paths = flow.key, self.graph.paths(flow.src_switch, flow.dst_switch)
            worth_it = not flow.pinned and (key in displaced or (paths and len(flow.path) > paths.hops))
            if worth_it and self.place_again(key, "move", "a link came up", now):
                displaced.discard(key)
                moved.append(key)
        return moved

    def adopt(self, flow: Flow) -> None:
        """Record a flow that is already on its path."""
        self.intents.join(flow)
        self.loads.add(flow._replace(demand_bps=self.loads.guess_bps(flow.key)))
        self._events.add(flow.since, "adopt", "its rules were found on the switches", flow)

    def end(self, key: FlowKey, reason: str, now: float) -> None:
        """Forget a flow that has ended."""
        flow = self.loads.remove(key, now)
        self.intents.leave(flow, now)
        self._events.add(now, "end", reason, flow)

    def hand_over(self, key: FlowKey, now: float) -> None:
        """A flow goes on, but another member of the cluster writes it."""
        flow = self.loads.remove(key, now)
        self.intents.leave(flow, now)
        self.loads.note_foreign(flow, now)

    def move(self, key: FlowKey, path: Path, reason: str, now: float) -> None:
        """Record a flow's new path."""
        old = self.loads.remove(key, now)
        flow = Flow(key, old.src_switch, old.dst_switch, path, old.rate_bps, old.demand_bps, now, old.pinned)
        self.loads.add(flow)
        self._events.add(now, "move", reason, flow, old.path)

    def _is_path(self, flow: Flow, path: Path) -> bool:
        return self.graph.is_path(path, flow.src_switch, flow.dst_switch)

    def _choose(self, flow: Flow, now: float) -> tuple[Flow, str]:
        view = self.loads.view(now, self.graph)
        held = self.intents.by_id and self.intents.path_for(
            view, flow, lambda path: self._is_path(flow, path)
        )
        path, reason = held or self._ask_strategy(view, flow)
        return flow._replace(path=path, pinned=bool(held)), reason

    def _ask_strategy(self, view: View, flow: Flow) -> tuple[Path, str]:
        try:
            answer = self.strategies[self.name].place(view, flow)
            path, reason = answer if isinstance(answer, Choice) else (answer, "its choice")
            path = tuple(path) if isinstance(path, list) else path
            if self._is_path(flow, path):
                return path, f"{self.name}: {reason}"
            fault = f"returned {path!r:.200}, which is no path between the flow's switches"
        except (Exception, SystemExit) as error:  # a user's strategy may raise anything
            fault = _describe(error)
        self._blame(self.name, fault, view.now)
        return view.paths(flow).best(view.flow_count), f"the fewest flows, since strategy {self.name} failed"

    def _blame(self, name: str, fault: str, now: float) -> None:
        self.failed_at = now
        self._events.add(now, "strategy-error", f"strategy {name} {fault}")

    def on_report(self, report: Report, links: Mapping[tuple[int, int], Link], now: float) -> list[FlowKey]:
        """Take in a report. Returns the flows that intents moved."""
        self.loads.update(report, links, now)
        return self.enforce_intents(now, new_loads=True)

    def on_draft(self, draft: Loads, now: float) -> list[FlowKey]:
        """The same for a report that a draft of the loads has taken in."""
        self.loads = self.loads.catch_up(draft, now)
        return self.enforce_intents(now, new_loads=True)

    def set_intents(self, intents: Iterable[Intent], now: float) -> list[FlowKey]:
        """Replace all the intents. Returns the flows that they moved."""
        self.intents.replace_all(list(intents), self.loads.view(now, self.graph), self.loads.foreign)
        return self.enforce_intents(now, new_loads=False)

    def enforce_intents(self, now: float, new_loads: bool) -> list[FlowKey]:
        """Bring the flows that intents hold onto their paths. Returns those that moved."""
        moved = []
        for flow, path, reason in self.intents.enforce(
            self.loads.view(now, self.graph), self._is_path, new_loads
        ):
            self.move(flow.key, path, reason, now)
            moved.append(flow.key)
        flows = self.loads.flows
        for flow in map(flows.__getitem__, self.intents.members()) if new_loads else flows.values():
            if flow.pinned != self.intents.holds(flow.key) and flow.key not in self.loads.foreign:
                self.loads.pin(flow.key, not flow.pinned)
        return moved

    def rebalancing(self, now: float) -> Rebalancing | None:
        """The strategy's work for the present state, whose plan must come back to `apply`.

        There is none while reallocation is off, or while the strategy is still at an earlier report.
        """
        if not self.reallocate:
            return None
        if earlier := self._under_way.get(self.name):
            earlier.missed_reports += 1
            if earlier.missed_reports == MAX_MISSED_REPORTS:
                self._blame(
                    self.name, f"has not returned from rebalance in {MAX_MISSED_REPORTS} reports", now
                )
            return None
        view = self.loads.snapshot(now, self.graph)
        work = Rebalancing(self.name, self.strategies[self.name], view, self.graph, self.loads.interval_s)
        self._under_way[self.name] = _UnderWay(now, work.patience_s)
        return work

    def overdue_s(self, name: str, now: float) -> float | None:
        """How long a strategy's `rebalance` has been running, if that is too long."""
        work = self._under_way.get(name)
        if work and (now - work.since > work.patience_s or work.missed_reports >= MAX_MISSED_REPORTS):
            return now - work.since
        return None

    def rebalances_with(self, name: str) -> bool:
        """Whether this strategy's moves are wanted now."""
        return name == self.name and self.reallocate

    def apply(self, plan: MovePlan, now: float) -> list[FlowKey]:
        """Book the moves that still make sense, and return their flows."""
        if plan.is_last:
            self._under_way.pop(plan.strategy, None)
        if not self.rebalances_with(plan.strategy):
            return []
        if plan.error:
            self._blame(plan.strategy, plan.error, now)
        moved = []
        for planned, path, reason in plan.moves:
            flow = self.loads.flows.get(planned.key)
            unchanged = flow is not None and _same_place(flow, planned) and not flow.pinned
            if unchanged and path != planned.path and self.graph.links.issuperset(path):
                self.move(planned.key, path, f"{plan.strategy}: {reason}", now)
                moved.append(planned.key)
        return moved
