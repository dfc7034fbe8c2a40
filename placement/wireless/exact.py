"""The least overhead, proven: one program for each number of controllers, the lowest bound first."""

import math
from collections.abc import Iterable

import numpy as np

from placement.base.distances import Array
from placement.base.running import Clock
from placement.base.solver import Program, add_pairs
from placement.wireless.overhead import Overhead

MAX_DEVICES = 300
"""With more, only the counting bound is given."""
_TOLERANCE = 1e-7


class WirelessProver:
    """Raises the bound on the overhead, and keeps in `sites` any better placement that it meets."""

    def __init__(self, overhead: Overhead, sites: Array, counts: Iterable[int], clock: Clock) -> None:
        self.sites, self.value = sites, overhead(sites)
        self._overhead, self._clock = overhead, clock
        # Every other device is at least a hop away, and a controller's peers are at best its nearest devices.
        own = (overhead.opening - overhead.per_hop)[:, None] + np.sort(overhead.pair, axis=1).cumsum(
            axis=1
        ) / 2
        self._bounds = {
            count: float(overhead.per_hop.sum() + np.sort(own[:, count - 1])[:count].sum())
            for count in counts
        }

    def _open(self) -> list[int]:
        return sorted(
            (count for count, bound in self._bounds.items() if bound < self._cutoff),
            key=self._bounds.__getitem__,
        )

    @property
    def _cutoff(self) -> float:
        return self.value - _TOLERANCE * max(self.value, 1e-3)

    @property
    def bound(self) -> float:
        """No placement with an allowed number of controllers has less overhead."""
        return next((max(0.0, self._bounds[count]) for count in self._open()), self.value)

    def _program(self, count: int) -> tuple[Program, Array]:
        overhead, program = self._overhead, Program()
        is_open = program.variables(overhead.opening)
        add_pairs(program, is_open, overhead.pair, count)
        for radius in range(
            int(overhead.hops.max())
        ):  # a device pays once for each radius without a controller
            beyond = program.variables(overhead.per_hop, whole=False)
            device, site = np.nonzero(overhead.hops <= radius)
            program.constraints(
                len(beyond), (np.arange(len(beyond)), beyond, 1), (device, is_open[site], 1), lower=1
            )
        return program, is_open

    def solve(self) -> None:
        """Solve each open number's relaxation and then its program, until none is open or time is up."""
        tried: dict[int, int] = {}
        while len(self._overhead.hops) <= MAX_DEVICES and not self._clock.stop[0] and self._clock.left_s > 0:
            count = next((count for count in self._open() if tried.get(count, 0) < 2), None)
            if count is None:
                return
            relaxed, tried[count] = count not in tried, tried.get(count, 0) + 1
            program, is_open = self._program(count)
            cutoff = math.inf if relaxed else self._cutoff
            outcome = program.solve(
                self._clock.left_s, self._clock.stop, relaxed=relaxed, objective_bound=cutoff, mip_abs_gap=0.0
            )
            if outcome.x is not None:
                sites = np.argsort(-outcome.x[is_open])[:count]
                if self._overhead(sites) < self.value:
                    self.sites, self.value = sites, self._overhead(sites)
            self._bounds[count] = max(self._bounds[count], min(outcome.bound, cutoff))
