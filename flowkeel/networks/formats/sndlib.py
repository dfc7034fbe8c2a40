"""SNDlib's native format. Its costs and demands are not read."""

import re
from collections.abc import Iterator, Sequence

from flowkeel.networks.formats.builder import Builder

_ENTRY = re.compile(r"([^\s()]+)\s*(?:\(\s*([^\s()]+)\s+([^\s()]+)\s*\)|$)")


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


def _section(
    lines: Sequence[str], title: str, builder: Builder
) -> Iterator[tuple[str, str | None, str | None]]:
    start = next(
        (n for n, line in enumerate(lines) if re.fullmatch(rf"{title}\s*\(", line, re.IGNORECASE)), None
    )
    if start is None:
        raise builder.error(f"it has no {title} section; is the file cut short?")
    for number, line in enumerate(lines[start + 1 :], start + 2):
        if line == ")":
            return
        if match := _ENTRY.match(line):
            yield match[1], match[2], match[3]
        elif line:
            raise builder.error(f"cannot read this entry of {title}; is the file cut short?", number)
    raise builder.error(f"its {title} section does not end; the file is cut short")


def read(text: str, builder: Builder) -> None:
    """Read the NODES and LINKS sections."""
    lines = [line.partition("#")[0].strip() for line in text.split("\n")]
    add_nodes(list(_section(lines, "NODES", builder)), False, builder)
    for _, source, target in _section(lines, "LINKS", builder):
        builder.link(source, target, {})
