"""How far the 16 ways of ranking a front agree: the measures of Lange's section 3.4.1."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.optimize import brentq
from scipy.stats import kendalltau

from placement.base.distances import Array
from placement.decision import all_ranks
from placement.front import Front

_LUCE_ROUNDS = 500
_LUCE_PRIOR = 0.01
"""Without a little doubt, a placement that every method puts last would have worth 0."""


def kendall(a: Array, b: Array) -> float:
    """Kendall's tau of two rankings: 1 if they agree on every pair, and -1 if on none."""
    return float(kendalltau(a, b).statistic) if len(a) > 1 else 1.0


def spearman(a: Array, b: Array) -> float:
    """Spearman's rho of two rankings without ties."""
    count = len(a)
    return 1 - 6 * float(((a - b).astype(float) ** 2).sum()) / (count**3 - count) if count > 1 else 1.0


def gordon(a: Array, b: Array) -> int:
    """The most placements that both put in the same order."""
    tails: list[int] = []
    for rank in b[np.argsort(a)].tolist():
        tails[(at := bisect_left(tails, rank)) : at + 1] = [rank]
    return len(tails)


def luce(ranks: Array) -> Array:
    """Each ranking's log probability under Luce's model, fitted to them all by Hunter's (2004) iteration."""
    orders = np.argsort(ranks, axis=1)
    wins = (ranks < ranks.shape[1] - 1).sum(axis=0)
    worth = np.ones(ranks.shape[1])

    def remaining() -> Array:
        return np.cumsum(worth[orders][:, ::-1], axis=1)[:, ::-1]

    for _ in range(_LUCE_ROUNDS):
        exposure = 1 / remaining()
        exposure[:, -1] = 0
        total = np.take_along_axis(np.cumsum(exposure, axis=1), ranks, axis=1).sum(axis=0)
        worth = (wins + _LUCE_PRIOR) / (total + _LUCE_PRIOR)
        worth = np.maximum(worth / worth.mean(), 1e-280)
    return np.asarray(np.log(worth[orders] / remaining()).sum(axis=1))


def mallows(ranks: Array) -> tuple[float, list[float]]:
    """Theta by maximum likelihood, about the ranking by mean rank; and each ranking's log probability."""
    count = ranks.shape[1]
    centre = np.argsort(np.argsort(ranks.mean(axis=0), kind="stable"))
    swaps = np.array([round((1 - kendall(centre, row)) * math.comb(count, 2) / 2) for row in ranks])
    if not swaps.any():
        return 0.0, [0.0] * len(ranks)
    steps = np.arange(count)

    def excess(theta: float) -> float:
        powers = theta**steps
        return float((np.cumsum(steps * powers) / np.cumsum(powers)).sum() - swaps.mean())

    theta = 1.0 if excess(1.0) <= 0 else float(brentq(excess, 0.0, 1.0, xtol=1e-14))
    return theta, (swaps * math.log(theta) - np.log(np.cumsum(theta**steps)).sum()).tolist()


@dataclass(frozen=True)
class Agreement:
    """Lists and matrices follow `methods`."""

    methods: list[str]
    choices: list[list[str]]
    kendall: list[list[float]]
    spearman: list[list[float]]
    gordon: list[list[float]]
    luce_log_probability: list[float]
    mallows_theta: float
    mallows_log_probability: list[float]


def agreement(front: Front) -> Agreement:
    """Compare the rankings that the four weightings and four rankings give a front."""
    by_method = all_ranks(front.values)
    ranks = np.array(list(by_method.values()))

    def matrix(measure: Callable[[Array, Array], float]) -> list[list[float]]:
        found = [[0.0] * len(ranks) for _ in ranks]
        for a, b in combinations_with_replacement(range(len(ranks)), 2):
            found[a][b] = found[b][a] = measure(ranks[a], ranks[b])
        return found

    methods = ["-".join(method) for method in by_method]
    choices = [list(front.placements[row.argmin()].sites) for row in ranks]
    return Agreement(
        methods,
        choices,
        matrix(kendall),
        matrix(spearman),
        matrix(gordon),
        luce(ranks).tolist(),
        *mallows(ranks),
    )
