"""Choosing one placement from a front: our default, and the methods of Lange's chapter 3."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from flowkeel.errors import InputError, RunError, suggest
from placement import latency_first
from placement.base.distances import Array
from placement.base.names import RANKINGS, WEIGHTINGS, choose
from placement.front import Front, Placement


def _share(part: Array, whole: Array | float, otherwise: float = 0.0) -> Array:
    return np.asarray(
        np.divide(part, whole, out=np.full(np.shape(part), otherwise), where=np.asarray(whole) != 0)
    )


def _from_zero(values: Array) -> Array:
    """The formulas need values from 0 up, which a user's objective may not give."""
    return np.asarray(values - np.minimum(values.min(axis=0), 0))


def weigh(values: Array, weighting: str) -> Array:
    """Equations 3.1 to 3.6. A constant objective gets no weight, unless all are constant."""
    values = _from_zero(values)
    span = values.max(axis=0) + values.min(axis=0)
    merit = _share(span - values, span, 1.0)
    if weighting == "entropy":
        chance = merit / merit.sum(axis=0)
        raw = math.log(len(values)) + (chance * np.log(np.where(chance > 0, chance, 1))).sum(axis=0)
    else:
        raw = merit.std(axis=0) / (merit.mean(axis=0) if weighting == "cv" else 1)
    raw = np.where(np.ptp(values, axis=0) > 0, np.maximum(raw, 0), 0)
    raw = raw if weighting != "uniform" and raw.any() else np.ones_like(raw)
    return np.asarray(raw / raw.sum())


def score(values: Array, weights: Array, ranking: str) -> Array:
    """Section 3.4. Higher is better, so VIKOR's is 1 less the thesis's."""
    values = _from_zero(values)
    least = values.min(axis=0)
    if ranking in ("saw", "mew"):
        # best / value is 0 for all others where the best is 0; such a column moves up by its least other
        # value.
        step = np.where(values > 0, values, np.inf).min(axis=0)
        values = values + np.where(least > 0, 0, np.where(np.isfinite(step), step, 1))
        merit = values.min(axis=0) / values
        return np.asarray(merit @ weights if ranking == "saw" else np.exp(np.log(merit) @ weights))
    if ranking == "topsis":
        scaled = weights * _share(values, np.linalg.norm(values, axis=0))
        to_best, to_worst = (
            np.linalg.norm(scaled - end, axis=1) for end in (scaled.min(axis=0), scaled.max(axis=0))
        )
        return _share(to_worst, to_best + to_worst, 1.0)
    regret = weights * _share(values - least, np.ptp(values, axis=0))
    parts = (regret.sum(axis=1).round(12), regret.max(axis=1).round(12))
    return np.asarray(1 - sum(_share(part - part.min(), float(np.ptp(part))) for part in parts) / 2)


def order(scores: Array) -> Array:
    """The best first; a tie goes to the earlier."""
    return np.argsort(-scores.round(12), kind="stable")


def all_ranks(values: Array) -> dict[tuple[str, str], Array]:
    """Each placement's rank, from 0, under each weighting and ranking."""
    weights = {weighting: weigh(values, weighting) for weighting in WEIGHTINGS}
    return {(w, r): np.argsort(order(score(values, weights[w], r))) for w, r in product(WEIGHTINGS, RANKINGS)}


@dataclass(frozen=True)
class Decision:
    """What `decide` returns: a front's placements in order of merit."""

    ranked: tuple[Placement, ...]
    """Those within the thresholds, the best first."""
    scores: tuple[float, ...]
    """In the same order. In a vote, the number of first places."""
    weights: dict[str, float] | None
    """None in a vote. By default, each objective's part in the score."""
    method: str
    reason: str = ""
    """In a line, what the choice achieves and what it gives up."""
    warnings: tuple[str, ...] = ()

    @property
    def choice(self) -> Placement:
        """The recommended placement."""
        return self.ranked[0]


def by_objective(objectives: tuple[str, ...], given: Mapping[str, float], what: str) -> dict[str, float]:
    """A user's numbers, under the objectives' exact names. `what` is for the error message."""
    names = {name.lower().replace("_", "-"): name for name in objectives}
    found = {}
    for key, value in given.items():
        if (name := names.get(key.strip().lower().replace("_", "-"))) is None:
            raise InputError(f"{what}: {key!r} is not one of the objectives; {suggest(key, objectives)}")
        if not math.isfinite(value):
            raise InputError(f"{what}: {key} is {value}; give a finite number")
        found[name] = float(value)
    return found


def own_weights(objectives: tuple[str, ...], weights: Mapping[str, float]) -> Array:
    """A user's weights in the order of the objectives, scaled to add up to 1."""
    given = by_objective(objectives, weights, "weights")
    found = np.array([given.get(name, 0.0) for name in objectives])
    if found.min() < 0 or not found.any():
        raise InputError("weights: give numbers from 0 up, and at least one above 0")
    found /= found.max()
    return np.asarray(found / found.sum())


def decide(
    front: Front,
    *,
    weighting: str | None = None,
    ranking: str | None = None,
    weights: Mapping[str, float] | None = None,
    at_most: Mapping[str, float] | None = None,
) -> Decision:
    """Rank a front's placements.

    By default the nodes' latencies come first, and the other objectives decide between near equals. Naming
    `weighting`, `ranking` or `weights` gives the thesis's methods, with entropy or mew for the one left out.
    `ranking` is saw, mew, topsis, vikor, or vote: the most first places over all 16 combinations, and then
    the best mean rank. `weights` replaces the weighting, an objective left out counting 0. Placements above
    a threshold in `at_most` are dropped first; if that leaves none, RunError says so.
    """
    by_default = weighting is None and ranking is None and weights is None
    weighting, ranking = (
        choose("entropy" if weighting is None else weighting, WEIGHTINGS, "weighting"),
        choose("mew" if ranking is None else ranking, (*RANKINGS, "vote"), "ranking"),
    )
    limits = by_objective(front.objectives, at_most or {}, "thresholds")
    kept = [
        each
        for each in front
        if all(each.objectives[name] <= limit + 1e-12 * abs(limit) for name, limit in limits.items())
    ]
    if not kept:
        least = ", ".join(f"{name} {min(each.objectives[name] for each in front):.6g}" for name in limits)
        raise RunError(
            "no placement on the front is within every threshold; the least values, each by itself, "
            f"are {least}"
        )
    values = np.array([[each.objectives[name] for name in front.objectives] for each in kept])
    vector = weigh(values, weighting) if weights is None else own_weights(front.objectives, weights)
    if by_default:
        scores, vector = latency_first.score(values, front.objectives)
        best_first, method = order(scores), latency_first.method(front.objectives)
    elif ranking == "vote":
        own = [np.argsort(order(score(values, vector, each))) for each in RANKINGS]
        ranks = np.array(list(all_ranks(values).values()) if weights is None else own)
        scores = (ranks == 0).sum(axis=0).astype(float)
        best_first, method = (
            np.lexsort((ranks.sum(axis=0), -scores)),
            f"majority vote of {len(ranks)} methods",
        )
    else:
        scores = score(values, vector, ranking)
        best_first, method = (
            order(scores),
            f"{weighting if weights is None else 'own'} weights, {ranking.upper()}",
        )
    shown = (
        None
        if ranking == "vote" and weights is None
        else dict(zip(front.objectives, vector.tolist(), strict=True))
    )
    ranked, chosen = tuple(kept[row] for row in best_first), int(best_first[0])
    reason = latency_first.explain(values, front.objectives, chosen)
    warnings = () if by_default else latency_first.warnings(values, front.objectives, chosen)
    return Decision(ranked, tuple(scores[best_first].tolist()), shown, method, reason, warnings)
