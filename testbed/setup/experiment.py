"""A scenario worked out in full: every flow with its ports and real times, every limit and capture point."""

import random
from collections.abc import Iterable
from functools import cached_property
from math import inf
from typing import NamedTuple

import networkx as nx

from flowkeel.errors import InputError, naming, suggest
from testbed.setup import workload
from testbed.setup.capacity import Capacity, Down, Pair
from testbed.setup.flows import PlannedFlow
from testbed.setup.layout import Direction, Layout
from testbed.setup.limits import plan_limits, select_all
from testbed.setup.scenario import MAX_FLOWS, FlowGroup, Scenario

FIRST_SERVER_PORT = 5201
CLIENT_PORTS = range(16_000, 32_000)  # below the ports that Linux hands out by itself
MIN_FLOW_S = 1.0
MIN_INTERVAL_S = 0.5
MIN_DRAWN_FLOW_S = 3.0
"""A workload's shorter flows are left out, as iperf3 can need 2 s to start one on a full path."""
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

    def __init__(self, scenario: Scenario) -> None:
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
        self.shapers = plan_limits(self.layout, scenario.limits)
        self.limits_bps = {direction: shaper.rate_bps for direction, shaper in self.shapers.items()}
        self.capacity = Capacity(self.layout, self.limits_bps)
        self.flows = self._plan_flows()
        self._plan_outages()
        self._plan_captures()
        cells = len(self.paths) * self.duration_s + sum(flow.end_s - flow.start_s for flow in self.flows)
        if cells > MAX_TABLE_CELLS:
            raise InputError(
                f"duration_s: the seconds of all flows and links come to {cells:,.0f}; "
                f"the limit is {MAX_TABLE_CELLS:,}"
            )

    def _real_s(self, scenario_s: float) -> float:
        return self.warm_up_s + scenario_s / self.scenario.speedup

    def _draw_flows(self) -> list[FlowGroup]:
        scenario = self.scenario
        if scenario.workload is None:
            if not scenario.flows:
                raise InputError("flows: this is required, unless there is a [workload]; add one of them")
            return []
        hosts = list(self.layout.addresses)
        shortest_s = min(MIN_DRAWN_FLOW_S * scenario.speedup, scenario.duration_s)
        with naming("workload"):
            drawn = workload.draw(scenario.workload, hosts, scenario.duration_s, scenario.seed, self._max_bps)
            kept = [group for group in drawn if (group.duration_s or 0) >= shortest_s]
            if not (kept or scenario.flows):
                raise InputError(
                    f"seed {scenario.seed} gives no flow that lasts {shortest_s:g} s; ask for longer ones"
                )
        return kept

    def _plan_flows(self) -> list[PlannedFlow]:
        scenario, layout = self.scenario, self.layout
        groups = [(f"flows[{index}]", group) for index, group in enumerate(scenario.flows)]
        groups += [("workload", group) for group in self._draw_flows()]
        total = sum(group.count for _, group in groups)
        if total > MAX_FLOWS:
            raise InputError(f"flows: there are {total:,}; the limit is {MAX_FLOWS:,}")
        ports = random.Random(scenario.seed).sample(CLIENT_PORTS, total)
        flows: list[PlannedFlow] = []
        for place, group in groups:
            for key, host in (("src", group.src), ("dst", group.dst)):
                if host not in layout.addresses:
                    raise InputError(
                        f"{place}.{key}: there is no host {host!r}; {suggest(host, layout.addresses)}"
                    )
            if group.src == group.dst or layout.part_of[group.src] != layout.part_of[group.dst]:
                raise InputError(f"{place}: src and dst must be two hosts that the topology connects")
            end = group.start_s + group.duration_s if group.duration_s else scenario.duration_s
            if end > scenario.duration_s + 1e-6 or group.start_s >= end:
                raise InputError(f"{place}: it runs past duration_s = {scenario.duration_s:g}; lengthen that")
            start_s, end_s = self._real_s(group.start_s), min(self._real_s(end), self.duration_s)
            if place == "workload" and not group.start_s:
                start_s = 0.0
            if end_s - start_s < MIN_FLOW_S - 1e-6:
                raise InputError(f"{place}.duration_s: a flow must last {MIN_FLOW_S:g} s, after any speedup")
            for number in range(len(flows), len(flows) + group.count):
                ends = group.src, group.dst, group.protocol, ports[number], FIRST_SERVER_PORT + number
                flows.append(PlannedFlow(number + 1, *ends, group.rate, group.payload_bytes, start_s, end_s))
        return flows

    def _plan_outages(self) -> None:
        scenario, layout = self.scenario, self.layout
        self.outages: list[Outage] = []
        for index, failure in enumerate(scenario.failures):
            named = select_all(layout, failure.links, f"failures[{index}]")
            if not set(named) <= set(layout.trunks):
                raise InputError(f"failures[{index}]: only a link between two switches can fail")
            if failure.start_s >= scenario.duration_s:
                raise InputError(f"failures[{index}]: it starts after duration_s = {scenario.duration_s:g}")
            end_s = self._real_s(failure.start_s + (failure.duration_s or scenario.duration_s))
            both_ways = frozenset((*named, *(direction.reverse() for direction in named)))
            self.outages.append(Outage(both_ways, self._real_s(failure.start_s), end_s))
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
        hops = {host: nx.single_source_shortest_path_length(graph, host) for pair in pairs for host in pair}
        return [
            trunk
            for trunk in self.layout.trunks
            if trunk in self.shapers
            and any(
                hops[a].get(trunk.src, inf) + 1 + hops[b].get(trunk.dst, inf) == hops[a][b] for a, b in pairs
            )
        ]

    def _max_bps(self, pairs: Iterable[Pair]) -> float:
        return self.capacity.most_bps(dict.fromkeys(pairs, inf))

    @cached_property
    def max_bps(self) -> float:
        """b_max of equation 4.1: the most that the intact network can carry between the flows' hosts."""
        return self._max_bps((flow.src, flow.dst) for flow in self.flows)
