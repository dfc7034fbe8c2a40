"""Sets what was measured beside what the topology predicts."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean, linear_regression
from typing import NamedTuple

import numpy as np

from flowkeel.text import Json
from flowkeel.units import format_dpid
from placement.objectives import setup
from placement.problem import Problem, numbered
from testbed.deployment.records import DeploymentPlan, Observations, SiteOutage, Timing

FORMAT_VERSION = 1
TOLERANCE = 0.15
"""Means that are further apart than this get a warning."""
MAX_STOLEN_SHARE = 0.02


class ComparedFlow(NamedTuple):
    """A row of flows.csv."""

    failed_site: str
    source: str
    destination: str
    site: str
    hops: int
    overhead_ms: float
    """The part of the prediction that the calibration gives. The topology gives the rest."""
    predicted_ms: float
    measured_ms: float


class _Overhead(NamedTuple):
    """What a set-up takes on this machine when the control connections have no delay."""

    fixed_ms: float
    per_hop_ms: float


def _means(flows: Sequence[ComparedFlow]) -> Json:
    return {
        "predicted_ms": fmean(flow.predicted_ms for flow in flows),
        "measured_ms": fmean(flow.measured_ms for flow in flows),
        "overhead_ms": fmean(flow.overhead_ms for flow in flows),
    }


def _calibrate(samples: Sequence[tuple[int, float]]) -> _Overhead:
    """The least-squares line through times by hops."""
    hops, times_ms = zip(*samples, strict=True)
    if len(set(hops)) == 1:
        return _Overhead(fmean(times_ms), 0.0)
    line = linear_regression(hops, times_ms)
    return _Overhead(line.intercept, line.slope)


class Reckoning:
    """Predicts each flow that was measured. Of the measurements, a prediction uses only the calibration."""

    def __init__(self, problem: Problem, plan: DeploymentPlan, observed: Observations) -> None:
        arrays = numbered(problem)
        self._problem, self._plan, self._observed = problem, plan, observed
        self._latency_ms = np.array(list(setup.by_destination(arrays, arrays.find_sites(plan.sites))))
        """By destination, source and site."""
        self._latency_ms /= arrays.scale
        self._hops = arrays.hops().astype(int)
        self._overhead = _calibrate([(int(self._hops[pair]), ms) for pair, ms in observed.calibration])
        self._flows = self._compare(observed.timings, None)

    def _compare(self, timings: Iterable[Timing], failed: str | None) -> list[ComparedFlow]:
        names, owners, sites = self._problem.names, self._plan.owners(failed), self._plan.sites
        flows = []
        for (src, dst), measured_ms in sorted(timings):
            hops, site = int(self._hops[src, dst]), owners[src]
            overhead_ms = self._overhead.fixed_ms + self._overhead.per_hop_ms * hops
            predicted_ms = float(self._latency_ms[dst, src, sites.index(site)]) + overhead_ms
            flows.append(
                ComparedFlow(
                    failed or "", names[src], names[dst], site, hops, overhead_ms, predicted_ms, measured_ms
                )
            )
        return flows

    def rows(self) -> list[ComparedFlow]:
        """Every flow: those with all sites working, and then those after each failure."""
        later = (flow for each in self._observed.outages for flow in self._compare(each.timings, each.site))
        return [*self._flows, *later]

    def _switches(self, flows: Iterable[ComparedFlow]) -> list[Json]:
        by_source = defaultdict(list)
        for flow in flows:
            by_source[flow.source].append(flow)
        dpids = {switch.name: format_dpid(switch.dpid) for switch in self._plan.switches}
        return [
            {"name": name, "datapath_id": dpids[name], "site": own[0].site, **_means(own), "flows": len(own)}
            for name, own in by_source.items()
        ]

    def _failure(self, outage: SiteOutage) -> Json:
        moved = self._compare(outage.timings, outage.site)
        return {
            "site": outage.site,
            "takeover_s": outage.takeover_s,
            **_means([*moved, *(flow for flow in self._flows if flow.site != outage.site)]),
            "switches": self._switches(moved),
        }

    def _warnings(self, predicted_ms: float, measured_ms: float) -> Iterable[str]:
        yield from self._problem.warnings
        if abs(measured_ms - predicted_ms) > TOLERANCE * predicted_ms:
            yield (
                f"the measured mean is {abs(measured_ms / predicted_ms - 1):.0%} off the predicted one; "
                "the machine may be too busy, or the latencies too short beside its overhead"
            )
        if self._observed.stolen_share > MAX_STOLEN_SHARE:
            yield (
                f"this virtual machine's host took {self._observed.stolen_share:.0%} of its cores' time, "
                "which makes the overhead large and unsteady; run it again when the host is quieter"
            )
        if self._observed.repeated:
            yield (
                f"{self._observed.repeated:,} flow(s) were lost or got no path of their own, "
                "and were opened again"
            )

    def to_json(self) -> Json:
        """The result. Each switch has as many flows as any other, so a mean over either is the same."""
        means = _means(self._flows)
        return {
            "version": FORMAT_VERSION,
            "sites": self._plan.sites,
            **means,
            "calibration": {**self._overhead._asdict(), "flows": len(self._observed.calibration)},
            "flows": len(self._flows),
            "flows_per_second": 1 / self._observed.gap_s,
            "seed": self._plan.seed,
            "switches": self._switches(self._flows),
            "failures": list(map(self._failure, self._observed.outages)),
            "warnings": list(self._warnings(means["predicted_ms"], means["measured_ms"])),
        }
