"""Branch and bound gives the exhaustive search's front, down to which of equal placements stands for them."""

import math
import random

import networkx as nx
import numpy as np
import pytest

from placement import Problem, pareto, read_topology
from placement.base.names import DEFAULT_OBJECTIVES
from placement.multi import methods, pruned
from tests.placement.oracle import random_graph
from tests.support.data import DATA, needs_data


def assert_as_exhaustive(problem, k, objectives=DEFAULT_OBJECTIVES):
    found, expected = (pareto(problem, k, objectives, method=name) for name in ("pruned", "exhaustive"))
    assert found.exact
    assert [each.sites for each in found] == [each.sites for each in expected]
    np.testing.assert_allclose(found.values, expected.values, rtol=1e-12)
    return found


def some_graph(rng, seed):
    nodes = rng.choice([6, 12, 18, 24, 70])
    if seed % 3 == 0:
        return random_graph(seed, nodes)
    graph = nx.connected_watts_strogatz_graph(nodes, rng.choice([2, 4]), 0.3, seed=seed)
    for a, b in graph.edges if seed % 3 == 1 else ():
        graph[a][b]["latency"] = rng.choice([0, rng.random(), rng.random(), 10 * rng.random()])
    return graph


@pytest.mark.parametrize("seed", range(150))
def test_on_random_networks_weights_sites_and_objectives(seed):
    rng = random.Random(seed)
    graph = some_graph(rng, seed)
    sites = rng.sample(list(graph), min(len(graph) - seed % 2, 22))
    weights = {node: rng.choice([0, 1, 2, 30]) + (node == sites[0]) for node in graph}
    problem = Problem(graph, sites=sites, weights=weights if rng.random() < 0.4 else None)
    objectives = rng.sample(DEFAULT_OBJECTIVES, rng.choice([1, 2, 3, 4, 5, 5]))
    assert_as_exhaustive(problem, rng.randint(4, min(len(sites), 7)), objectives)


@needs_data
def test_on_the_zoo():
    tried = 0
    for file in sorted((DATA / "topology-zoo" / "graphml").glob("[A-G]*.graphml")):
        graph = read_topology(file)
        if 20 <= len(graph) <= 40:
            assert_as_exhaustive(Problem(graph, largest_component=True, external_sites=True), 5)
            tried += 1
    assert tried > 25


def test_when_the_grid_has_no_plane_left(os3e, monkeypatch):
    monkeypatch.setattr(pruned, "_PLANES", 3)
    assert_as_exhaustive(os3e, 5)


def test_auto_prunes_a_large_search_and_evaluates_few_placements(os3e):
    found = pareto(os3e, 7)
    assert (found.method, found.exact, found.statistics) == ("pruned", True, None)
    assert found.evaluated < math.comb(34, 7) / 100
    assert found.placements == pareto(os3e, 7, method="exhaustive").placements


def test_an_objective_without_bounds_is_searched_exhaustively(os3e):
    found = pareto(os3e, 4, ["avg-latency", "max-latency-controller-failures"], method="pruned")
    assert (found.method, found.evaluated) == ("exhaustive", math.comb(34, 4))


@pytest.mark.parametrize("seed", range(20))
def test_numpy_and_the_kernel_pick_the_same_rows(seed, monkeypatch):
    values = np.random.default_rng(seed).integers(-3, 4, (200, 1 + seed % 5)).astype(float)
    in_numpy = methods.nondominated(values)
    monkeypatch.setattr(methods, "_FEW_ROWS", 0)
    assert in_numpy.tolist() == methods.nondominated(values).tolist()
