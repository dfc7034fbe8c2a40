"""Turns a run's captures and logs into its tables and its means."""

import csv
import json
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from socket import inet_aton
from typing import Any

import numpy as np

from flowkeel.errors import RunError
from flowkeel.report import TCP, UDP
from flowkeel.table import write_csv
from testbed import metrics, packets
from testbed.capture import capture_file
from testbed.experiment import Experiment
from testbed.layout import Direction
from testbed.metrics import Floats
from testbed.packets import Packets
from testbed.results import Metrics

LATE_START_S = 2.0
"""Up to this is usual on a full path, where TCP sends part of iperf3's handshake twice."""
_INDICATORS = (
    "throughput",
    "link_fairness",
    "flow_fairness",
    "link_fairness_normalised",
    "flow_fairness_normalised",
)


def _mean(values: Iterable[float]) -> float | None:
    counted = [value for value in values if not math.isnan(value)]
    return float(np.mean(counted)) if counted else None


class _Run:
    def __init__(self, experiment: Experiment, folder: Path, started_at: float) -> None:
        self.experiment, self.folder, self.started_at = experiment, folder, started_at
        self.seconds = math.ceil(experiment.duration_s)
        addresses = {host: inet_aton(address) for host, address in experiment.layout.addresses.items()}
        self._ids = {
            (
                addresses[f.src],
                addresses[f.dst],
                UDP if f.protocol == "udp" else TCP,
                f.src_port,
                f.dst_port,
            ): index
            for index, f in enumerate(experiment.flows)
        }
        self.sent, self.received = self.read(experiment.sources), self.read(experiment.sinks)
        self.sent_by_flow, self.received_by_flow = self._by_flow(self.sent), self._by_flow(self.received)

    def read(self, points: Iterable[Direction]) -> Packets:
        files = [capture_file(self.folder, self.experiment.layout, point) for point in points]
        return packets.read(files, self._ids, self.started_at)

    def _by_flow(self, found: Packets) -> list[Packets]:
        order = np.argsort(found.flow, kind="stable")
        cuts = np.searchsorted(found.flow[order], range(1, len(self.experiment.flows)))
        return [Packets._make(column[rows] for column in found) for rows in np.split(order, cuts)]

    def bps(self, found: Packets, payload: bool = False) -> Floats:
        inside = (found.time_s >= 0) & (found.time_s < self.seconds)
        sizes = (found.payload_bytes if payload else found.frame_bytes)[inside]
        return 8.0 * np.bincount(found.time_s[inside].astype(int), sizes, self.seconds).astype(np.float64)

    def flow_seconds(self) -> list[dict[str, Any]]:
        """Each flow's payload rate in each whole second between its first packet and its end."""
        rows = []
        for flow, sent, received in zip(
            self.experiment.flows, self.sent_by_flow, self.received_by_flow, strict=True
        ):
            if not len(sent.time_s):
                raise RunError(
                    f"flow {flow.number} ({flow.src} to {flow.dst}) never started: no capture has it"
                )
            got = self.bps(received, payload=True)
            for second in range(max(0, math.ceil(sent.time_s[0])), math.floor(flow.end_s + 1e-6)):
                rows.append(
                    {
                        "second": second,
                        "flow": flow.number,
                        "requested_bps": flow.rate_bps,
                        "delivered_bps": got[second],
                    }
                )
        return rows

    def per_second(self, flow_seconds: Iterable[Mapping[str, Any]]) -> dict[str, Floats]:
        experiment = self.experiment
        offered, delivered = self.bps(self.sent), self.bps(self.received)
        on_paths = {point: self.bps(self.read([point])) for point in experiment.paths}
        use = np.array([bps / experiment.shapers[point].rate_bps for point, bps in on_paths.items()])
        links = [
            use[:, second] if on_paths and offered[second] else np.empty(0) for second in range(self.seconds)
        ]
        shares: list[list[float]] = [[] for _ in range(self.seconds)]
        for row in flow_seconds:
            shares[row["second"]].append(row["delivered_bps"] / row["requested_bps"])
        flows = [np.array(ratios) for ratios in shares]
        return {
            "second": np.arange(self.seconds, dtype=np.float64),
            "offered_bps": offered,
            "delivered_bps": delivered,
            **{f"{experiment.layout.label(point)}_bps": bps for point, bps in on_paths.items()},
            "throughput": metrics.throughput(offered, delivered, experiment.max_bps),
            "link_fairness": np.array([metrics.fairness(ratios) for ratios in links]),
            "flow_fairness": np.array([metrics.fairness(ratios) for ratios in flows]),
            "link_fairness_normalised": np.array([metrics.normalised_fairness(ratios) for ratios in links]),
            "flow_fairness_normalised": np.array([metrics.normalised_fairness(r[r > 0]) for r in flows]),
        }

    def moves(self) -> Counter[int]:
        """How often each flow was moved while it ran. Moves of iperf3's control connections do not count."""
        addresses = self.experiment.layout.addresses
        flows = {(addresses[f.src], f.protocol, f.src_port, f.dst_port): f for f in self.experiment.flows}
        moves: Counter[int] = Counter()
        with (self.folder / "events.jsonl").open(encoding="utf-8") as lines:
            for event in (json.loads(line) for line in lines if line.endswith("\n")):
                if event["kind"] == "strategy-error":
                    raise RunError(f"{event['reason']}; the run would measure the fallback instead")
                if (
                    event["kind"] in ("link-down", "switch-down")
                    and event["time"] < self.started_at + self.seconds
                ):
                    raise RunError(f"the network broke: {event['reason']}")
                if event["kind"] == "move":
                    key = event["flow"]
                    flow = flows.get((key["src"], key["protocol"], key["src_port"], key["dst_port"]))
                    if flow and event["time"] - self.started_at <= flow.end_s:
                        moves[flow.number] += 1
        return moves

    def flow_totals(self) -> list[dict[str, Any]]:
        rows, moves = [], self.moves()
        for flow, sent, received in zip(
            self.experiment.flows, self.sent_by_flow, self.received_by_flow, strict=True
        ):
            lost, reordered = metrics.loss_and_reordering(sent.identity, received.identity)
            planned = {"flow" if name == "number" else name: value for name, value in flow._asdict().items()}
            measured = {
                "first_packet_s": float(sent.time_s[0]),
                "packets_sent": len(sent.time_s),
                "packets_lost": lost,
            }
            rows.append(
                planned
                | measured
                | {
                    "loss": lost / len(sent.time_s),
                    "packets_reordered": reordered,
                    "reallocations": moves[flow.number],
                }
            )
        return rows


def analyse(experiment: Experiment, folder: Path, started_at: float) -> tuple[Metrics, list[str]]:
    """Write the run's CSV files, and return its means and any warnings. Raises if the run is not valid."""
    run = _Run(experiment, folder, started_at)
    flow_seconds = run.flow_seconds()
    flows, seconds = run.flow_totals(), run.per_second(flow_seconds)
    write_csv(folder / "flow_seconds.csv", flow_seconds)
    write_csv(folder / "flows.csv", flows)
    write_csv(
        folder / "seconds.csv",
        [dict(zip(seconds, row, strict=True)) for row in zip(*seconds.values(), strict=True)],
    )
    with (folder / "controller.csv").open(newline="") as file:
        usage = list(csv.DictReader(file))
    sent, moves = sum(row["packets_sent"] for row in flows), sum(row["reallocations"] for row in flows)
    means = Metrics(
        **{name: _mean(seconds[name]) for name in _INDICATORS},
        reallocations_per_minute=moves / (experiment.scenario.duration_s / 60),
        loss=sum(row["packets_lost"] for row in flows) / sent,
        reordering=sum(row["packets_reordered"] for row in flows) / sent,
        controller_cpu_percent=_mean(float(row["cpu_percent"]) for row in usage),
        controller_memory_bytes=max((int(row["memory_bytes"]) for row in usage), default=None),
    )
    delays = {row["flow"]: row["first_packet_s"] - row["start_s"] for row in flows}
    return means, [
        f"flow {flow} started {delay:.1f} s late" for flow, delay in delays.items() if delay > LATE_START_S
    ]
