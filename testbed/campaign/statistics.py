"""Means and paired differences, with 95% confidence intervals over runs."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from statistics import fmean, stdev
from typing import NamedTuple

from scipy.special import stdtrit

from testbed.campaign.plan import CampaignPlan, Parameters
from testbed.campaign.work import Record


class Estimate(NamedTuple):
    """The mean of `n` independent values."""

    n: int
    mean: float
    margin: float | None
    """Half the width of Student's 95% interval; None for a single value."""

    @classmethod
    def of(cls, values: Sequence[float]) -> "Estimate | None":
        """The estimate from these values, or None if there are none."""
        if not (n := len(values)):
            return None
        return cls(
            n, fmean(values), float(stdtrit(n - 1, 0.975)) * stdev(values) / math.sqrt(n) if n > 1 else None
        )

    @property
    def excludes_zero(self) -> bool:
        """Whether a difference is significant at the 5% level."""
        return self.margin is not None and abs(self.mean) > self.margin


class Group:
    """The good runs at the points that have certain parameter values; with none, at all points.

    Runs that share a seed can share their flows, so they are not independent. A seed therefore gives one
    value, its mean over the points, and only if it has all of them.
    """

    def __init__(self, plan: CampaignPlan, records: Sequence[Record], fixed: Parameters) -> None:
        self.fixed = fixed
        self.strategies = [each.name for each in plan.strategies]
        self._points = sum(fixed.items() <= point.parameters.items() for point in plan.points)
        self.runs: dict[str, list[Record]] = {name: [] for name in self.strategies}
        for record in records:
            if record.status == "ok" and fixed.items() <= record.parameters.items():
                self.runs[record.strategy].append(record)

    def _by_seed(self, strategy: str, metric: str) -> Mapping[int, float]:
        found: dict[int, list[float]] = {}
        for record in self.runs[strategy]:
            if (value := getattr(record.metrics, metric)) is not None:
                found.setdefault(record.seed, []).append(value)
        return {seed: fmean(values) for seed, values in found.items() if len(values) == self._points}

    def mean(self, strategy: str, metric: str) -> Estimate | None:
        """A strategy's mean over the seeds, or None if no seed has the metric."""
        return Estimate.of(list(self._by_seed(strategy, metric).values()))

    def difference(self, strategy: str, baseline: str, metric: str) -> Estimate | None:
        """`strategy` less `baseline`, on the same flows."""
        ours, theirs = self._by_seed(strategy, metric), self._by_seed(baseline, metric)
        return Estimate.of([value - theirs[seed] for seed, value in ours.items() if seed in theirs])

    def pairs(self) -> Iterator[tuple[str, str]]:
        """Each strategy, with each one before it as its baseline."""
        return ((later, earlier) for earlier, later in combinations(self.strategies, 2))
