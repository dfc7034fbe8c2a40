"""A distribution of flow sizes: points of bytes, and the share of the flows up to that size."""

import random
from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from flowkeel.errors import InputError, naming
from flowkeel.table import NumberRow, Table, find_header, number_rows
from flowkeel.text import read_text

MAX_BYTES = 2**20
MAX_POINTS = 10_000
MAX_FLOW_BYTES = 1e13

_WANTED = "bytes, and the share of the flows up to that size"
_COLUMNS = ("bytes", "share")
_ALIASES = dict.fromkeys(("size", "size_bytes"), "bytes") | dict.fromkeys(("cdf", "percent"), "share")

Points = tuple[tuple[float, float], ...]


class Sizes:
    """Between two points, sizes are uniform. The shares may end at 1 or, as percentages, at 100."""

    def __init__(self, points: Points, places: Sequence[str] = ()) -> None:
        """`places` say where each point stands, for the error messages."""
        if not 1 <= len(points) <= MAX_POINTS:
            raise InputError(f"it has {len(points):,} points; give from 1 to {MAX_POINTS:,}")
        places = places or [f"point {number}" for number in range(1, len(points) + 1)]
        for place, (size_before, share_before), (size, share) in zip(
            places, ((0, 0), *points), points, strict=False
        ):
            if size < size_before or share < share_before or size > MAX_FLOW_BYTES:
                raise InputError(
                    f"{place}: sizes and shares must rise from 0, to at most {MAX_FLOW_BYTES:g} bytes; "
                    f"give {_WANTED}"
                )
        self._sizes, shares = zip(*points, strict=True)
        whole = next((whole for whole in (1, 100) if abs(shares[-1] / whole - 1) < 1e-3), None)
        if whole is None or not self._sizes[-1]:
            raise InputError(
                f"{places[-1]}: the last point must have a size above 0 and the share 1 (or 100)"
            )
        self._shares = [share / shares[-1] for share in shares]

    @property
    def mean_bytes(self) -> float:
        """The mean size."""
        steps = zip(pairwise(self._sizes), pairwise(self._shares), strict=True)
        return float(
            self._sizes[0] * self._shares[0] + sum((a + b) / 2 * (q - p) for (a, b), (p, q) in steps)
        )

    def draw(self, rng: random.Random) -> float:
        """One size."""
        share = rng.random()
        if not (above := bisect_left(self._shares, share)):
            return float(self._sizes[0])
        (small, large), (low, high) = self._sizes[above - 1 : above + 1], self._shares[above - 1 : above + 1]
        return float(small + (large - small) * (share - low) / (high - low))


def _rows(text: str, source: str) -> list[NumberRow]:
    if not find_header(text, _COLUMNS, _ALIASES):
        return number_rows(text, source, _WANTED)
    table = Table(text, source, _COLUMNS, _ALIASES)
    return [
        NumberRow(line, row) for line, *row in zip(table.lines, *map(table.numbers, _COLUMNS), strict=True)
    ]


def read_sizes(path: Path) -> Points:
    """Read a size and a share from each line. As in ns-2's files, a number between them is ignored."""
    rows = _rows(read_text(path, MAX_BYTES), str(path))
    if len(rows[0].numbers) not in (2, 3):
        raise InputError(f"{path}, line {rows[0].line}: give {_WANTED}")
    points = tuple((size, share) for size, *_, share in (row.numbers for row in rows))
    with naming(path):
        Sizes(points, [f"line {row.line}" for row in rows])
    return points
