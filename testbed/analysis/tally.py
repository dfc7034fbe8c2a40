"""What either back end has seen in each second, and the tables and indicators that follow from it."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from flowkeel.errors import RunError
from flowkeel.table import write_columns, write_csv
from testbed.analysis import metrics
from testbed.analysis.metrics import Floats, Ints
from testbed.analysis.results import Metrics
from testbed.setup.capacity import Pair
from testbed.setup.experiment import Experiment

DRAIN_S = 3
"""A flow's packets still count for this long after its end."""


def mean(values: Iterable[float]) -> float | None:
    """Of the values that are not NaN."""
    counted = [value for value in values if not math.isnan(value)]
    return float(np.mean(counted)) if counted else None


class Tally:
    """The bits that each flow sent and received in each second, which a back end fills in.

    The arrays by row have a row for each second of each flow.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.seconds = math.ceil(experiment.duration_s)
        flows = experiment.flows
        self.started_s = np.array([flow.start_s for flow in flows])
        self._ends_s = np.array([flow.end_s for flow in flows])
        self._first = np.floor(self.started_s).astype(np.int64)
        self._last = np.minimum(np.ceil(self._ends_s).astype(np.int64) + DRAIN_S, self.seconds)
        lengths = self._last - self._first
        self.origins = np.cumsum(lengths) - self._last
        """A flow's origin plus a second is its row for that second."""
        self._flow = np.repeat(np.arange(len(flows)), lengths)
        self._second = np.arange(len(self._flow)) - self.origins[self._flow]
        self.sent, self.received, self.received_payload = np.zeros((3, len(self._flow)))
        self.on_paths = np.zeros((len(experiment.paths), self.seconds))

    def by_row(self, flow: Ints, time_s: Floats, sizes_bytes: Ints) -> Floats:
        """Packets, summed into bits by row."""
        second = np.floor(time_s).astype(np.int64)
        inside = (second >= self._first[flow]) & (second < self._last[flow])
        rows = (self.origins[flow] + second)[inside]
        return np.bincount(rows, 8 * sizes_bytes[inside], len(self._flow)).astype(np.float64)

    def _by_second(self, bits: Floats) -> Floats:
        return np.bincount(self._second, bits, self.seconds).astype(np.float64)

    def _offered(self) -> Floats:
        """UDP offers what it sends. TCP sends only what gets through, so it offers what it asks for."""
        experiment, flow, second = self.experiment, self._flow, self._second
        is_tcp = np.array([each.protocol == "tcp" for each in experiment.flows])
        if not is_tcp.any():
            return self.sent
        running = np.minimum(second + 1, self._ends_s[flow]) - np.maximum(second, self.started_s[flow])
        asked = np.array([each.frame_bps for each in experiment.flows])[flow] * np.maximum(running, 0)
        offered = np.where(is_tcp[flow], asked, self.sent)
        uplinks = [experiment.layout.uplinks[each.src] for each in experiment.flows]
        limits = np.array([experiment.limits_bps.get(uplink, math.inf) for uplink in uplinks])[flow]
        senders = np.unique([uplink.src for uplink in uplinks], return_inverse=True)[1]
        group = np.unique(senders[flow] * self.seconds + second, return_inverse=True)[1]
        totals = np.maximum(np.bincount(group, offered)[group], 1.0)
        fitted: Floats = offered * np.minimum(1.0, limits / totals)  # a host offers no more than its link
        return fitted

    def _best(self, offered: Floats) -> Floats:
        """The most that any routing could have delivered."""
        experiment = self.experiment
        pairs = [(flow.src, flow.dst) for flow in experiment.flows]
        demands: list[dict[Pair, float]] = [{} for _ in range(self.seconds)]
        for flow, second, bps in zip(
            *(a[offered > 0].tolist() for a in (self._flow, self._second, offered)), strict=True
        ):
            demands[second][pairs[flow]] = demands[second].get(pairs[flow], 0.0) + bps
        states = [(wanted, experiment.down_throughout(at, at + 1)) for at, wanted in enumerate(demands)]
        return np.array(experiment.capacity.series(states))

    def _link_use(self, offered_bps: Floats) -> tuple[Floats, Ints]:
        """The utilisation of each path's link, and its second, while it is up and something is offered."""
        experiment = self.experiment
        counts = np.tile(offered_bps > 0, (len(experiment.paths), 1))
        for outage in experiment.outages:
            rows = [row for row, path in enumerate(experiment.paths) if path in outage.links]
            counts[rows, math.floor(outage.start_s) : math.ceil(outage.end_s)] = False
        row, second = np.nonzero(counts)
        limits = np.array([experiment.limits_bps[path] for path in experiment.paths])
        return self.on_paths[row, second] / limits[row], second

    def conclude(
        self, folder: Path, started_at: float, measured: Sequence[Mapping[str, Any]], **means: Any
    ) -> Metrics:
        """Write the run's tables, and return its means. Raises if the run's events show that it is not valid.

        `measured` has further columns for each flow, and `means` further fields of the result.
        """
        experiment, seconds = self.experiment, self.seconds
        moves = _count_moves(experiment, folder / "events.jsonl", started_at)
        offered = self._offered()
        offered_bps, sent_bps, delivered_bps = map(self._by_second, (offered, self.sent, self.received))
        whole = (self._second >= self.started_s[self._flow]) & (
            self._second + 1 <= self._ends_s[self._flow] + 1e-6
        )
        flow, second, got = self._flow[whole], self._second[whole], self.received_payload[whole]
        requested = np.array([each.rate_bps for each in experiment.flows])[flow]
        links, shares = self._link_use(offered_bps), got / requested
        indicators = {
            "throughput": metrics.throughput(offered_bps, delivered_bps, experiment.max_bps),
            "best_throughput": metrics.throughput(offered_bps, self._best(offered), experiment.max_bps),
            "throughput_as_sent": metrics.throughput(sent_bps, delivered_bps, experiment.max_bps),
            "link_fairness": metrics.fairness(*links, seconds),
            "flow_fairness": metrics.fairness(shares, second, seconds),
            "link_fairness_normalised": metrics.normalised_fairness(*links, seconds),
            "flow_fairness_normalised": metrics.normalised_fairness(
                shares[got > 0], second[got > 0], seconds
            ),
        }
        for values in indicators.values():
            values[: experiment.warm_up_s] = math.nan
        rates = {"offered_bps": offered_bps, "sent_bps": sent_bps, "delivered_bps": delivered_bps}
        for path, bps in zip(experiment.paths, self.on_paths, strict=True):
            rates[f"{experiment.layout.label(path)}_bps"] = bps
        by_flow = {"second": second, "flow": flow + 1, "requested_bps": requested, "delivered_bps": got}
        by_second = {"second": np.arange(seconds)} | rates | indicators
        for name, columns in (("flow_seconds.csv", by_flow), ("seconds.csv", by_second)):
            write_columns(folder / name, {key: values.tolist() for key, values in columns.items()})
        rows = [
            {"flow" if name == "number" else name: value for name, value in planned._asdict().items()}
            | {"first_packet_s": started_s, **more, "reallocations": moves[planned.number]}
            for planned, started_s, more in zip(
                experiment.flows, self.started_s.tolist(), measured, strict=True
            )
        ]
        write_csv(folder / "flows.csv", rows)
        means |= {name: mean(values.tolist()) for name, values in indicators.items()}
        return Metrics(
            reallocations_per_minute=moves.total() / (experiment.scenario.duration_s / 60), **means
        )


def _count_moves(experiment: Experiment, log: Path, started_at: float) -> Counter[int]:
    """How often each flow was moved while it ran. Moves of iperf3's control connections do not count."""
    addresses = experiment.layout.addresses
    flows = {(addresses[f.src], f.protocol, f.src_port, f.dst_port): f for f in experiment.flows}
    moves: Counter[int] = Counter()
    planned_losses = sum(len(outage.links) for outage in experiment.outages)
    with log.open(encoding="utf-8") as lines:
        for event in (json.loads(line) for line in lines if line.endswith("\n")):
            kind = event["kind"]
            if kind == "strategy-error":
                raise RunError(f"{event['reason']}; the run would measure the fallback instead")
            if (
                kind in ("link-down", "switch-down")
                and (at_s := event["time"] - started_at) < experiment.duration_s
            ):
                due = any(-0.1 <= at_s - outage.start_s <= 3 for outage in experiment.outages)
                planned_losses -= 1
                if kind == "switch-down" or not due or planned_losses < 0:
                    raise RunError(f"the network broke: {event['reason']}")
            if kind == "move":
                key = event["flow"]
                flow = flows.get((key["src"], key["protocol"], key["src_port"], key["dst_port"]))
                if flow and experiment.warm_up_s <= event["time"] - started_at <= flow.end_s:
                    moves[flow.number] += 1
    return moves
