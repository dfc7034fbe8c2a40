"""SNDlib's native format. Its costs are not read, and its demands only for a scenario's `[matrix]`."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flowkeel.networks.formats.builder import Builder

_ENTRY = re.compile(r"([^\s()]+)\s*(?:\(\s*([^\s()]+)\s+([^\s()]+)\s*\)(.*)|$)")

UNIT_BPS = 1e6
"""SNDlib's capacities and demands are in Mbit/s, where its files name a unit at all."""
CAPACITY_KEY = "sndlib_capacity_bps"
"""A link's attribute. Without the file's demands it means little, so it is a limit only beside a matrix."""


class SectionLine(NamedTuple):
    """One line of a section: `NAME ( FIRST SECOND ) REST`."""

    line: int
    name: str
    first: str | None
    second: str | None
    rest: list[str]


def capacity(installed: str | None, first_module: str | None) -> dict[str, float]:
    """A link's attributes: the capacity that is installed or, if that is 0, that of its first module."""
    for text in (installed, first_module):
        with contextlib.suppress(ValueError):
            if (value := float((text or "").replace(",", "."))) > 0:
                return {CAPACITY_KEY: value * UNIT_BPS}
    return {}


def add_nodes(nodes: Sequence[tuple[str, str | None, str | None]], in_pixels: bool, builder: Builder) -> None:
    """Each node is its id, x and y. Those are longitude and latitude, unless they cannot be."""
    try:
        places = [
            (float(x.replace(",", ".")), float(y.replace(",", "."))) if x and y else None for _, x, y in nodes
        ]
    except ValueError as error:
        raise builder.error(f"a node's coordinate is not a number: {error}") from None
    in_pixels = in_pixels or any(abs(x) > 180 or abs(y) > 90 for x, y in filter(None, places))
    if in_pixels:
        builder.warnings.append("the coordinates are pixels, not degrees, so they serve only to draw the map")
    for (name, _, _), place in zip(nodes, places, strict=True):
        if place is None:
            builder.node(name, {})
        else:
            builder.node(
                name,
                {"x": place[0], "y": -place[1]}
                if in_pixels
                else {"longitude": place[0], "latitude": place[1]},
            )


def section(text: str, title: str, builder: Builder) -> Iterator[SectionLine]:
    """The entries between `TITLE (` and `)`."""
    lines = [line.partition("#")[0].strip() for line in text.split("\n")]
    start = next(
        (n for n, line in enumerate(lines) if re.fullmatch(rf"{title}\s*\(", line, re.IGNORECASE)), None
    )
    if start is None:
        raise builder.error(f"it has no {title} section; is the file cut short?")
    for number, line in enumerate(lines[start + 1 :], start + 2):
        if line == ")":
            return
        if match := _ENTRY.match(line):
            yield SectionLine(number, match[1], match[2], match[3], re.findall(r"[^\s()]+", match[4] or ""))
        elif line:
            raise builder.error(f"cannot read this entry of {title}; is the file cut short?", number)
    raise builder.error(f"its {title} section does not end; the file is cut short")


def read(text: str, builder: Builder) -> None:
    """Read the NODES and LINKS sections."""
    add_nodes(
        [(node.name, node.first, node.second) for node in section(text, "NODES", builder)], False, builder
    )
    for link in section(text, "LINKS", builder):
        installed, _, _, _, first_module, *_ = link.rest + [""] * 5
        builder.link(link.first, link.second, capacity(installed, first_module))
