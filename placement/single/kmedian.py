"""The least total distance: local search and a Lagrangian bound, then HiGHS on what the bound leaves open."""

import math

import numpy as np

from placement.base.distances import Array
from placement.base.running import Clock
from placement.base.solver import Program
from placement.kernels.median import descend, reduced_costs

MAX_PAIRS = 150_000
"""With more pairs of site and node left, HiGHS would not get past its first relaxation."""
_TOLERANCE = 1e-9


class KMedian:
    """Searches for the k sites with the least total `cost`, which is by site and node, in whole numbers."""

    def __init__(self, cost: Array, k: int, seed: int, clock: Clock) -> None:
        self._cost, self._k, self._clock = np.ascontiguousarray(cost), k, clock
        self._random = np.random.default_rng(seed)
        self._work = np.zeros((cost.shape[1], 2)), np.zeros((cost.shape[1], 2), np.int64), np.zeros(k)
        self.sites = (
            self._random.choice(len(cost), k, replace=False)
            if k > 1
            else cost.sum(axis=1).argmin(keepdims=True)
        )
        self.value = float(cost[self.sites].min(axis=0).sum())
        self.bound = self.value if k == 1 else float(cost.min(axis=0).sum())
        clock.prepare(descend, self._cost, self.sites, 0, *self._work, clock.stop)
        clock.prepare(reduced_costs, self._cost, np.zeros(1), np.zeros(1))

    @property
    def _over(self) -> bool:
        return self.bound >= self.value or bool(self._clock.stop[0])

    def _raise_bound(self, bound: float) -> None:
        if bound > self.bound:
            closed = bound >= self.value * (1 - _TOLERANCE)
            self.bound = self.value if closed else max(self.bound, math.ceil(bound * (1 - _TOLERANCE)))

    def _improve(self, sites: Array) -> None:
        sites = np.array(sites, dtype=np.int64)
        value = descend(
            self._cost, sites, int(self._random.integers(len(self._cost))), *self._work, self._clock.stop
        )
        if value <= self.value:
            self.sites, self.value = sites, value

    def _wander(self, rounds: float) -> None:
        """Shake and descend, until so many rounds in a row bring nothing."""
        fruitless = 0
        while fruitless < rounds and not self._over:
            before, sites = self.value, self.sites.copy()
            unused = np.setdiff1d(np.arange(len(self._cost)), sites)
            count = min(1 + fruitless % 8, self._k, len(unused))
            sites[self._random.permutation(self._k)[:count]] = self._random.permutation(unused)[:count]
            self._improve(sites)
            fruitless = fruitless + 1 if self.value == before else 0

    def _relax(self) -> tuple[Array, Array]:
        """Subgradient steps on the nodes' prices. The sites that they favour start descents too."""
        cost, k = self._cost, self._k
        prices, worth = cost[self.sites].min(axis=0), np.zeros(len(cost))
        best, best_prices, best_worth = -math.inf, prices, worth
        pace, stalled, step = 2.0, 0, 0
        direction = np.zeros_like(prices)
        while pace > 1e-4 and step < 5000 and not self._over:
            reduced_costs(cost, prices, worth)
            chosen = np.argpartition(worth, k - 1)[:k]
            bound = float(prices.sum() + worth[chosen].sum())
            stalled = 0 if bound > best + 1e-7 * self.value else stalled + 1
            if bound > best:
                best, best_prices, best_worth = bound, prices, worth.copy()
                self._raise_bound(bound)
            slack = 1.0 - (cost[chosen] < prices).sum(axis=0)
            if step % 10 == 0 or not slack.any():
                self._improve(chosen)
                self._raise_bound(best)
            direction = 0.7 * slack + 0.3 * direction
            if not (slack.any() and direction.any()):
                break
            if stalled >= 30:
                pace, stalled = pace / 2, 0
            prices, step = (
                prices + pace * (self.value - bound) / (direction @ direction) * direction,
                step + 1,
            )
        return best_prices, best_worth

    def _prove(self, prices: Array, worth: Array) -> None:
        """Solve the program without the sites and pairs whose reduced cost rules them out."""
        cost, k = self._cost, self._k
        cheapest = np.sort(worth)[:k]
        opening = prices.sum() + cheapest.sum() + np.maximum(worth - cheapest[-1], 0)
        possible = opening[:, None] + np.maximum(cost - prices, 0) <= self.value * (1 + _TOLERANCE) - 1
        owners = self.sites[cost[self.sites].argmin(axis=0)]
        possible[owners, np.arange(len(prices))] = True
        site, node = np.nonzero(possible)
        if len(site) > MAX_PAIRS:
            return
        unit = max(1.0, self.value / 1e7)  # keeps the costs in the range that HiGHS's tolerances suit
        program, pairs = Program(), np.arange(len(site))
        is_open = program.variables(
            np.zeros(len(cost)), upper=possible.any(axis=1) | np.isin(np.arange(len(cost)), self.sites)
        )
        serves = program.variables(cost[site, node] / unit, whole=False)
        program.constraints(len(prices), (node, serves, 1), lower=1, upper=1)
        program.constraints(len(site), (pairs, serves, 1), (pairs, is_open[site], -1), upper=0)
        program.constraints(1, (0, is_open, 1), lower=k, upper=k)
        start = np.concatenate([np.isin(is_open, self.sites), owners[node] == site])
        outcome = program.solve(
            self._clock.left_s, self._clock.stop, start, mip_abs_gap=max(0.99 / unit, 1e-6)
        )
        if outcome.x is not None:
            self._improve(np.argsort(-outcome.x[is_open])[:k])
        if math.isfinite(outcome.bound):
            self._raise_bound(self.value if outcome.finished else outcome.bound * unit)

    def solve(self) -> None:
        """Improve `sites`, `value` and `bound` until the last two meet or the clock says stop."""
        if self._over:
            return
        self._improve(self.sites)
        relaxation = self._relax()
        self._wander(300)
        if not self._over:
            self._prove(*relaxation)
        self._wander(math.inf if math.isfinite(self._clock.left_s) else 10_000)
