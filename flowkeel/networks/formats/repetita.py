"""Repetita's .graph files, and the link list that comes with the Abilene week of traffic."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flowkeel.errors import InputError
from flowkeel.networks.formats.builder import Builder

GRAPH_START = re.compile(r"^[ \t]*NODES\s+\d+[ \t]*$", re.IGNORECASE | re.MULTILINE)
ABILENE_START = re.compile(
    r"^[ \t]*Node_num:\s*(\d{1,9})\s+Edge_num:\s*(\d{1,9})[ \t]*$", re.IGNORECASE | re.MULTILINE
)


class Row(NamedTuple):
    """One line of a section: its label, and then its numbers."""

    line: int
    label: str
    numbers: list[float]


def _rows(text: str, start: re.Match[str], count: int, columns: Sequence[str], source: str) -> Iterator[Row]:
    """The `count` rows that follow `start` and a line of headings."""
    first = text.count("\n", 0, start.end()) + 1
    lines = enumerate(text[start.end() :].split("\n"), first)
    filled = ((number, words) for number, line in lines if (words := line.partition("#")[0].split()))
    next(filled, None)
    for found in range(count):
        number, words = next(filled, (0, []))
        if not words:
            raise InputError(
                f"{source}, line {first}: it promises {count:,} rows, but has {found:,}; is it cut short?"
            )
        try:
            numbers = [
                float(word.replace(",", ".").replace("\u2212", "-")) for word in words[1 - len(columns) :]
            ]
        except ValueError:
            numbers = [math.nan]
        if len(words) < len(columns) or not all(map(math.isfinite, numbers)):
            raise InputError(f"{source}, line {number}: expected {', '.join(columns)}")
        yield Row(number, " ".join(words[: 1 - len(columns)]), numbers)
    number, words = next(filled, (0, []))
    if len(words) >= len(columns) and words[-1][-1].isdigit():
        raise InputError(f"{source}, line {number}: more rows follow than the {count:,} of line {first}")


def section(text: str, title: str, columns: Sequence[str], source: str) -> Iterator[Row]:
    """The rows below a line such as `EDGES 28`."""
    start = re.search(rf"^[ \t]*{title}[ \t]+(\d{{1,9}})[ \t]*$", text, re.IGNORECASE | re.MULTILINE)
    if start is None:
        raise InputError(f"{source}: it has no line `{title} COUNT`; is it cut short?")
    return _rows(text, start, int(start[1]), columns, source)


def node_number(value: float, count: int, line: int, source: str) -> int:
    """A row's reference to a node, which counts from 0."""
    if not (value.is_integer() and 0 <= value < count):
        raise InputError(
            f"{source}, line {line}: there is no node {value:g}; they count from 0 to {count - 1}"
        )
    return int(value)


def _link(row: Row, nodes: int, builder: Builder, **attributes: float) -> None:
    src, dst, _, kbps, *_ = row.numbers
    if kbps <= 0:
        raise builder.error(f"the capacity is {kbps:g} kbit/s; give one above 0", row.line)
    a, b = (node_number(end, nodes, row.line, builder.source) for end in (src, dst))
    builder.link(str(a), str(b), {"capacity": 1000 * kbps, **attributes})


def read_graph(text: str, builder: Builder) -> None:
    """Read a .graph file, whose rates are in kbit/s and whose delays are in microseconds."""
    builder.directed = True
    nodes = list(section(text, "NODES", ("label", "x", "y"), builder.source))
    on_earth = all(abs(x) <= 180 and abs(y) <= 90 for x, y in (row.numbers for row in nodes))
    for number, row in enumerate(nodes):
        keys = ("longitude", "latitude") if on_earth else ("x", "y")
        builder.node(str(number), {"label": row.label, **dict(zip(keys, row.numbers, strict=True))})
    for row in section(text, "EDGES", ("label", "src", "dest", "weight", "bw", "delay"), builder.source):
        _link(row, len(nodes), builder, latency_ms=row.numbers[-1] / 1000)


def read_abilene(text: str, builder: Builder) -> None:
    """Read the numbered links of the Abilene week. Their OSPF weights are not latencies, and are left out."""
    start = ABILENE_START.search(text)
    assert start
    builder.directed, nodes = True, int(start[1])
    for number in range(nodes):
        builder.node(str(number), {})
    columns = "index", "source", "destination", "weight", "capacity"
    for row in _rows(text, start, int(start[2]), columns, builder.source):
        _link(row, nodes, builder)
