"""Campaigns that are interrupted, or whose runs fail."""

import json
import signal

import psutil
import pytest

from testbed.system import tools
from tests.support.service import eventually, flowkeel
from tests.testbed.campaign.support import puppet_command, start, write


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_after_an_interruption_the_same_command_does_only_what_is_missing(tmp_path, number):
    command = puppet_command(tmp_path, "--jobs", 1)
    (tmp_path / "hold").touch()
    with start(*command, cwd=tmp_path) as process:
        eventually(lambda: len(list(tmp_path.glob("run-*"))) == 3, 60)
        workers = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(number)
        assert "Traceback" not in process.communicate(timeout=20)[1]
    eventually(lambda: not any(each.is_running() and each.status() != "zombie" for each in workers))
    kept = {file: file.stat().st_mtime_ns for file in tmp_path.glob("results/*/runs/*/run.json")}
    (tmp_path / "hold").unlink()
    done = flowkeel(*command, cwd=tmp_path)
    assert [run["status"] for run in json.loads(done.stdout)["runs"]] == ["ok"] * 3
    assert (len(kept), len(list(tmp_path.glob("run-*"))), list(tmp_path.glob("results/*/.unfinished"))) == (
        2,
        4,
        [],
    )
    assert kept == {file: file.stat().st_mtime_ns for file in kept}


def test_a_failed_run_is_retried_then_listed(tmp_path):
    command = puppet_command(tmp_path, "--jobs", 1, "--retries", 1, "--out", tmp_path / "out")
    for count in (0, 1, 3):  # the first attempts of seeds 1 and 2, and the second of seed 1
        (tmp_path / f"fail-{count}").touch()
    done = flowkeel(*command)
    found = [
        (run["status"], run["attempts"], run["throughput"] is None) for run in json.loads(done.stdout)["runs"]
    ]
    assert (done.returncode, found) == (1, [("failed", 2, True), ("ok", 2, False), ("ok", 1, False)])
    for text in (done.stderr, (tmp_path / "out" / "report.html").read_text()):
        assert "point1-seed1-Puppet failed 2 time(s): strategy Puppet raised ValueError" in text


@pytest.mark.sandboxed
@pytest.mark.untimed
def test_a_full_disk_loses_no_finished_run(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    tools.call(["mount", "-t", "tmpfs", "-o", "size=1200k", "tmpfs", disk])
    command = "campaign", write(tmp_path), "--backend", "model", "--out", disk, "--json"
    done = flowkeel(*command)
    kept = len(list(disk.glob("runs/*/run.json")))
    assert (
        done.returncode,
        0 < kept < 6,
        "No space left on device. Finished runs are kept" in done.stderr,
    ) == (1, True, True)
    tools.call(["mount", "-o", "remount,size=20m", disk])
    done = flowkeel(*command)
    assert (done.returncode, f"Running {6 - kept} of the 6" in done.stderr) == (0, True)
