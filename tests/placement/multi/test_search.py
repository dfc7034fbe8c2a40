import itertools
import random
import signal

import networkx as nx
import numpy as np
import pytest

from flowkeel import InputError
from placement import Problem, best, front_distance, pareto
from placement.base.names import DEFAULT_OBJECTIVES, METHODS, OBJECTIVES
from placement.front import deltas
from placement.multi.methods import Search
from tests.placement.oracle import Oracle, random_graph

CASE_STUDY = ("avg-latency", "max-latency", "imbalance")


def assert_same(front, expected):
    assert [placement.sites for placement in front] == list(expected)
    np.testing.assert_allclose(front.values, list(expected.values()), rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("numpy_effort", [0, 10**9], ids=["compiled", "numpy"])
def test_the_exhaustive_front_is_brute_forces(seed, numpy_effort, monkeypatch):
    monkeypatch.setattr(Search, "numpy_effort_left", numpy_effort)
    rng, graph = random.Random(seed), random_graph(seed)
    options = {
        "weights": {node: rng.randint(0, 3) + (node == "n0") for node in graph} if seed % 3 == 0 else None,
        "failing": rng.choice(["nodes", "links", "both"]),
        "max_failures": rng.choice([1, 2]),
        "imbalance_under": rng.choice(["controllers", "network", "both"]),
    }
    allowed = [node for node in graph if seed % 4 or node != "n1"]
    k, names = rng.randint(1, len(allowed)), rng.sample(OBJECTIVES, rng.randint(1, 9))
    if numpy_effort:
        names = [name for name in names if name in OBJECTIVES[:7]] or ["imbalance"]
    front = pareto(Problem(graph, sites=allowed[::-1], **options), k, names, method="exhaustive")
    assert front.exact
    assert_same(front, Oracle(graph, **options).front(itertools.combinations(allowed, k), names))


@pytest.mark.parametrize("nodes", [63, 64, 65])
@pytest.mark.parametrize("method", ["exhaustive", "pruned"])
def test_around_the_size_at_which_bit_masks_end(nodes, method, monkeypatch):
    monkeypatch.setattr(Search, "numpy_effort_left", 0)
    graph = random_graph(nodes, nodes)
    allowed = list(graph)[-9:]
    expected = Oracle(graph).front(itertools.combinations(allowed, 4), DEFAULT_OBJECTIVES)
    assert_same(pareto(Problem(graph, sites=allowed), 4, method=method), expected)


@pytest.mark.parametrize("seed", range(5))
def test_a_range_of_k(seed):
    graph = random_graph(seed)
    placements = [sites for k in (1, 2, 3) for sites in itertools.combinations(graph, k)]
    assert_same(
        pareto(graph, range(1, 4), CASE_STUDY), Oracle(graph).front(placements, (*CASE_STUDY, "controllers"))
    )


@pytest.mark.parametrize("method", ["local", "psa", "random"])
@pytest.mark.parametrize("seed", range(6))
def test_heuristics_find_a_small_front_whole_with_true_values(method, seed):
    graph = random_graph(seed)
    k, oracle = min(seed + 1, len(graph)), Oracle(graph)
    front = pareto(graph, k, method=method, seed=seed)
    np.testing.assert_allclose(front.values, pareto(graph, k).values)
    np.testing.assert_allclose(
        front.values, [[float(oracle.value(name, p.sites)) for name in front.objectives] for p in front]
    )
    assert not front.exact


@pytest.mark.parametrize("numpy_effort", [0, 10**9], ids=["compiled", "numpy"])
def test_table_3_2(os3e, numpy_effort, monkeypatch):
    monkeypatch.setattr(Search, "numpy_effort_left", numpy_effort)
    front = pareto(os3e, 4, CASE_STUDY)
    assert (len(front), front.evaluated, front.method, round(os3e.diameter * 200, 1)) == (
        10,
        46_376,
        "exhaustive",
        5072.7,
    )
    scales = dict(zip(CASE_STUDY, (os3e.diameter, os3e.diameter, 34), strict=True))
    assert [round(front.statistics[name].mean / scale, 3) for name, scale in scales.items()] == [
        0.195,
        0.491,
        0.305,
    ]
    assert [round(front.statistics[name].variance / scale**2, 3) for name, scale in scales.items()] == [
        0.001,
        0.013,
        0.019,
    ]


def test_the_equations_not_poco(os3e):
    values = os3e.evaluate(["Nashville", "El Paso", "Washington DC", "Seattle"], OBJECTIVES[2:6:3])
    assert [value / os3e.diameter for value in values.values()] == pytest.approx(
        [0.557633, 0.276239], abs=1e-6
    )


def test_psa_with_the_thesis_s_budget_and_ours(os3e):
    reference = pareto(os3e, 6)
    runs = [pareto(os3e, 6, method="psa", seed=seed) for seed in (1, 2, 3, 1)]
    assert (runs[0].evaluated, runs[0].placements) == (34_210, runs[3].placements)
    psa = np.mean([front_distance(reference, run)[0] for run in runs[:3]])
    assert psa < min(0.015, front_distance(reference, pareto(os3e, 6, method="random"))[0])
    assert front_distance(reference, pareto(os3e, 6, method="local"))[0] < psa / 10


def test_local_stops_within_one_swap_of_its_budget(os3e):
    assert 5000 <= pareto(os3e, 6, method="local", budget=5000).evaluated < 5000 + len(os3e.names)


def test_deltas_by_hand():
    reference, estimate = np.array([[0.0, 10], [5, 0]]), np.array([[1.0, 10], [4, 6]])
    assert deltas(reference, estimate, [10, 20]) == pytest.approx((0.2, 0.3))
    assert deltas(reference, reference - 1, [10, 0]) == (0, 0)


def test_pckm_keeps_its_own_assignment(os3e):
    front = pareto(os3e, 4, ["avg-latency", "imbalance"], method="pckm")
    index = os3e.names.index
    for placement in front:
        loads = [list(placement.assignment.values()).count(site) for site in placement.sites]
        latency = np.mean(
            [os3e.distances[index(node), index(site)] for node, site in placement.assignment.items()]
        )
        assert list(placement.objectives.values()) == pytest.approx([latency, max(loads) - min(loads)])
        assert all(placement.assignment[site] == site for site in placement.sites)
    assert front.values[:, 1].min() <= 2
    assert any(placement.assignment != os3e.assign(placement.sites) for placement in front)


@pytest.mark.parametrize("method", ["exhaustive", "local", "psa", "pckm", "random"])
def test_a_users_objective_and_its_error(method):
    def rent(sites, problem):
        return -sum(map(problem.names.index, sites))

    front = pareto(nx.path_graph("abcde"), 2, ["max-latency", rent], method=method)
    assert all(p.objectives["rent"] == rent(p.sites, front.problem) for p in front)
    assert method == "pckm" or [p.sites for p in front] == [("b", "e"), ("c", "e"), ("d", "e")]
    with pytest.raises(ZeroDivisionError):
        pareto(nx.path_graph(5), 2, [lambda sites: 1 / 0], method=method)
    with pytest.raises(InputError, match="finite"):
        pareto(nx.path_graph(5), 2, [lambda sites: float("nan")], method=method)


@pytest.mark.parametrize("k", [9, 30])
def test_auto_changes_to_the_heuristic_when_exhaustive_does_not_fit(k):
    front = pareto(random_graph(1, 48), k, time_limit_s=0.5)
    assert (front.method, front.exact, len(front) > 1) == ("local", False, True)


@pytest.mark.parametrize("method", ["exhaustive", "pruned", "auto", "psa"])
def test_ctrl_c_returns_the_front_so_far(method):
    def interrupt(*_):
        signal.raise_signal(signal.SIGINT)

    budget = 10**12 if method == "psa" else None
    front = pareto(random_graph(1, 60), 12, method=method, budget=budget, progress=interrupt, time_limit_s=60)
    assert (front.interrupted, front.exact, len(front) > 0) == (True, False, True)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda g: pareto(g, 6), "k is 6, but there are 5 nodes"),
        (lambda g: pareto(g, 0), "k is 0"),
        (lambda g: pareto(g, range(1, 10**12)), "k is 6"),
        (lambda g: best(Problem(g, sites=[0]), 2), "1 allowed sites"),
        (lambda g: pareto(g, 2, ["avg-latncy"]), "did you mean 'avg-latency'"),
        (lambda g: pareto(g, 2, ["imbalance"] * 2), "name of its own"),
        (lambda g: pareto(g, 2, time_limit_s=float("nan")), "time limit"),
        (lambda g: Problem(g, weights={0: -1}), "weight of 0"),
        (lambda g: Problem(g, weights="load"), "no attribute 'load'"),
        (lambda g: Problem(g).evaluate([1, 1]), "twice"),
        (lambda g: Problem(nx.Graph()), "at least one node"),
        (lambda g: Problem(nx.path_graph(600)).evaluate([1], ["controller-less"]), "--max-failures 1"),
    ],
    ids=range(12),
)
def test_bad_input(call, words):
    with pytest.raises(InputError, match=words):
        call(nx.path_graph(5))


@pytest.mark.parametrize("method", METHODS)
def test_however_short_the_time_there_is_a_front(method):
    assert len(pareto(random_graph(1, 60), 12, method=method, time_limit_s=1e-9)) > 0


def test_one_node():
    assert pareto(nx.path_graph(1), 1, OBJECTIVES).values.tolist() == [[0] * 9]
    assert best(nx.path_graph(1), 1).optimal
