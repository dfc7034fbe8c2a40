"""The least total distance: local search, then branch and bound with a Lagrangian bound."""

import heapq
import itertools
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from placement.base.distances import Array
from placement.base.running import Clock
from placement.base.solver import Program
from placement.kernels.jit import new_rng
from placement.kernels.median import Ascent, Swaps, ascend, wander

MAX_PAIRS = 20_000
"""If no more pairs of site and node are left, HiGHS gets a try. It copes better with many ties."""
_BRANCHES_BEFORE_HIGHS = 200
_TOLERANCE = 1e-9
_MAX_STORED_PRICES = 30_000_000


class _Branch(NamedTuple):
    """The placements among `sites` that have the first `forced` of them."""

    bound: float
    number: int
    sites: Array
    forced: int
    prices: Array


class KMedian:
    """Searches for the k sites with the least weighted sum of `distance`, which is by node and site."""

    def __init__(self, distance: Array, weight: Array, k: int, seed: int, clock: Clock) -> None:
        nodes, count = distance.shape
        self._k, self._clock, self._rng = k, clock, new_rng(seed)
        self._swaps = Swaps(
            distance,
            weight,
            sites=np.zeros(k, np.int64),
            nearest=np.zeros((nodes, 2)),
            slots=np.zeros((nodes, 2), np.int64),
            gain=np.zeros(count),
            loss=np.zeros((k, count)),
        )
        self._numbers = itertools.count()
        self.sites, self.value, self.bound = np.arange(k), math.inf, 0.0
        if k in (1, count):
            self.sites = np.argsort(weight @ distance, kind="stable")[:k]
            self.value = self.bound = float(distance[:, self.sites].min(axis=1) @ weight)
        else:
            clock.prepare(wander, self._swaps, self.sites, True, 0, self._rng, clock.stop)
            one = np.zeros(1)
            arguments = self.sites, 0, k, one, (0.0, 0.0), 0.0, (0, 0), clock.stop
            clock.prepare(ascend, Ascent(np.zeros((1, 1)), *[one] * 5), *arguments)

    @cached_property
    def _ascent(self) -> Ascent:
        cost = np.ascontiguousarray(self._swaps.distance.T) * self._swaps.weight
        return Ascent(cost, *np.zeros((3, cost.shape[1])), *np.zeros((2, len(cost))))

    @property
    def _over(self) -> bool:
        return self.bound >= self.value or bool(self._clock.stop[0])

    @property
    def _enough(self) -> float:
        """A bound that rules out any lower total, since totals are whole numbers."""
        return min(self.value * (1 - _TOLERANCE), self.value - 0.999)

    def _raise_bound(self, bound: float) -> None:
        whole = self.value if bound >= self._enough else math.ceil(bound * (1 - _TOLERANCE))
        self.bound = max(self.bound, whole)

    def _improve(self, sites: Array, rounds: int = 0, is_fresh: bool = False) -> bool:
        sites, before = np.array(sites, dtype=np.int64), self.value
        value = wander(self._swaps, sites, is_fresh, rounds, self._rng, self._clock.stop)
        if value <= self.value:
            self.sites, self.value = sites, value
        return value < before

    def _wander(self, rounds: int) -> None:
        """Shake and descend, until so many rounds in a row bring nothing."""
        while not self._over and self._improve(self.sites, rounds):
            pass

    def _ascend(self, branch: _Branch, pace: float, steps: int, patience: int) -> tuple[float, float]:
        aims, stop = (self.value, self._enough), self._clock.stop
        arguments = branch.sites, branch.forced, self._k, branch.prices, aims, pace, (steps, patience), stop
        return ascend(self._ascent, *arguments)

    def _narrowed(self, branch: _Branch, bound: float) -> _Branch:
        """Right after `_ascend`: drop each site that a lower total cannot have, and force each it must."""
        sites, k, spare = branch.sites, self._k, self._enough - bound
        worth = self._ascent.worth[sites]
        if not branch.forced < k < len(sites):
            return branch._replace(bound=max(bound, branch.bound))
        forced = branch.forced + int((worth[k] - worth[branch.forced : k] > spare).sum())
        kept = k + int((worth[k:] - worth[k - 1] <= spare).sum())
        return _Branch(max(bound, branch.bound), branch.number, sites[:kept], forced, branch.prices)

    def _relax(self) -> _Branch:
        """Find good prices for the whole problem. The sites that they favour start descents too."""
        cost = self._ascent.cost
        root, pace = _Branch(0.0, -1, np.arange(len(cost)), 0, cost[self.sites].min(axis=0)), 2.0
        for _ in range(100):
            bound, pace = self._ascend(root, pace, steps=50, patience=20)
            self._raise_bound(bound)
            if not self._over:
                self._improve(root.sites[: self._k])
                self._improve(root.sites[np.argsort(-self._ascent.usage[root.sites])[: self._k]], 3)
                self._raise_bound(bound)
            root = self._narrowed(root, bound)
            if self._over or pace < 0.01:
                break
        return root

    def _split(self, branch: _Branch) -> list[_Branch]:
        """Bound a branch. If that does not rule it out, split it at the site that is most in doubt."""
        k, cost = self._k, self._ascent.cost
        branch = branch._replace(prices=branch.prices.copy())
        bound, _ = self._ascend(branch, pace=1.5, steps=60, patience=10)
        if bound >= self._enough:
            return []
        branch = self._narrowed(branch, bound)
        sites, forced = branch.sites, branch.forced
        if cost[sites[:k]].min(axis=0).sum() < self.value or next(self._numbers) % 20 == 0:
            self._improve(sites[np.argsort(-self._ascent.usage[sites])[:k]])
            self._improve(sites[:k])
        if not forced < k < len(sites):
            return []
        at = forced + int(np.abs(self._ascent.usage[sites[forced:]] - 0.5).argmin())
        without = np.delete(sites, at)
        return [
            _Branch(branch.bound, next(self._numbers), each, count, branch.prices)
            for each, count in ((without, forced), (np.insert(without, forced, sites[at]), forced + 1))
        ]

    def _prove(self, root: _Branch) -> None:
        """Give HiGHS the program without the pairs that the root's prices rule out, if that is small."""
        bound, _ = self._ascend(root, pace=0.0, steps=0, patience=0)
        k, cost, worth = self._k, self._ascent.cost[root.sites], self._ascent.worth[root.sites]
        opening = bound + np.maximum(worth - worth[k - 1], 0) * (np.arange(len(worth)) >= k)
        site, node = np.nonzero(opening[:, None] + np.maximum(cost - root.prices, 0) < self._enough)
        if len(site) > MAX_PAIRS:
            return
        unit = max(1.0, self.value / 1e7)  # keeps the costs in the range that HiGHS's tolerances suit
        program, pairs, cutoff = Program(), np.arange(len(site)), self._enough
        is_open = program.variables(np.zeros(len(cost)))
        serves = program.variables(cost[site, node] / unit, whole=False)
        program.constraints(len(root.prices), (node, serves, 1), lower=1, upper=1)
        program.constraints(len(site), (pairs, serves, 1), (pairs, is_open[site], -1), upper=0)
        program.constraints(1, (0, is_open[: root.forced], 1), lower=root.forced)
        program.constraints(1, (0, is_open, 1), lower=k, upper=k)
        outcome = program.solve(
            self._clock.left_s / 2, self._clock.stop, objective_bound=cutoff / unit, mip_abs_gap=1e-6
        )
        if outcome.x is not None:
            self._improve(root.sites[np.argsort(-outcome.x[is_open])[:k]])
        if outcome.finished or math.isfinite(outcome.bound):
            self._raise_bound(self.value if outcome.finished else min(outcome.bound * unit, cutoff))

    def _branch(self, root: _Branch) -> None:
        """The lowest bound goes first, until the branches would fill the memory; then the newest."""
        waiting, newest = [root], list[_Branch]()
        for step in itertools.count():
            if step == _BRANCHES_BEFORE_HIGHS:
                self._prove(root)
            if self._over or not (waiting or newest):
                break
            if not newest:
                self._raise_bound(waiting[0].bound)
                newest.append(heapq.heappop(waiting))
            branch = newest.pop()
            for part in self._split(branch) if branch.bound < self._enough else ():
                if len(waiting) * len(root.prices) < _MAX_STORED_PRICES and not newest:
                    heapq.heappush(waiting, part)
                else:
                    newest.append(part)
        if not (waiting or newest):
            self.bound = self.value

    def solve(self) -> None:
        """Improve `sites`, `value` and `bound` until the last two meet or the clock says stop."""
        if self.value == math.inf:
            self._improve(self.sites, is_fresh=True)
        self._wander(max(30, 3 * self._k))
        if not self._over:
            root = self._relax()
            self._wander(300)
            self._branch(root)
