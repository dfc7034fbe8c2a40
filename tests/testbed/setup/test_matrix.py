"""Demand matrices: their files, their flows, and the linear program."""

import csv

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import testbed
from flowkeel import InputError
from testbed.setup import loading
from testbed.setup.demand_files import read_demands
from testbed.setup.experiment import Experiment
from testbed.setup.layout import Layout
from testbed.setup.peak import LeastPeak
from tests.support.data import DATA, needs_data
from tests.support.networks import REPETITA

WANTED = [[0, 3e6, 1.5e6], [0, 0, 0], [250e3, 0, 0]]
FILES = {
    "list": "source,target,rate\n0_Oslo,1_Bergen,3M\n0_Oslo,2_Bodo,1500000\n2_Bodo,0_Oslo,250k\n",
    "spreadsheet": "Peak hour\nFrom;To;Demand (Mbit/s)\nh1;H2;3\nS1;s3;1,5\nh3;h1;0,25\nh2;h2;9\n",
    "square": ",h3,h1,h2\nh1,1.5M,-,3M\nh3,,250k,0\n",
    "bare": "0 3e6 1.5e6\n0 7 0\n250000 0 0\n",
    "flat": "0 3e6 1.5e6 0 0 0 250000 0 0\n",
    "repetita": "DEMANDS 4\nlabel src dest bw\na 0 1 1000\nb 0 2 1500\nc 2 0 250\nd 0 1 2000\n",
    "sndlib": "DEMANDS (\n a ( h1 h2 ) 1 3.0 UNLIMITED\n b ( h1 h3 ) 1 1.5 UNLIMITED\n"
    " c ( h3 h1 ) 1 0.25 UNLIMITED\n)\n",
    "xml": "<network><demands>"
    + "".join(
        f"<demand><source>{a}</source><target>{b}</target><demandValue>{mbps}</demandValue></demand>"
        for a, b, mbps in (("h1", "h2", 3), ("h1", "h3", 1.5), ("h3", "h1", 0.25))
    )
    + "</demands></network>",
}


@pytest.fixture
def norway(tmp_path):
    (tmp_path / "norway.graph").write_text(REPETITA)
    return Layout(loading.resolve(str(tmp_path / "norway.graph"), with_matrix=True)[0])


def scenario(folder, demands, duration_s=10, **keys):
    (folder / "norway.graph").write_text(REPETITA)
    (folder / "demands").write_text(demands)
    matrix = {"file": folder / "demands"} | keys
    return testbed.load_scenario(
        {"topology": folder / "norway.graph", "duration_s": duration_s, "matrix": matrix}
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("kind", FILES)
def test_every_format_gives_the_same_matrix(tmp_path, norway, kind, encoding):
    (tmp_path / "demands").write_text(FILES[kind], encoding=encoding, newline="\r\n")
    assert read_demands(tmp_path, "demands", norway).tolist() == [WANTED]


def test_a_series_is_lines_or_a_column_or_files_in_the_order_of_their_numbers(tmp_path, norway):
    (tmp_path / "steps.csv").write_text("time,source,target,rate\n0,h1,h2,2k\n5,h1,h2,10k\n")
    (tmp_path / "lines").write_text("".join(f"0 {k}000 0 0 0 0 0 0 0\n" for k in (2, 10)))
    for kbps in (2, 10):
        (tmp_path / f"tm{kbps}.csv").write_text(f"source,target,rate\nh1,h2,{kbps}k\n")
    for name in ("steps.csv", "lines", "tm*.csv"):
        assert read_demands(tmp_path, name, norway)[:, 0, 1].tolist() == [2e3, 1e4]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("source,target,rate\nh1,h2,1\nh1,1_Bergn,1\n", "line 3: .*1_Bergn.*1_Bergen"),
        ("source,target,rate\nh1,h2,-1\n", "line 2: .*from 0 up"),
        ("source,target,rate\nh1,h2,fast\n", "line 2, column rate"),
        ("source,target\nh1,h2\n", "no rate"),
        ("source,target,rate\nh1,h1,5\n", "no demand between two different nodes"),
        ("DEMANDS 1\nlabel src dest bw\na 0 3 5\n", "line 3"),
        ("1 2 3 4\n", "line 1: .*3 lines of 3"),
        ("1 2 3\n4 5\n", "line 2: it has 2 numbers"),
        ("nothing", "no lines of numbers"),
    ],
)
def test_a_bad_file_is_named_with_the_place(tmp_path, norway, text, words):
    (tmp_path / "demands").write_text(text)
    with pytest.raises(InputError, match=f"demands.*{words}"):
        read_demands(tmp_path, "demands", norway)


@settings(max_examples=20)
@given(st.lists(st.integers(1, 50), min_size=24, max_size=24), st.integers(2, 9))
def test_one_pair_s_least_peak_is_its_demand_over_the_maximum_flow(capacities, sink):
    layout = Layout("grid:3x3")
    limits, graph = dict(zip(layout.trunks, capacities, strict=True)), nx.DiGraph()
    graph.add_edges_from((link.src, link.dst, {"capacity": bps}) for link, bps in limits.items())
    found = LeastPeak(layout, limits, [("h1", f"h{sink}")]).of(np.array([7.0]))
    assert found == pytest.approx(7 / nx.maximum_flow_value(graph, "s1", f"s{sink}"))


def test_a_series_by_hand_and_its_stored_scenario_needs_no_other_file(tmp_path):
    """Oslo reaches Bodo directly and through Bergen, at 10G each. `first` takes the direct link."""
    series = "".join(f"0 0 {gbps}e9 0 0 0 0 0 0\n" for gbps in (4, 16))
    results = testbed.run_scenario(scenario(tmp_path, series), ["first"], backend="model", out=tmp_path / "a")
    seconds = results.seconds()
    assert [row["max_utilisation"] for row in seconds] == pytest.approx([0.4] * 5 + [1.6] * 5)
    assert [row["best_max_utilisation"] for row in seconds] == pytest.approx([0.2] * 5 + [0.8] * 5)
    assert (len(results.flows()), results.runs[0]["throughput"]) == (4, pytest.approx((1 + 10 / 16) / 2))
    (tmp_path / "demands").unlink()
    (tmp_path / "norway.graph").unlink()
    again = testbed.run_scenario(tmp_path / "a/scenario.toml", ["first"], backend="model", out=tmp_path / "b")
    assert again.seconds() == seconds


def test_a_campaign_sweeps_the_load_and_plots_the_peak_over_time(tmp_path):
    given = scenario(tmp_path, FILES["flat"] * 2)
    sweep = {"matrix_best_max_utilisation": [0.3, 0.6]}
    results = testbed.run_campaign(
        given, ["ecmp"], backend="model", out=tmp_path / "a", jobs=1, repetitions=1, sweep=sweep
    )
    assert [run["best_max_utilisation"] for run in results.runs] == pytest.approx([0.3, 0.6])
    assert "The busiest link over time" in results.report.read_text()


def test_mininet_scales_rates_and_capacities_together_and_says_so(tmp_path):
    given = scenario(tmp_path, FILES["list"], best_max_utilisation=0.6)
    model, real = Experiment(given), Experiment(given, "mininet")
    assert sum(flow.frame_bps for flow in real.flows) < 100e6 < sum(flow.frame_bps for flow in model.flows)
    assert f"scaled by {real.rate_scale:g}" in real.warnings[0]
    for each in (model, real):
        least = LeastPeak(each.layout, each.limits_bps, [(flow.src, flow.dst) for flow in each.flows])
        assert least.of(np.array([flow.frame_bps for flow in each.flows])) == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"scale": 2, "best_max_utilisation": 0.5}, "either scale or"),
        ({"duration_s": 1}, "at least 1 s"),
        ({"file": "nosuch*"}, "no file matches"),
    ],
)
def test_a_bad_matrix_table_says_why(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        scenario(tmp_path, FILES["flat"] * 2, **keys)


@needs_data
@pytest.mark.parametrize("name", ["Abilene", "Nsfnet", "Airtel"])
def test_the_linear_program_finds_the_peak_that_repetita_scaled_its_demands_to(tmp_path, name):
    files = {"topology": DATA / f"repetita/{name}.graph"}
    files["matrix"] = {"file": DATA / f"repetita/{name}.0000.demands"}
    results = testbed.run_scenario(files | {"duration_s": 2}, ["ecmp"], backend="model", out=tmp_path / "a")
    (run,) = results.runs
    assert run["max_utilisation"] > run["best_max_utilisation"] == pytest.approx(0.9, abs=0.01)
    with (tmp_path / "a" / "summary.csv").open() as file:
        assert float(next(csv.DictReader(file))["max_utilisation"]) == pytest.approx(run["max_utilisation"])
