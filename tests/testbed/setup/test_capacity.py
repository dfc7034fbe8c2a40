"""The bound on any routing, against a linear program over all paths."""

import random
from math import inf

import networkx as nx
import pytest
from scipy.optimize import linprog

from testbed.setup import capacity
from testbed.setup.layout import Layout


@pytest.mark.parametrize("seed", range(25))
def test_the_bound_is_the_optimum_over_all_paths_and_the_loose_one_is_above_it(seed, monkeypatch):
    rng, layout = random.Random(seed), Layout("grid:2x3")
    limits = {direction: rng.randint(1, 9) * 1e6 for direction in layout.directions}
    demands = {
        tuple(rng.sample(list(layout.addresses), 2)): rng.choice((2e6, 5e6, inf)) for _ in range(1 + seed % 6)
    }
    down = frozenset(rng.sample(layout.trunks, 2))
    graph = nx.DiGraph((d.src, d.dst, {"bps": bps}) for d, bps in limits.items() if d not in down)
    paths = [(pair, path) for pair in demands for path in nx.all_simple_edge_paths(graph, *pair)]
    rows = [[edge in path for _, path in paths] for edge in graph.edges]
    rows += [[pair == own for own, _ in paths] for pair in demands]
    most = [bps for *_, bps in graph.edges(data="bps")] + [min(bps, 1e9) for bps in demands.values()]
    expected = -linprog([-1] * len(paths), rows, most).fun if paths else 0
    assert capacity.Capacity(layout, limits).most_bps(demands, down) == pytest.approx(expected, abs=1)
    monkeypatch.setattr(capacity, "MAX_EXACT_VARIABLES", 0)
    assert expected - 1 <= capacity.Capacity(layout, limits).most_bps(demands, down) < inf
