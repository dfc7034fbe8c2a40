"""Placements, fronts, and the distance between two fronts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from flowkeel.errors import InputError
from placement.base.distances import Array
from placement.base.names import BUILT_IN_OBJECTIVES
from placement.problem import Problem, numbered


@dataclass(frozen=True)
class Placement:
    """The sites of the controllers, and the value of each objective for them."""

    sites: tuple[str, ...]
    objectives: dict[str, float]
    assignment: dict[str, str] | None = None
    """Each node's site, where the method chose it; otherwise that is the nearest."""

    def to_json(self) -> dict[str, Any]:
        """The placement as `flowkeel place` prints it."""
        found = {"sites": list(self.sites), "objectives": self.objectives}
        return found | {"assignment": self.assignment} if self.assignment else found


class Statistics(NamedTuple):
    """One objective's range, mean and variance over every placement."""

    least: float
    most: float
    mean: float
    variance: float


@dataclass(frozen=True)
class Front:
    """One placement for each distinct vector of values that no other dominates, in order of those values."""

    problem: Problem = field(repr=False)
    objectives: tuple[str, ...]
    placements: tuple[Placement, ...] = field(repr=False)
    method: str
    """The one that was used, also when `auto` was asked for."""
    exact: bool
    evaluated: int
    seconds: float
    interrupted: bool = False
    statistics: dict[str, Statistics] | None = field(default=None, repr=False)
    """Known after a whole exhaustive search with one k."""

    def __len__(self) -> int:
        return len(self.placements)

    def __iter__(self) -> Iterator[Placement]:
        return iter(self.placements)

    @property
    def values(self) -> Array:
        """By placement and objective."""
        return np.array([[placement.objectives[name] for name in self.objectives] for placement in self])


def normaliser(problem: Problem, objective: str) -> float:
    """What the thesis divides an objective by: the diameter, or the number or total weight of the nodes."""
    if objective not in BUILT_IN_OBJECTIVES:
        return 1.0
    if "latency" in objective:
        return problem.diameter or 1.0
    return (
        float(numbered(problem).weights.sum() / numbered(problem).weight_scale)
        if "imbalance" in objective
        else len(problem.names)
    )


def front_distance(
    reference: Front, estimate: Front, ranges: Mapping[str, float] | None = None
) -> tuple[float, float]:
    """delta1 and delta2 of equations 2.2 and 2.3: the mean and the worst shortfall of `estimate`.

    Each objective counts relative to its range: over all placements if the reference is exhaustive, else
    over the reference front, unless `ranges` gives it.
    """
    if reference.objectives != estimate.objectives:
        raise InputError("the two fronts must have the same objectives, in the same order")
    if ranges is None and reference.statistics:
        ranges = {name: found.most - found.least for name, found in reference.statistics.items()}
    spans = [ranges[name] for name in reference.objectives] if ranges else np.ptp(reference.values, axis=0)
    return deltas(reference.values, estimate.values, spans)


def deltas(reference: Array, estimate: Array, ranges: Sequence[float] | Array) -> tuple[float, float]:
    """As `front_distance`, for values by placement and objective."""
    spans = np.where(np.asarray(ranges) > 0, ranges, np.inf)
    columns = np.ascontiguousarray((estimate / spans).T)
    gaps = [max(0.0, (columns - point[:, None]).max(axis=0).min()) for point in reference / spans]
    return float(np.mean(gaps)), float(np.max(gaps))
