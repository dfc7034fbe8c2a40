import dataclasses
import math
from collections import Counter
from fractions import Fraction
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

from flowkeel import RunError
from placement import Problem, best, plan_ahp, read_topology
from placement.ahp import verify
from placement.ahp.paths import MAX_PATHS, PathBook
from placement.ahp.preferences import CASE_STUDIES, criteria_weights, priorities
from placement.problem import numbered
from tests.placement.oracle import random_graph
from tests.placement.support import place, place_json


def compare(a, b, low, high):
    """Algorithm 3 as printed."""
    step = Fraction(high - low) / 9
    grade = next((i for i in range(1, 10) if (i - 1) * step < abs(a - b) <= i * step), 1)
    return grade if a < b else 1 / grade


def weights_of(values):
    means = [
        math.prod(compare(a, b, min(values), max(values)) for b in values) ** (1 / len(values))
        for a in values
    ]
    return np.array(means) / sum(means)


def test_figure_3_has_three_shortest_paths():
    graph = nx.Graph()
    graph.add_nodes_from(range(1, 7))
    graph.add_weighted_edges_from(
        [(1, 2, 2), (1, 3, 1), (2, 4, 3), (3, 4, 4), (3, 6, 4), (4, 5, 1), (6, 5, 1)]
    )
    paths = PathBook(numbered(graph)).between(0, 4).paths
    assert sorted(tuple(node + 1 for node in path) for path in paths) == [
        (1, 2, 4, 5),
        (1, 3, 4, 5),
        (1, 3, 6, 5),
    ]


@pytest.mark.parametrize("seed", range(30))
def test_algorithm_7_step_by_step(seed):
    graph = random_graph(seed)
    simple = nx.Graph()
    simple.add_edges_from(sorted(graph.edges(data=True), key=lambda edge: -edge[2]["exact"]))
    sites, prefer = list(graph)[1 : 2 + seed % 3], list(CASE_STUDIES.values())[seed % 5]
    plan, weights, use = plan_ahp(graph, sites=sites, prefer=prefer), criteria_weights(prefer)[0], Counter()

    def figures(path):
        return (
            nx.path_weight(simple, path, "exact"),
            len(path) - 1,
            sum(use[frozenset(link)] for link in pairwise(path)),
        )

    def is_favourite(chosen, rows):
        scores = dict(
            zip(
                rows,
                weights @ np.array([weights_of(column) for column in zip(*rows.values(), strict=True)]),
                strict=True,
            )
        )
        return scores[chosen] >= max(scores.values()) - 1e-9

    for switch in (node for node in graph if node not in sites):
        options, rows = {}, {}
        for site in sites:
            every = {tuple(path): figures(path) for path in nx.all_simple_paths(simple, switch, site)}
            delay, hops = (min(row[column] for row in every.values()) for column in (0, 1))
            options[site] = {path: row for path, row in every.items() if row[0] == delay or row[1] == hops}
            rows[site] = (
                delay,
                hops,
                Fraction(sum(row[2] for row in options[site].values()), len(options[site])),
            )
        path = plan.ahp.paths[switch]
        assert (is_favourite(path[-1], rows), is_favourite(path, options[path[-1]])) == (True, True)
        use.update(map(frozenset, pairwise(path)))
    assert {switch: path[-1] for switch, path in plan.nearest.paths.items()} == Problem(graph).assign(sites)
    for figure in ("max_latency", "max_link_use", "link_load_indicator"):
        assert getattr(plan.refined, figure) <= getattr(plan.ahp, figure) + 1e-12


def test_equal_bounds_mean_equal_preference():
    assert priorities(np.array([[4.0, 4]])).tolist() == [[0.5, 0.5]]


def test_the_indicator_by_hand_and_its_check():
    graph = nx.path_graph("abcd")
    found = plan_ahp(graph, sites=["a"]).ahp
    assert (found.max_link_use, found.link_load_indicator) == (3, (2 * 4 + 1 * 2 + 0) / 6)
    for change in ({"link_load_indicator": 1.0}, {"paths": found.paths | {"d": ("d", "a")}}):
        with pytest.raises(RunError):
            verify.routing(dataclasses.replace(found, **change), ["a"], numbered(graph).network)


def test_cpga_follows_its_seed_and_comes_near_the_optimum():
    os3e = Problem(read_topology("os3e"))
    first, again = (plan_ahp(os3e, 3, prefer=(9, 9, 1)) for _ in range(2))
    assert first == again
    assert first.ahp.max_latency <= 1.15 * best(os3e, 3, "max-latency").value


def test_very_many_equal_paths_are_capped_and_the_refinement_helps():
    plan = plan_ahp(read_topology("grid:12x12"), sites=["s1", "s144"])
    assert f"more than {MAX_PATHS}" in plan.warnings[0]
    assert plan.refined.link_load_indicator <= plan.ahp.link_load_indicator < plan.nearest.link_load_indicator


def test_the_command(tmp_path):
    options = ("ahp", "os3e", "--site", "Denver", "--site", "Atlanta")
    found = place_json(*options, "--out", tmp_path / "a.png", "--out", tmp_path / "a.csv")
    assert (found["weights"], found["warnings"]) == (pytest.approx([5 / 11, 5 / 11, 1 / 11]), [])
    assert (found["paths"]["Miami"], found["sites"]) == (
        ["Miami", "Jacksonville", "Atlanta"],
        ["Denver", "Atlanta"],
    )
    assert found["link_load_indicator"] <= found["nearest"]["link_load_indicator"]
    assert "inconsistent" in place(*options, "--prefer", "9,1/9,9").stderr
    assert [
        place(*options, *more).exit_code for more in (("--prefer", "1,5"), ("--prefer", "1,0,1"), ("-k", 2))
    ] == [2, 2, 2]
