"""The `model` back end: fluid flows, steered by the controller's own planner and strategies."""

import heapq
import itertools
import json
import math
import random
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from controller import strategies
from controller.events import EventLog
from controller.forwarding.steering import RESTORE_AFTER_S
from controller.graph import Graph, Link
from controller.planning.planner import Planner
from controller.strategy import FlowKey
from flowkeel.report import MIN_MEASURABLE_AGE_S, FlowReport, LinkReport, Report, distort
from flowkeel.text import write_atomically
from flowkeel.units import MAX_RATE_BPS
from testbed.analysis.metrics import Ints
from testbed.analysis.results import Metrics
from testbed.analysis.tally import Tally
from testbed.setup.experiment import Experiment
from testbed.setup.flows import FINISH_S, frame_factor
from testbed.setup.layout import Direction
from testbed.setup.limits import Impairment
from testbed.simulation import fluid

FIRST_REPORT_S = -1.0
"""As on Mininet, where traffic starts a second after the NMS's first report."""
PORT_SPEED_BPS = 1e10
"""What a port with no limit claims."""


class _Step(NamedTuple):
    time_s: float
    order: int
    action: Callable[[], None]


class _Model:
    def __init__(self, experiment: Experiment, strategy: str) -> None:
        layout, flows, scenario = experiment.layout, experiment.flows, experiment.scenario
        self.experiment, self.tally, self.events = experiment, Tally(experiment), EventLog()
        self.now = FIRST_REPORT_S
        name, loaded = strategies.load(strategy)
        self._planner = Planner(loaded, name, scenario.controller.reallocate, self.events)
        self._booked = self._planner.loads.flows
        self._distort = partial(
            distort, percent=scenario.nms.distortion_percent, rng=random.Random(scenario.seed)
        )

        self._numbers = {direction: number for number, direction in enumerate(layout.directions)}
        self._capacities = np.array(
            [*(experiment.limits_bps.get(d, math.inf) for d in self._numbers), math.inf]
        )
        impairments = [*(experiment.impairments.get(d, Impairment()) for d in self._numbers), Impairment()]
        self._delays_ms = np.array([each.delay_ms for each in impairments])
        self._surviving = np.array([1 - each.loss_percent / 100 for each in impairments])
        self._watched = [self._numbers[path] for path in experiment.paths]
        self._links = {
            Link(layout.dpids[d.src], d.src_port, layout.dpids[d.dst], d.dst_port): d for d in layout.trunks
        }
        self._planner.graph = Graph(self._links)
        self._displaced: set[FlowKey] = set()

        self._keys = [
            FlowKey(
                layout.addresses[f.src], layout.addresses[f.dst], f.protocol_number, f.src_port, f.dst_port
            )
            for f in flows
        ]
        self._indices = {key: index for index, key in enumerate(self._keys)}
        self._demands = np.array([min(flow.frame_bps, MAX_RATE_BPS) for flow in flows])
        self._payload_share = np.array(
            [1 / frame_factor(flow.protocol, flow.payload_bytes) for flow in flows]
        )
        self._sizes_bits = (
            np.array([8 * (flow.size_bytes or math.inf) for flow in flows]) / self._payload_share
        )
        self._steps: list[_Step] = []
        self._order = itertools.count()
        self._is_tcp = np.array([flow.protocol == "tcp" for flow in flows])
        self._routes: dict[int, list[int]] = {}
        """The links of each flow that is sending."""
        self._rates: fluid.Rates | None = None
        self._path_delays_ms = np.zeros(0)
        self.sent_bits, self.received_bits, self.delay_ms_bits = np.zeros((3, len(flows)))
        self._reported_bits, self._link_bits = np.zeros(len(flows)), np.zeros(len(self._capacities))
        self._reported_at = FIRST_REPORT_S - experiment.interval_s

    def _at(self, time_s: float, action: Callable[[], None]) -> None:
        """Steps at the same time happen in the order in which they were added."""
        heapq.heappush(self._steps, _Step(time_s, next(self._order), action))

    def _schedule(self, end_s: float) -> None:
        experiment = self.experiment
        for outage in experiment.outages:
            self._at(outage.start_s, self._follow_links)
            self._at(outage.end_s, self._follow_links)
            self._at(outage.end_s + RESTORE_AFTER_S, self._restore)
        for number in range(math.ceil((end_s - FIRST_REPORT_S) / experiment.interval_s)):
            self._at(FIRST_REPORT_S + number * experiment.interval_s, self._report)
        for step, start_s in enumerate(experiment.steps_s):
            self._at(start_s, partial(self._take_matrix, step))
        for index, flow in enumerate(experiment.flows):
            self._at(flow.start_s, partial(self._start, index))
            if flow.size_bytes is None:
                self._at(flow.end_s, partial(self._stop, index))
                self._at(flow.end_s + experiment.idle_timeout_s, partial(self._expire, index))

    def play(self, progress: Callable[[float], None]) -> None:
        """Go through the run, and on while flows with a size are left."""
        duration_s = self.experiment.duration_s
        end_s = duration_s + FINISH_S * np.isfinite(self._sizes_bits).any()
        self._schedule(end_s)
        while self.now < duration_s or (self._routes and self.now < end_s):
            next_s = min(self._steps[0].time_s if self._steps else end_s, end_s)
            if self._advance(next_s) and next_s < end_s:
                heapq.heappop(self._steps).action()
                progress(self.now)

    def _present_rates(self, sending: Ints) -> fluid.Rates:
        if self._rates is None:
            width, filler = max(map(len, self._routes.values())), [len(self._capacities) - 1]
            routes = np.array([route + filler * (width - len(route)) for route in self._routes.values()])
            self._rates = fluid.share(
                routes, self._demands[sending], self._is_tcp[sending], self._capacities, self._surviving
            )
            self._path_delays_ms = self._delays_ms[routes].sum(axis=1)
        return self._rates

    def _advance(self, until_s: float) -> bool:
        """Let the flows run at their present rates. Returns False if one completes before that time."""
        start_s = self.now
        if until_s <= start_s or not self._routes:
            self.now = until_s
            return True
        sending = np.fromiter(self._routes, np.int64)
        entering, delivered, carried = self._present_rates(sending)
        needed_s = (self._sizes_bits[sending] - self.received_bits[sending]) / np.maximum(delivered, 1e-9)
        span_s = min(until_s - start_s, max(0.0, float(needed_s.min())))
        reached = span_s == until_s - start_s
        self.now = until_s if reached else start_s + span_s
        self.sent_bits[sending] += entering * span_s
        self.received_bits[sending] += delivered * span_s
        self.delay_ms_bits[sending] += delivered * span_s * self._path_delays_ms
        self._link_bits += carried * span_s

        tally, seconds = (
            self.tally,
            np.arange(math.floor(start_s), min(math.ceil(self.now), self.tally.seconds)),
        )
        spent_s = np.minimum(seconds + 1, self.now) - np.maximum(seconds, start_s)
        rows = tally.origins[sending, None] + seconds
        np.add.at(tally.sent, rows, entering[:, None] * spent_s)
        np.add.at(tally.received, rows, delivered[:, None] * spent_s)
        np.add.at(tally.received_payload, rows, (delivered * self._payload_share[sending])[:, None] * spent_s)
        tally.on_paths[:, seconds] += carried[self._watched, None] * spent_s
        for slot in np.flatnonzero(needed_s <= span_s):
            index = int(sending[slot])
            tally.completed_s[index] = self.now + self._path_delays_ms[slot] / 1000
            self._stop(index)
            self._at(self.now + self.experiment.idle_timeout_s, partial(self._expire, index))
        return reached

    def _take_matrix(self, step: int) -> None:
        for index, flow in enumerate(self.experiment.flows):
            if flow.shares:
                self._demands[index], self._rates = flow.frame_bps * flow.shares[step], None

    def _ends(self, index: int) -> tuple[Direction, Direction]:
        flow, uplinks = self.experiment.flows[index], self.experiment.layout.uplinks
        return uplinks[flow.src], uplinks[flow.dst].reverse()

    def _steer(self, keys: list[FlowKey]) -> None:
        """Send these flows down the paths that the planner has for them."""
        for key in keys:
            if (index := self._indices[key]) in self._routes:
                first, last = self._ends(index)
                path = first, *(self._links[link] for link in self._booked[key].path), last
                self._routes[index], self._rates = [self._numbers[direction] for direction in path], None

    def _start(self, index: int) -> None:
        (first, last), dpids = self._ends(index), self.experiment.layout.dpids
        self._planner.place(self._keys[index], dpids[first.dst], dpids[last.src], self.now)
        self._routes[index] = []
        self._steer([self._keys[index]])

    def _stop(self, index: int) -> None:
        del self._routes[index]
        self._rates = None

    def _expire(self, index: int) -> None:
        self._planner.end(self._keys[index], "its first rule idled out", self.now)

    def _follow_links(self) -> None:
        down = self.experiment.down_throughout(self.now, self.now + 1e-9)
        graph = self._planner.graph = Graph(link for link, each in self._links.items() if each not in down)
        for key, flow in list(self._booked.items()):
            if not graph.links.issuperset(flow.path):
                self._planner.place_again(key, "reroute", "a link on its path failed", self.now)
                self._displaced.add(key)
                self._steer([key])

    def _restore(self) -> None:
        self._steer(self._planner.restore(self._displaced, self.now))

    def _report(self) -> None:
        """Report what the NMS would: mean rates since its last report."""
        now, planner, flows = self.now, self._planner, self.experiment.flows
        up = {(link.switch, link.port): link for link in self._links if link in planner.graph.links}
        used = (self._link_bits / (now - self._reported_at)).tolist()
        links = [
            LinkReport.model_construct(
                switch=link.switch,
                port=link.port,
                capacity_bps=self.experiment.limits_bps.get(self._links[link], PORT_SPEED_BPS),
                used_bps=self._distort(used[self._numbers[self._links[link]]]),
            )
            for link in up.values()
        ]
        bits, measured = (self.sent_bits - self._reported_bits).tolist(), []
        for key in self._booked:
            index = self._indices[key]
            if now - flows[index].start_s >= MIN_MEASURABLE_AGE_S:
                bps = self._distort(bits[index] / (now - max(flows[index].start_s, self._reported_at)))
                fields: dict[str, Any] = dict(
                    zip(FlowReport.model_fields, (*key.five_tuple, bps), strict=True)
                )
                measured.append(FlowReport.model_construct(**fields))
        self._reported_at, self._reported_bits, self._link_bits = (
            now,
            self.sent_bits.copy(),
            0 * self._link_bits,
        )
        report = Report.model_construct(
            time=now, interval_s=self.experiment.interval_s, links=links, flows=measured
        )
        planner.on_report(report, up, now)
        if rebalancing := planner.rebalancing(now):
            self._steer(planner.apply(rebalancing.run(), now))


def omissions(experiment: Experiment) -> Iterator[str]:
    """What this scenario asks for that the model does not simulate."""
    impairments, flows = experiment.impairments.values(), experiment.flows
    if any(each.delay_ms for each in impairments):
        jitter = "jitter and " * any(each.jitter_ms for each in impairments)
        yield f"the model's delay is that of the links alone: it leaves out {jitter}the wait in queues"
    if impairments and any(flow.protocol == "tcp" for flow in flows):
        yield "the model leaves out how delay and loss slow TCP down"
    if any(flow.size_bytes for flow in flows):
        yield "the model's completion times leave out path set-up, TCP's handshake, slow start and queues"


def simulate(
    experiment: Experiment,
    strategy: str,
    folder: Path,
    progress: Callable[[float], None] = lambda _: None,
    warnings: list[str] | None = None,
) -> Metrics:
    """Write the run's tables and events, and return its means.

    `progress` is told the model's time, and the run's warnings are added to `warnings`.
    """
    model = _Model(experiment, strategy)
    model.play(progress)
    lines = (json.dumps(event.to_json()) + "\n" for event in model.events.take_new())
    write_atomically(folder / "events.jsonl", "".join(lines))
    sent, received = model.sent_bits, model.received_bits
    lost, delays_ms = (
        np.maximum(sent - received, 0),
        model.delay_ms_bits / np.where(received > 0, received, np.nan),
    )
    columns = [
        {
            "packets_sent": None,
            "packets_lost": None,
            "loss": loss,
            "packets_reordered": None,
            "delay_ms": delay_ms,
        }
        for loss, delay_ms in zip((lost / np.maximum(sent, 1)).tolist(), delays_ms.tolist(), strict=True)
    ]
    means = model.tally.conclude(
        folder,
        0.0,
        columns,
        check_senders=False,
        loss=float(lost.sum() / max(sent.sum(), 1)),
        delay_ms=float(model.delay_ms_bits.sum() / received.sum()) if received.any() else None,
    )
    if warnings is not None:
        warnings += [*model.tally.warnings, *omissions(experiment)]
    return means
