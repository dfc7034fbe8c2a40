"""Users' own networks, traffic and machines, on real Mininet."""

import json
import math
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

import testbed
from testbed.system import tools
from tests.support.networks import SCRIPT
from tests.support.service import FLOWKEEL, flowkeel

pytestmark = [pytest.mark.mininet, pytest.mark.filterwarnings("ignore::UserWarning")]

CAMPUS = """
topology = "campus.py:campus"
duration_s = 8
nms.interval_s = 2
flows = [{src = "Alice", dst = "web", rate = "2M", payload_bytes = 500}]
"""
DIAMOND = {"topology": "diamond", "duration_s": 8, "nms": {"interval_s": 2}}


@pytest.fixture
def campus(tmp_path):
    (tmp_path / "campus.py").write_text(SCRIPT)
    (tmp_path / "campus.toml").write_text(CAMPUS)
    return tmp_path / "campus.toml"


def stand_in(tmp_path, monkeypatch, program, text):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / program).write_text(text)
    (tmp_path / "bin" / program).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")


def test_a_script_s_40_ms_and_5_percent_measure_as_that(campus, tmp_path):
    results = testbed.run_scenario(campus, out=tmp_path / "out")
    (run,), (flow,) = results.runs, results.flows()
    assert (flow["src"], flow["dst"], flow["packets_sent"]) == ("Alice", "web", pytest.approx(4000, abs=10))
    assert 40 <= run["delay_ms"] < 44
    assert run["loss"] == pytest.approx(0.05, abs=4 * math.sqrt(0.05 * 0.95 / 4000))


def test_a_cable_with_delay_and_jitter_fails_and_comes_back(tmp_path):
    given = DIAMOND | {
        "duration_s": 10,
        "limits": [{"links": "trunks", "rate": "1M"}, {"links": "s1<->s2", "delay_ms": 20, "jitter_ms": 5}],
        "flows": [{"src": "h1", "dst": "h2", "rate": "500k", "payload_bytes": 300}],
        "failures": [{"links": "s1->s2", "start_s": 3, "duration_s": 2}],
    }
    results = testbed.run_scenario(given, ["first"], out=tmp_path / "out")
    assert [results.seconds()[at]["s1->s2_bps"] > 0 for at in (2, 4, 9)] == [True, False, True]
    assert results.runs[0]["loss"] < 0.03


@pytest.mark.untimed
def test_the_lab_brings_up_a_scenario_s_names_addresses_and_limits(campus, tmp_path):
    (tmp_path / "commands").write_text("Alice ip -json address\nsh tc qdisc\n")
    done = subprocess.run(
        [*FLOWKEEL, "lab", campus],
        input=f"source {tmp_path / 'commands'}\nexit\n",
        capture_output=True,
        text=True,
        timeout=90,
        env=os.environ | {"HOME": str(tmp_path)},
    )
    said = done.stdout + done.stderr
    assert done.returncode == 0, said
    assert '"local":"192.168.1.10","prefixlen":24' in said
    assert re.search(r"tbf .* dev Core-eth\d+ .* rate 5Mbit", said), said


def test_a_series_of_132_pairs_is_scaled_down_and_agrees_with_the_model(tmp_path):
    series = np.random.default_rng(7).exponential(1e8, (2, 144)) * [[1], [1.5]]
    np.savetxt(tmp_path / "series", series)
    given = DIAMOND | {
        "topology": "grid:3x4",
        "limits": [{"links": "trunks", "rate": "10G"}],
        "matrix": {"file": tmp_path / "series", "best_max_utilisation": 0.4, "warm_up_s": 2},
    }
    real, model = (
        testbed.run_scenario(given, ["ecmp"], backend=name, out=tmp_path / name).runs[0]
        for name in ("mininet", "model")
    )
    assert "scaled by 0.00" in real["warnings"]
    for name in ("max_utilisation", "best_max_utilisation", "throughput"):
        assert real[name] == pytest.approx(model[name], rel=0.05)


def test_flows_with_sizes_complete_no_sooner_than_the_link_allows(tmp_path):
    given = DIAMOND | {
        "limits": [{"links": "trunks", "rate": "4M", "burst_bytes": 1600}],
        "workload": {"sizes": [(100, 0), (2000, 0.98), (200_000, 1)], "mean_interarrival_s": 0.015},
    }
    results = testbed.run_scenario(given, ["ecmp"], out=tmp_path / "out")
    sizes, times_s = np.array([(flow["size_bytes"], flow["completion_s"]) for flow in results.flows()]).T
    assert len(sizes) > 450
    assert (times_s > 8 * (sizes - 1600) / 4e6).all()
    assert np.median(times_s) < 0.2
    assert results.runs[0]["completion_s"] == pytest.approx(times_s.mean())


def test_an_iperf3_that_would_spin_is_not_used_and_doctor_says_so(tmp_path, monkeypatch):
    spin = f"exec timeout 30 {sys.executable} -c 'while True: pass'"
    stand_in(tmp_path, monkeypatch, "iperf3", f'#!/bin/sh\n[ "$1" = --version ] || {spin}\necho iperf 3.16\n')
    given = DIAMOND | {
        "limits": [{"links": "trunks", "rate": "1M"}],
        "flows": [{"src": "h1", "dst": "h2", "rate": "200k", "count": 12}],
    }
    (run,) = testbed.run_scenario(given, ["first"], out=tmp_path / "out").runs
    assert (run["generator"], run["throughput"]) == ("flowkeel", pytest.approx(0.5, abs=0.02))
    assert "3.16 uses a whole core" in json.dumps(json.loads(flowkeel("doctor", "--json").stdout))


def test_a_tcpdump_that_gets_no_signal_and_opens_no_file_does_not_hang_the_run(tmp_path, monkeypatch):
    confined = f"""#!{sys.executable}
import os, signal, sys
if "-w" in sys.argv and sys.argv[sys.argv.index("-w") + 1] != "-":
    sys.exit("Permission denied")
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
os.execv({shutil.which("tcpdump", path=tools.search_path())!r}, sys.argv)
"""
    stand_in(tmp_path, monkeypatch, "tcpdump", confined)
    given = DIAMOND | {"duration_s": 4, "flows": [{"src": "h1", "dst": "h2", "rate": "200k"}]}
    (run,) = testbed.run_scenario(given, ["first"], out=tmp_path / ".hidden").runs
    assert (run["loss"], run["throughput"]) == (0, pytest.approx(1, abs=0.02))
