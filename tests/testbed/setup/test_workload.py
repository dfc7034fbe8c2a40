import statistics
from collections import Counter
from itertools import pairwise

import pytest
from scipy import stats

from flowkeel import InputError
from flowkeel.settings import validate
from testbed.setup.experiment import Experiment
from testbed.setup.scenario import Scenario

THESIS = {"flow_rate": "200k", "mean_flows": 8, "mean_interarrival_s": 20, "warm_up_s": 0}


def experiment(workload, topology="diamond", **more):
    keys = {
        "topology": topology,
        "duration_s": 600,
        "limits": [{"links": "trunks", "rate": "1M"}],
        "workload": workload,
    }
    return Experiment(validate(Scenario, keys | more, "test"))


def test_arrivals_and_durations_are_exponential():
    flows = experiment(THESIS | {"mean_flows": 80}, duration_s=86_400).flows
    later = [flow for flow in flows if 0 < flow.start_s < 70_000]
    gaps = [b.start_s - a.start_s for a, b in pairwise(later)]
    assert stats.kstest(gaps, "expon", (0, 20)).pvalue > 0.01
    assert stats.kstest([flow.end_s - flow.start_s for flow in later], "expon", (0, 1600)).pvalue > 0.01


def test_a_run_is_in_the_steady_state_from_its_first_second():
    runs = [experiment(THESIS, seed=seed).flows for seed in range(300)]
    for moment in (1, 300, 590):
        active = [sum(flow.start_s <= moment < flow.end_s for flow in flows) for flows in runs]
        assert statistics.mean(active) == pytest.approx(8, abs=0.5)
        assert statistics.variance(active) == pytest.approx(8, abs=2)


@pytest.mark.parametrize(
    "same",
    [
        {"flow_rate": "200k", "mean_duration_s": 160, "mean_interarrival_s": 20},
        {"offered_load": 0.8, "mean_flows": 8, "mean_duration_s": 160},
        {"offered_load": 0.8, "flow_rate": "200k", "mean_interarrival_s": 20},
    ],
)
def test_equal_workloads_that_are_written_otherwise_have_the_same_flows(same):
    assert (
        experiment(same | {"warm_up_s": 0}).flows
        == experiment(THESIS).flows
        != experiment(THESIS, seed=2).flows
    )


def test_protocol_and_nms_interval_leave_the_measured_flows_as_they_were():
    def spans(found):
        return [
            (round(max(0, f.start_s - found.warm_up_s), 6), round(f.end_s - found.warm_up_s, 6), f.src_port)
            for f in found.flows
        ]

    usual = THESIS | {"warm_up_s": None}
    slow = experiment(usual | {"protocol": "tcp"}, nms={"interval_s": 120})
    assert (slow.warm_up_s, slow.duration_s, slow.flows[0].start_s) == (240, 840, 0)
    assert spans(slow) == spans(experiment(usual)) == spans(experiment(THESIS))


def test_unequal_sizes_have_the_mean_and_spread_asked_for():
    rates = [
        f.rate_bps
        for f in experiment({"flow_rate": "200k", "mean_flows": 5000, "rate_cv": 0.5}, duration_s=5).flows
    ]
    assert (statistics.mean(rates), statistics.stdev(rates)) == pytest.approx((2e5, 1e5), rel=0.05)


def pairs(seed=1, **workload):
    flows = experiment({"flow_rate": "1M"} | workload, "fattree:4", seed=seed, duration_s=5).flows
    return [(int(flow.src[1:]), int(flow.dst[1:])) for flow in flows]


def test_patterns():
    for seed in range(20):
        found = pairs(seed, pattern="permutation")
        assert sorted(src for src, _ in found) == sorted(dst for _, dst in found) == list(range(1, 17))
        assert all(src != dst for src, dst in found)
    assert pairs(pattern="stride", stride=4) == [(host, (host + 3) % 16 + 1) for host in range(1, 17)]
    assert len(set(pairs(pattern="uniform", mean_flows=4000))) == 16 * 15
    ((_, most),) = Counter(dst for _, dst in pairs(pattern="hotspot", mean_flows=4000)).most_common(1)
    assert most / 4000 == pytest.approx(15 / 16 * (0.5 + 0.5 / 15), abs=0.03)


@pytest.mark.parametrize(
    ("workload", "more", "words"),
    [
        (THESIS | {"mean_duration_s": 100}, {}, "fix the third"),
        (THESIS | {"offered_load": 0.5}, {}, "fix the third"),
        ({"mean_flows": 8}, {}, "give flow_rate or offered_load"),
        ({"flow_rate": "1M", "mean_duration_s": 9}, {}, "give two of"),
        ({"offered_load": 0.5}, {"limits": []}, "no limit between them"),
        (THESIS | {"mean_interarrival_s": 1e-9}, {}, "limit is 200,000"),
        (THESIS | {"pattern": "stride", "stride": 2}, {}, "leads nowhere"),
        (THESIS | {"dst": "h9"}, {}, "no host 'h9'"),
        (THESIS | {"mean_flow": 8}, {}, "did you mean 'mean_flows'"),
        (THESIS, {"failures": [{"links": "h1->s1", "start_s": 1}]}, "between two switches"),
        (
            THESIS,
            {"failures": [{"links": "s1->s2", "start_s": 1}, {"links": "s3->s4", "start_s": 9}]},
            r"\[1\]: it cuts h1 off",
        ),
        ({"flow_rate": "1k", "mean_flows": 9000}, {"duration_s": 86_400}, "limit is 20,000,000"),
    ],
)
def test_a_bad_workload_says_why(workload, more, words):
    with pytest.raises(InputError, match=words):
        experiment(workload, **more)
