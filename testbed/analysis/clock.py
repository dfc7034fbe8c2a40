"""Turns the captures' wall-clock times into the run's own, also across steps of the wall clock."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from flowkeel.table import Table
from flowkeel.text import read_text

FILE = "clock.csv"
_DISORDER_S = 0.002
"""Packets on different cores can be stamped out of order by this much."""


class Epoch(NamedTuple):
    """A stretch of a run in which the wall clock was the run's time plus `offset_s`.

    A step fell between two looks at the clock, so neighbouring epochs overlap a little.
    """

    from_s: float
    until_s: float
    offset_s: float


def read_epochs(folder: Path, started_at: float) -> list[Epoch]:
    """A run's epochs. Without a record of them, time 0 is `started_at` throughout."""
    if not (file := folder / FILE).exists():
        return [Epoch(-math.inf, math.inf, started_at)]
    table = Table(read_text(file, 2**24), str(file), Epoch._fields)
    return [Epoch(*row) for row in zip(*map(table.numbers, Epoch._fields), strict=True)]


def run_times(stamps: Sequence[float], epochs: Sequence[Epoch]) -> list[float]:
    """The run's time of each packet of one capture, whose packets are in the order in which they came.

    After a step back, a stamp can fit two epochs. It then belongs to the first in which time does not run
    backwards.
    """
    if len(epochs) == 1:
        return [stamp - epochs[0].offset_s for stamp in stamps]
    times, present, before_s = [], 0, -math.inf
    for stamp in stamps:
        for index in range(present, len(epochs)):
            from_s, until_s, offset_s = epochs[index]
            if max(from_s, before_s) - _DISORDER_S <= stamp - offset_s <= until_s + _DISORDER_S:
                present = index
                break
        times.append(before_s := stamp - epochs[present].offset_s)
    return times
