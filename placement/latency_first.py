"""The default choice from a front: low latency for the nodes, with the other objectives as tie-breakers.

The thesis's weightings favour whichever objective varies most along the front. That is the latency between
controllers, which is least when they all stand in one corner of the network.
"""

from collections.abc import Sequence

import numpy as np

from placement.base.distances import Array
from placement.base.names import CONTROLLERS

LATENCIES = (
    {"avg-latency": 2, "max-latency": 1, "setup-latency": 2},
    {"avg-latency-controller-failures": 2, "max-latency-controller-failures": 1},
)
"""The objectives that come first, with their weights. The second group stands in for lack of the first."""
OTHERS = 0.15
"""Being worst in all the other objectives counts as about this much more latency than being best in them."""
FAR = 1.5
"""A choice with this many times the least latency gets a warning."""
GIVEN_UP = 0.25
"""An objective is given up if the choice lies this far from its best value towards its worst."""


def _leading(objectives: Sequence[str]) -> dict[int, float]:
    """The columns that come first, with weights that add up to 1."""
    for weights in LATENCIES:
        if found := {column: weights[name] for column, name in enumerate(objectives) if name in weights}:
            return {column: weight / sum(found.values()) for column, weight in found.items()}
    return {}


def _ratios(values: Array) -> Array:
    """Each value over the least. If that is 0, all first move up by the least other value."""
    step = 0.0 if values.min() > 0 else values[values > 0].min() if values.any() else 1.0
    return np.asarray((values + step) / (values.min() + step))


def _regrets(values: Array) -> Array:
    """From 0 for each objective's best value, to 1 for its worst."""
    span = np.ptp(values, axis=0)
    return np.asarray((values - values.min(axis=0)) / np.where(span > 0, span, 1))


def method(objectives: Sequence[str]) -> str:
    """The name of the rule that `score` applies to these objectives."""
    if not _leading(objectives):
        return "all objectives alike"
    return "latency first, at the knee over k" if CONTROLLERS in objectives else "latency first"


def score(values: Array, objectives: Sequence[str]) -> tuple[Array, Array]:
    """Each placement's score, which is 1 for one that is best in everything, and each objective's weight."""
    leading, losses, weights = _leading(objectives), _regrets(values), np.zeros(len(objectives))
    for column, weight in leading.items():
        losses[:, column], weights[column] = np.log(_ratios(values[:, column])), weight
    if leading and CONTROLLERS in objectives:
        # All the further controllers together cost what they gain together, which puts the best at the knee.
        column, latency = objectives.index(CONTROLLERS), losses @ weights
        weights[column] = latency[losses[:, column] == 0].min() - latency.min()
    rest = [
        c for c, name in enumerate(objectives) if c not in leading and not (leading and name == CONTROLLERS)
    ]
    weights[rest] = (OTHERS if leading else 1) / max(len(rest), 1)
    return np.exp(-losses @ weights), weights / weights.sum()


def _peers(values: Array, objectives: Sequence[str], chosen: int) -> Array:
    """The placements with no more controllers than the chosen one."""
    if CONTROLLERS not in objectives:
        return values
    counts = values[:, objectives.index(CONTROLLERS)]
    return np.asarray(values[counts <= counts[chosen]])


def _beside_least(name: str, value: float, least: float) -> str:
    if value <= least:
        return f"{name} is {value:.4g}, the least on the front"
    above = f"{value / least - 1:.{0 if value > 1.01 * least else 1}%} above" if least > 0 else "against"
    return f"{name} is {value:.4g}, {above} the least ({least:.4g})"


def explain(values: Array, objectives: Sequence[str], chosen: int) -> str:
    """What one placement achieves, and what it gives up."""
    leading, own, peers = _leading(objectives), values[chosen], _peers(values, objectives, chosen)
    least, span = peers.min(axis=0), np.ptp(peers, axis=0)
    achieved = [_beside_least(objectives[column], own[column], least[column]) for column in leading]
    given_up = [
        f"{name} ({own[column]:.4g}, where {least[column]:.4g} is possible)"
        for column, name in enumerate(objectives)
        if column not in leading
        and name != CONTROLLERS
        and own[column] - least[column] > GIVEN_UP * span[column]
    ]
    first = f"Its {', and its '.join(achieved)}. " if achieved else ""
    if len(leading) + (CONTROLLERS in objectives) == len(objectives):
        return first.strip()
    return first + (
        f"It gives up {', '.join(given_up)}." if given_up else "It gives up little in any objective."
    )


def warnings(values: Array, objectives: Sequence[str], chosen: int) -> tuple[str, ...]:
    """A warning if a placement's latency is far from the least."""
    own, least = values[chosen], _peers(values, objectives, chosen).min(axis=0)
    return tuple(
        "this choice is far from the best latency: its "
        f"{_beside_least(objectives[column], own[column], least[column])}. "
        "With no weighting, ranking or weights named, latency comes first"
        for column in _leading(objectives)
        if own[column] > FAR * least[column]
    )[:1]
