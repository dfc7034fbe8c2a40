"""CSV files and sheets: one link in each row, or a square of distances."""

import math
import re
from collections.abc import Iterator
from itertools import islice

from flowkeel.errors import InputError
from flowkeel.networks.formats.builder import MAX_LINKS, Builder
from flowkeel.networks.lengths import measure_of, split_unit
from flowkeel.table import (
    MAX_LINES_ABOVE_HEADER,
    Header,
    Table,
    column_name,
    find_header,
    is_number,
    spelling_key,
    split_line,
)
from flowkeel.text import lines_of
from flowkeel.units import METRES_PER, parse_rate

COLUMNS = ("source", "target")
ALIASES = {
    **dict.fromkeys(("src", "from", "node1", "node_1", "node_a", "a_end"), "source"),
    **dict.fromkeys(("dst", "to", "destination", "node2", "node_2", "node_b", "z_end"), "target"),
    **dict.fromkeys(("latency", "delay", "delay_ms", "latencyms", "latency-ms"), "latency_ms"),
    **dict.fromkeys(("capacity_bps", "bandwidth"), "capacity"),
}
_WORDS_AND_DECIMAL = re.compile(r"[^\s,]+\s+[^\s,]+\s+\d+,\d+")
DELIMITERS = ";\t|,"


def first_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that could be a header or a first row, each with the number of lines above it."""
    lines = enumerate(islice(lines_of(text), MAX_LINES_ABOVE_HEADER + 1))
    return (
        (above, line) for above, line in lines if line.strip() and not line.lstrip().startswith(("#", "```"))
    )


def trimmed(line: str, delimiter: str) -> list[str]:
    """A line's cells, without the empty ones at its end."""
    cells = split_line(line, delimiter)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def refuse_if_long(text: str, builder: Builder) -> None:
    """Refuse a file with more lines of links than the limit, before any of them is read."""
    most = MAX_LINKS + 2 * MAX_LINES_ABOVE_HEADER
    filled = re.finditer(r"^[^#\w\n]*\w", text, re.MULTILINE)
    if text.count("\n") > most and next(islice(filled, most, None), None):
        raise builder.error(f"it has more than the limit of {MAX_LINKS:,} links")


def guess_header(text: str) -> tuple[Header, str] | None:
    """For rows of two names and perhaps a number, under no header that we know. Also gives a warning."""
    lines = list(first_lines(text))
    for delimiter in DELIMITERS:
        rows = [(above, cells) for above, line in lines if (cells := trimmed(line, delimiter))]
        while rows and len(rows[0][1]) < 2:  # a title
            rows.pop(0)
        if not rows or len(widths := {len(cells) for _, cells in rows}) > 1 or not widths <= {2, 3}:
            continue
        (above, first), names = rows[0], [name for _, cells in rows for name in cells[:2]]
        if delimiter == "," and any(_WORDS_AND_DECIMAL.fullmatch(line.strip()) for _, line in lines):
            continue
        if len(first) == 2 and len(set(names)) < len(names):
            is_heading = (
                len(rows) > 2 and not set(first) & set(names[2:]) and len(lines) < MAX_LINES_ABOVE_HEADER
            )
            return Header(above - (not is_heading), delimiter, list(COLUMNS)), _guessed(
                first if is_heading else None
            )
        numbers = [is_number(cells[-1]) for _, cells in rows]
        if len(first) == 3 and 2 * sum(numbers) >= len(rows):
            if numbers[0]:
                return Header(above - 1, delimiter, [*COLUMNS, "latency_ms"]), _guessed(None, ", latency_ms")
            if len(rows) > 1 and measure_of(column_name(first[2])):
                return Header(above, delimiter, [*COLUMNS, column_name(first[2])]), _guessed(first[:2])
    return None


def _guessed(headings: list[str] | None, more: str = "") -> str:
    columns = (
        f"the columns {' and '.join(map(repr, headings))}" if headings else "it has no header, so its columns"
    )
    return f"{columns} are taken to be source, target{more}"


def _lengths(table: Table, column: str) -> tuple[str, list[float]]:
    """The attribute that a column gives, and its values. An empty cell is NaN."""
    measure, cells = measure_of(column), table.texts(column, required=False)
    assert measure
    if (
        measure.kind == "length"
        and any(cells)
        and all(split_unit(cell)[1] in METRES_PER for cell in cells if cell)
    ):
        column_in_km = f"{column}_km"
        return column_in_km, table.numbers(
            column, False, {unit: m / 1000 for unit, m in METRES_PER.items()} | {"": 1.0}
        )
    return column, table.numbers(column, False, measure.cell_units)


def _capacity(table: Table, row: int, cell: str) -> float:
    number = cell if re.search("[a-zA-Z]", cell) else table.number(row, "capacity", cell)
    try:
        return parse_rate(number)
    except InputError as error:
        raise table.fault(row, "capacity", str(error)) from None


def read_links(text: str, builder: Builder) -> None:
    """Read a table with one link in each row."""
    refuse_if_long(text, builder)
    header = find_header(text, COLUMNS, ALIASES)
    if header is None and (guess := guess_header(text)):
        header, warning = guess
        builder.warnings.append(warning)
    table = Table(text, builder.source, COLUMNS, ALIASES, header)
    measured = [name for name in table.columns if measure_of(name)]
    if unread := [name for name in table.columns if name and name not in (*COLUMNS, *measured, "capacity")]:
        builder.warnings.append(
            f"these columns are not read: {', '.join(unread[:20])}; those read are such as latency_ms, "
            "distance_km, "
            "weight and capacity"
        )
    lengths = dict(_lengths(table, name) for name in measured)
    rows = zip(*map(table.texts, COLUMNS), table.texts("capacity", required=False), strict=True)
    for row, (source, target, capacity) in enumerate(rows):
        attributes = {name: values[row] for name, values in lengths.items() if not math.isnan(values[row])}
        for name, value in attributes.items():
            if value < 0:
                raise table.fault(row, name, f"{value:g} is negative; give 0 or more")
        if capacity:
            attributes["capacity"] = _capacity(table, row, capacity)
        builder.link(source, target, attributes, add_ends=True)


def find_square(text: str) -> tuple[Header, list[str]] | None:
    """The header of a table whose columns and rows have the same names, and that header's cells."""
    lines = list(first_lines(text))
    for delimiter in DELIMITERS:
        for start, (above, line) in enumerate(lines):
            corner, *names = trimmed(line, delimiter) or [""]
            below = (trimmed(other, delimiter) for _, other in lines[start + 1 :])
            rows = [spelling_key(cells[0]) for cells in below if cells][: len(names)]
            wanted = set(map(spelling_key, names))
            is_link = bool(corner) and len(names) == 2 and is_number(names[1])
            if (
                len(wanted) == len(names) > 1
                and not is_link
                and len(set(rows)) == len(rows) > 1
                and 2 * len(wanted & set(rows)) > len(rows)
            ):
                return Header(above, delimiter, ["", *names]), [corner, *names]
    return None
