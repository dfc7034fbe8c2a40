"""A scenario worked out in full: every flow with its ports and real times, every limit and capture point."""

from collections.abc import Iterable
from functools import cached_property
from math import inf
from typing import NamedTuple

import networkx as nx

from flowkeel.errors import InputError, naming
from flowkeel.units import format_rate
from testbed.setup.capacity import Capacity, Down, Pair
from testbed.setup.layout import Direction, Layout
from testbed.setup.limits import plan_limits, select_all
from testbed.setup.matrix import Demands
from testbed.setup.planning import FlowPlanner
from testbed.setup.scenario import Backend, Scenario
from testbed.setup.wiring import MAX_LIMIT_BPS, Wiring

MIN_INTERVAL_S = 0.5
MAX_TABLE_CELLS = 20_000_000


class Outage(NamedTuple):
    """Link directions that are down for a while, in real seconds."""

    links: Down
    start_s: float
    end_s: float


class Experiment:
    """A scenario's flows, limits, outages and capture points, checked against its topology.

    All times here are real seconds: the scenario's, divided by its speedup, after any warm-up.
    """

    def __init__(self, scenario: Scenario, backend: Backend = "model") -> None:
        """The back end matters only to a matrix, which Mininet runs scaled down by `rate_scale`."""
        self.scenario = scenario
        with naming("topology"):
            self.layout = Layout(scenario.topology)
        self.interval_s = scenario.nms.interval_s / scenario.speedup
        self.warm_up_s, self.duration_s = scenario.real_warm_up_s, scenario.real_duration_s
        self.idle_timeout_s = max(1, round(scenario.controller.idle_timeout_s / scenario.speedup))
        if self.interval_s < MIN_INTERVAL_S:
            raise InputError(
                f"nms.interval_s: after the speedup it is under {MIN_INTERVAL_S} s; lower the speedup"
            )
        self.warnings = list(scenario.topology.warnings) if isinstance(scenario.topology, Wiring) else []
        """What every run of this should be read with."""
        self._plan_traffic(backend)
        self._plan_outages()
        self._plan_captures()
        cells = len(self.paths) * self.duration_s + sum(
            f.end_s - f.start_s for f in self.flows if f.size_bytes is None
        )
        if cells > MAX_TABLE_CELLS:
            raise InputError(
                f"duration_s: the seconds of all flows and links come to {cells:,.0f}; "
                f"the limit is {MAX_TABLE_CELLS:,}"
            )

    def _plan_traffic(self, backend: Backend) -> None:
        scenario, layout = self.scenario, self.layout
        shapers = plan_limits(layout, scenario.limits).shapers
        fastest_bps = max((shaper.rate_bps for shaper in shapers.values()), default=0.0)
        demands, self.rate_scale = Demands(scenario, layout) if scenario.matrix else None, 1.0
        self.steps_s = [0.0]
        """When each matrix of a series begins."""
        if demands:
            self.steps_s += map(scenario.real_s, demands.starts_s[1:].tolist())
            self.warnings += demands.warnings
            self.rate_scale = demands.mininet_scale(fastest_bps) if backend == "mininet" else 1.0
        if self.rate_scale != 1:
            self.warnings.append(f"for Mininet, every rate and capacity is scaled by {self.rate_scale:g}")
        if backend == "mininet" and fastest_bps * self.rate_scale > MAX_LIMIT_BPS:
            raise InputError(
                f"limits: Mininet cannot shape a link above {format_rate(MAX_LIMIT_BPS)}; lower the rate"
            )
        self.shapers, self.impairments = plan_limits(layout, scenario.limits, self.rate_scale)
        self.limits_bps = {direction: shaper.rate_bps for direction, shaper in self.shapers.items()}
        self.capacity = Capacity(layout, self.limits_bps)
        planner = FlowPlanner(scenario, layout, self.rate_scale, self._max_bps)
        self.flows = planner.plan(demands)
        """Those with a size come last."""
        self.suits_iperf3 = planner.suits_iperf3 and not self.impairments
        """Whether the flows are like the thesis's: steady, long, and on links with no delay or loss."""
        self.warnings += planner.warnings

    def _max_bps(self, pairs: Iterable[Pair]) -> float:
        return self.capacity.most_bps(dict.fromkeys(pairs, inf))

    @property
    def title(self) -> str:
        """The scenario's title, with any scaling of its rates."""
        return self.scenario.title + (
            f", rates scaled by {self.rate_scale:g}" if self.rate_scale != 1 else ""
        )

    def _plan_outages(self) -> None:
        scenario, layout = self.scenario, self.layout
        self.outages: list[Outage] = []
        for index, failure in enumerate(scenario.failures):
            named = select_all(layout, failure.links, f"failures[{index}]")
            if not set(named) <= set(layout.trunks):
                raise InputError(f"failures[{index}]: only a link between two switches can fail")
            if failure.start_s >= scenario.duration_s:
                raise InputError(f"failures[{index}]: it starts after duration_s = {scenario.duration_s:g}")
            end_s = self.scenario.real_s(failure.start_s + (failure.duration_s or scenario.duration_s))
            both_ways = frozenset((*named, *(direction.reverse() for direction in named)))
            self.outages.append(Outage(both_ways, self.scenario.real_s(failure.start_s), end_s))
        for index, outage in enumerate(self.outages):
            down = self.down_throughout(outage.start_s, outage.start_s + 1e-9)
            parts: nx.utils.UnionFind[str] = nx.utils.UnionFind()
            for cable in set(layout.cables) - down:
                parts.union(cable.src, cable.dst)
            if cut := next((flow for flow in self.flows if parts[flow.src] != parts[flow.dst]), None):
                raise InputError(
                    f"failures[{index}]: it cuts {cut.src} off from {cut.dst}; leave them a path"
                )

    def down_throughout(self, start_s: float, end_s: float) -> Down:
        """The link directions that an outage keeps down for all of this time."""
        covering = (outage for outage in self.outages if outage.start_s <= start_s and end_s <= outage.end_s)
        return frozenset(link for outage in covering for link in outage.links)

    def _plan_captures(self) -> None:
        asked, layout = self.scenario.capture, self.layout
        sources = list(dict.fromkeys(layout.uplinks[flow.src] for flow in self.flows))
        sinks = list(dict.fromkeys(layout.uplinks[flow.dst].reverse() for flow in self.flows))
        for key, names, needed in (("source", asked.source, sources), ("sink", asked.sink, sinks)):
            if names and set(select_all(layout, names, f"capture.{key}")) != set(needed):
                wanted = ", ".join(map(layout.label, needed))
                raise InputError(
                    f"capture.{key}: the flows need exactly {wanted}; leave the key out to get that"
                )
        self.sources, self.sinks = sources, sinks
        self.paths = select_all(layout, asked.paths, "capture.paths") or self._limited_links_in_use()
        for direction in self.paths:
            if direction not in self.shapers:
                raise InputError(
                    f"capture.paths: {layout.label(direction)} has no limit, so no utilisation; add one"
                )
        self.captures = list(dict.fromkeys((*sources, *self.paths, *sinks)))

    def _limited_links_in_use(self) -> list[Direction]:
        """The limited trunks that lie on a shortest path of some flow."""
        graph: nx.Graph[str] = nx.Graph((cable.src, cable.dst) for cable in self.layout.cables)
        pairs = {(flow.src, flow.dst) for flow in self.flows}
        hosts = {host for pair in pairs for host in pair}
        hops = {host: nx.single_source_shortest_path_length(graph, host) for host in hosts}
        return [
            trunk
            for trunk in self.layout.trunks
            if trunk in self.shapers
            and any(
                hops[a].get(trunk.src, inf) + 1 + hops[b].get(trunk.dst, inf) == hops[a][b] for a, b in pairs
            )
        ]

    @cached_property
    def max_bps(self) -> float:
        """b_max of equation 4.1: the most that the intact network can carry between the flows' hosts."""
        return self._max_bps((flow.src, flow.dst) for flow in self.flows)
