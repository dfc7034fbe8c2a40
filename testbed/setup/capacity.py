"""The most traffic that any routing could carry: a multicommodity flow, in which flows may split."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from math import inf

import networkx as nx
import numpy as np

from testbed.setup.layout import Direction, Layout

Pair = tuple[str, str]
Demands = Mapping[Pair, float]
Down = frozenset[Direction]

MAX_EXACT_VARIABLES = 5000
MAX_EXACT_WORK = 300_000
"""Variables times programs. Past either limit, a looser bound stands in."""

_UNIT_BPS = 1e6
_ENDLESS = 1e8  # in units; a million times the fastest limit


class _Program:
    """Maximises the sum of the first variables, one for each pair of hosts."""

    def __init__(self, demands_bps: Iterable[float]) -> None:
        self._most = [min(bps / _UNIT_BPS, _ENDLESS) for bps in demands_bps]
        self._pairs = len(self._most)
        self._rows: dict[Hashable, int] = {}
        self._limits: list[float] = []
        self._cells: list[tuple[int, int, float]] = []

    def new_variable(self) -> int:
        self._most.append(inf)
        return len(self._most) - 1

    def add(self, row: Hashable, limit_bps: float, variable: int, factor: float = 1.0) -> None:
        """Add a term to the constraint `row <= limit_bps`."""
        if limit_bps < inf:
            if row not in self._rows:
                self._rows[row] = len(self._limits)
                self._limits.append(limit_bps / _UNIT_BPS)
            self._cells.append((self._rows[row], variable, factor))

    def solve(self) -> float:
        from scipy.optimize import linprog  # here, since a sandbox seldom needs it and it is slow to load
        from scipy.sparse import coo_array

        carried = np.array(self._most[: self._pairs])
        if self._cells:
            rows, variables, factors = zip(*self._cells, strict=True)
            matrix = coo_array((factors, (rows, variables)), shape=(len(self._limits), len(self._most)))
            gains = -1.0 * (np.arange(len(self._most)) < self._pairs)
            bounds = [(0, most) for most in self._most]
            carried = linprog(gains, matrix, self._limits, bounds=bounds).x[: self._pairs]
        return inf if carried.max() >= _ENDLESS / 2 else round(float(carried.sum()) * _UNIT_BPS, 2)


class Capacity:
    """Works out how much a network with these limits could carry under the best routing."""

    def __init__(self, layout: Layout, limits_bps: Mapping[Direction, float]) -> None:
        self._layout, self._limits = layout, limits_bps

    def most_bps(self, demands: Demands, down: Down = frozenset()) -> float:
        """The greatest total that could be delivered. A demand may be infinite."""
        return self.series([(demands, down)])[0]

    def series(self, states: Sequence[tuple[Demands, Down]]) -> list[float]:
        """`most_bps` of many states, each distinct one solved once."""
        # With one pair, the answer is its demand or its maximum flow, so all demands share one program.
        distinct = {id(demands): demands for demands, _ in states}
        items = {
            key: tuple(d.items() if len(d) > 1 else ((p, inf) for p in d)) for key, d in distinct.items()
        }
        keys = [(items[id(demands)], down) for demands, down in states]
        senders = {self._layout.uplinks[src].dst for demands in distinct.values() for src, _ in demands}
        size = len(senders) * len(self._layout.trunks)
        exact = size <= MAX_EXACT_VARIABLES and size * len(set(keys)) <= MAX_EXACT_WORK
        found = {(d, down): self._solve(dict(d), down, exact) if d else 0.0 for d, down in set(keys)}
        return [
            min(found[key], sum(demands.values())) for key, (demands, _) in zip(keys, states, strict=True)
        ]

    def _solve(self, demands: Demands, down: Down, exact: bool) -> float:
        program, uplinks = _Program(demands.values()), self._layout.uplinks
        crossing = []
        for variable, (src, dst) in enumerate(demands):
            for direction in (uplinks[src], uplinks[dst].reverse()):
                program.add(direction, self._limits.get(direction, inf), variable)
            if uplinks[src].dst != uplinks[dst].dst:
                crossing.append((variable, uplinks[src].dst, uplinks[dst].dst))
        trunks = {trunk: self._limits.get(trunk, inf) for trunk in self._layout.trunks if trunk not in down}
        (_route if exact else _count)(program, crossing, trunks)
        return program.solve()


_Crossing = Sequence[tuple[int, str, str]]
"""For each pair whose hosts are on different switches: its variable, and those switches."""


def _route(program: _Program, crossing: _Crossing, trunks: Mapping[Direction, float]) -> None:
    """One commodity for each sending switch, of which no other switch passes on more than it gets."""
    for variable, first, last in crossing:
        program.add((first, last), 0, variable)
    for first in dict.fromkeys(first for _, first, _ in crossing):
        for trunk, bps in trunks.items():
            if trunk.dst != first:
                variable = program.new_variable()
                program.add(trunk, bps, variable)
                program.add((first, trunk.dst), 0, variable, -1)
                if trunk.src != first:
                    program.add((first, trunk.src), 0, variable)


def _count(program: _Program, crossing: _Crossing, trunks: Mapping[Direction, float]) -> None:
    """What any routing must respect: the links out of a switch, into a switch, and in the whole network."""
    totals: defaultdict[tuple[str, str], float] = defaultdict(float)
    for trunk, bps in trunks.items():
        totals["out", trunk.src] += bps
        totals["in", trunk.dst] += bps
    graph: nx.Graph[str] = nx.Graph((trunk.src, trunk.dst) for trunk in trunks)
    senders = {first for _, first, _ in crossing if first in graph}
    hops = {first: nx.single_source_shortest_path_length(graph, first) for first in senders}
    whole_bps = sum(trunks.values())
    for variable, first, last in crossing:
        if last not in hops.get(first, ()):
            program.add("cut off", 0, variable)
            continue
        program.add("whole", whole_bps, variable, hops[first][last])
        for row in (("out", first), ("in", last)):
            program.add(row, totals[row], variable)
