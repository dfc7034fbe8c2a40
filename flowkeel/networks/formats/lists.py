"""Links as words on lines: networkx's edge lists, Rocketfuel's maps and OR-Library's p-median problems."""

import ast
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from flowkeel.networks.formats.builder import Builder
from flowkeel.networks.formats.tables import first_lines, refuse_if_long
from flowkeel.text import lines_of

_LINE = re.compile(
    r"(\S+)\s+(\S+)(?:\s+(?:(-?\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)\s*([mun]?s)?|(\{.{0,2000}\})))?(?:\s+#.*)?"
)


class _Line(NamedTuple):
    number: int
    a: str
    b: str
    value: float | None
    unit: str | None
    attributes: str | None
    """As `networkx.write_edgelist` writes them."""


def _shape(match: re.Match[str] | None) -> tuple[bool, bool] | None:
    return (bool(match[3]), bool(match[5])) if match else None


def _title_lines(text: str) -> int | None:
    """How many lines stand above the first link, if the text starts like a list of links."""
    found = [(above, _LINE.fullmatch(line.strip())) for above, line in first_lines(text)]
    if (len(found) > 2 and _shape(found[0][1]) != _shape(found[1][1]) == _shape(found[2][1])) or (
        len(found) == 2 and not found[0][1]
    ):
        found = found[1:]
    if not found or not (first := found[0][1]):
        return None
    if _shape(first) == (False, False):  # any two words have this shape, so some node must be named twice
        names = [name for _, match in found if match for name in match.group(1, 2)]
        if len(names) < 2 * len(found) or (len(set(names)) == len(names) and not "".join(names).isdecimal()):
            return None
    return found[0][0]


def is_list(text: str) -> bool:
    """Whether the text starts with lines of two names, and perhaps a number or networkx's attributes."""
    return _title_lines(text) is not None


def _lines(text: str, builder: Builder) -> Iterator[_Line]:
    refuse_if_long(text, builder)
    skipped, shape, names = _title_lines(text) or 0, None, dict[str, str]()
    for number, whole in enumerate(lines_of(text), 1):
        if number > skipped and (line := whole.strip()) and not line.startswith(("#", "```")):
            match = _LINE.fullmatch(line)
            shape = shape or _shape(match)
            if not match or _shape(match) != shape:
                more = " and a number" if shape and shape[0] else ""
                raise builder.error(f"expected two nodes{more}; is the file cut short?", number)
            value = float(match[3].replace(",", ".")) if match[3] else None
            a, b = (names.setdefault(name, name) for name in match.group(1, 2))
            yield _Line(number, a, b, value, match[4], match[5])


def _attributes(line: _Line, builder: Builder) -> dict[str, Any]:
    try:
        return {str(key): value for key, value in ast.literal_eval(line.attributes or "{}").items()}
    except (ValueError, TypeError, SyntaxError, AttributeError, RecursionError, MemoryError):
        raise builder.error("cannot read the attributes of this link", line.number) from None


def _holds_weights(lines: list[_Line], both_ways: bool, source: str) -> bool:
    """Rocketfuel's latencies are whole milliseconds, and its weights go in steps of a half."""
    name, values = Path(source).name.lower(), [line.value or 0.0 for line in lines]
    if "latenc" in name or "delay" in name or any(line.unit for line in lines):
        return False
    in_halves = all((2 * value).is_integer() for value in values) and not all(map(float.is_integer, values))
    has_rocketfuel_names = all(re.search(r"\D\d+$", line.a) for line in lines) and any(
        "," in line.a for line in lines
    )
    return "weight" in name or (both_ways and in_halves and has_rocketfuel_names)


def _edge_list(lines: list[_Line], builder: Builder) -> None:
    ways, key = {(line.a, line.b) for line in lines}, "latency_ms"
    both_ways = all((b, a) in ways for a, b in ways)
    builder.extras["format"] = "edge list"
    if lines and lines[0].value is not None:
        builder.directed = True  # as in Rocketfuel's maps, a link may be listed once for each direction
        builder.extras["format"] = "Rocketfuel map" if both_ways else "edge list"
        if _holds_weights(lines, both_ways, builder.source):
            key = "weight"
        elif not both_ways and not lines[0].unit:
            builder.warnings.append("the number on each line is taken to be a latency in ms")
    for line in lines:
        length = f"{line.value}{line.unit}" if line.unit else line.value
        builder.link(
            line.a, line.b, _attributes(line, builder) if length is None else {key: length}, add_ends=True
        )


def _or_library(lines: list[_Line], builder: Builder) -> None:
    if not (lines and _is_numbered(lines)):
        raise builder.error("this is no OR-Library file: each line must have two whole numbers and a length")
    first, *links = lines
    if len(links) != int(first.b):
        raise builder.error(
            f"as an OR-Library file its first line promises {first.b} links, but {len(links)} follow; "
            "it is cut short, or is a plain list of links that needs --format edgelist"
        )
    builder.extras["format"] = "OR-Library"
    for node in range(1, int(first.a) + 1):
        builder.node(str(node), {})
    lengths = {tuple(sorted((int(line.a), int(line.b)))): line.value for line in links}
    if len(lengths) < len(links):
        builder.warnings.append(
            f"{len(links) - len(lengths)} line(s) repeat a link; the last length counts, as OR-Library has it"
        )
    for (a, b), length in lengths.items():
        builder.link(str(a), str(b), {"weight": length})


def _is_numbered(lines: list[_Line]) -> bool:
    return all(
        (line.a + line.b).isdecimal() and len(line.a + line.b) < 20 and line.value is not None
        for line in lines
    )


def _is_or_library(lines: list[_Line], builder: Builder) -> bool:
    """Its first line has the numbers of nodes, links and medians, and the others have only those nodes."""
    if not (lines and _is_numbered(lines)):
        return False
    nodes, promised, medians = int(lines[0].a), int(lines[0].b), lines[0].value or 0.0
    in_range = all(1 <= int(end) <= nodes for line in lines[1:] for end in (line.a, line.b))
    if not (in_range and medians.is_integer() and 1 <= medians <= nodes):
        return promised == len(lines) - 1 > nodes
    if promised == nodes - 1 == len(lines) - 1:
        raise builder.error(
            "its first line could be a link, or OR-Library's numbers of nodes and links; "
            "give --format edgelist or --format orlib"
        )
    return promised >= nodes and (len(lines) > 1 or promised > nodes)


def read(text: str, builder: Builder) -> None:
    """Read whichever of the three it is."""
    lines = list(_lines(text, builder))
    (_or_library if _is_or_library(lines, builder) else _edge_list)(lines, builder)


def read_edge_list(text: str, builder: Builder) -> None:
    """Take every line for a link."""
    _edge_list(list(_lines(text, builder)), builder)


def read_or_library(text: str, builder: Builder) -> None:
    """Take the first line for the numbers of nodes, links and medians."""
    _or_library(list(_lines(text, builder)), builder)
