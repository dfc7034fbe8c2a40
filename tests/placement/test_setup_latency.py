"""The objective `setup-latency`, against brute force and the controller's own paths."""

import itertools
import random

import networkx as nx
import numpy as np
import pytest

from controller.graph import Graph, Link
from flowkeel.errors import InputError
from placement import Problem, best, decide, pareto, read_topology
from placement.multi.methods import Search
from placement.objectives import setup
from testbed.setup import loading
from testbed.setup.layout import Layout
from tests.placement.oracle import Oracle, random_graph
from tests.placement.support import place_json

NAMES = ("setup-latency", "imbalance")


def case(seed, nodes=None):
    rng, graph = random.Random(seed), random_graph(seed, nodes)
    weights = {node: rng.randint(0, 3) + (node == "n0") for node in graph} if seed % 2 else None
    allowed = [node for node in graph if seed % 3 or node != "n1"]
    problem = Problem(graph, sites=allowed, weights=weights)
    return problem, Oracle(graph, weights), allowed, rng.randint(1, min(len(allowed), 4))


def test_a_line_worked_by_hand():
    graph = nx.Graph([("a", "b", {"latency": 1}), ("b", "c", {"latency": 4})])
    # With the controller at a: a to b 2, a to c 10; b to a 2, b to c 12; c to b 12, c to a 12.
    assert Problem(graph).evaluate(["a"], ["setup-latency"]) == {"setup-latency": pytest.approx(50 / 6)}
    assert Problem(nx.path_graph(1)).evaluate([0], ["setup-latency"]) == {"setup-latency": 0}


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("numpy_effort", [0, 10**9], ids=["compiled", "numpy"])
def test_the_front_is_brute_forces(seed, numpy_effort, monkeypatch):
    monkeypatch.setattr(Search, "numpy_effort_left", numpy_effort)
    problem, oracle, allowed, k = case(seed)
    front, expected = pareto(problem, k, NAMES), oracle.front(itertools.combinations(allowed, k), NAMES)
    assert [each.sites for each in front] == list(expected)
    np.testing.assert_allclose(front.values, list(expected.values()), atol=1e-12)


@pytest.mark.parametrize("method", ["pruned", "local", "psa", "random", "pckm"])
@pytest.mark.parametrize("seed", range(3))
def test_every_method_gives_true_values(method, seed):
    problem, oracle, _, _ = case(seed, 9)
    for each in pareto(problem, 4, NAMES, method=method):
        owners = each.assignment or {node: oracle.owner(node, each.sites) for node in oracle.graph}
        total = sum(weight * oracle.setup(node, owners[node]) for node, weight in oracle.weights.items())
        assert each.objectives["setup-latency"] == pytest.approx(float(total / sum(oracle.weights.values())))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("exact", [True, False])
def test_best_and_its_bound(seed, exact, monkeypatch):
    if not exact:
        monkeypatch.setattr(Search, "auto", Search.local)
    problem, oracle, allowed, k = case(seed, 9)
    least = min(oracle.value("setup-latency", sites) for sites in itertools.combinations(allowed, k))
    with_any_site = min(
        sum(weight * min(oracle.setup(node, s) for s in sites) for node, weight in oracle.weights.items())
        for sites in itertools.combinations(allowed, k)
    ) / sum(oracle.weights.values())
    found, bound = best(problem, k, "setup-latency"), least if exact else with_any_site
    assert oracle.value("setup-latency", found.sites) == least
    assert (found.value, found.bound) == pytest.approx((float(least), float(bound)))
    assert found.optimal == (bound == least)


def test_it_is_there_only_by_name_and_then_comes_first():
    assert len(place_json("evaluate", "ring:5", "--site", "s1", "--objectives", "all")["objectives"]) == 9
    front = pareto(read_topology("os3e"), 3, ["setup-latency", "avg-controller-latency"])
    assert decide(front).method == "latency first"


def test_too_much_work_is_refused(monkeypatch):
    monkeypatch.setattr(setup, "MAX_CELLS", 250)
    with pytest.raises(InputError, match="at most 2 candidate sites"):
        best(nx.path_graph(10), 2, "setup-latency")


SCRIPT = """
from mininet.topo import Topo

class Square(Topo):
    def build(self):
        self.addSwitch("a", dpid="f0")
        for name in ("s9", "west", "s2", "t2", "s10"):
            self.addSwitch(name)
        self.addLink(self.addHost("h1"), "a")
        ring = ["a", "s9", "west", "s2", "t2", "s10", "a"]
        for number, ends in enumerate(zip(ring, ring[1:])):
            self.addLink(*ends, delay=f"{2**number}ms")
"""


@pytest.mark.parametrize("topology", ["os3e", "fattree:4", "tree,2,3", "square.py"])
def test_the_ids_are_the_testbed_s_and_the_paths_the_controller_s(topology, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "square.py").write_text(SCRIPT)
    layout, problem = Layout(loading.resolve(topology)[0]), Problem(read_topology(topology))
    dpids = {layout.labels.get(switch, switch): dpid for switch, dpid in layout.dpids.items()}
    found = place_json("evaluate", topology, "--site", problem.names[1], "--objectives", "setup-latency")
    assert found["datapath_ids"] == {name: f"{dpid:016x}" for name, dpid in dpids.items()}

    ids = layout.dpids
    graph = Graph(Link(ids[d.src], d.src_port, ids[d.dst], d.dst_port) for d in layout.trunks)
    near = {dpids[name]: distance for name, distance in zip(problem.names, problem.distances[1], strict=True)}
    waits = [
        2 * near[a] + 2 * max(near[link.peer] for link in graph.paths(a, b)[0])
        for a, b in itertools.permutations(near, 2)
    ]
    assert found["objectives"]["setup-latency"] == pytest.approx(np.mean(waits))


@pytest.mark.parametrize("command", ["best", "pareto"])
def test_results_name_each_switch_s_standby_sites(command):
    found = place_json(command, "linear:12", "-k", 10)
    found = found.get("choice", found)
    for node, site in found["assignment"].items():
        others = sorted(
            set(found["sites"]) - {site}, key=lambda s: (abs(int(s[1:]) - int(node[1:])), int(s[1:]))
        )
        assert found["standby"][node] == others[:8]
    assert len(found["standby"]) == len(found["datapath_ids"]) == 12
