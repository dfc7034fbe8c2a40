import itertools
import random

import networkx as nx
import numpy as np
import pytest

from flowkeel import RunError
from placement import plan_wireless, radio_graph
from placement.base.running import Clock
from placement.problem import numbered
from placement.wireless import generators, verify
from placement.wireless.exact import WirelessProver
from placement.wireless.overhead import Overhead
from tests.placement.support import place, place_json


def overheads(graph, discovery=0.2, flow=0.5):
    """Equations 1 and 2 for every set of controllers, as printed."""
    hops = nx.floyd_warshall_numpy(graph, weight=None)
    for count in range(1, len(graph) + 1):
        for sites in itertools.combinations(range(len(graph)), count):
            away = hops[sites,].min(axis=0)
            echoes = ((hops == 1) @ away)[away > 0].sum()
            yield (
                count,
                discovery * (away.sum() + echoes + hops[np.ix_(sites, sites)].sum()) + 2 * flow * away.sum(),
            )


@pytest.mark.parametrize("devices", range(1, 16))
def test_exact_and_auto_equal_brute_force(devices):
    rng = random.Random(devices)
    graph = nx.random_labeled_tree(devices, seed=devices)
    graph.add_edges_from(
        rng.sample(range(devices), 2) for _ in range(rng.randrange(2 * devices) if devices > 1 else 0)
    )
    discovery, flow, k = (
        rng.choice([0.2, 0.2, 0.03, 1]),
        rng.choice([0.5, 0.5, 0, 3]),
        rng.randint(1, devices),
    )
    found = list(overheads(graph, discovery, flow))
    for size, least in ((None, min(v for _, v in found)), (k, min(v for count, v in found if count == k))):
        plan = plan_wireless(graph, size, discovery_rate=discovery, flow_rate=flow)
        assert (plan.overhead, plan.optimal) == (pytest.approx(least), True)
        counts = [size] if size else range(1, devices + 1)
        prover = WirelessProver(
            Overhead(numbered(graph), discovery, flow), np.arange(size or 1), counts, Clock(60)
        )
        prover.solve()
        assert prover.value == prover.bound == pytest.approx(least)


def test_the_heuristics_follow_their_orders_and_stop_at_the_first_step_that_does_not_help():
    graph = radio_graph(generators.devices(40, 1), generators.RADIO_RANGE_M)
    orders = {
        "degree": sorted(graph, key=lambda device: -graph.degree[device]),
        "distance": sorted(graph, key=lambda device: sum(nx.shortest_path_length(graph, device).values())),
    }
    for method, order in orders.items():
        plan = plan_wireless(graph, method=method)
        costs = [plan_wireless(graph, k, method=method).overhead for k in range(1, len(plan.sites) + 2)]
        assert set(plan.sites) == set(order[: len(plan.sites)])
        assert [b < a for a, b in itertools.pairwise(costs)] == [True] * (len(plan.sites) - 1) + [False]
    others = [plan_wireless(graph, method=method).overhead for method in ("degree", "distance", "random")]
    assert plan_wireless(graph, time_limit_s=1).overhead < min(others)


def test_mean_hops_and_the_check():
    plan = plan_wireless(nx.path_graph("abcde"), 2, method="degree")
    assert (plan.sites, plan.mean_hops_to_controller, plan.mean_hops_between_controllers) == (
        ("b", "c"),
        4 / 3,
        1,
    )
    with pytest.raises(RunError, match="overhead"):
        verify.overhead(
            plan.overhead + 0.2, plan.assignment, numbered(nx.path_graph("abcde")).network, 0.2, 0.5
        )


def test_positions_range_and_link_capacity(tmp_path):
    file = tmp_path / "devices.csv"
    file.write_text("name,x,y\na,0,0\nb,100,0\nc,200,0\n")
    found = place_json(
        "wireless", file, "--range", 100, "-k", 1, "--out", tmp_path / "map.png", "--out", tmp_path / "a.csv"
    )
    assert (found["sites"], found["overhead"], found["optimal"]) == (["b"], 2.4, True)
    for options, code, words in (
        ((), 2, "--range"),
        (("--range", 99), 2, "disconnected"),
        (("--range", 100, "-k", 1, "--link-capacity", 2), 1, "0.4 above the link capacity"),
    ):
        done = place("wireless", file, *options)
        assert (done.exit_code, words in done.stderr) == (code, True)
