"""Repeats work during which a virtual machine's host took the cores away.

Only the kernel's count of stolen time decides, and never what the work has measured.
"""

import time
from collections.abc import Callable
from typing import TypeVar

import psutil

QUIET_SHARE = 0.03
SPARE_S = 60.0
"""How long one deployment may spend on repeating."""
MAX_TRIES = 3

_Result = TypeVar("_Result")


def _stolen_s() -> float:
    """For each core, on average."""
    return float(psutil.cpu_times().steal) / (psutil.cpu_count() or 1)


class StealWatch:
    """Keeps the least disturbed try of each piece of work."""

    def __init__(self) -> None:
        self._spare_s, self._kept_s, self._stolen_s = SPARE_S, 0.0, 0.0

    @property
    def stolen_share(self) -> float:
        """Of the time of the tries that were kept."""
        return self._stolen_s / self._kept_s if self._kept_s else 0.0

    def quietest(self, work: Callable[[], _Result]) -> _Result:
        """Do the work, and again while it is disturbed and there is time to spare."""
        tries: list[tuple[float, float, _Result]] = []
        while not tries or (tries[-1][0] > QUIET_SHARE and len(tries) < MAX_TRIES and self._spare_s > 0):
            before_s, began = _stolen_s(), time.monotonic()
            result = work()
            taken_s = time.monotonic() - began
            self._spare_s -= taken_s if tries else 0.0
            tries.append(((_stolen_s() - before_s) / taken_s, taken_s, result))
        share, taken_s, result = min(tries, key=lambda each: each[0])
        self._kept_s, self._stolen_s = self._kept_s + taken_s, self._stolen_s + share * taken_s
        return result
