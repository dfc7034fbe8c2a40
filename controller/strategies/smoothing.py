"""Takes the noise out of repeated measurements without lagging behind real changes."""

from collections.abc import Container, Mapping
from statistics import median
from typing import Generic, NamedTuple, TypeVar

K = TypeVar("K")

MEMORY = 5
"""A steady value is the mean of about this many measurements."""
MIN_JUMP = 0.1
MAX_NOISE = 0.3


class _Mean(NamedTuple):
    value: float
    samples: int


class Smoother(Generic[K]):
    """A running mean for each key, and an estimate of the noise that they all share."""

    def __init__(self) -> None:
        self.noise = 0.0
        """The typical relative distance of a measurement from its smoothed value."""
        self.fallen: set[K] = set()
        """Those that had been steady, and have just dropped far outside the noise."""
        self._values: dict[K, _Mean] = {}

    def update(self, measured: Mapping[K, float], unsteady: Container[K] = ()) -> dict[K, float]:
        """Smooth positive measurements. One that lies far outside the noise starts afresh.

        So does one that is `unsteady`, and the one after it.
        """
        old = self._values
        errors = {
            key: abs(value - old[key].value) / max(value, old[key].value)
            for key, value in measured.items()
            if key in old and key not in unsteady
        }
        jump = MIN_JUMP + 4 * self.noise
        if errors:
            self.noise += (min(median(errors.values()), MAX_NOISE) - self.noise) / 3
        self.fallen = {
            key
            for key, error in errors.items()
            if error > jump and old[key].samples > 1 and measured[key] < old[key].value
        }
        self._values = {}
        for key, value in measured.items():
            mean, count = old[key] if key in errors and errors[key] <= jump else (0.0, 0)
            count = min(count + 1, MEMORY)
            self._values[key] = _Mean(mean + (value - mean) / count, count)
        smoothed = {key: mean for key, (mean, _) in self._values.items()}
        self._values = {key: value for key, value in self._values.items() if key not in unsteady}
        return smoothed
