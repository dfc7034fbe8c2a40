"""A campaign on a real Dask scheduler and workers."""

import contextlib
import json
import socket
import subprocess
import sys
from pathlib import Path

from tests.support.service import eventually
from tests.testbed.campaign.support import puppet_command, rows, start


@contextlib.contextmanager
def dask(*arguments, folder):
    folder.mkdir()
    command = [
        sys.executable,
        "-m",
        "dask",
        *arguments,
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_cluster_survives_a_worker_that_is_killed_mid_run(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    worker = "worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", "."
    (tmp_path / "hold").touch()
    with (
        dask("scheduler", "--port", str(port), folder=tmp_path / "scheduler"),
        dask(*worker, folder=tmp_path / "a") as a,
        dask(*worker, folder=tmp_path / "b") as b,
        start(
            *puppet_command(tmp_path, "--cluster", address, "--jobs", 1, "--out", tmp_path / "out")
        ) as process,
    ):
        try:
            eventually(lambda: len(list(tmp_path.glob("run-*"))) == 3, 90)
            (tmp_path / "puppet.py").unlink()  # the workers got its text, not its path
            holder = int(
                max(tmp_path.glob("run-*"), key=lambda file: file.name.split("-")[2]).name.split("-")[1]
            )
            {a.pid: a, b.pid: b}[holder].kill()
            (tmp_path / "hold").unlink()
            output, said = process.communicate(timeout=90)
        finally:
            process.kill()
    assert process.returncode == 0, said
    runs = json.loads(output)["runs"]
    assert [len(rows(Path(run["directory"]) / "seconds.csv")) for run in runs] == [140] * 3
    assert len(list(tmp_path.glob("run-*"))) == 4
