"""Readers of topology files. The format is told from the content."""

import re
from pathlib import Path

from flowkeel.errors import InputError
from flowkeel.networks.formats import gml, lists, markup, node_link, repetita, sndlib
from flowkeel.networks.formats.builder import Builder, NxGraph
from flowkeel.table import find_header
from flowkeel.text import read_text

MAX_BYTES = 64 * 2**20

_KNOWN = (
    "GraphML, GML, SNDlib, Repetita, Rocketfuel, OR-Library, MiniEdit, node-link JSON, "
    "or CSV with the columns source,target"
)


def read_file(path: Path) -> NxGraph:
    """The file's nodes, in its order, and its links, with the attributes that it gives them."""
    text = read_text(path, MAX_BYTES)
    start, builder = text.lstrip()[:200_000], Builder(str(path))
    if not start:
        raise InputError(f"{path}: the file is empty")
    if start.startswith("<"):
        markup.read(text, builder)
    elif start.startswith(("{", "[")):
        node_link.read(text, builder)
    elif re.search(r"\bgraph\s*\[", start, re.IGNORECASE):
        gml.read(text, builder)
    elif re.search(r"^(\?SNDlib|[ \t]*NODES\s*\()", start, re.IGNORECASE | re.MULTILINE):
        sndlib.read(text, builder)
    elif repetita.GRAPH_START.search(start):
        repetita.read_graph(text, builder)
    elif repetita.ABILENE_START.search(start):
        repetita.read_abilene(text, builder)
    elif find_header(text, lists.CSV_COLUMNS, lists.CSV_ALIASES):
        lists.read_csv(text, builder)
    elif not lists.read_triples(text, builder):
        raise InputError(f"{path}: this is no topology file; give {_KNOWN}")
    return builder.finish()
