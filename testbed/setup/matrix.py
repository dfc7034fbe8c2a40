"""Turns a scenario's demand matrices into flows, and scales them for the best routing or for Mininet."""

import base64
import math
import zlib
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import networkx as nx
import numpy as np

from flowkeel.errors import InputError
from testbed.setup.capacity import Pair
from testbed.setup.demand_files import MAX_CELLS, Series
from testbed.setup.flows import UDP_HEADER_BYTES, frame_factor
from testbed.setup.layout import Direction, Layout
from testbed.setup.peak import LeastPeak
from testbed.setup.scenario import Matrix, Scenario
from testbed.setup.wiring import MAX_LIMIT_BPS

MIN_STEP_S = 1.0
MAX_PEAK_VARIABLES = 200_000
"""With a larger linear program, the best routing's peak is not worked out."""
MAX_PEAK_WORK = 1_000_000
"""Variables times programs. Past this, matrices or seconds are sampled or merged."""
MININET_SWITCH_FRAMES_PER_S = 8000
"""What two cores forward and capture with room to spare. A frame counts at each switch that it passes."""
FULL_PAYLOAD_BYTES, LEAST_PAYLOAD_BYTES = 1470, 18
LEAST_FRAMES_PER_S = 1.0
"""A slow flow sends smaller frames rather than fewer, so that it shows each second and never idles out."""


def pack(series: Series) -> str:
    """Matrices as text that can be stored in JSON."""
    return base64.b64encode(zlib.compress(series.astype("<f8").tobytes())).decode()


def unpack(matrix: Matrix, hosts: int) -> Series:
    """The matrices that `pack` stored, before any scaling."""
    if matrix.packed is None:
        raise InputError("matrix: its file has not been read; get the scenario from load_scenario")
    try:
        data = zlib.decompressobj().decompress(base64.b64decode(matrix.packed), 8 * MAX_CELLS)
        return np.frombuffer(data, "<f8").reshape(-1, hosts, hosts).astype(np.float64)
    except (ValueError, zlib.error):
        raise InputError("matrix.packed: it does not fit this topology; remove it") from None


class MatrixFlow(NamedTuple):
    """One of the equal flows that share a pair's demand."""

    pair: Pair
    rate_bps: float
    payload_bytes: int
    shares: tuple[float, ...] | None


class Demands:
    """The matrices that fit into a scenario's duration, by the pairs of hosts that have any demand."""

    def __init__(self, scenario: Scenario, layout: Layout) -> None:
        assert scenario.matrix
        self._matrix, self._layout, hosts = scenario.matrix, layout, list(layout.addresses)
        series = unpack(self._matrix, len(hosts))
        step_s = self._matrix.step_s or scenario.duration_s / len(series)
        if len(series) > 1 and step_s / scenario.speedup < MIN_STEP_S:
            raise InputError(
                f"matrix.step_s: each of its {len(series):,} matrices would last "
                f"{step_s / scenario.speedup:.2g} s; give each at least {MIN_STEP_S:g} s, after any speedup"
            )
        used = series[: max(1, math.ceil(scenario.duration_s / step_s - 1e-9))]
        self.warnings = [
            f"duration_s has room for only the first {len(used):,} of the {len(series):,} matrices"
        ] * (len(used) < len(series))
        self.starts_s = step_s * np.arange(len(used))
        """When each matrix begins, in scenario time. The last one holds until the end."""
        self._lengths_s = np.diff(self.starts_s, append=scenario.duration_s)
        senders, receivers = np.nonzero(used.any(axis=0))
        if not len(senders):
            raise InputError("matrix: the matrices that fit into duration_s are empty; lengthen that")
        self.pairs = [(hosts[src], hosts[dst]) for src, dst in zip(senders, receivers, strict=True)]
        if cut := next(
            (pair for pair in self.pairs if layout.part_of[pair[0]] != layout.part_of[pair[1]]), None
        ):
            src, dst = (layout.labels.get(layout.uplinks[host].dst, host) for host in cut)
            raise InputError(
                f"matrix: it has a demand from {src} to {dst}, which the topology does not connect"
            )
        self.bps = used[:, senders, receivers] * (self._matrix.scale or 1.0)
        """By matrix and pair, in whole frames."""

    def scale_for(self, peak: float, limits_bps: Mapping[Direction, float]) -> float:
        """The factor at which the best routing's peak utilisation, as a mean over time, is `peak`."""
        least = LeastPeak(self._layout, limits_bps, self.pairs)
        if least.variables > MAX_PEAK_VARIABLES:
            raise InputError("best_max_utilisation: this network is too large to work that out; give scale")
        every = math.ceil(len(self.bps) * max(least.variables, 1) / MAX_PEAK_WORK)
        peaks = [least.of(demands) for demands in self.bps[::every]]
        if not (mean := float(np.average(peaks, weights=self._lengths_s[::every]))) > 1e-15:
            raise InputError(
                "best_max_utilisation: the demands can avoid every limit; give the links a rate in [[limits]]"
            )
        return peak / mean

    def mininet_scale(self, fastest_bps: float) -> float:
        """The factor on all rates and capacities at which a small machine keeps up, to two digits."""
        if self._matrix.mininet_scale:
            return self._matrix.mininet_scale
        graph: nx.Graph[str] = nx.Graph((cable.src, cable.dst) for cable in self._layout.cables)
        hops = {
            src: nx.single_source_shortest_path_length(graph, src) for src in {src for src, _ in self.pairs}
        }
        switches = np.array([hops[src][dst] - 1 for src, dst in self.pairs])
        frames = float((self.bps @ switches).max()) / 8 / (FULL_PAYLOAD_BYTES + UDP_HEADER_BYTES)
        frames *= 1.5 if self._matrix.protocol == "tcp" else 1.0  # for the acknowledgements
        factor = min(MININET_SWITCH_FRAMES_PER_S / frames, MAX_LIMIT_BPS / max(fastest_bps, 1.0))
        digit = 10.0 ** (math.floor(math.log10(factor)) - 1)
        return min(1.0, float(f"{math.floor(factor / digit) * digit:.2g}"))

    def flows(self, rate_scale: float) -> Iterator[MatrixFlow]:
        """`flows_per_pair` flows for each pair, whose frames together have the pair's rate."""
        count = self._matrix.flows_per_pair
        for pair, bps in zip(self.pairs, self.bps.T * (rate_scale / count), strict=True):
            mean_bps = float(np.average(bps, weights=self._lengths_s))
            payload_bytes = int(mean_bps / 8 / LEAST_FRAMES_PER_S) - UDP_HEADER_BYTES
            payload_bytes = max(LEAST_PAYLOAD_BYTES, min(payload_bytes, FULL_PAYLOAD_BYTES))
            shares = tuple((bps / mean_bps).tolist()) if len(bps) > 1 else None
            rate_bps = mean_bps / frame_factor(self._matrix.protocol, payload_bytes)
            yield from [MatrixFlow(pair, rate_bps, payload_bytes, shares)] * count
