"""What either back end has seen in each second, and the tables and indicators that follow from it."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowkeel.table import write_columns, write_csv
from testbed.analysis import completion, metrics, utilisation
from testbed.analysis.events import Leg, read_journeys
from testbed.analysis.metrics import Floats, Ints
from testbed.analysis.results import Metrics
from testbed.analysis.utilisation import Offer
from testbed.setup.capacity import Pair
from testbed.setup.experiment import Experiment
from testbed.setup.flows import FINISH_S, UDP_HEADER_BYTES, frame_factor

DRAIN_S = 3
"""A flow's packets still count for this long after its end."""
SHORTFALL, SLACK_FRAMES = 0.03, 3
"""A UDP sender has fallen short if it sent less than its plan by both this share and this many frames."""
MAX_FLOW_SECONDS = 2_000_000
_PLAN_COLUMNS = (
    "src",
    "dst",
    "protocol",
    "src_port",
    "dst_port",
    "rate_bps",
    "payload_bytes",
    "start_s",
    "end_s",
)


def mean(values: Iterable[float]) -> float | None:
    """Of the values that are not NaN."""
    counted = [value for value in values if not math.isnan(value)]
    return float(np.mean(counted)) if counted else None


class Tally:
    """The bits that the flows sent and received in each second, which a back end fills in.

    The arrays by row have a row for each second of each stream. A timed flow is a stream by itself. The flows
    with a size, whose ends are not known beforehand, make one stream for each pair of hosts.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.seconds = math.ceil(experiment.duration_s)
        self.warnings = list(experiment.warnings)
        flows = experiment.flows
        self.started_s = np.array([flow.start_s for flow in flows])
        self.completed_s = np.full(len(flows), math.nan)
        """When the last byte of a flow with a size arrived."""
        self._streams = [flow for flow in flows if flow.size_bytes is None]
        self._timed, shared = len(self._streams), dict[Pair, int]()
        for flow in flows[self._timed :]:
            if shared.setdefault((flow.src, flow.dst), len(self._streams)) == len(self._streams):
                self._streams.append(flow._replace(start_s=0.0))
        self._stream_of = np.array(
            [*range(self._timed), *(shared[f.src, f.dst] for f in flows[self._timed :])]
        )
        self._ends_s = np.array([stream.end_s for stream in self._streams])
        self._first = np.floor([stream.start_s for stream in self._streams]).astype(np.int64)
        self._last = np.minimum(np.ceil(self._ends_s).astype(np.int64) + DRAIN_S, self.seconds)
        lengths = self._last - self._first
        origins = np.cumsum(lengths) - self._last
        self.origins = origins[self._stream_of]
        """A flow's origin plus a second is its row for that second."""
        self._stream = np.repeat(np.arange(len(self._streams)), lengths)
        self._second = np.arange(len(self._stream)) - origins[self._stream]
        self.sent, self.received, self.received_payload = np.zeros((3, len(self._stream)))
        self.on_paths = np.zeros((len(experiment.paths), self.seconds))

    def by_row(self, flow: Ints, time_s: Floats, sizes_bytes: Ints) -> Floats:
        """Packets, summed into bits by row."""
        second, stream = np.floor(time_s).astype(np.int64), self._stream_of[flow]
        inside = (second >= self._first[stream]) & (second < self._last[stream])
        rows = (self.origins[flow] + second)[inside]
        return np.bincount(rows, 8 * sizes_bytes[inside], len(self._stream)).astype(np.float64)

    def _by_second(self, bits: Floats) -> Floats:
        return np.bincount(self._second, bits, self.seconds).astype(np.float64)

    def _rows(self, flow: int) -> slice:
        stream = self._stream_of[flow]
        return slice(self.origins[flow] + self._first[stream], self.origins[flow] + self._last[stream])

    def _planned(self) -> Floats:
        """By row, the seconds for which a timed flow ran, weighted by its rate in the matrix of the time."""
        stream, second, timed = self._stream, self._second, self._stream < self._timed
        running = np.minimum(second + 1, self._ends_s[stream]) - np.maximum(second, self.started_s[stream])
        planned: Floats = np.maximum(running, 0) * timed
        edges_s = np.array([*self.experiment.steps_s, self.seconds])
        for index, flow in enumerate(self._streams):
            if flow.shares:
                so_far = np.cumsum([0, *(np.diff(edges_s) * flow.shares)])
                planned[self._rows(index)] *= np.diff(np.interp(np.arange(self.seconds + 1), edges_s, so_far))
        return planned

    def _within_uplinks(self, bits: Floats) -> Floats:
        """A host offers no more than its own link takes."""
        uplinks = [self.experiment.layout.uplinks[each.src] for each in self._streams]
        limits = np.array([self.experiment.limits_bps.get(uplink, math.inf) for uplink in uplinks])
        if np.isinf(limits).all():
            return bits
        senders = np.unique([uplink.src for uplink in uplinks], return_inverse=True)[1]
        group = senders[self._stream] * self.seconds + self._second
        totals = np.maximum(np.bincount(group, bits)[group], 1.0)
        fitted: Floats = bits * np.minimum(1.0, limits[self._stream] / totals)
        return fitted

    def _fallen_short(self, asked: Floats) -> NDArray[np.bool_]:
        """By stream, whether it is UDP and its sender did not keep to its plan."""
        streams, fitted = self._streams, self._within_uplinks(asked)
        # On a host's full link the flows share the loss unevenly, so only their total can be judged.
        crowded = {streams[index].src for index in np.unique(self._stream[fitted < asked])}
        names = [each.src if each.src in crowded else f"#{each.number}" for each in streams]
        group = np.unique(names, return_inverse=True)[1]
        due, sent = (
            np.bincount(group[self._stream], bits, len(streams))[group] for bits in (fitted, self.sent)
        )
        slack = SLACK_FRAMES * 8 * np.array([each.payload_bytes + UDP_HEADER_BYTES for each in streams])
        short: NDArray[np.bool_] = (sent < (1 - SHORTFALL) * due - slack) & [
            each.protocol == "udp" for each in streams
        ]
        if short.any():
            worst = np.where(short, sent / np.maximum(due, 1), 1).argmin()
            self.warnings.append(
                f"the senders of {short.sum():,} UDP flow(s) fell short of their rates: "
                f"flow {streams[worst].number} sent {sent[worst] / due[worst]:.0%} of its plan. "
                "What was not sent counts as not delivered"
            )
        return short

    def _offered(self, planned: Floats, check_senders: bool) -> Floats:
        """UDP offers what it sends. TCP sends only what gets through, so it offers what it asks for.

        So does a UDP flow that failed to send that. A flow with a size asks for no rate, and offers what it
        sends.
        """
        timed = self._streams[: self._timed]
        frame_bps, as_asked = np.zeros(len(self._streams)), np.zeros(len(self._streams), bool)
        frame_bps[: len(timed)] = [each.frame_bps for each in timed]
        as_asked[: len(timed)] = [each.protocol == "tcp" for each in timed]
        asked = frame_bps[self._stream] * planned
        if check_senders:
            as_asked |= self._fallen_short(np.where(self._stream < self._timed, asked, self.sent))
        return (
            self._within_uplinks(np.where(as_asked[self._stream], asked, self.sent))
            if as_asked.any()
            else self.sent
        )

    def _best(self, offered: Floats) -> Floats:
        """The most that any routing could have delivered."""
        experiment, pairs = self.experiment, dict[Pair, int]()
        pair_of = np.array([pairs.setdefault((each.src, each.dst), len(pairs)) for each in self._streams])
        cells = self._second * len(pairs) + pair_of[self._stream]
        by_second = np.bincount(cells, offered, self.seconds * len(pairs)).reshape(self.seconds, -1)
        distinct: dict[bytes, dict[Pair, float]] = {}
        for row in by_second:
            if row.tobytes() not in distinct:
                distinct[row.tobytes()] = {
                    pair: bps for pair, bps in zip(pairs, row.tolist(), strict=True) if bps > 0
                }
        states = [
            (distinct[row.tobytes()], experiment.down_throughout(at, at + 1))
            for at, row in enumerate(by_second)
        ]
        return np.array(experiment.capacity.series(states))

    def _offers(self, offered: Floats, ends_s: list[float], legs: Mapping[int, list[Leg]]) -> Iterator[Offer]:
        """A flow with a size offers its bytes evenly from its start to its end."""
        for index, (flow, end_s) in enumerate(zip(self.experiment.flows, ends_s, strict=True)):
            first = math.floor(flow.start_s)
            if flow.size_bytes is None:
                bits = offered[self._rows(index)]
            else:
                edges_s = np.arange(first, min(math.floor(end_s) + 1, self.seconds) + 1)
                done = np.clip((edges_s - flow.start_s) / max(end_s - flow.start_s, 1e-9), 0, 1)
                bits = np.diff(done) * 8 * flow.size_bytes * frame_factor("tcp", flow.payload_bytes)
            yield Offer(flow, first, bits, legs.get(flow.number, ()))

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

    def _completions(self, folder: Path, ends_s: list[float]) -> dict[str, float]:
        """Write the completion times by size of the flows that start after the warm-up. Return the means."""
        experiment = self.experiment
        counted = [f for f in experiment.flows[self._timed :] if f.start_s >= experiment.warm_up_s]
        if not counted:
            return {}
        if unfinished := sum(math.isnan(self.completed_s[flow.number - 1]) for flow in counted):
            self.warnings.append(
                f"{unfinished:,} of the {len(counted):,} flows with a size had not finished "
                f"{FINISH_S:g} s after the run. They count with their time until then, "
                "so the completion times are too low"
            )
        sizes_bytes, times_s = np.array([(f.size_bytes, ends_s[f.number - 1] - f.start_s) for f in counted]).T
        write_csv(folder / completion.FILE, list(completion.by_size(sizes_bytes, times_s)))
        return completion.summary(times_s)

    def _write_flows(
        self, folder: Path, measured: Sequence[Mapping[str, Any]], moves: Mapping[int, int]
    ) -> None:
        times_s = zip(self.started_s.tolist(), self.completed_s.tolist(), strict=True)
        rows = [
            {"flow": flow.number}
            | {name: getattr(flow, name) for name in _PLAN_COLUMNS}
            | {
                "rate_bps": flow.rate_bps if math.isfinite(flow.rate_bps) else None,
                "first_packet_s": started_s,
            }
            | {**more, "reallocations": moves[flow.number]}
            | {"size_bytes": flow.size_bytes, "completion_s": completed_s - flow.start_s}
            for flow, (started_s, completed_s), more in zip(
                self.experiment.flows, times_s, measured, strict=True
            )
        ]
        write_csv(folder / "flows.csv", rows)

    def conclude(
        self,
        folder: Path,
        started_at: float,
        measured: Sequence[Mapping[str, Any]],
        check_senders: bool,
        **means: Any,
    ) -> Metrics:
        """Write the run's tables, and return its means. Raises if the run's events show that it is not valid.

        `measured` has further columns for each flow, and `means` further fields of the result.
        """
        experiment, seconds = self.experiment, self.seconds
        ends_s: list[float] = np.nan_to_num(self.completed_s, nan=experiment.duration_s + FINISH_S).tolist()
        ends_s[: self._timed] = self._ends_s[: self._timed].tolist()
        journeys = read_journeys(experiment, folder / "events.jsonl", started_at, ends_s)
        planned = self._planned()
        offered = self._offered(planned, check_senders)
        offered_bps, sent_bps, delivered_bps = map(self._by_second, (offered, self.sent, self.received))
        stream, second = self._stream, self._second
        whole = (
            (planned > 0) & (second >= self.started_s[stream]) & (second + 1 <= self._ends_s[stream] + 1e-6)
        )
        flow, second, got = stream[whole], second[whole], self.received_payload[whole]
        requested = np.array([each.rate_bps for each in self._streams])[flow] * planned[whole]
        links, shares = self._link_use(offered_bps), got / np.maximum(requested, 1e-9)
        busiest, least = utilisation.peaks(experiment, self._offers(offered, ends_s, journeys.legs), seconds)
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
            "max_utilisation": busiest,
            "best_max_utilisation": least,
        }
        for values in indicators.values():
            values[: experiment.warm_up_s] = math.nan

        rates = {"offered_bps": offered_bps, "sent_bps": sent_bps, "delivered_bps": delivered_bps}
        for path, bps in zip(experiment.paths, self.on_paths, strict=True):
            rates[f"{experiment.layout.label(path)}_bps"] = bps
        tables = {"seconds.csv": {"second": np.arange(seconds)} | rates | indicators}
        if experiment.scenario.matrix and len(second) > MAX_FLOW_SECONDS:
            self.warnings.append(
                f"flow_seconds.csv is left out, as it would have over {MAX_FLOW_SECONDS:,} rows"
            )
        else:
            tables["flow_seconds.csv"] = {
                "second": second,
                "flow": flow + 1,
                "requested_bps": requested,
                "delivered_bps": got,
            }
        for name, columns in tables.items():
            write_columns(folder / name, {key: values.tolist() for key, values in columns.items()})
        self._write_flows(folder, measured, journeys.moves)
        means |= {name: mean(values.tolist()) for name, values in indicators.items()} | self._completions(
            folder, ends_s
        )
        return Metrics(
            reallocations_per_minute=journeys.moves.total() / (experiment.scenario.duration_s / 60), **means
        )
