"""Campaigns, through the command line where that matters."""

import contextlib
import csv
import json
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from scipy import stats

from flowkeel import InputError
from testbed.campaign import plan
from testbed.campaign.report import Report
from testbed.campaign.store import Store
from testbed.system import machine, tools
from tests.support.service import FLOWKEEL, eventually, flowkeel

CAMPAIGN = """
name = "<b>$x$"
strategies = ["ecmp", "adaptive"]
repetitions = 3
topology = "diamond"
duration_s = 120
limits = [{links = "trunks", rate = "1M"}]
workload = {flow_rate = "200k", mean_flows = 8, mean_interarrival_s = 10}
"""
SWEEP = "[sweep]\nnms_interval_s = [10, 30]\n"
# A strategy that takes its orders from files, so that a test can hold a run or fail it.
PUPPET = """
import os, pathlib, time
from controller import Strategy

class Puppet(Strategy):
    started = False

    def place(self, view, flow):
        orders = pathlib.Path({folder!r})
        if not self.started:
            self.started = True
            count = len(list(orders.glob("run-*")))
            (orders / f"run-{{os.getpid()}}-{{time.time_ns()}}").touch()
            if (orders / f"fail-{{count}}").exists():
                raise ValueError("told to fail")
            for _ in range(600):
                if count < 2 or not (orders / "hold").exists():
                    break
                time.sleep(0.1)
        return view.paths(flow)[0]
"""


def write(folder, text=CAMPAIGN):
    (folder / "mine.toml").write_text(text)
    return folder / "mine.toml"


def puppet_command(folder, *more):
    (folder / "puppet.py").write_text(PUPPET.format(folder=str(folder)))
    file = write(folder, CAMPAIGN.replace('"ecmp", "adaptive"', '"puppet.py:Puppet"'))
    return "campaign", file, "--backend", "model", "--json", *more


def start(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*FLOWKEEL, *map(str, arguments)], **pipes, **options)


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaign")
    done = flowkeel(
        "campaign", write(folder, CAMPAIGN + SWEEP), "--backend", "model", "--out", folder / "out", "--json"
    )
    assert done.returncode == 0, done.stderr
    return folder / "out", json.loads(done.stdout)


def test_every_run_is_labelled_and_strategies_share_their_flows(finished):
    out, found = finished
    assert sorted(
        (run["parameters"]["nms_interval_s"], run["seed"], run["strategy"], run["backend"])
        for run in found["runs"]
    ) == [
        (interval, seed, name, "model")
        for interval in (10, 30)
        for seed in (1, 2, 3)
        for name in ("adaptive", "ecmp")
    ]
    plans = [
        [list(row.values())[:10] for row in rows(Path(run["directory"]) / "flows.csv")]
        for run in found["runs"]
    ]
    assert plans[0] == plans[1] != plans[4]
    page = Path(found["report"]).read_text()
    assert (
        "<b>$x$" in page,
        "&lt;b&gt;$x$: fluid model, not measured" in page,
        "http" in page.replace("base64", " ").split(),
    ) == (False, True, False)
    for name in (
        "means",
        "differences",
        "distributions",
        "sweep-nms_interval_s",
        "distribution-nms_interval_s",
    ):
        assert (out / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (out / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert len(rows(out / "seconds.csv")) == 6 * (140 + 180)


def test_the_intervals_are_scipy_s_over_runs(finished):
    out, found = finished

    def values(strategy, *intervals):
        chosen = [
            r
            for r in found["runs"]
            if r["strategy"] == strategy and r["parameters"]["nms_interval_s"] in intervals
        ]
        return [
            sum(r["throughput"] for r in chosen if r["seed"] == seed) / len(intervals) for seed in (1, 2, 3)
        ]

    def interval(file, strategy, point):
        (row,) = (
            r
            for r in rows(out / file)
            if (r["strategy"], r["nms_interval_s"], r["metric"]) == (strategy, point, "throughput")
        )
        return float(row["ci_low"]), float(row["ci_high"])

    for point, intervals in (("30", (30,)), ("", (10, 30))):
        ecmp, adaptive = values("ecmp", *intervals), values("adaptive", *intervals)
        assert interval("summary.csv", "ecmp", point) == pytest.approx(
            stats.ttest_1samp(ecmp, 0).confidence_interval()
        )
        assert interval("differences.csv", "adaptive", point) == pytest.approx(
            stats.ttest_rel(adaptive, ecmp).confidence_interval()
        )


def test_the_report_is_rebuilt_from_what_is_stored(finished):
    out, found = finished
    page = (out / "report.html").read_text()
    (out / "report.html").unlink()
    assert json.loads(flowkeel("report", out, "--json").stdout) == found
    assert (out / "report.html").read_text() == page


def test_a_folder_with_anything_else_is_never_overwritten(finished, tmp_path):
    out, _ = finished
    file = str(out.parent / "mine.toml")
    for backend, options, words in (
        ("mininet", {}, "backend"),
        ("model", {"seed": 2}, "seeds"),
        ("model", {"duration_s": 60}, "scenario"),
    ):
        with pytest.raises(InputError, match=f"different campaign .*{words}"):
            Store(out, plan.load(file, backend, options))
    same = plan.load(file, "model", {})
    with pytest.raises(InputError, match="not empty"):
        Store(out.parent, same)
    with (
        Store(tmp_path, same).writing(),
        pytest.raises(InputError, match="another command"),
        Store(tmp_path, same).writing(),
    ):
        pass


def test_format_1_opens():
    report = Report(Store.read(Path(__file__).parent / "campaign-format-1"))
    assert (report.missing, report.whole.mean("first", "throughput").mean) == (
        0,
        pytest.approx(0.6076, abs=1e-4),
    )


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


def test_the_built_in_campaigns_have_the_thesis_s_size(tmp_path):
    for name, runs in (
        ("thesis-dynamic", 150),
        ("thesis-interarrival", 150),
        ("thesis-interval", 150),
        ("fattree", 30),
    ):
        found = plan.load(name, "mininet", {})
        assert (len(list(found.jobs())), [each.name for each in found.strategies]) == (
            runs,
            ["ecmp", "nms", "adaptive"],
        )
    done = flowkeel("campaign", "thesis-dynamic", "--dry-run", "--jobs", 5, "--json", cwd=tmp_path)
    found = json.loads(done.stdout)
    assert (found["total_runs"], found["estimated_s"], list(tmp_path.iterdir())) == (
        150,
        pytest.approx(30 * 635, rel=0.02),
        [],
    )


def test_settings_sweep_set_and_remove():
    found = plan.load(
        "thesis-dynamic",
        "model",
        {},
        ["Mean-Interarrival-S=30", "flow_rate=", "offered_load=0.5, 1", "reallocate=false"],
    )
    assert [point.parameters for point in found.points] == [
        {"mean_interarrival_s": 30, "offered_load": load, "reallocate": False} for load in (0.5, 1)
    ]
    assert [job.experiment().flows[0].rate_bps for job in found.jobs()][:6] == [125_000] * 3 + [250_000] * 3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            CAMPAIGN.replace("repetitions", "repetitons"),
            "unknown key 'repetitons'; did you mean 'repetitions'",
        ),
        (
            CAMPAIGN + "[sweep]\nnms_intervall_s = [1]",
            "sweep: unknown key 'nms_intervall_s'; did you mean 'nms_interval_s'",
        ),
        (CAMPAIGN + "[sweep]\nnms_interval_s = [10, -1]", "nms.interval_s"),
        (CAMPAIGN + "[sweep]\nnms_interval_s = [10, 10.0]", "given twice"),
        (CAMPAIGN + "[sweep]\nnms_interval_s = []", "sweep.nms_interval_s"),
        (CAMPAIGN + '[sweep]\ntopology = ["diamond", "ring:1"]', "with topology = ring:1: topology"),
        (
            CAMPAIGN + f"[sweep]\nstride = {list(range(1, 99))}\nhotspots = {list(range(1, 99))}",
            "limit is 1,000",
        ),
        (CAMPAIGN.replace("ecmp", "ecpm"), "did you mean 'ecmp'"),
        (CAMPAIGN.replace('topology = "diamond"', "") + "[sweep]\ntopology = 3", "topology"),
        (CAMPAIGN + "sweep = 3", "sweep"),
    ],
    ids=range(10),
)
def test_a_bad_file_is_refused_before_anything_starts(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        plan.load(str(write(tmp_path, text)), "model", {})


@pytest.mark.parametrize(
    ("seconds", "bad", "words"),
    [
        (0, {}, None),
        (5, {"cpu_percent": 100}, None),
        (20, {"cpu_percent": 100}, "cores were full in 20 of 100"),
        (20, {"switch_backlog_bytes": 200_000}, "Open vSwitch"),
        (20, {"wake_delay_ms": 80}, "waited"),
        (1, {"wake_delay_ms": 900}, "stalled for 0.9 s"),
    ],
)
def test_when_a_machine_is_too_busy(seconds, bad, words):
    calm = machine.Sample(0, 40, 99, 5000, 3)
    found = machine.overload([calm._replace(**bad)] * seconds + [calm] * (100 - seconds))
    assert words in found if words else found is None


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
