"""The same campaign on both back ends."""

import contextlib
import json
import subprocess
from pathlib import Path

import psutil
import pytest

from tests.support.service import eventually, flowkeel
from tests.testbed.campaign.support import CAMPAIGN, rows, start, write


@pytest.mark.mininet
def test_mininet_agrees_with_the_model_through_a_link_failure_and_flags_a_stall(tmp_path):
    text = CAMPAIGN.replace("120", "14").replace("mean_interarrival_s = 10", "rate_cv = 0.3")
    file = write(
        tmp_path, text + 'nms.interval_s = 2\nfailures = [{links = "s2->s3", start_s = 4, duration_s = 4}]'
    )
    command = (
        "campaign",
        file,
        "--repetitions",
        1,
        "--strategy",
        "first,ecmp,adaptive",
        "--jobs",
        3,
        "--json",
        "--out",
    )
    modelled = json.loads(flowkeel(*command, tmp_path / "model", "--backend", "model").stdout)["runs"]
    with start(*command, tmp_path / "real") as process:
        log = eventually(
            lambda: next(
                (
                    f
                    for f in tmp_path.glob("real/.unfinished/*/logs/iperf3/flow-1-client.log")
                    if 'strategy = "first"' in (f.parents[2] / "controller.toml").read_text()
                ),
                None,
            ),
            90,
        )
        trial = [
            p
            for p in psutil.Process(process.pid).children(recursive=True)
            if p.name() != "unshare" and str(log.parents[2]) in p.cmdline()
        ]
        for _ in range(3):  # one of them will find it asleep
            trial[0].suspend()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.7)
            trial[0].resume()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.1)
        output, said = process.communicate(timeout=120)
    assert process.returncode == 0, said
    measured = json.loads(output)["runs"]
    assert (measured[0]["busy"], "too busy" in said, measured[0].keys()) == (True, True, modelled[0].keys())
    for real, ideal in zip(measured[1:], modelled[1:], strict=True):
        assert (real["backend"], real["best_throughput"] < 0.95) == ("mininet", True)
        assert real["throughput"] == pytest.approx(ideal["throughput"], abs=0.04)
        assert {float(row["s2->s3_bps"]) for row in rows(Path(real["directory"]) / "seconds.csv")[5:8]} == {0}
