"""The `model` back end: fluid flows, steered by the controller's own planner and strategies."""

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
from testbed.analysis.results import Metrics
from testbed.analysis.tally import Tally
from testbed.setup.experiment import Experiment
from testbed.setup.layout import Direction
from testbed.simulation import fluid

FIRST_REPORT_S = -1.0
"""As on Mininet, where traffic starts a second after the NMS's first report."""
PORT_SPEED_BPS = 1e10
"""What a port with no limit claims."""


class _Step(NamedTuple):
    time_s: float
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
        self._demands = np.array([flow.frame_bps for flow in flows])
        self._payload_share = np.array([flow.rate_bps for flow in flows]) / self._demands
        self._is_tcp = np.array([flow.protocol == "tcp" for flow in flows])
        self._routes: dict[int, list[int]] = {}
        """The links of each flow that is sending."""
        self._rates: fluid.Rates | None = None
        self.sent_bits, self.received_bits = np.zeros((2, len(flows)))
        self._reported_bits, self._link_bits = np.zeros(len(flows)), np.zeros(len(self._capacities))
        self._reported_at = FIRST_REPORT_S - experiment.interval_s

    def steps(self) -> Iterator[_Step]:
        """What happens and when. Steps at the same time happen in this order."""
        experiment = self.experiment
        for outage in experiment.outages:
            yield _Step(outage.start_s, self._follow_links)
            yield _Step(outage.end_s, self._follow_links)
            yield _Step(outage.end_s + RESTORE_AFTER_S, self._restore)
        for number in range(math.ceil((experiment.duration_s - FIRST_REPORT_S) / experiment.interval_s)):
            yield _Step(FIRST_REPORT_S + number * experiment.interval_s, self._report)
        for index, flow in enumerate(experiment.flows):
            yield _Step(flow.start_s, partial(self._start, index))
            yield _Step(flow.end_s, partial(self._stop, index))
            yield _Step(flow.end_s + experiment.idle_timeout_s, partial(self._expire, index))

    def advance(self, until_s: float) -> None:
        """Let the flows run at their present rates."""
        start_s, self.now = self.now, until_s
        if until_s <= start_s or not self._routes:
            return
        sending = np.fromiter(self._routes, np.int64)
        if self._rates is None:
            width, filler = max(map(len, self._routes.values())), [len(self._capacities) - 1]
            routes = np.array([route + filler * (width - len(route)) for route in self._routes.values()])
            self._rates = fluid.share(routes, self._demands[sending], self._is_tcp[sending], self._capacities)
        entering, delivered, carried = self._rates
        self.sent_bits[sending] += entering * (until_s - start_s)
        self.received_bits[sending] += delivered * (until_s - start_s)
        self._link_bits += carried * (until_s - start_s)

        tally, seconds = self.tally, np.arange(math.floor(start_s), math.ceil(until_s))
        spent_s = np.minimum(seconds + 1, until_s) - np.maximum(seconds, start_s)
        rows = tally.origins[sending, None] + seconds
        tally.sent[rows] += entering[:, None] * spent_s
        tally.received[rows] += delivered[:, None] * spent_s
        tally.received_payload[rows] += (delivered * self._payload_share[sending])[:, None] * spent_s
        tally.on_paths[:, seconds] += carried[self._watched, None] * spent_s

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


def simulate(
    experiment: Experiment, strategy: str, folder: Path, progress: Callable[[float], None] = lambda _: None
) -> Metrics:
    """Write the run's tables and events, and return its means. `progress` is told the model's time."""
    model = _Model(experiment, strategy)
    for time_s, step in sorted(model.steps(), key=lambda step: step.time_s):
        if time_s < experiment.duration_s:
            model.advance(time_s)
            step()
            progress(time_s)
    model.advance(experiment.duration_s)
    lines = (json.dumps(event.to_json()) + "\n" for event in model.events.take_new())
    write_atomically(folder / "events.jsonl", "".join(lines))
    sent, lost = model.sent_bits, np.maximum(model.sent_bits - model.received_bits, 0)
    losses = [
        {"packets_sent": None, "packets_lost": None, "loss": loss, "packets_reordered": None}
        for loss in (lost / np.maximum(sent, 1)).tolist()
    ]
    return model.tally.conclude(folder, 0.0, losses, loss=float(lost.sum() / max(sent.sum(), 1)))
