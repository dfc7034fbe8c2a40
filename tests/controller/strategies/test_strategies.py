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


def test_hedera_estimates_max_min_fair_demands():
    """Hosts 0 and 1 each send and receive three flows, so only 2 to 3 can have more than a third."""
    pairs = ["01", "02", "03", "10", "10", "12", "20", "23", "31", "31"]
    assert estimate_demands([tuple(pair) for pair in pairs]) == pytest.approx(
        [1 / 3] * 7 + [2 / 3, 1 / 3, 1 / 3]
    )
