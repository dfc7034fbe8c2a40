"""The fluid model, against answers found by other means."""

import csv
from math import inf

import numpy as np
import pytest

import testbed
from testbed.campaign import plan
from testbed.setup import loading
from testbed.setup.experiment import Experiment
from testbed.setup.scenario import Scenario
from testbed.simulation import fluid, model
from tests.support.networks import REPETITA


def simulate(folder, strategy, **keys):
    usual = {"topology": "diamond", "duration_s": 60, "limits": [{"links": "trunks", "rate": "1M"}]}
    means = model.simulate(Experiment(Scenario(**usual | keys)), strategy, folder)
    with (folder / "seconds.csv").open() as file:
        rows = list(csv.DictReader(file))
    return means, {name: [float(row[name] or "nan") for row in rows] for name in rows[0]}


def flows(count, **more):
    return [{"src": "h1", "dst": "h2", "rate": "200k", "count": count} | more]


def test_the_case_study_on_one_path_by_hand(tmp_path):
    """Four flows fit for 80 s; eight get 1 of 1.646 Mbit/s for 80 s; twelve get half of b_max for 220 s."""
    means = model.simulate(Experiment(loading.load("case-study")), "first", tmp_path)
    assert means.throughput == pytest.approx((80 + 80 / (8 * 0.2 * 1512 / 1470) + 220 * 0.5) / 380)
    assert (means.best_throughput, means.flow_fairness, means.controller_cpu_percent) == pytest.approx(
        (1, 1, None)
    )


def test_a_failure_lowers_the_bound_and_its_link_is_used_again(tmp_path):
    failure = {"links": "s2->s3", "start_s": 20, "duration_s": 15}
    means, seconds = simulate(tmp_path, "adaptive", flows=flows(8), failures=[failure])
    assert seconds["s2->s3_bps"][20:36] == [0] * 16
    assert seconds["s2->s3_bps"][19] == seconds["s2->s3_bps"][37] == pytest.approx(4 * 2e5 * 1512 / 1470)
    assert (
        seconds["throughput"][25]
        == pytest.approx(seconds["best_throughput"][25])
        == pytest.approx(0.6076, abs=1e-4)
    )
    assert (seconds["link_fairness"][25], means.reallocations_per_minute) == (pytest.approx(0), 4)


def test_reallocation_can_be_off_and_nothing_counts_in_the_warm_up(tmp_path):
    still, _ = simulate(tmp_path, "nms", flows=flows(8), controller={"reallocate": False})
    assert (still.reallocations_per_minute, still.link_fairness) == (0, 0)
    warm, seconds = simulate(
        tmp_path, "nms", workload={"flow_rate": "200k", "mean_flows": 8, "warm_up_s": 15}
    )
    assert (warm.throughput, warm.reallocations_per_minute, len(seconds["second"])) == pytest.approx(
        (1, 0, 75)
    )


def test_tcp_is_judged_by_what_it_asks_for(tmp_path):
    means, _ = simulate(tmp_path, "first", flows=flows(2, protocol="tcp", rate="1G"))
    assert (means.throughput, means.throughput_as_sent, means.loss) == pytest.approx((0.5, 1, 0))


@pytest.mark.parametrize("seed", range(40))
def test_shares_obey_their_definitions(seed):
    rng = np.random.default_rng(seed)
    routes = np.array([rng.permutation(7)[:3] for _ in range(9)])
    capacities, demands = np.array([*rng.uniform(1, 5, 6), inf]), rng.uniform(0.1, 3, 9)
    is_tcp = rng.random(9) < (0, 0.6, 1)[seed % 3]
    _, delivered, carried = fluid.share(routes, demands, is_tcp, capacities)
    assert (carried <= capacities * (1 + 1e-6)).all()
    full = carried >= capacities * (1 - 1e-6)
    for flow, route in enumerate(routes):
        if delivered[flow] < demands[flow] * (1 - 1e-6):
            assert full[route].any()
            if is_tcp[flow]:  # max-min fair: on some full link, no other TCP flow gets more
                rivals = (delivered[is_tcp & (routes == link).any(axis=1)] for link in route if full[link])
                assert any(rates.max() <= delivered[flow] + 1e-6 for rates in rivals)


def test_udp_loses_in_proportion_at_each_link():
    routes, capacities = np.array([[0, 1], [0, 2], [2, 1]]), np.array([2.0, 2.0, inf])
    rates = fluid.share(routes, np.array([3.0, 1.0, 2.5]), np.zeros(3, bool), capacities)
    assert rates.delivered == pytest.approx([0.75, 0.5, 1.25])


UNSEEN_SEED = 9001
"""The docs report seeds 1 to 20, and `adaptive` was tuned on a few dozen from 101 up."""


def mean_of(folder, strategy, campaign, setting, repetitions=3):
    options = {"strategies": [strategy], "repetitions": repetitions, "seed": UNSEEN_SEED}
    jobs = plan.load(campaign, "model", options, [setting]).jobs()
    runs = [model.simulate(job.experiment(), strategy, folder) for job in jobs]
    return np.mean([(run.throughput, run.reallocations_per_minute) for run in runs], axis=0)


@pytest.mark.parametrize(("strategy", "met"), [("adaptive", True), ("nms", False)])
def test_adaptive_meets_its_targets_and_nms_misses_each(tmp_path, strategy, met):
    slow_reports, _ = mean_of(tmp_path, strategy, "thesis-dynamic", "nms_interval_s=120")
    _, exact_moves = mean_of(tmp_path, strategy, "thesis-dynamic", "distortion_percent=0")
    distorted, distorted_moves = mean_of(tmp_path, strategy, "thesis-dynamic", "distortion_percent=20")
    fat_tree, _ = mean_of(tmp_path, strategy, "fattree", "topology=fattree:8", repetitions=2)
    targets = (
        slow_reports >= 0.98,
        distorted >= 0.99 and distorted_moves <= 1.25 * exact_moves,
        fat_tree >= 0.96,
    )
    assert targets == (met, met, met)


def test_delay_and_loss_add_up_along_the_path_and_the_model_says_what_it_leaves_out(tmp_path):
    limits = [
        {"links": "s1->s2", "delay_ms": 30, "jitter_ms": 5, "loss_percent": 5},
        {"links": "s2<->s3", "delay_ms": 10, "loss_percent": 10},
        {"links": "s2->s1", "delay_ms": 500},
    ]
    given, warnings = Scenario(topology="diamond", duration_s=9, limits=limits, flows=flows(1)), []
    means = model.simulate(Experiment(given), "first", tmp_path, warnings=warnings)
    assert (means.delay_ms, means.loss, means.throughput) == pytest.approx((40, 1 - 0.95 * 0.9, 0.95 * 0.9))
    assert "leaves out jitter and the wait in queues" in warnings[0]


def test_a_file_s_latencies_become_delays_only_when_asked(tmp_path):
    (tmp_path / "norway.graph").write_text(REPETITA)
    given = {"topology": tmp_path / "norway.graph", "duration_s": 5, "flows": flows(1)}
    for emulate, delay_ms in ((False, 0), (True, 1.5)):
        scenario = testbed.load_scenario(given, emulate_latency=emulate)
        assert model.simulate(Experiment(scenario), "first", tmp_path).delay_ms == pytest.approx(delay_ms)
