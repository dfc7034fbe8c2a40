"""The least maximum distance: local search for covers at ever smaller radii, then HiGHS to rule out
the rest.
"""

import math

import numpy as np

from placement.base.distances import Array
from placement.base.running import Clock
from placement.base.solver import Program
from placement.kernels.center import cover
from placement.kernels.jit import new_rng

_FIRST_STEPS = 2000


class KCenter:
    """Searches for the k sites with the least worst `distance`, which is by site and node."""

    def __init__(self, distance: Array, k: int, seed: int, clock: Clock) -> None:
        self._distance, self._k, self._clock, self._rng = distance, k, clock, new_rng(seed)
        self._radii = np.unique(distance)
        self.value, self.bound = math.inf, float(distance.min(axis=0).max())
        self._hard_nodes: set[int] = set()
        self._take(distance.max(axis=1).argmin(keepdims=True))
        if k == 1:
            self.bound = self.value
        self._work = np.zeros((3, distance.shape[1]), np.int64), np.zeros((2, k), np.int64)
        clock.prepare(cover, np.zeros((1, 1), bool), *[self.sites] * 3, *self._work, 0, self._rng, clock.stop)

    @property
    def _over(self) -> bool:
        return self.bound >= self.value or bool(self._clock.stop[0])

    def _take(self, sites: Array) -> None:
        """Fill a placement up to k sites, each next to the farthest node, and keep it if it is better."""
        chosen, near = list(sites), self._distance[sites].min(axis=0)
        while len(chosen) < self._k:
            options = self._distance[:, near.argmax()].copy()
            options[chosen] = np.inf
            chosen.append(options.argmin())
            near = np.minimum(near, self._distance[chosen[-1]])
        if near.max() < self.value:
            self.sites, self.value = np.array(chosen, dtype=np.int64), float(near.max())

    def _search(self, steps: int) -> None:
        """Bisect between the bound and the value, trusting a search of so many steps."""
        low = np.searchsorted(self._radii, self.bound)
        while low < (high := np.searchsorted(self._radii, self.value)) and not self._over:
            middle = (low + 3 * high) // 4
            reaches = self._distance <= self._radii[middle]
            starts, sites = np.concatenate([[0], reaches.sum(axis=1).cumsum()]), self.sites.copy()
            reached = np.ascontiguousarray(np.nonzero(reaches)[1])
            if cover(
                np.ascontiguousarray(reaches.T),
                starts,
                reached,
                sites,
                *self._work,
                steps,
                self._rng,
                self._clock.stop,
            ):
                self._take(sites)
            else:
                low = middle + 1

    def _settle(self, radius: float, seconds: float) -> bool:
        """Find a cover of this radius, or prove that there is none. Returns False if the time ran out.

        The program holds only the nodes that earlier answers missed, which are few.
        """
        reaches, until_s = self._distance <= radius, self._clock.elapsed_s + seconds
        missed = np.arange(reaches.shape[1])
        while True:
            taken = np.zeros(len(reaches), bool)
            for node in missed[np.argsort(reaches[:, missed].sum(axis=0), kind="stable")]:
                if not (taken & reaches[:, node]).any():  # nodes that share no site say the most
                    taken |= reaches[:, node]
                    self._hard_nodes.add(int(node))
            patterns, sites = np.unique(reaches[:, sorted(self._hard_nodes)], axis=0, return_index=True)
            program = Program()
            is_open = program.variables(np.ones(len(sites)))
            site, node = np.nonzero(patterns)
            program.constraints(patterns.shape[1], (node, is_open[site], 1), lower=1)
            program.constraints(1, (0, is_open, 1), upper=self._k)
            outcome = program.solve(
                until_s - self._clock.elapsed_s, self._clock.stop, mip_abs_gap=float(self._k)
            )
            if outcome.x is None:
                if outcome.finished:
                    self.bound = float(self._radii[np.searchsorted(self._radii, radius, "right")])
                return outcome.finished
            self._take(sites[outcome.x > 0.5])
            missed = np.flatnonzero(~reaches[sites[outcome.x > 0.5]].any(axis=0))
            if self.value <= radius:
                return True

    def solve(self) -> None:
        """Improve `sites`, `value` and `bound` until the last two meet or the clock says stop."""
        steps, seconds = _FIRST_STEPS, 5.0
        while not self._over:
            self._search(steps)
            while not self._over:
                low, high = np.searchsorted(self._radii, [self.bound, self.value])
                if not self._settle(self._radii[(low + high) // 2], min(seconds, self._clock.left_s)):
                    break
            steps, seconds = 8 * steps, 3 * seconds
