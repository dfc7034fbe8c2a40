"""Node-link JSON, as networkx, D3 and topohub write it."""

import contextlib
import json
from collections.abc import Mapping
from typing import Any

from flowkeel.networks.formats import miniedit
from flowkeel.networks.formats.builder import MAX_DEPTH, Builder
from flowkeel.networks.geography import great_circle_km
from flowkeel.text import is_deeper


def _lower(item: object, what: str, builder: Builder) -> dict[str, Any]:
    if not isinstance(item, Mapping):
        raise builder.error(f"{what} must be a JSON object")
    return {key.strip().lower(): value for key, value in item.items()}


def _id(value: object) -> str | None:
    return None if value is None else str(value)


def _as_topohub(nodes: list[dict[str, Any]], links: list[dict[str, Any]]) -> None:
    """In topohub's files `dist` is in km. `pos` is longitude and latitude, if that fits those distances."""
    if not (links and all("pos" in node for node in nodes) and all("dist" in link for link in links)):
        return
    with contextlib.suppress(KeyError, TypeError, ValueError, OverflowError):
        places = {_id(node["id"]): (float(x), float(y)) for node in nodes for x, y in [node["pos"]]}
        on_map = sum(
            great_circle_km(places[_id(link["source"])], places[_id(link["target"])]) for link in links
        )
        in_degrees = all(abs(x) <= 180 and abs(y) <= 90 for x, y in places.values())
        if in_degrees and on_map / 2 <= sum(float(link["dist"]) for link in links) <= on_map * 3:
            for node in nodes:
                node["longitude"], node["latitude"] = node["pos"]
    for link in links:
        link["dist_km"] = link.pop("dist")


def read_data(data: object, builder: Builder) -> None:
    """Read node-link data that has been parsed already."""
    top = _lower(data, "this is no topology file: node-link data", builder)
    nodes, links = top.get("nodes"), top.get("links", top.get("edges"))
    if not (isinstance(nodes, list) and isinstance(links, list)):
        raise builder.error(
            'this is no topology file: node-link JSON has the lists "nodes" and "links" (or "edges")'
        )
    builder.directed = top.get("directed") is True
    nodes = [_lower(item, f"nodes[{index}]", builder) for index, item in enumerate(nodes)]
    links = [_lower(item, f"links[{index}]", builder) for index, item in enumerate(links)]
    _as_topohub(nodes, links)
    for index, node in enumerate(nodes):
        builder.node(_id(node.pop("id", index)), node)
    for link in links:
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
    if miniedit.is_miniedit(data):
        builder.extras["format"] = "MiniEdit"
        miniedit.read_data(data, builder)
    else:
        read_data(data, builder)
