"""How long the flows with a size took, over all and by size."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flowkeel.table import Table
from flowkeel.text import read_text
from testbed.analysis.metrics import Floats

FILE = "completion.csv"
SIZE_CLASSES = {
    "up to 10 kB": (0, 1e4),
    "10 to 100 kB": (1e4, 1e5),
    "100 kB to 1 MB": (1e5, 1e6),
    "1 to 10 MB": (1e6, 1e7),
    "over 10 MB": (1e7, np.inf),
}


class SizeClass(NamedTuple):
    """The flows of one class of size."""

    flows: float
    completion_s: float
    completion_p99_s: float


def summary(times_s: Floats) -> dict[str, float]:
    """The mean and the 99th percentile, under the names that results give them."""
    return {"completion_s": float(times_s.mean()), "completion_p99_s": float(np.quantile(times_s, 0.99))}


def by_size(sizes_bytes: Floats, times_s: Floats) -> Iterator[dict[str, object]]:
    """The rows of FILE: one for each class of size that has a flow."""
    for name, (above, most) in SIZE_CLASSES.items():
        if (inside := (sizes_bytes > above) & (sizes_bytes <= most)).any():
            yield {"size": name, "flows": int(inside.sum()), **summary(times_s[inside])}


def read(path: Path) -> dict[str, SizeClass]:
    """The rows of FILE, by their class of size."""
    table = Table(read_text(path, 2**20), str(path), ("size", *SizeClass._fields))
    rows = zip(*map(table.numbers, SizeClass._fields), strict=True)
    return dict(zip(table.texts("size"), map(SizeClass._make, rows), strict=True))
