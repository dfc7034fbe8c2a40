"""GML. networkx refuses most of the Topology Zoo's files, for their repeated labels and parallel links."""

import html
import re
from typing import Any

from flowkeel.networks.formats.builder import MAX_DEPTH, Builder

_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]]|[^\s\[\]"]+|"')

_List = list[tuple[str, Any]]


def _parse(text: str, builder: Builder) -> _List:
    stack: list[_List] = [[]]
    key: str | None = None
    for match in _TOKEN.finditer(text):
        token = match.group()
        if token[0] == "#":
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and token[0] not in '[]"':
            key = token.lower()
        elif key is None or token in ("]", '"'):
            raise builder.error(
                f"did not expect {token[:30]} here; is the file cut short?",
                text.count("\n", 0, match.start()) + 1,
            )
        elif token == "[":
            stack[-1].append((key, []))
            stack.append(stack[-1][-1][1])
            key = None
            if len(stack) > MAX_DEPTH:
                raise builder.too_deep()
        else:
            stack[-1].append((key, html.unescape(token[1:-1]) if token[0] == '"' else token))
            key = None
    if len(stack) > 1:
        raise builder.error("it ends before its last ]; the file is cut short")
    return stack[0]


def read(text: str, builder: Builder) -> None:
    """Read the one graph of a GML file."""
    start = re.search(r"^[ \t]*graph\s*\[", text, re.IGNORECASE | re.MULTILINE)
    above = start.start() if start else 0  # a title there need not be GML
    found = _parse("\n" * text.count("\n", 0, above) + text[above:], builder)
    graphs = [value for key, value in found if key == "graph" and isinstance(value, list)]
    if len(graphs) != 1:
        raise builder.error(f"it holds {len(graphs)} graphs; give a file with one")
    groups = []
    for key, value in graphs[0]:
        if key == "directed":
            builder.directed = value == "1"
        elif key in ("node", "edge") and isinstance(value, list):
            attributes = {name: item for name, item in value if isinstance(item, str)}
            if key == "node":
                builder.node(node := attributes.pop("id", None), attributes)
                groups += [node] * (attributes.get("isgroup") == "1")
            else:
                builder.link(attributes.pop("source", None), attributes.pop("target", None), attributes)
    builder.drop_unlinked(groups)
