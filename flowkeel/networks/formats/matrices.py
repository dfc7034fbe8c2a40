"""Squares of distances, with names in the first row and column or with none."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from flowkeel.networks.formats.builder import MAX_LINKS, Builder
from flowkeel.networks.formats.tables import DELIMITERS, find_square, first_lines, trimmed
from flowkeel.networks.lengths import measure_of
from flowkeel.table import Table, is_number, number_rows, spelling_key
from flowkeel.units import MS_PER

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

MAX_NODES = math.isqrt(2 * MAX_LINKS)
_NO_LINK = ("", "-", "inf", "nan", "n/a", "x")


def is_bare(text: str) -> bool:
    """Whether the text starts like a square of numbers alone: with zeros on the diagonal, and symmetric."""
    lines = [line for _, line in first_lines(text)]
    for delimiter in (*DELIMITERS, None):
        rows = [
            trimmed(line, delimiter) if delimiter else line.split(maxsplit=MAX_NODES) for line in lines[:4]
        ]
        is_square = (
            len(rows) >= 3 and len({len(row) for row in rows}) == 1 and (len(rows[0]) > 3 or len(lines) == 3)
        )
        if is_square and len(rows[0]) >= 3 and all(is_number(cell) for row in rows for cell in row[:3]):
            return all(not rows[n][n].strip("0.,e+") for n in range(3)) and (
                len(rows[0]) > 3 or rows[0][1] == rows[1][0]
            )
    return False


def _check_size(nodes: int, builder: Builder) -> None:
    if nodes > MAX_NODES:
        raise builder.error(f"a matrix of {nodes:,} nodes is past the limit of {MAX_NODES:,}")


def _named(text: str, builder: Builder) -> tuple[list[str], list[list[float]], str] | None:
    if not (square := find_square(text)):
        return None
    header, (corner, *names) = square
    _check_size(len(names), builder)
    measure = measure_of(corner)
    units = measure.cell_units if measure else MS_PER | {"": 1.0}
    table = Table(text, builder.source, header.columns, header=header)
    rows = {spelling_key(name): row for row, name in enumerate(table.unique_texts(""))}
    if odd := rows.keys() ^ set(map(spelling_key, names)):
        raise builder.error(
            f"the matrix does not have both a row and a column for {min(odd)!r}; is it cut short?"
        )
    columns = [table.numbers(name, False, units, blanks=_NO_LINK) for name in names]
    return (
        names,
        [[column[rows[spelling_key(name)]] for column in columns] for name in names],
        corner if measure else "",
    )


def read(text: str, builder: Builder) -> None:
    """A full square holds distances. One with gaps or zeros holds the lengths of the links that exist."""
    import numpy as np

    if named := _named(text, builder):
        names, cells, key = named
    else:
        _check_size(text.count("\n") - 100, builder)
        cells, key = [row.numbers for row in number_rows(text, builder.source, "a square of distances")], ""
        names = [str(number) for number in range(1, len(cells) + 1)]
        if len(cells[0]) != len(cells):
            raise builder.error(
                f"the matrix has {len(cells):,} rows of {len(cells[0]):,} numbers; is it cut short?"
            )
    for name in names:
        builder.node(name, {})
    lengths = np.array(cells)
    if set(np.unique(lengths[~np.isnan(lengths)])) <= {0, 1} and not key:
        add_links(lengths, names, None, builder)
        return
    if not key:
        builder.warnings.append(
            "the matrix names no unit, and is taken to be in ms; its corner can say distance_km"
        )
    add_links(lengths, names, key or "latency_ms", builder)


def add_links(
    lengths: "NDArray[np.float64]",
    ids: Sequence[str],
    key: str | None,
    builder: Builder,
    zero_is_gap: bool = True,
) -> None:
    """Add a square's links, with their lengths as the attribute `key`. NaN and infinity are gaps."""
    import numpy as np

    if (lengths < 0).any():
        a, b = np.argwhere(lengths < 0)[0]
        raise builder.error(f"the distance from {ids[a]} to {ids[b]} is negative; give 0 or more")
    known = np.where(np.isfinite(lengths) & ((lengths > 0) | (not zero_is_gap)), lengths, np.nan)
    there, back = np.where(np.isnan(known), known.T, known), np.where(np.isnan(known.T), known, known.T)
    if uneven := int(np.triu(np.abs(there - back) > 1e-9 * there, 1).sum()):
        builder.warnings.append(f"for {uneven:,} pair(s) the two directions differ, so their mean is used")
    mean = there / 2 + back / 2
    np.fill_diagonal(mean, np.inf)
    wanted = np.triu(np.isfinite(mean), 1)
    if key and len(ids) > 2 and not np.isnan(mean).any():
        positive = np.where(mean > 0, mean, np.inf)
        by_way_of_a_third = np.array([(row[:, None] + positive).min(axis=0) for row in positive])
        wanted &= mean * (1 + 1e-9) < by_way_of_a_third
        builder.warnings.append(
            "a full matrix gives distances, not cables, so only the pairs with no node between them "
            "count as links; "
            "results about hops and failures rest on that guess"
        )
        if shorter := int(np.triu(by_way_of_a_third < mean * (1 - 1e-6), 1).sum()):
            builder.warnings.append(
                f"{shorter:,} distance(s) are longer than by way of a third node, which counts instead"
            )
    for a, b in np.argwhere(wanted).tolist():
        builder.link(ids[a], ids[b], {key: float(mean[a, b])} if key else {})
