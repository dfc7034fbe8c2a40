"""Node-link JSON, as networkx, D3 and topohub write it."""

import json
from collections.abc import Mapping
from typing import Any

from flowkeel.networks.formats import miniedit
from flowkeel.networks.formats.builder import MAX_DEPTH, Builder
from flowkeel.settings import is_deeper


def _lower(item: object, what: str, builder: Builder) -> dict[str, Any]:
    if not isinstance(item, Mapping):
        raise builder.error(f"{what} must be a JSON object")
    return {key.strip().lower(): value for key, value in item.items()}


def _id(value: object) -> str | None:
    return None if value is None else str(value)


def read_data(data: object, builder: Builder) -> None:
    """Read node-link data that has been parsed already."""
    top = _lower(data, "this is no topology file: node-link data", builder)
    nodes, links = top.get("nodes"), top.get("links", top.get("edges"))
    if not (isinstance(nodes, list) and isinstance(links, list)):
        raise builder.error(
            'this is no topology file: node-link JSON has the lists "nodes" and "links" (or "edges")'
        )
    builder.directed = top.get("directed") is True
    for index, item in enumerate(nodes):
        node = _lower(item, f"nodes[{index}]", builder)
        builder.node(_id(node.pop("id", index)), node)
    for index, item in enumerate(links):
        link = _lower(item, f"links[{index}]", builder)
        builder.link(_id(link.pop("source", None)), _id(link.pop("target", None)), link)


def read(text: str, builder: Builder) -> None:
    """Read the text of a JSON file, which is node-link data or MiniEdit's."""
    try:
        data = json.loads(text)
    except ValueError as error:
        raise builder.error(f"the JSON is broken or cut short: {error}") from None
    except RecursionError:
        raise builder.too_deep() from None
    if is_deeper(data, MAX_DEPTH):
        raise builder.too_deep()
    (miniedit.read_data if miniedit.is_miniedit(data) else read_data)(data, builder)
