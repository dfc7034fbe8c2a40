"""Lists a run's flows, from the scenario's `[[flows]]`, its workload and its matrix, and gives them ports."""

import math
import random
from collections.abc import Callable, Iterable, Iterator

from flowkeel.errors import InputError, naming, suggest
from testbed.setup import workload as workloads
from testbed.setup.capacity import Pair
from testbed.setup.flows import TCP_PAYLOAD_BYTES, PlannedFlow
from testbed.setup.layout import Layout
from testbed.setup.matrix import Demands
from testbed.setup.scenario import MAX_ALL_FLOWS, MAX_FLOWS, Scenario, Workload

FIRST_SERVER_PORT = 5201
CLIENT_PORTS = range(16_000, 32_000)  # below the ports that Linux hands out by itself
MIN_FLOW_S = 1.0
IPERF3_SHORTEST_S = 3.0
"""iperf3 can need 2 s to start a flow on a full path."""
LONG_MEAN_S = 20.0
"""With exponential durations of this mean or more, flows under 3 s carry less than 1% of the traffic."""


class FlowPlanner:
    """Plans the flows of one run. `max_bps` gives b_max for some pairs of hosts, after any scaling."""

    def __init__(
        self,
        scenario: Scenario,
        layout: Layout,
        rate_scale: float,
        max_bps: Callable[[Iterable[Pair]], float],
    ) -> None:
        self.warnings: list[str] = []
        self.suits_iperf3 = scenario.matrix is None
        self._scenario, self._layout, self._scale, self._max_bps = scenario, layout, rate_scale, max_bps

    def _flow(
        self, place: str, src: str, dst: str, protocol: str, bps: float, payload_bytes: int
    ) -> PlannedFlow:
        """A flow for the whole run, with no number and no ports yet."""
        layout = self._layout
        src, dst = layout.spell(src), layout.spell(dst)
        for key, host in (("src", src), ("dst", dst)):
            if host not in layout.addresses:
                raise InputError(
                    f"{place}.{key}: there is no host {host!r}; {suggest(host, layout.addresses)}"
                )
        if src == dst or layout.part_of[src] != layout.part_of[dst]:
            raise InputError(f"{place}: src and dst must be two hosts that the topology connects")
        return PlannedFlow(
            0, src, dst, protocol, 0, 0, bps, payload_bytes, 0.0, self._scenario.real_duration_s
        )

    def _between(self, flow: PlannedFlow, start_s: float, end_s: float) -> PlannedFlow:
        real_s = self._scenario.real_s
        return flow._replace(start_s=real_s(start_s), end_s=min(real_s(end_s), flow.end_s))

    def _listed(self) -> Iterator[PlannedFlow]:
        run_s = self._scenario.duration_s
        if (total := sum(group.count for group in self._scenario.flows)) > MAX_FLOWS:
            raise InputError(f"flows: there are {total:,}; the limit is {MAX_FLOWS:,}")
        for index, group in enumerate(self._scenario.flows):
            place, end_s = f"flows[{index}]", group.start_s + group.duration_s if group.duration_s else run_s
            flow = self._flow(
                place, group.src, group.dst, group.protocol, group.rate * self._scale, group.payload_bytes
            )
            if end_s > run_s + 1e-6 or group.start_s >= end_s:
                raise InputError(f"{place}: it runs past duration_s = {run_s:g}; lengthen that")
            flow = self._between(flow, group.start_s, end_s)
            if flow.end_s - flow.start_s < MIN_FLOW_S - 1e-6:
                raise InputError(f"{place}.duration_s: a flow must last {MIN_FLOW_S:g} s, after any speedup")
            yield from [flow] * group.count

    def _unscaled_max_bps(self, pairs: Iterable[Pair]) -> float:
        return self._max_bps(pairs) / self._scale

    def _timed(self, workload: Workload) -> Iterator[PlannedFlow]:
        scenario = self._scenario
        with naming("workload"):
            hosts = list(self._layout.addresses)
            drawn, mean_s = workloads.draw(
                workload, hosts, scenario.duration_s, scenario.seed, self._unscaled_max_bps
            )
        shortest_s = workload.shortest_flow_s
        if shortest_s is None:
            shortest_s = IPERF3_SHORTEST_S if (mean_s or math.inf) / scenario.speedup >= LONG_MEAN_S else 0.0
        self.suits_iperf3 &= shortest_s >= IPERF3_SHORTEST_S
        least_s = min(shortest_s * scenario.speedup, scenario.duration_s)
        kept = [each for each in drawn if each.duration_s >= least_s]
        if short := len(drawn) - len(kept):
            self.warnings.append(
                f"flows that would last under {shortest_s:g} s are left out ({short:,} of {len(drawn):,}); "
                "workload.shortest_flow_s = 0 keeps them"
            )
        for each in kept:
            bps = each.rate_bps * self._scale
            flow = self._flow("workload", each.src, each.dst, workload.protocol, bps, workload.payload_bytes)
            flow = self._between(flow, each.start_s, each.start_s + each.duration_s)
            yield (
                flow if each.start_s else flow._replace(start_s=0.0)
            )  # those under way run in the warm-up too

    def _sized(self, workload: Workload) -> Iterator[PlannedFlow]:
        scenario, self.suits_iperf3 = self._scenario, False
        span_s = -scenario.real_warm_up_s * scenario.speedup, scenario.duration_s
        with naming("workload"):
            hosts = list(self._layout.addresses)
            drawn = list(workloads.draw_sized(workload, hosts, span_s, scenario.seed, self._unscaled_max_bps))
        for each in drawn:
            flow = self._flow(
                "workload", each.src, each.dst, "tcp", each.rate_bps * self._scale, TCP_PAYLOAD_BYTES
            )
            # A size is a rate times a time, so it shrinks with both.
            size_bytes = max(1, round((each.size_bytes or 0) * self._scale / scenario.speedup))
            yield flow._replace(start_s=max(0.0, scenario.real_s(each.start_s)), size_bytes=size_bytes)

    def _of_matrix(self, demands: Demands) -> Iterator[PlannedFlow]:
        matrix = self._scenario.matrix
        assert matrix
        if (total := len(demands.pairs) * matrix.flows_per_pair) > MAX_ALL_FLOWS:
            raise InputError(
                f"matrix: it makes {total:,} flows; the limit is {MAX_ALL_FLOWS:,}, so lower flows_per_pair"
            )
        for each in demands.flows(self._scale):
            flow = self._flow("matrix", *each.pair, matrix.protocol, each.rate_bps, each.payload_bytes)
            yield flow._replace(shares=each.shares)

    def plan(self, demands: Demands | None) -> list[PlannedFlow]:
        """Every flow of the run, numbered, and each with a five-tuple of its own."""
        scenario, workload = self._scenario, self._scenario.workload
        if not (scenario.flows or workload or demands):
            raise InputError(
                "flows: this is required, unless there is a [workload] or a [matrix]; add one of them"
            )
        flows = [*self._listed(), *(self._of_matrix(demands) if demands else ())]
        if workload:
            src, dst = (name and self._layout.spell(name) for name in (workload.src, workload.dst))
            workload = workload.model_copy(update={"src": src, "dst": dst})
            flows += self._timed(workload) if workload.sizes is None else self._sized(workload)
        if not flows:
            raise InputError(
                f"workload: seed {scenario.seed} gives no flow that lasts; ask for more or longer ones"
            )
        if len(flows) > MAX_ALL_FLOWS:
            raise InputError(f"flows: there are {len(flows):,}; the limit is {MAX_ALL_FLOWS:,}")
        self.suits_iperf3 &= len(flows) <= MAX_FLOWS
        clients = random.Random(scenario.seed).sample(CLIENT_PORTS, min(len(flows), len(CLIENT_PORTS)))
        for index, flow in enumerate(flows):
            # A timed flow has a server of its own. Flows with a size share one, as a web server's clients do.
            turn, client = divmod(index, len(clients))
            server = (index + turn) % MAX_FLOWS if flow.size_bytes is None else MAX_FLOWS + turn
            flows[index] = flow._replace(
                number=index + 1, src_port=clients[client], dst_port=FIRST_SERVER_PORT + server
            )
        return flows
