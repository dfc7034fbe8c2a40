"""Takes the noise out of repeated measurements without lagging behind real changes.

It keeps running means of several lengths, and uses the one that would have best predicted the last reports.
Steady traffic with noisy reports thus gets a long mean, and traffic that really changes gets a short one.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

GAINS = np.array([1 / 32, 1 / 8, 1 / 4, 1 / 2, 1])
"""The weight of the newest measurement in each running mean."""
HANDICAP = 10.0
"""To rule out chance, a shorter mean must predict better by up to this over the sample size."""
MIN_JUMP, JUMP_NOISES = 0.05, 5
"""A relative change above MIN_JUMP plus this many times the noise is real, and starts the means afresh."""
MAX_NOISE = 0.3
_SCORE_DECAY = 0.95
_DEVIATIONS_PER_MEDIAN = 1.48


class Smoothed(NamedTuple):
    """One entry for each key."""

    values: Floats
    errors: Floats
    """The standard error of each value."""
    jumps: Floats
    """1 for a value that has just jumped up, -1 for one that has jumped down, and else 0."""
    samples: Floats
    """How many measurements there have been since the last jump."""


class Smoother:
    """Running means for many keys, whose measurements are taken to share one relative noise."""

    def __init__(self) -> None:
        self._noise = 0.0
        """The median distance of a measurement from its prediction, relative to its size."""
        self._scores, self._scored, self._best = np.zeros(len(GAINS)), 0.0, 0
        self._columns: dict[Hashable, int] = {}
        self._means = np.zeros((len(GAINS), 1))
        self._samples, self._sizes = np.zeros(1), np.zeros(1)
        """In these arrays the last column stands for every key that is new."""

    def forget(self, keys: Iterable[Hashable]) -> None:
        """These values are known to change, so their next measurements start afresh."""
        for key in keys:
            self._columns.pop(key, None)

    def update(self, keys: Sequence[Hashable], measured: Floats, sizes: Floats) -> Smoothed:
        """Take in one measurement for each key. Its noise is in proportion to its entry in `sizes`."""
        columns = np.array([self._columns.get(key, -1) for key in keys], np.int64)
        means, known, best = self._means[:, columns], columns >= 0, self._best
        usual = np.where(known, self._sizes[columns], sizes)
        misses = np.abs(measured - means) / np.maximum((sizes + usual) / 2, 1.0)
        jump = MIN_JUMP + JUMP_NOISES * self._noise
        jumped = known & (misses[best] > jump)
        jumps = jumped * np.sign(measured - means[best])
        if known.any():
            # Tiny flows are left out, since a single packet more or less is a large change for them.
            self._learn(misses[:, known & (usual >= usual[known].mean() / 5)], jump)

        samples = np.where(known & ~jumped, self._samples[columns], 0) + 1
        gains, best = np.maximum(GAINS[:, None], 1 / samples), self._best
        means += gains * (measured - means)
        usual += gains[best] * (sizes - usual)
        self._columns = {key: column for column, key in enumerate(keys)}
        self._means = np.pad(means, ((0, 0), (0, 1)))
        self._samples, self._sizes = np.append(samples, 0), np.append(usual, 0)
        # This is the error of a Kalman filter's estimate, given its gain and the size of its misses.
        errors = _DEVIATIONS_PER_MEDIAN * self._noise * usual * np.sqrt((1 - GAINS[best]) * gains[best])
        if best == 0:
            # Whoever looks often enough sees a chance error of any size. So the errors of values that
            # have long been steady are overstated more and more, up to twice.
            errors *= np.sqrt(np.clip(samples * GAINS[0] * 2, 1, 4))
        return Smoothed(means[best], errors, jumps, samples)

    def _learn(self, misses: Floats, jump: float) -> None:
        self._scores = _SCORE_DECAY * self._scores + (np.minimum(misses, jump) ** 2).mean(axis=1)
        self._scored = _SCORE_DECAY * self._scored + misses.shape[1]
        self._best = int((self._scores * (1 + GAINS * HANDICAP / self._scored)).argmin())
        typical = float(np.quantile(misses[self._best], 0.5, method="lower"))
        self._noise += (min(typical, MAX_NOISE) - self._noise) / 3
