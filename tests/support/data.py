"""Public data sets, which are not part of the repository."""

import os
from pathlib import Path

import pytest

DATA = Path(os.environ.get("FLOWKEEL_DATA") or Path(__file__).parents[3] / "shared" / "data")

needs_data = pytest.mark.skipif(
    not DATA.is_dir(), reason=f"the public data is not at {DATA}; set FLOWKEEL_DATA"
)


def published_optima(file):
    rows = (line.split() for line in (DATA / "orlib" / file).read_text().splitlines())
    return {row[0]: int(row[1]) for row in rows if len(row) == 2}


def or_library_k(path):
    return int(path.read_text().split()[2])
