"""The best placement of a small problem, by trying all in numpy. It waits for no compiler."""

import math

import numpy as np

from placement.base.distances import Array
from placement.objectives.batches import every_placement


class Enumeration:
    """`distance` is by site and node. With a `weight` by node it minimises the sum, else the maximum."""

    def __init__(self, distance: Array, weight: Array | None, k: int) -> None:
        self._distance, self._weight = distance, weight
        self.sites, self.value, self.bound = np.arange(k), math.inf, 0.0

    def solve(self) -> None:
        """Of equal placements, the first in the file's order stays."""
        count, nodes = self._distance.shape
        for batch in every_placement(count, nodes, len(self.sites)):
            near = self._distance[batch.T].min(axis=0)
            values = near.max(axis=1) if self._weight is None else (near * self._weight).sum(axis=1)
            if values.min() < self.value:
                self.sites, self.value = batch[values.argmin()], float(values.min())
        self.bound = self.value
