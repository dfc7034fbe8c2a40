"""Networks of switches and hosts, and the built-in ones."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise

from flowkeel.errors import InputError, naming, suggest

MAX_SWITCHES = 1000


@dataclass(frozen=True)
class Topology:
    """Switches, hosts, and links that each join two of their names. A repeated pair is a parallel link."""

    switches: tuple[str, ...]
    hosts: tuple[str, ...]
    links: tuple[tuple[str, str], ...]


def _numbered(count: int, trunks: Iterable[tuple[int, int]], host_switches: Iterable[int]) -> Topology:
    if count > MAX_SWITCHES:
        raise InputError(f"that makes {count:,} switches; the limit is {MAX_SWITCHES:,}")
    access = [(f"h{host}", f"s{switch + 1}") for host, switch in enumerate(host_switches, 1)]
    return Topology(
        switches=tuple(f"s{number + 1}" for number in range(count)),
        hosts=tuple(host for host, _ in access),
        links=(*access, *((f"s{a + 1}", f"s{b + 1}") for a, b in trunks)),
    )


def _diamond() -> Topology:
    """Lange's figure 4.1: h1 on s1 and h2 on s3, joined through s2 and through s4."""
    return _numbered(4, [(0, 1), (1, 2), (0, 3), (3, 2)], [0, 2])


def _linear(count: int) -> Topology:
    return _numbered(count, pairwise(range(count)), range(count))


def _ring(count: int) -> Topology:
    if count < 3:
        raise InputError("a ring has at least 3 switches")
    return _numbered(count, ((i, (i + 1) % count) for i in range(count)), range(count))


def _grid(rows: int, columns: int, wrap: bool = False) -> Topology:
    def trunks() -> Iterable[tuple[int, int]]:
        for row in range(rows):
            for column in range(columns):
                if wrap or column + 1 < columns:
                    yield row * columns + column, row * columns + (column + 1) % columns
                if wrap or row + 1 < rows:
                    yield row * columns + column, (row + 1) % rows * columns + column

    return _numbered(rows * columns, trunks(), range(rows * columns))


def _torus(rows: int, columns: int) -> Topology:
    if min(rows, columns) < 3:
        raise InputError("a torus is at least 3x3")
    return _grid(rows, columns, wrap=True)


def _fattree(k: int) -> Topology:
    """Al-Fares et al.'s fat tree: edge switches first, then aggregation, then core."""
    if k % 2:
        raise InputError("a fat tree's k is even")
    half, layer = k // 2, k * k // 2

    def trunks() -> Iterable[tuple[int, int]]:
        for index in range(layer):
            pod, position = divmod(index, half)
            for other in range(half):
                yield index, layer + pod * half + other
                yield layer + index, 2 * layer + position * half + other

    return _numbered(2 * layer + half * half, trunks(), (host // half for host in range(layer * half)))


_BUILT_IN: dict[str, tuple[Callable[..., Topology], str]] = {
    "diamond": (_diamond, "diamond"),
    "linear": (_linear, "linear:4"),
    "ring": (_ring, "ring:5"),
    "grid": (_grid, "grid:3x4"),
    "torus": (_torus, "torus:3x3"),
    "fattree": (_fattree, "fattree:4"),
}
NAMES = tuple(_BUILT_IN)
EXAMPLES = tuple(example for _, example in _BUILT_IN.values())


def built_in(spec: str) -> Topology:
    """Build `diamond`, `linear:N`, `ring:N`, `grid:RxC`, `torus:RxC` or `fattree:K`."""
    name, *sizes = re.split(r"\s*[:,]\s*|(?<=\d)x", spec.strip().lower())
    if name not in _BUILT_IN:
        raise InputError(f"unknown topology {spec!r}; {suggest(name, EXAMPLES)}")
    build, example = _BUILT_IN[name]
    wanted = len(re.findall(r"\d+", example))
    if len(sizes) != wanted or not all(re.fullmatch(r"[1-9][0-9]{0,5}", size) for size in sizes):
        raise InputError(f"cannot read the topology {spec!r}; write it like {example}")
    with naming(f"topology {spec!r}"):
        return build(*map(int, sizes))
