"""Records which flows are on which links, and what the NMS last said of them."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from types import MappingProxyType
from typing import NamedTuple

from controller.graph import Graph, Link, Path
from controller.strategy import Flow, FlowKey, LinkLoad, View
from flowkeel.report import FlowReport, Report

STALE_AFTER_INTERVALS = 3
DEFAULT_INTERVAL_S = 10.0
TOO_NEW_TO_MEASURE_S = 2.0
NOMINAL_SHARE = 0.1
"""Until some flow has been measured, a flow counts as this share of the smallest link."""
ACTIVE_SHARE = 0.2
"""A flow is active if its demand is above this share of the mean."""

_Kind = tuple[int, str, str] | int | None
"""Flows alike: in protocol and hosts, in protocol, or in nothing."""


FlowRates = dict[tuple[str, str, int, int, int], float]
"""Bit/s by five-tuple."""


def rates_of(flows: Iterable[FlowReport]) -> FlowRates:
    """A report's flows, ready to be looked up."""
    return {(r.src, r.dst, r.protocol, r.src_port, r.dst_port): r.rate_bps for r in flows}


def _copied(value: object) -> object:
    """A table, or a table of tables, is copied. Everything else in `Loads` is immutable."""
    if not isinstance(value, dict):
        return value
    if isinstance(next(iter(value.values()), None), dict):
        return {key: table.copy() for key, table in value.items()}
    return value.copy()


def _kinds(key: FlowKey) -> tuple[_Kind, ...]:
    return (key.protocol, key.src, key.dst), key.protocol, None


class Loads:
    """Keeps each link's expected load up to date as flows start, move and end between reports."""

    def __init__(self) -> None:
        self.flows: dict[FlowKey, Flow] = {}
        self.foreign: dict[FlowKey, None] = {}
        """Those of the flows that other members of the cluster write."""
        self.links: dict[Link, LinkLoad] = {}
        self.reported_at: float | None = None
        self.interval_s = DEFAULT_INTERVAL_S
        self.reserved_bps: defaultdict[Link, float] = defaultdict(float)
        """What intents are promised beyond what their flows send. `Intents` keeps it up to date."""
        self._demands: dict[Link, float] = {}
        self._counts: dict[Link, int] = {}
        self._protocol_counts: dict[int, dict[Link, int]] = {}
        self._guesses: dict[Link, float] = {}
        """The part of each link's demand that is guessed, because its flows are too new to have a rate."""
        self._blind_guesses: dict[int, dict[Link, float]] = {}
        """By protocol and link, the demand that is guessed for a protocol that was never measured."""
        self._departed_bits: defaultdict[Link, float] = defaultdict(float)
        self._typical_bps: dict[_Kind, float] = {}
        self._nominal_bps = 0.0
        self._active_counts: dict[Link, int] = {}
        self._active_bps = 0.0
        self._changed: dict[FlowKey, None] | None = None
        """The flows that have begun, changed or ended since the last `draft`, while that is in use."""

    def is_fresh(self, now: float) -> bool:
        """Whether the last report is recent enough to act on."""
        return (
            self.reported_at is not None and now - self.reported_at <= STALE_AFTER_INTERVALS * self.interval_s
        )

    def view(self, now: float, graph: Graph) -> View:
        """A view for immediate use. It copies nothing, so later changes show in it."""
        flows, links = MappingProxyType(self.flows), MappingProxyType(self.links)
        tallies = self._demands, self._counts, self._protocol_counts, self._blind_guesses, self._active_counts
        return View(now, flows, links, self.is_fresh(now), graph, *tallies, self._guesses, self.reserved_bps)

    def snapshot(self, now: float, graph: Graph) -> View:
        """A view that later changes do not reach."""
        return self._copy().view(now, graph)

    def _copy(self) -> "Loads":
        other = Loads()
        vars(other).update({name: _copied(value) for name, value in vars(self).items()}, _changed=None)
        return other

    def guess_bps(self, key: FlowKey) -> float:
        """The mean rate of the measured flows that are most like this one."""
        if self._typical_bps:
            for kind in _kinds(key):
                if kind in self._typical_bps:
                    return self._typical_bps[kind]
        return self._nominal_bps

    def add(self, flow: Flow) -> None:
        """Count a flow on the links of its path."""
        if flow.key in self.foreign:
            self.remove(flow.key, flow.since)
        self.flows[flow.key] = flow
        self._note(flow.key)
        self._count(flow, 1)

    def remove(self, key: FlowKey, now: float) -> Flow:
        """Stop counting a flow, and return it."""
        flow = self.flows.pop(key)
        self.foreign.pop(key, None)
        self._note(key)
        self._count(flow, -1)
        if self.reported_at is not None:  # the next report's link rates still hold what it has sent
            bits = flow.demand_bps * (now - max(flow.since, self.reported_at))
            for link in flow.path:
                self._departed_bits[link] += bits
        return flow

    def own(self) -> list[Flow]:
        """The flows that this controller writes."""
        flows = self.flows.values()
        return [flow for flow in flows if flow.key not in self.foreign] if self.foreign else list(flows)

    def note_foreign(self, flow: Flow, now: float) -> None:
        """Count another member's flow, or follow its move."""
        old = self.flows.get(flow.key)
        if old and (flow.key not in self.foreign or (old.path, old.pinned) == (flow.path, flow.pinned)):
            return
        if old:
            self.remove(flow.key, min(now, max(flow.since, old.since, self.reported_at or 0.0)))
            flow = flow._replace(rate_bps=old.rate_bps, demand_bps=old.demand_bps)
        self.add(flow)
        self.foreign[flow.key] = None

    def set_foreign(self, flows: Collection[Flow], now: float) -> None:
        """These are all the other members' flows. The rest ended at some time since the last report."""
        for key in self.foreign.keys() - {flow.key for flow in flows}:
            self.remove(key, (now + max(self.flows[key].since, self.reported_at or now)) / 2)
        for flow in flows:
            self.note_foreign(flow, now)

    def pin(self, key: FlowKey, pinned: bool) -> None:
        """Record whether an intent holds a flow."""
        self.flows[key] = self.flows[key]._replace(pinned=pinned)
        self._note(key)

    def _note(self, key: FlowKey) -> None:
        if self._changed is not None:
            self._changed[key] = None

    def draft(self) -> "Loads":
        """A copy that another thread may `update`, which takes long. Hand it back to `catch_up`."""
        draft = self._copy()
        self._changed = {}
        return draft

    def catch_up(self, draft: "Loads", now: float) -> "Loads":
        """Repeat in the draft what has happened here meanwhile. From then on, it takes the place of this."""
        for key in self._changed or ():
            measured = draft.remove(key, now) if key in draft.flows else None
            if flow := self.flows.get(key):
                rate, demand = (
                    (measured.rate_bps, measured.demand_bps) if measured else (None, draft.guess_bps(key))
                )
                draft.add(flow._replace(rate_bps=rate, demand_bps=demand))
                if key in self.foreign:
                    draft.foreign[key] = None
        draft.reserved_bps = self.reserved_bps
        return draft

    def _count(self, flow: Flow, sign: int) -> None:
        demands, counts, change = self._demands, self._counts, sign * flow.demand_bps
        alike = self._protocol_counts.setdefault(flow.key.protocol, {})
        for link in flow.path:
            alike[link] = alike.get(link, 0) + sign
            counts[link] = counts.get(link, 0) + sign
            demands[link] = demands.get(link, 0.0) + change if counts[link] else 0.0
        self._count_guess(flow, change)
        self._count_active(flow.path, flow.demand_bps, sign)

    def _count_active(self, path: Path, demand_bps: float, sign: int) -> None:
        if demand_bps > self._active_bps:
            counts = self._active_counts
            for link in path:
                counts[link] = counts.get(link, 0) + sign

    def _count_guess(self, flow: Flow, bps: float) -> None:
        if not bps or flow.rate_bps is not None:
            return
        for link in flow.path:
            self._guesses[link] = self._guesses.get(link, 0.0) + bps
        if flow.key.protocol not in self._typical_bps:
            guesses = self._blind_guesses.setdefault(flow.key.protocol, {})
            for link in flow.path:
                guesses[link] = guesses.get(link, 0.0) + bps

    def update(
        self,
        report: Report,
        links: Mapping[tuple[int, int], Link],
        now: float,
        rates: FlowRates | None = None,
    ) -> None:
        """Take in a report. `links` finds a link by its sending switch and port.

        `rates`, if given, stands in for the report's flows.
        """
        window_s = 0.0 if self.reported_at is None else now - self.reported_at
        self.interval_s = report.interval_s or max(window_s, DEFAULT_INTERVAL_S)
        self.reported_at = now
        known = {links[r.switch, r.port]: r for r in report.links if (r.switch, r.port) in links}
        self._nominal_bps = NOMINAL_SHARE * min((r.capacity_bps for r in known.values()), default=0.0)
        rates = rates_of(report.flows) if rates is None else rates
        self._learn_typical_rates(rates)
        self._guesses, self._blind_guesses, self._active_counts = {}, {}, {}
        self._active_bps = ACTIVE_SHARE * self._typical_bps.get(None, 0.0)

        demands: defaultdict[Link, float] = defaultdict(float)
        absent = defaultdict[Link, float](float)  # demand that was elsewhere earlier in the window
        for key, flow in self.flows.items():
            rate, age_s = rates.get(key.five_tuple), now - flow.since
            demand = (
                rate if rate is not None else self.guess_bps(key) if age_s < TOO_NEW_TO_MEASURE_S else 0.0
            )
            self.flows[key] = Flow(
                key, flow.src_switch, flow.dst_switch, flow.path, rate, demand, flow.since, flow.pinned
            )
            for link in flow.path:
                demands[link] += demand
            self._count_active(flow.path, demand, 1)
            if rate is None:
                self._count_guess(flow, demand)
            if age_s < window_s:
                for link in flow.path:
                    absent[link] += demand * (1 - age_s / window_s)

        before, self.links = self.links, {}
        for link, reported in known.items():
            explained = (
                demands[link] - absent[link] + (self._departed_bits[link] / window_s if window_s else 0)
            )
            used = reported.used_bps
            if used is None:  # other traffic has not gone away just because nobody can see it
                used = explained + (before[link].background_bps if link in before else 0.0)
            self.links[link] = LinkLoad(reported.capacity_bps, used, max(0.0, used - explained))
        self._demands = dict(demands)
        self._departed_bits.clear()

    def _learn_typical_rates(self, rates: FlowRates) -> None:
        totals: defaultdict[_Kind, float] = defaultdict(float)
        counts: Counter[_Kind] = Counter()
        for key in self.flows:
            if rate := rates.get(key.five_tuple):
                for kind in _kinds(key):
                    totals[kind] += rate
                    counts[kind] += 1
        # Host pairs are forgotten, to bound memory; a protocol's rate outlives its flows.
        kept: dict[_Kind, float] = {k: v for k, v in self._typical_bps.items() if not isinstance(k, tuple)}
        self._typical_bps = kept | {kind: total / counts[kind] for kind, total in totals.items()}


class Intake(NamedTuple):
    """The work of taking in a report. It touches only a draft of the loads, so any thread may run it."""

    draft: Loads
    report: Report
    links: Mapping[tuple[int, int], Link]
    now: float

    def run(self, rates: FlowRates | None = None) -> Loads:
        """The draft, updated. `rates`, if given, stands in for the report's flows."""
        self.draft.update(self.report, self.links, self.now, rates)
        return self.draft
