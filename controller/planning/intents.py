"""Minimum bandwidths: the third use of NMS data in Lange's section 4.2.1.

The flows that match an intent and join the same two switches form a group. A group travels on one
path, on which the capacity that other traffic leaves is at least the intent's minimum. Only measured
traffic counts, so a guess about a new flow neither moves a group nor raises a warning.
"""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass, field
from math import inf
from typing import Annotated, Literal, get_args
from uuid import uuid4

from pydantic import Field

from controller.events import EventLog
from controller.graph import Link, Path
from controller.strategy import Flow, FlowKey, Move, View
from flowkeel.selector import Selector, SelectorIndex
from flowkeel.settings import Rate
from flowkeel.units import format_rate

MAX_INTENTS = 1000
RETURN_HEADROOM = 1.1
"""A group leaves a detour only for a path with this multiple of its minimum."""


class Intent(Selector):
    """A minimum bandwidth for some traffic. A field that is left out matches anything."""

    id: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")] = Field(
        default_factory=lambda: uuid4().hex[:12]
    )
    min_bps: Rate


State = Literal["idle", "met", "unknown", "unmet"]
BEST_TO_WORST: tuple[State, ...] = get_args(State)


@dataclass(slots=True, eq=False)
class _Group:
    intent: Intent
    keys: dict[FlowKey, None] = field(default_factory=dict)
    path: Path | None = None
    state: State = "unknown"
    reserved_bps: float = 0.0
    """The part of its minimum that it does not use, which other groups must leave free."""
    regrouped: bool = False
    """A change of intents has brought it flows since it was last checked."""


class Intents:
    """The intents, and the groups of flows that they hold on paths."""

    def __init__(self, events: EventLog, reserved_bps: defaultdict[Link, float]) -> None:
        self.by_id: dict[str, Intent] = {}
        self._events = events
        self._index: SelectorIndex[Intent] = SelectorIndex(())
        self._groups: dict[tuple[str, int, int], _Group] = {}
        self._group_of: dict[FlowKey, _Group] = {}
        self._reserved = reserved_bps

    def status(self) -> dict[str, tuple[State, int]]:
        """Each intent's worst state over its groups, and its number of flows."""
        found: dict[str, tuple[State, int]] = dict.fromkeys(self.by_id, ("idle", 0))
        for group in self._groups.values():
            state, count = found[group.intent.id]
            found[group.intent.id] = max(state, group.state, key=BEST_TO_WORST.index), count + len(group.keys)
        return found

    def replace_all(self, intents: list[Intent], view: View, foreign: Container[FlowKey] = ()) -> None:
        """Regroup the flows that the change affects, but for `foreign` ones. Follow with `enforce`."""
        before = self.by_id
        self.by_id = {intent.id: intent for intent in sorted(intents, key=lambda intent: -intent.min_bps)}
        self._index = SelectorIndex(self.by_id.values())
        affected = {
            key: None
            for group in self._groups.values()
            if self.by_id.get(group.intent.id) is not group.intent
            for key in group.keys
        }
        if added := [intent for intent in self.by_id.values() if before.get(intent.id) is not intent]:
            affected |= dict.fromkeys(filter(SelectorIndex(added).first, view.flows))
        for key in (key for key in affected if key not in foreign):
            group = self._group_of.get(key)
            if (group.intent if group else None) is not self._index.first(key):
                self.leave(view.flows[key], view.now)
                if joined := self.join(view.flows[key]):
                    joined.regrouped = True

    def join(self, flow: Flow) -> _Group | None:
        """Put a flow in the group of the largest intent that it matches."""
        if flow.key not in self._group_of and (intent := self._index.first(flow.key)):
            group = self._groups.setdefault((intent.id, flow.src_switch, flow.dst_switch), _Group(intent))
            group.intent, group.keys[flow.key], self._group_of[flow.key] = intent, None, group
        return self._group_of.get(flow.key)

    def leave(self, flow: Flow, now: float) -> None:
        """Take a flow out of its group. The last one to go frees the group's reservation."""
        if group := self._group_of.pop(flow.key, None):
            del group.keys[flow.key]
            if not group.keys:
                self._reserve(group, None, 0.0)
                del self._groups[group.intent.id, flow.src_switch, flow.dst_switch]
                self._set_state(group, "idle", flow, now)

    def path_for(self, view: View, flow: Flow, is_path: Callable[[Path], bool]) -> tuple[Path, str] | None:
        """The path and the reason, if an intent decides where this flow goes."""
        group = self.join(flow)
        if group is None:
            return None
        if group.path is None or not is_path(group.path):
            self._reserve(group, None, 0.0)
            self._choose(view, group, flow)
        return None if group.path is None else (group.path, self._reason(group))

    def enforce(self, view: View, is_path: Callable[[Flow, Path], bool], new_loads: bool) -> Iterator[Move]:
        """Check the groups, the largest minimum first. Each move must be recorded before the next is taken.

        Without new loads, a group that has its path and has gained no flow needs no check.
        """
        due = (group for group in self._groups.values() if new_loads or group.regrouped or group.path is None)
        for group in sorted(due, key=lambda group: -group.intent.min_bps):
            group.regrouped = False
            flows = [view.flows[key] for key in group.keys]
            if group.path is None or not is_path(flows[0], group.path):
                self._reserve(group, None, 0.0)
            self._choose(view, group, flows[0])
            for flow in flows:
                if group.path is not None and flow.path != group.path:
                    yield Move(flow, group.path, self._reason(group))

    def members(self) -> Iterable[FlowKey]:
        """The flows that match some intent."""
        return self._group_of.keys()

    def holds(self, key: FlowKey) -> bool:
        """Whether an intent decides this flow's path, so that a strategy may not move it."""
        group = self._group_of.get(key)
        return group is not None and group.path is not None

    @staticmethod
    def _reason(group: _Group) -> str:
        return f"intent {group.intent.id}: this path has its {format_rate(group.intent.min_bps)}"

    def _choose(self, view: View, group: _Group, flow: Flow) -> None:
        if not view.fresh:  # nothing to judge by: the group stays where it is
            if group.state == "met":
                group.state = "unknown"
            return
        members = [view.flows[key] for key in group.keys if key in view.flows]
        own: defaultdict[Link, float] = defaultdict(float)
        for member in members:
            for link in member.path:
                own[link] += member.rate_bps or 0.0
        present = group.path
        if (
            present is None
            and group.state != "unmet"
            and members
            and view.search(flow, flow.path.__contains__)
        ):
            present = flow.path
        self._reserve(group, None, 0.0)

        def room(link: Link) -> float:
            load = view.loads.get(link)
            return (
                load.capacity_bps - view.measured_bps(link) + own[link] - self._reserved[link]
                if load
                else inf
            )

        def find(bps: float) -> Path | None:
            paths = view.paths(flow)
            widest = paths.best(lambda link: -min(room(link), 1e18)) if paths else None
            if widest is not None and all(room(link) >= bps for link in widest):
                return widest
            return view.search(flow, lambda link: room(link) >= bps)

        need = group.intent.min_bps
        path = find(need * RETURN_HEADROOM)
        if present is not None and all(room(link) >= need for link in present):
            path = path if path is not None and len(path) < len(present) else present
        elif path is None:
            path = find(need)
        self._reserve(group, path, max(0.0, need - sum(member.rate_bps or 0.0 for member in members)))
        measured = path is not None and all(link in view.loads for link in path)
        self._set_state(group, "unmet" if path is None else "met" if measured else "unknown", flow, view.now)

    def _reserve(self, group: _Group, path: Path | None, bps: float) -> None:
        for link in group.path or ():
            self._reserved[link] -= group.reserved_bps
        group.path, group.reserved_bps = path, bps
        for link in path or ():
            self._reserved[link] += bps

    def _set_state(self, group: _Group, state: State, flow: Flow, now: float) -> None:
        was, group.state = group.state, state
        intent = group.intent
        between = f"from switch {flow.src_switch:x} to switch {flow.dst_switch:x}"
        if state == "unmet" and was != "unmet":
            reason = (
                f"no path {between} has {format_rate(intent.min_bps)} free, so its traffic goes best effort"
            )
            self._events.add(now, "intent-unmet", f"intent {intent.id}: {reason}", intent=intent.id)
        elif was == "unmet" and not any(
            g.state == "unmet" and g.intent.id == intent.id for g in self._groups.values()
        ):
            reason = "it has no traffic any more" if state == "idle" else f"a path {between} has room again"
            self._events.add(now, "intent-met", f"intent {intent.id}: {reason}", intent=intent.id)
