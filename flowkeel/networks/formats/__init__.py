"""Readers of topology files. The format is told from the content, unless the user names it."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from flowkeel.errors import InputError, InputWarning, suggest
from flowkeel.networks.formats import gml, lists, markup, matrices, node_link, poco, repetita, sndlib, tables
from flowkeel.networks.formats.builder import Builder, NxGraph
from flowkeel.table import find_header
from flowkeel.text import read_bytes, text_of

MAX_BYTES = 64 * 2**20

_KNOWN = (
    "GraphML, GML, SNDlib, Repetita, Rocketfuel, OR-Library, MiniEdit, POCO, node-link JSON, an edge list, "
    "a matrix of distances, or a CSV file or workbook with the columns source,target"
)


class _Format(NamedTuple):
    title: str
    read: Callable[[str, Builder], None]


_GML, _SNDLIB = _Format("GML", gml.read), _Format("SNDlib", sndlib.read)
_CSV, _MATRIX = _Format("table of links", tables.read_links), _Format("matrix", matrices.read)
_XML, _JSON = _Format("XML", markup.read), _Format("node-link JSON", node_link.read)
_BY_NAME = {
    "csv": _CSV,
    "edgelist": _Format("edge list", lists.read_edge_list),
    "orlib": _Format("OR-Library", lists.read_or_library),
    "matrix": _MATRIX,
    "gml": _GML,
    "graphml": _XML,
    "json": _JSON,
}


def _recognise(text: str, source: str) -> _Format:
    start = text[:400_000].lstrip()[:200_000] or text.lstrip()[:200_000]
    if not start:
        raise InputError(f"{source}: the file is empty")
    if start.startswith(("<", "{", "[")):
        return _XML if start[0] == "<" else _JSON
    if re.search(r"\bgraph\s*\[", start, re.IGNORECASE):
        return _GML
    if re.search(r"^(\?SNDlib|[ \t]*NODES\s*\()", start, re.IGNORECASE | re.MULTILINE):
        return _SNDLIB
    if repetita.GRAPH_START.search(start):
        return _Format("Repetita", repetita.read_graph)
    if repetita.ABILENE_START.search(start):
        return _Format("Abilene's list of links", repetita.read_abilene)
    if find_header(text, tables.COLUMNS, tables.ALIASES):
        return _CSV
    if tables.find_square(text) or matrices.is_bare(text):
        return _MATRIX
    # A table's names may have spaces, and a list's names commas. So a table wins where it fits, unless its
    # delimiter is a tab and every line is as good a list.
    guess = tables.guess_header(text)
    if guess and (
        guess[0].delimiter != "\t" or any(" " in line.strip() for _, line in tables.first_lines(text))
    ):
        return _CSV
    if lists.is_list(text):
        return _Format("edge list", lists.read)
    if guess:
        return _CSV
    raise InputError(f"{source}: this is no topology file; give {_KNOWN}")


def read_file(
    path: Path, encoding: str | None = None, file_format: str | None = None, exact_names: bool = False
) -> NxGraph:
    """The file's nodes, in its order, and its links, with the attributes that it gives them."""
    if file_format and file_format.lower() not in _BY_NAME:
        raise InputError(f"unknown format {file_format!r}; {suggest(file_format.lower(), _BY_NAME)}")
    data, builder = read_bytes(path, MAX_BYTES), Builder(str(path), exact_names)
    if poco.is_matlab(data):
        builder.extras["format"] = "POCO"
        poco.read(data, builder)
        return builder.finish()
    text, builder.extras["encoding"], doubts = text_of(data, str(path), MAX_BYTES, encoding)
    del data
    builder.warnings += doubts
    builder.extras["format"], read = (
        _BY_NAME[file_format.lower()] if file_format else _recognise(text, str(path))
    )
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as guesses:
        read(text, builder)
    builder.warnings += [str(each.message) for each in guesses or () if each.category is InputWarning]
    del text
    if "blueprint" not in builder.extras:
        builder.merge_both_ways()
    return builder.finish()
