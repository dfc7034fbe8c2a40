"""A scenario worked out in full: every flow with its ports and real times, every limit and capture point."""

import random
from collections.abc import Iterable
from functools import cached_property
from math import inf
from typing import NamedTuple

import networkx as nx

from flowkeel.errors import InputError, naming, suggest
from testbed.layout import Direction, Layout
from testbed.scenario import MAX_FLOWS, Limit, Scenario

FIRST_SERVER_PORT = 5201
CLIENT_PORTS = range(16_000, 32_000)  # below the ports that Linux hands out by itself
MIN_FLOW_S = 1.0
MIN_INTERVAL_S = 0.5
MAX_CAPTURES = 128


class PlannedFlow(NamedTuple):
    number: int
    src: str
    dst: str
    protocol: str
    src_port: int
    dst_port: int
    rate_bps: float
    """Of payload, as iperf3 counts it."""
    payload_bytes: int
    start_s: float
    end_s: float


class Shaper(NamedTuple):
    rate_bps: float
    burst_bytes: int
    queue_ms: float

    @classmethod
    def of(cls, limit: Limit) -> "Shaper":
        tokens_for_4_ms = round(limit.rate / 8 / 250)  # with less, a fast link would not reach its rate
        return cls(limit.rate, limit.burst_bytes or max(10_240, tokens_for_4_ms), limit.queue_ms)


def _select(layout: Layout, names: Iterable[str], key: str) -> list[Direction]:
    with naming(key):
        return list(dict.fromkeys(direction for name in names for direction in layout.select(name)))


def plan_limits(layout: Layout, limits: Iterable[Limit]) -> dict[Direction, Shaper]:
    """A later limit on the same link replaces an earlier one."""
    return {
        direction: Shaper.of(limit)
        for limit in limits
        for direction in _select(layout, limit.links, "limits")
    }


class Experiment:
    """All times here are real seconds: the scenario's, divided by its speedup."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        with naming("topology"):
            self.layout = Layout(scenario.topology)
        self.duration_s = scenario.duration_s / scenario.speedup
        self.interval_s = scenario.nms.interval_s / scenario.speedup
        self.idle_timeout_s = max(1, round(scenario.controller.idle_timeout_s / scenario.speedup))
        if self.interval_s < MIN_INTERVAL_S:
            raise InputError(
                f"nms.interval_s: after the speedup it is under {MIN_INTERVAL_S} s; lower the speedup"
            )
        self.flows = self._plan_flows()
        self.shapers = plan_limits(self.layout, scenario.limits)
        self._plan_captures()

    def _plan_flows(self) -> list[PlannedFlow]:
        scenario, layout = self.scenario, self.layout
        total = sum(group.count for group in scenario.flows)
        if total > MAX_FLOWS:
            raise InputError(f"flows: there are {total:,}; the limit is {MAX_FLOWS:,}")
        ports = random.Random(scenario.seed).sample(CLIENT_PORTS, total)
        flows: list[PlannedFlow] = []
        for index, group in enumerate(scenario.flows):
            for key, host in (("src", group.src), ("dst", group.dst)):
                if host not in layout.addresses:
                    raise InputError(
                        f"flows[{index}].{key}: there is no host {host!r}; {suggest(host, layout.addresses)}"
                    )
            if group.src == group.dst or layout.part_of[group.src] != layout.part_of[group.dst]:
                raise InputError(f"flows[{index}]: src and dst must be two hosts that the topology connects")
            end = group.start_s + group.duration_s if group.duration_s else scenario.duration_s
            if end > scenario.duration_s + 1e-6 or group.start_s >= end:
                raise InputError(
                    f"flows[{index}]: it runs past duration_s = {scenario.duration_s:g}; lengthen that"
                )
            start_s, end_s = group.start_s / scenario.speedup, end / scenario.speedup
            if end_s - start_s < MIN_FLOW_S - 1e-6:
                raise InputError(
                    f"flows[{index}].duration_s: a flow must last {MIN_FLOW_S:g} s, after any speedup"
                )
            for number in range(len(flows), len(flows) + group.count):
                ends = group.src, group.dst, group.protocol, ports[number], FIRST_SERVER_PORT + number
                flows.append(PlannedFlow(number + 1, *ends, group.rate, group.payload_bytes, start_s, end_s))
        return flows

    def _plan_captures(self) -> None:
        asked, layout = self.scenario.capture, self.layout
        sources = list(dict.fromkeys(layout.uplinks[flow.src] for flow in self.flows))
        sinks = list(dict.fromkeys(layout.uplinks[flow.dst].reverse() for flow in self.flows))
        for key, names, needed in (("source", asked.source, sources), ("sink", asked.sink, sinks)):
            if names and set(_select(layout, names, f"capture.{key}")) != set(needed):
                wanted = ", ".join(map(layout.label, needed))
                raise InputError(
                    f"capture.{key}: the flows need exactly {wanted}; leave the key out to get that"
                )
        self.sources, self.sinks = sources, sinks
        self.paths = _select(layout, asked.paths, "capture.paths") or self._limited_links_in_use()
        for direction in self.paths:
            if direction not in self.shapers:
                raise InputError(
                    f"capture.paths: {layout.label(direction)} has no limit, so no utilisation; add one"
                )
        self.captures = list(dict.fromkeys((*sources, *self.paths, *sinks)))
        if len(self.captures) > MAX_CAPTURES:
            raise InputError(
                f"capture: {len(self.captures)} points are past the limit of {MAX_CAPTURES}; name fewer paths"
            )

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

    @cached_property
    def max_bps(self) -> float:
        """b_max of equation 4.1: the maximum flow from the senders to the receivers, under the limits.

        With several pairs of hosts it is an upper bound.
        """
        unlimited = 10**18
        graph: nx.DiGraph[str] = nx.DiGraph()
        for direction in self.layout.directions:
            parallel = graph.get_edge_data(direction.src, direction.dst, default={"capacity": 0})["capacity"]
            own = round(self.shapers[direction].rate_bps) if direction in self.shapers else unlimited
            # A host's sending and receiving sides are separate nodes, or it could feed itself.
            graph.add_edge(
                direction.src,
                direction.dst + "<" * (direction.dst in self.layout.addresses),
                capacity=parallel + own,
            )
        pairs = {(flow.src, flow.dst + "<") for flow in self.flows}
        bound = sum(nx.maximum_flow_value(graph, src, dst) for src, dst in pairs)
        graph.add_edges_from(edge for src, dst in pairs for edge in ((">", src), (dst, "<")))
        bound = min(bound, nx.maximum_flow_value(graph, ">", "<"))
        return float(bound) if bound < unlimited else inf
