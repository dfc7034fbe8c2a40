"""Flows with sizes, and short flows."""

import random

import numpy as np
import pytest
from scipy import stats

import testbed
from flowkeel import InputError
from testbed.emulation.traffic import choose_generator
from testbed.setup.experiment import Experiment
from testbed.setup.sizes import Sizes, read_sizes

POINTS = ((0, 0), (1000, 0.5), (21000, 1))


def scenario(duration_s=100, **workload):
    limits = [{"links": "trunks", "rate": "1M"}]
    return testbed.load_scenario(
        {"topology": "linear:2", "duration_s": duration_s, "limits": limits, "workload": workload}
    )


@pytest.mark.parametrize(
    "text",
    [
        "0 0\n1000 0.5\n21000 1\n",
        "Web search\nBytes;Share\n0;0\n1000;0,5\n21000;1\n",
        "CDF,note,Size\n0,,0\n0.5,median,1000\n1,,21000\n",
        "# ns-2\n0 1 0\n1e3 1 50\n21000 1 100",
    ],
)
def test_draws_follow_the_file(tmp_path, text):
    (tmp_path / "cdf").write_text(text, encoding="utf-16")
    sizes, rng = Sizes(read_sizes(tmp_path / "cdf")), random.Random(1)
    assert sizes.mean_bytes == (500 + 11000) / 2
    draws = [sizes.draw(rng) for _ in range(5000)]
    assert stats.kstest(draws, lambda size: np.interp(size, *zip(*POINTS, strict=True))).pvalue > 0.01


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("9 0.5\n5 1\n", "line 2: .*must rise"),
        ("5 0.2\n9 0.7\n", "line 2: .*share 1"),
        ("5\n9\n", "line 1"),
        ("5 n/a\n9 1\n", "line 1: only some"),
    ],
)
def test_a_bad_file_is_named_with_the_line(tmp_path, text, words):
    (tmp_path / "cdf").write_text(text)
    with pytest.raises(InputError, match=f"cdf.*{words}"):
        scenario(sizes=tmp_path / "cdf", offered_load=0.5)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "either offered_load or"),
        ({"offered_load": 0.5, "protocol": "udp"}, "are TCP"),
        ({"offered_load": 0.5, "mean_duration_s": 3}, "as long as it needs"),
        ({"mean_interarrival_s": 1e-6}, "limit is 200,000"),
    ],
)
def test_a_bad_workload_with_sizes_says_why(keys, words):
    with pytest.raises(InputError, match=words):
        scenario(sizes=POINTS, **keys)


@pytest.mark.filterwarnings("ignore:the model")
def test_the_model_s_completion_times_are_those_of_processor_sharing(tmp_path):
    """One link that its flows share equally is an M/G/1-PS queue: the mean time is service / (1 - load)."""
    given = scenario(600, sizes=POINTS, offered_load=0.5)
    results = testbed.run_scenario(given, ["first"], backend="model", out=tmp_path / "a")
    (run,), times_s = results.runs, [flow["completion_s"] for flow in results.flows()]
    framing = 1514 / 1448
    assert run["completion_s"] == pytest.approx(5750 * 8 * framing / 1e6 / (1 - 0.5 * framing), rel=0.1)
    assert run["completion_p99_s"] == pytest.approx(np.quantile(times_s, 0.99))
    assert "slow start" in run["warnings"]
    assert "up to 10 kB" in results.report.read_text()


def test_short_flows_are_kept_where_they_matter_and_never_left_out_in_silence():
    short = Experiment(scenario(mean_flows=5, mean_duration_s=0.5, offered_load=0.5))
    assert np.median([flow.end_s - flow.start_s for flow in short.flows]) < 0.5
    assert (len(short.flows), short.warnings) == (pytest.approx(1000, rel=0.1), [])
    assert choose_generator(short) == "flowkeel"
    long = {"mean_flows": 100, "mean_duration_s": 30, "offered_load": 0.5}
    some, every = Experiment(scenario(**long)), Experiment(scenario(**long, shortest_flow_s=0))
    assert f"left out ({len(every.flows) - len(some.flows)} of {len(every.flows)})" in some.warnings[0]
