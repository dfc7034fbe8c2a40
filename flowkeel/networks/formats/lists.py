"""Formats with one link on each line: CSV, Rocketfuel latency maps and OR-Library's p-median problems."""

import math
import re

from flowkeel.errors import InputError
from flowkeel.networks.formats.builder import Builder
from flowkeel.table import Table
from flowkeel.units import parse_rate

CSV_COLUMNS = ("source", "target")
CSV_ALIASES = {
    **dict.fromkeys(("src", "from"), "source"),
    **dict.fromkeys(("dst", "to", "destination"), "target"),
    **dict.fromkeys(("latency", "delay", "delay_ms", "latencyms", "latency-ms"), "latency_ms"),
    **dict.fromkeys(("capacity_bps", "bandwidth"), "capacity"),
}

_TRIPLE = re.compile(r"(\S+)\s+(\S+)\s+(-?\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)")


def read_csv(text: str, builder: Builder) -> None:
    """Read a table with one link in each row."""
    table = Table(text, builder.source, CSV_COLUMNS, CSV_ALIASES)
    if unread := [
        name
        for name in table.columns
        if name and name not in (*CSV_COLUMNS, "latency_ms", "weight", "capacity")
    ]:
        builder.warnings.append(
            f"these columns are not read: {', '.join(unread)}; those read are latency_ms, weight and capacity"
        )
    lengths = {name: table.numbers(name, required=False) for name in ("latency_ms", "weight")}
    rows = zip(
        table.texts("source"), table.texts("target"), table.texts("capacity", required=False), strict=True
    )
    for row, (source, target, capacity) in enumerate(rows):
        attributes = {name: values[row] for name, values in lengths.items() if not math.isnan(values[row])}
        for name, value in attributes.items():
            if value < 0:
                raise table.fault(row, name, f"{value:g} is negative; give 0 or more")
        if capacity:
            try:
                attributes["capacity"] = parse_rate(
                    capacity if re.search("[a-zA-Z]", capacity) else table.number(row, "capacity", capacity)
                )
            except InputError as error:
                raise (
                    error if str(error).startswith(table.source) else table.fault(row, "capacity", str(error))
                ) from None
        builder.link(source, target, attributes, add_ends=True)


def read_triples(text: str, builder: Builder) -> bool:
    """Read lines of two names and a number. Returns False if the text does not start with such."""
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line and line[0] != "#"]
    if len(lines) > 1 and not _TRIPLE.fullmatch(lines[0][1]):
        lines = lines[1:]  # a title
    rows = []
    for number, line in lines:
        if match := _TRIPLE.fullmatch(line):
            rows.append((number, match[1], match[2], float(match[3].replace(",", "."))))
        elif rows:
            raise builder.error("expected two nodes and a number; is the file cut short?", number)
        else:
            return False
    if not rows:
        return False
    if all(a.isdecimal() and b.isdecimal() and len(a + b) < 20 for _, a, b, _ in rows):
        _or_library([(number, int(a), int(b), value) for number, a, b, value in rows], builder)
    else:
        builder.directed = True  # Rocketfuel lists each link once for each direction
        for _, a, b, latency in rows:
            builder.link(a, b, {"latency_ms": latency}, add_ends=True)
    return True


def _or_library(rows: list[tuple[int, int, int, float]], builder: Builder) -> None:
    (_, nodes, promised, _), *links = rows
    if len(links) != promised:
        raise builder.error(
            f"as an OR-Library file its first line promises {promised} links, "
            f"but {len(links)} follow; it is cut "
            "short, or is a plain list of links that needs the CSV header source,target,latency_ms"
        )
    for node in range(1, nodes + 1):
        builder.node(str(node), {})
    lengths = {(min(a, b), max(a, b)): length for _, a, b, length in links}
    if len(lengths) < len(links):
        builder.warnings.append(
            f"{len(links) - len(lengths)} line(s) repeat a link; the last length counts, as OR-Library has it"
        )
    for (a, b), length in lengths.items():
        builder.link(str(a), str(b), {"weight": length})
