import itertools
import os
import random
import subprocess
import sys
from pathlib import Path

import pytest

from controller.strategies.hedera import estimate_demands
from flowkeel.report import TCP
from tests.support.fluid import Fluid

ROOT = Path(__file__).parents[3]
GREEDY = 1e9


def test_first_uses_one_path():
    net = Fluid("first")
    for _ in range(10):
        net.add(2e5)
    assert (net.report(), {flow.path[0].peer for flow in net.flows.values()}) == (0, {2})


def test_ecmp_spreads_evenly_and_is_the_same_in_every_process():
    script = (
        "from tests.support.fluid import Fluid; net = Fluid('ecmp', 'fattree:4');"
        "print(*(net.flows[net.add(1, dst=8)].path[1].peer for _ in range(2000)))"
    )
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", script], cwd=ROOT, env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in ("1", "2")
    }
    (cores,) = (output.split() for output in outputs)
    assert [430 < cores.count(core) < 570 for core in set(cores)] == [True] * 4


def test_nms_places_by_the_last_report_alone_and_packs_on_the_next():
    net = Fluid("nms")
    net.add(2e5, via=2)
    net.report()
    assert {net.flows[net.add(2e5)].path[0].peer for _ in range(5)} == {4}
    assert (net.report(), net.split(), net.report()) == (2, [3, 3], 0)


@pytest.mark.parametrize(
    ("strategy", "gain_bps", "moves"),
    [("nms", 2, 1), ("nms:margin_percent=5", 49_000, 0), ("NMS:margin-percent=5%", 51_000, 1)],
)
def test_nms_moves_for_any_gain_unless_it_is_given_a_margin(strategy, gain_bps, moves):
    net = Fluid(strategy)
    net.add(2e5, via=2)
    net.background.update({net.link(2, 3): 3e5 + gain_bps, net.link(4, 3): 3e5})
    assert net.report() == moves


@pytest.mark.parametrize("strategy", ["nms", "adaptive"])
def test_a_path_is_as_good_as_its_worst_link(strategy):
    net = Fluid(strategy)
    net.background.update({net.link(2, 3): 7e5, net.link(1, 4): 5e5, net.link(4, 3): 5e5})
    net.report()
    assert net.flows[net.add(1e5)].path[0].peer == 4


def test_adaptive_counts_what_it_placed_and_saw_end_since_the_report():
    net = Fluid("adaptive")
    old = [net.add(2e5, via=via) for via in (2, 2, 4, 4)]
    net.report()
    for _ in range(4):
        net.add(2e5)
    assert net.split() == [4, 4]
    net.end(old[2])
    net.end(old[3])
    assert [net.flows[net.add(2e5)].path[0].peer for _ in range(2)] == [4, 4]


@pytest.mark.parametrize("order", ["cscscscs", "cccscsss", "ccscscss", "csccsscs"])
@pytest.mark.parametrize("reported", [False, True])
def test_adaptive_is_not_skewed_by_control_connections(reported, order):
    net = Fluid("adaptive")
    if reported:
        net.report()
    for kind in order:
        net.add(100, protocol=TCP) if kind == "c" else net.add(2e5)
    streams = [flow.path[0].peer for flow in net.flows.values() if flow.key.protocol != TCP]
    assert set(streams[:2]) == set(streams[2:]) == {2, 4}


@pytest.mark.parametrize("protocol", [17, TCP])
def test_adaptive_acts_on_the_first_report_in_which_a_flow_fades(protocol):
    net = Fluid("adaptive")
    keys = [net.add(2e5, via, protocol) for via in (2, 2, 2, 4, 4)]
    assert net.report() + net.report() == 0
    net.demands[keys[-1]] = 1.5e5
    assert net.report() == 1


@pytest.mark.parametrize("seed", range(10))
def test_adaptive_finds_a_fat_tree_s_routing_with_no_shared_link(seed):
    net = Fluid("adaptive", "fattree:6")
    for src, dst in enumerate(random.Random(seed).sample(range(54), 54)):
        net.add(1e6, None, TCP, src // 3 + 1, dst // 3 + 1, (f"10.0.0.{src}", f"10.0.0.{dst}"))
    moves = [net.report() for _ in range(8)]
    assert (set(net.rates().values()), sum(moves[5:])) == ({1e6}, 0)


def test_adaptive_balances_by_count_once_reports_are_stale():
    net = Fluid("adaptive")
    net.background[net.link(1, 2)] = 9e5
    net.report()
    net.now += 31
    for _ in range(6):
        net.add(1e4)
    assert net.split() == [3, 3]
    assert "fewest flows" in net.events.after(0, 99)[-1].reason


def test_adaptive_moves_one_large_flow_rather_than_many_small():
    net = Fluid("adaptive")
    large = net.add(4e5, via=2)
    for _ in range(10):
        net.add(4e4, via=2)
    assert (net.report(), net.flows[large].path[0].peer, net.report()) == (1, 4, 0)


@pytest.mark.parametrize(
    "flows", [[(5e5, 2)], [(2e5, 2)] * 3 + [(2e5, 4)] * 2, [(8e5, 2), (500, 2), (500, 2)], [(1e4, 2)] * 3]
)
def test_adaptive_makes_no_move_without_a_real_gain(flows):
    net = Fluid("adaptive")
    for bps, via in flows:
        net.add(bps, via)
    assert net.report() == 0


def test_adaptive_leaves_a_link_to_load_that_it_does_not_control():
    net = Fluid("adaptive")
    for via in (2, 2, 4, 4):
        net.add(2e5, via)
    net.report()
    net.background[net.link(2, 3)] = 8e5
    moves = [net.report() for _ in range(10)]
    assert (moves[0], sum(moves), net.split()) == (0, 2, [4])


@pytest.mark.parametrize("flows", [3, 7, 8, 9, 11])
@pytest.mark.parametrize("seed", range(4))
def test_adaptive_does_not_oscillate_under_distortion(flows, seed):
    moves = {}
    for strategy in ("nms", "adaptive"):
        net = Fluid(strategy, seed=seed)
        for _ in range(flows):
            net.add(2.057e5, via=2)
        for _ in range(10):
            net.report(distortion=0.2)
        moves[strategy] = sum(net.report(distortion=0.2) for _ in range(100))
    assert moves["adaptive"] <= 2
    assert flows % 2 == 0 or moves["nms"] > 20, "the noise must be enough to unsettle an uneven split"
    assert net.split() == [(flows + 1) // 2, flows // 2]


@pytest.mark.parametrize("seed", range(40))
def test_adaptive_comes_to_rest_near_the_best_split(seed):
    rng, net = random.Random(seed), Fluid("adaptive")
    rates = [rng.uniform(5e4, 3.5e5) for _ in range(rng.randint(4, 9))]
    for bps in rates:
        net.add(bps, via=2)
    sums = [sum(itertools.compress(rates, chosen)) for chosen in itertools.product((0, 1), repeat=len(rates))]
    best = min(max(part, sum(rates) - part) for part in sums)
    near_enough = best + 0.5 * max(rates)
    assert max(net.loads().values()) > near_enough, "the start must need rebalancing"
    moves = [net.report() for _ in range(12)]
    assert sum(moves[6:]) == 0
    assert max(net.loads().values()) <= near_enough


@pytest.mark.parametrize(
    ("demand", "before", "after", "moves"),
    [
        (GREEDY, (3, 1), [2, 2], 1),
        (GREEDY, (2, 1), [2, 1], 0),
        (GREEDY, (8, 0), [4, 4], 4),
        (2e5, (6, 4), [5, 5], 1),
        (2e5, (5, 4), [5, 4], 0),
    ],
)
def test_adaptive_sees_that_tcp_wants_more_than_it_gets(demand, before, after, moves):
    net = Fluid("adaptive")
    for via in [2] * before[0] + [4] * before[1]:
        net.add(demand, via, TCP)
    assert ([net.report() for _ in range(6)], net.split()) == ([moves, 0, 0, 0, 0, 0], after)


@pytest.mark.parametrize("strategy", ["adaptive", "hedera"])
@pytest.mark.parametrize("seed", range(8))
def test_greedy_tcp_on_a_fat_tree_does_better_than_hashing_and_comes_to_rest(strategy, seed):
    targets, totals = random.Random(seed).sample(range(16), 16), {}
    for name in ("ecmp", strategy):
        net = Fluid(name, "fattree:4")
        for src, dst in enumerate(targets):
            if src // 2 != dst // 2:
                net.add(
                    1e6,
                    protocol=TCP,
                    src=src // 2 + 1,
                    dst=dst // 2 + 1,
                    hosts=(f"10.0.0.{src}", f"10.0.0.{dst}"),
                )
        moves = [net.report() for _ in range(15)]
        totals[name] = sum(net.rates().values())
    assert totals[strategy] > totals["ecmp"]
    assert sum(moves[9:]) == 0


@pytest.mark.parametrize("protocol", [17, TCP])
def test_adaptive_takes_a_detour_only_while_the_shortest_path_is_full(protocol):
    net = Fluid("adaptive", "ring:3")
    keys = [net.add(6e5, protocol=protocol, dst=2) for _ in range(2)]
    assert (net.report(), sorted(len(flow.path) for flow in net.flows.values())) == (1, [1, 2])
    assert sum(net.report() for _ in range(5)) == 0
    net.end(next(key for key in keys if len(net.flows[key].path) == 1))
    assert (net.report(), [len(flow.path) for flow in net.flows.values()]) == (1, [1])


def test_adaptive_takes_no_long_detour():
    net = Fluid("adaptive", "ring:8")
    for _ in range(2):
        net.add(6e5, dst=2)
    assert net.report() == 0


def test_hedera_estimates_max_min_fair_demands():
    """Hosts 0 and 1 each send and receive three flows, so only 2 to 3 can have more than a third."""
    pairs = ["01", "02", "03", "10", "10", "12", "20", "23", "31", "31"]
    assert estimate_demands([tuple(pair) for pair in pairs]) == pytest.approx(
        [1 / 3] * 7 + [2 / 3, 1 / 3, 1 / 3]
    )
