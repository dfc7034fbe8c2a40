"""Turns a Mininet run's captures and logs into its tables and its means."""

import csv
from collections.abc import Iterable
from pathlib import Path
from socket import inet_aton

import numpy as np

from flowkeel.errors import RunError
from testbed.analysis import clock, metrics, packets
from testbed.analysis.packets import Packets
from testbed.analysis.results import Metrics
from testbed.analysis.tally import Tally, mean
from testbed.setup.experiment import Experiment
from testbed.setup.layout import Direction, Layout

COMPLETED_FILE = "logs/completed.csv"
"""Where our sender notes the arrival of each flow's last byte."""
LATE_START_S = 2.0
"""Up to this is usual on a full path, where TCP sends part of iperf3's handshake twice."""


def capture_file(folder: Path, layout: Layout, point: Direction) -> Path:
    """Where a run's folder keeps the capture of one link direction."""
    return folder / "captures" / f"{layout.label(point).replace('->', '-')}.pcap"


def _by_flow(found: Packets, flows: int) -> list[Packets]:
    order = np.argsort(found.flow, kind="stable")
    cuts = np.searchsorted(found.flow[order], range(1, flows))
    return [Packets._make(column[rows] for column in found) for rows in np.split(order, cuts)]


def analyse(
    experiment: Experiment, folder: Path, started_at: float, iperf3: bool = True
) -> tuple[Metrics, list[str]]:
    """Write the run's CSV files, and return its means and any warnings. Raises if the run is not valid."""
    flows, tally = experiment.flows, Tally(experiment)
    addresses = {host: inet_aton(address) for host, address in experiment.layout.addresses.items()}
    ids = {
        (addresses[f.src], addresses[f.dst], f.protocol_number, f.src_port, f.dst_port): index
        for index, f in enumerate(flows)
    }

    epochs = clock.read_epochs(folder, started_at)

    def read(points: Iterable[Direction]) -> Packets:
        return packets.read([capture_file(folder, experiment.layout, p) for p in points], ids, epochs)

    sent, received = read(experiment.sources), read(experiment.sinks)
    tally.sent = tally.by_row(sent.flow, sent.time_s, sent.frame_bytes)
    tally.received = tally.by_row(received.flow, received.time_s, received.frame_bytes)
    tally.received_payload = tally.by_row(received.flow, received.time_s, received.payload_bytes)
    for row, point in enumerate(experiment.paths):
        seen = read([point])
        tally.on_paths[row] = (
            8 * np.histogram(seen.time_s, range(tally.seconds + 1), weights=seen.frame_bytes)[0]
        )

    counts, total_delay_s, arrived = [], 0.0, 0
    for flow, out, back in zip(
        flows, _by_flow(sent, len(flows)), _by_flow(received, len(flows)), strict=True
    ):
        if total := len(out.time_s):
            if iperf3:  # its handshake comes first. Our own sender answers for all of a flow's time
                tally.started_s[flow.number - 1] = out.time_s[0]
                if (late_s := out.time_s[0] - flow.start_s) > LATE_START_S:
                    tally.warnings.append(f"flow {flow.number} started {late_s:.1f} s late")
        elif iperf3:
            raise RunError(f"flow {flow.number} ({flow.src} to {flow.dst}) never started: no capture has it")
        lost, reordered = metrics.loss_and_reordering(out.identity, back.identity)
        delays_s = metrics.delays_s(out.identity, out.time_s, back.identity, back.time_s)
        total_delay_s, arrived = total_delay_s + delays_s.sum(), arrived + len(delays_s)
        counts.append(
            {
                "packets_sent": total,
                "packets_lost": lost,
                "loss": lost / total if total else None,
                "packets_reordered": reordered,
                "delay_ms": 1000 * float(delays_s.mean()) if len(delays_s) else None,
            }
        )
    if not len(sent.time_s):
        raise RunError("no flow ever started: the captures at the sources are empty")
    if (folder / COMPLETED_FILE).exists():
        with (folder / COMPLETED_FILE).open(newline="") as file:
            for number, completed_s in csv.reader(file):
                tally.completed_s[int(number) - 1] = float(completed_s)
    with (folder / "controller.csv").open(newline="") as file:
        usage = list(csv.DictReader(file))
    means = tally.conclude(
        folder,
        started_at,
        counts,
        check_senders=True,
        delay_ms=1000 * total_delay_s / arrived if arrived else None,
        loss=sum(row["packets_lost"] or 0 for row in counts) / len(sent.time_s),
        reordering=sum(row["packets_reordered"] or 0 for row in counts) / len(sent.time_s),
        controller_cpu_percent=mean(float(row["cpu_percent"]) for row in usage),
        controller_memory_bytes=max((int(row["memory_bytes"]) for row in usage), default=None),
    )
    return means, tally.warnings
