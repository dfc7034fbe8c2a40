"""Reads demand matrices: Repetita, SNDlib, CSV as a list or a square, and one flattened matrix a line."""

import csv
import glob
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowkeel.errors import InputError, naming, suggest
from flowkeel.networks.formats import markup, repetita, sndlib
from flowkeel.networks.formats.builder import Builder
from flowkeel.table import Header, Table, find_header, number_rows
from flowkeel.text import read_text
from flowkeel.units import MAX_RATE_BPS, parse_rate
from testbed.setup.layout import Layout

MAX_BYTES = 64 * 2**20
MAX_CELLS = 5_000_000
"""Of matrices times hosts times hosts."""

Series = NDArray[np.float64]
"""Bit/s by matrix, sending host and receiving host. The hosts are in the layout's order."""

_RATE_WORDS = ("rate", "demand", "traffic", "bandwidth", "bw", "value")
_UNITS = {"": 1.0} | {
    f"_{prefix}{unit}": factor
    for prefix, factor in (("", 1.0), ("k", 1e3), ("m", 1e6), ("g", 1e9))
    for unit in ("bps", "bit_s", "b_s")
}
_ALIASES = {
    **dict.fromkeys(("src", "from", "origin"), "source"),
    **dict.fromkeys(("dst", "dest", "to", "destination"), "target"),
    **dict.fromkeys(("time", "time_s", "timestamp", "matrix"), "step"),
}


class _Demand(NamedTuple):
    place: str
    src: str | int
    dst: str | int
    """A node's name, or its position."""
    bps: float
    step: str = ""


class _Hosts:
    """Finds the host that sends a node's traffic: the node itself, or the first host on that switch."""

    def __init__(self, layout: Layout) -> None:
        self.count, self._known = len(layout.addresses), dict[str, int]()
        for position, host in reversed(list(enumerate(layout.addresses))):
            self._known |= dict.fromkeys((host, layout.uplinks[host].dst), position)
        self._known |= {
            label: self._known[name] for name, label in layout.labels.items() if name in self._known
        }
        self._folded = {name.casefold(): position for name, position in self._known.items()}

    def knows(self, name: str) -> bool:
        return name.strip().casefold() in self._folded

    def find(self, node: str | int) -> int:
        if isinstance(node, int):
            return node
        if not self.knows(node):
            raise InputError(
                f"the topology has no node {node[:50]!r} with a host; {suggest(node, reversed(self._known))}"
            )
        return self._known.get(node, self._folded[node.strip().casefold()])


def _repetita(text: str, source: str, hosts: _Hosts) -> Iterator[_Demand]:
    for row in repetita.section(text, "DEMANDS", ("label", "src", "dest", "bw"), source):
        *ends, kbps = row.numbers
        src, dst = (repetita.node_number(end, hosts.count, row.line, source) for end in ends)
        yield _Demand(f"line {row.line}", src, dst, 1000 * kbps)


def _sndlib_bps(text: str | None) -> float:
    try:
        return sndlib.UNIT_BPS * float((text or "").replace(",", "."))
    except ValueError:
        return np.nan


def _sndlib(text: str, source: str) -> Iterator[_Demand]:
    for each in sndlib.section(text, "DEMANDS", Builder(source)):
        _, value, *_ = *each.rest, "", ""
        yield _Demand(f"line {each.line}", each.first or "", each.second or "", _sndlib_bps(value))


def _sndlib_xml(text: str, source: str) -> Iterator[_Demand]:
    for each in markup.parse(text, Builder(source)).iterfind("demands/demand"):
        src, dst = (each.findtext(end, "").strip() for end in ("source", "target"))
        yield _Demand(f"demand {each.get('id')}", src, dst, _sndlib_bps(each.findtext("demandvalue")))


def _cell_bps(table: Table, row: int, column: str, cell: str, unit_bps: float = 1.0) -> float:
    if cell in ("", "-") or re.fullmatch(r"0+\s*[a-zA-Z/]+", cell):
        return 0.0
    if not cell[-1].isalpha():
        return unit_bps * table.number(row, column, cell)
    try:
        return parse_rate(cell)
    except InputError as error:
        raise table.fault(row, column, str(error)) from None


def _listed(text: str, source: str) -> Iterator[_Demand]:
    table = Table(text, source, ("source", "target"), _ALIASES)
    units = {word + suffix: factor for word in _RATE_WORDS for suffix, factor in _UNITS.items()}
    column = next((name for name in units if name in table.columns), None)
    if column is None:
        raise InputError(f"{source}: the header has source and target, but no rate; add that column")
    columns = (
        table.texts("source"),
        table.texts("target"),
        table.texts(column),
        table.texts("step", "step" in table.columns),
    )
    for row, (src, dst, cell, step) in enumerate(zip(*columns, strict=True)):
        yield _Demand(
            f"line {table.lines[row]}", src, dst, _cell_bps(table, row, column, cell, units[column]), step
        )


def _square_header(text: str, hosts: _Hosts) -> tuple[Header, list[str]] | None:
    """A line that has a corner cell, and then the names of nodes."""
    for index, line in enumerate(text[:1_000_000].split("\n")[:30]):
        for delimiter in ",;\t|":
            corner, *names = (
                cell.strip() for cell in next(csv.reader([line], delimiter=delimiter), None) or [""]
            )
            while names and not names[-1]:
                names.pop()
            is_data = re.fullmatch(r"[\d.,e+-]+", corner)
            if len(names) > 1 and not is_data and 2 * sum(map(hosts.knows, names)) >= len(names):
                return Header(index, delimiter, [str(number) for number in range(1, len(names) + 2)]), names
    return None


def _square(text: str, source: str, header: Header, targets: list[str]) -> Iterator[_Demand]:
    table = Table(text, source, header.columns, header=header)
    senders = table.unique_texts(header.columns[0])
    for column, dst in zip(header.columns[1:], targets, strict=True):
        for row, (src, cell) in enumerate(zip(senders, table.texts(column, required=False), strict=True)):
            yield _Demand(f"line {table.lines[row]}", src, dst, _cell_bps(table, row, column, cell))


def _check_size(matrices: int, hosts: int, source: str) -> None:
    if matrices * hosts**2 > MAX_CELLS:
        raise InputError(
            f"{source}: {matrices:,} matrices of {hosts} x {hosts} are past the limit of {MAX_CELLS:,} cells"
        )


def _gather(demands: Iterable[_Demand], source: str, hosts: _Hosts) -> Series:
    """Demands between the same two hosts add up."""
    steps: dict[str, Series] = {}
    for demand in demands:
        if demand.step not in steps:
            _check_size(len(steps) + 1, hosts.count, source)
            steps[demand.step] = np.zeros((hosts.count, hosts.count))
        with naming(f"{source}, {demand.place}"):
            if not 0 <= demand.bps <= MAX_RATE_BPS:
                raise InputError("the rate must be a number from 0 up")
            steps[demand.step][hosts.find(demand.src), hosts.find(demand.dst)] += demand.bps
    if not steps:
        raise InputError(f"{source}: it has no demands")
    return np.array(list(steps.values()))


def _bare(text: str, source: str, count: int) -> Series:
    rows = number_rows(
        text, source, "a matrix, the columns source, target and rate, or a Repetita or SNDlib file"
    )
    width = len(rows[0].numbers)
    if width != count**2 and (width != count or len(rows) % count):
        raise InputError(
            f"{source}, line {rows[0].line}: it has {len(rows):,} line(s) of {width:,} numbers. "
            f"For the topology's {count} nodes with hosts, give {count} lines of {count}, "
            f"or a whole matrix of {count**2:,} on each line"
        )
    if bad := next((row for row in rows if min(row.numbers) < 0 or max(row.numbers) > MAX_RATE_BPS), None):
        raise InputError(f"{source}, line {bad.line}: every rate must be a number from 0 up")
    return np.array([row.numbers for row in rows]).reshape(-1, count, count)


def _read(path: Path, hosts: _Hosts) -> Series:
    text, source = read_text(path, MAX_BYTES), str(path)
    if text.lstrip().startswith("<"):
        demands = _sndlib_xml(text, source)
    elif re.search(r"^[ \t]*DEMANDS[ \t]+\d", text, re.IGNORECASE | re.MULTILINE):
        demands = _repetita(text, source, hosts)
    elif re.search(r"^[ \t]*(DEMANDS|NODES)\s*\(", text, re.IGNORECASE | re.MULTILINE):
        demands = _sndlib(text, source)
    elif find_header(text, ("source", "target"), _ALIASES):
        demands = _listed(text, source)
    elif square := _square_header(text, hosts):
        demands = _square(text, source, *square)
    else:
        return _bare(text, source, hosts.count)
    return _gather(demands, source, hosts)


def read_demands(folder: Path, name: str, layout: Layout) -> Series:
    """The matrices of one file, or of all that match a pattern with `*`, in the order of their names.

    A node's traffic to itself crosses no link, and is dropped.
    """
    files = [folder / name]
    if "*" in name and not files[0].exists():
        found = glob.glob(name, root_dir=folder)  # noqa: PTH207 (the pattern may be an absolute path)
        files = [
            folder / each
            for each in sorted(found, key=lambda each: re.sub(r"\d+", lambda m: m[0].zfill(20), each))
        ]
        if not files:
            raise InputError(f"no file matches {folder / name}")
    hosts, parts = _Hosts(layout), list[Series]()
    for file in files:
        parts.append(_read(file, hosts))
        _check_size(sum(map(len, parts)), hosts.count, str(file))
    series: Series = np.concatenate(parts) * (1 - np.eye(hosts.count))
    if not series.any():
        raise InputError(f"{folder / name}: it has no demand between two different nodes")
    return series
