"""`flowkeel deploy` with real switches, controllers and etcd."""

import csv
import json
import os
import signal
import subprocess
from collections import defaultdict
from statistics import fmean

import psutil
import pytest

from tests.support.service import FLOWKEEL, eventually, flowkeel
from tests.testbed.deployment.support import LINE, WITH_BOTH, WITHOUT_A, WITHOUT_D

pytestmark = pytest.mark.mininet

AT_THE_PROMPT = "h2 ping -c 1 -W 5 h3\nsh ovs-vsctl get-controller s2\nexit\n"


@pytest.fixture
def line(tmp_path):
    (file := tmp_path / "line.csv").write_text(LINE)
    return file


def fastest_means(rows, failed):
    """By switch, the mean of each destination's fastest flow, which a busy machine leaves alone."""
    times = defaultdict(lambda: defaultdict(list))
    for row in (row for row in rows if row["failed_site"] == failed):
        times[row["source"]][row["destination"]].append(float(row["measured_ms"]))
    return [fmean(map(min, each.values())) for each in times.values()]


def test_flows_wait_for_the_round_trips_before_and_after_each_failure_and_at_the_prompt(line, tmp_path):
    out = tmp_path / "out"
    done = flowkeel(
        "deploy", line, "--site", "d", "--site", "a", "--out", out, "--prompt", input=AT_THE_PROMPT
    )
    assert done.returncode == 0, done.stderr
    result = json.loads((out / "deployment.json").read_text())
    assert (result["sites"], [each["site"] for each in result["switches"]]) == (["a", "d"], [*"aadd"])
    assert [[each["site"] for each in failure["switches"]] for failure in result["failures"]] == [
        ["d", "d"],
        ["a", "a"],
    ]
    with (out / "flows.csv").open() as file:
        rows = list(csv.DictReader(file))
    # One round trip too many on the shortest link would add 20 ms.
    for failed, by_hand in {"": WITH_BOTH, "a": WITHOUT_A, "d": WITHOUT_D}.items():
        excess = [found - least for found, least in zip(fastest_means(rows, failed), by_hand, strict=True)]
        assert 0 < min(excess) <= max(excess) < 15, (failed, excess)

    said = done.stdout + done.stderr
    assert float(said.partition("time=")[2].split()[0]) > 100 + 140  # the ping is a new flow each way
    assert "tcp:127.0.0.1:6652" in said  # the NMS


@pytest.mark.untimed
def test_ctrl_c_leaves_no_process_behind(line, tmp_path):
    command = [*FLOWKEEL, "deploy", line, "--site=a", "--site=d", "--out", tmp_path / "out", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **pipes) as process:
        eventually((tmp_path / "out" / "logs" / "controller2.log").exists, 60)
        started = psutil.Process(process.pid).children(recursive=True)
        assert {"etcd", "ovs-vswitchd"} <= {each.name() for each in started}
        os.killpg(process.pid, signal.SIGINT)
        stdout, stderr = process.communicate(timeout=30)
    assert (process.returncode, stdout, "Traceback" in stderr) == (130, "", False)
    assert [each for each in started if each.is_running()] == []
