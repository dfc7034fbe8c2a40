"""Whole runs on real Mininet, through the command line."""

import csv
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from flowkeel.serving.client import open_session
from testbed.system import tools
from tests.support.service import FLOWKEEL, eventually, flowkeel

pytestmark = pytest.mark.mininet

ROOT = Path(__file__).parents[3]
SCENARIO = """
topology = "diamond"
duration_s = {seconds}
nms.interval_s = 2
limits = [{{links = "trunks", rate = "1M"}}]
flows = [{{src = "h1", dst = "h2", rate = "200k", count = 8, protocol = "{protocol}"}}]
"""


def scenario(folder, seconds=60, protocol="udp", more=""):
    (folder / "short.toml").write_text(SCENARIO.format(seconds=seconds, protocol=protocol) + more)
    return folder / "short.toml"


class Running:
    """A run whose traffic has started."""

    def __init__(self, folder):
        self.out = folder / "out"
        command = [*FLOWKEEL, "run", scenario(folder), "--out", self.out, "--json"]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)

    def __enter__(self):
        logs = self.out / "adaptive" / "logs" / "iperf3"
        try:
            eventually(
                lambda: sum("connected" in log.read_text() for log in logs.glob("*client.log")) == 8, 60
            )
        except AssertionError:
            self.process.kill()
            raise
        self.children = psutil.Process(self.process.pid).children(recursive=True)
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.communicate()

    def child(self, words):
        return next(child for child in self.children if words in " ".join(child.cmdline()))

    def left_nothing(self):
        def alive(child):
            try:
                return child.is_running() and child.status() != psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                return False

        return eventually(lambda: not any(map(alive, self.children)), 10)


def test_the_demo_meets_its_targets_from_a_wheel_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "*.egg-info", "__pycache__", "results", "build")
    )
    subprocess.run(
        [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", tmp_path, source], check=True
    )
    (wheel,) = tmp_path.glob("*.whl")
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, wheel], check=True
    )
    (tmp_path / "controller.py").write_text("raise SystemExit('the user\\'s own file was imported')")
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = subprocess.check_output(
        [*tools.PYTHON, "-c", "import testbed; print(testbed.__file__)"], **outside
    )
    assert where.decode().startswith(str(site))

    interfaces = set(psutil.net_if_addrs())
    done = flowkeel("demo", "--json", **outside)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    runs = {run["strategy"]: run for run in found["runs"]}
    assert runs["first"]["throughput"] <= 0.70
    assert runs["first"]["throughput"] <= runs["ecmp"]["throughput"]
    assert runs["nms"]["throughput"] >= 0.95
    assert runs["adaptive"]["throughput"] >= 0.98
    assert runs["first"]["reallocations_per_minute"] == 0 < runs["nms"]["reallocations_per_minute"]
    assert "one draw, with seed 1" in done.stderr
    assert "compressed 4x" in Path(found["report"]).read_text()
    assert len(list(Path(runs["nms"]["directory"]).glob("captures/*.pcap"))) == 4
    assert set(psutil.net_if_addrs()) == interfaces


def test_tcp_with_a_users_strategy_in_a_folder_with_an_awkward_name(tmp_path):
    out = tmp_path / f"my results; $HOME 'é' {'long' * 20}"
    strategies = f"first,{ROOT}/examples/fewest_flows.py:FewestFlows,adaptive"
    done = flowkeel(
        "run", scenario(tmp_path, 10, "tcp"), "--strategy", strategies, "--jobs", 3, "--out", out, "--json"
    )
    assert done.returncode == 0, done.stderr
    delivered = {}
    for run in json.loads(done.stdout)["runs"]:
        with (Path(run["directory"]) / "seconds.csv").open() as file:
            delivered[run["strategy"]] = (
                sum(float(row["delivered_bps"]) for row in list(csv.DictReader(file))[6:]) / 4
            )
    assert delivered["first"] == pytest.approx(1e6, rel=0.05)
    assert min(delivered["adaptive"], delivered["FewestFlows"]) > 1.3e6


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.untimed
def test_an_interrupted_run_leaves_nothing_and_is_marked(tmp_path, number):
    interfaces = set(psutil.net_if_addrs())
    with Running(tmp_path) as run:
        assert {"ovs-vswitchd", "iperf3", "tcpdump"} <= {child.name() for child in run.children}
        assert set(psutil.net_if_addrs()) == interfaces
        run.process.send_signal(number)
        assert "Traceback" not in run.process.communicate(timeout=20)[1]
        assert run.left_nothing()
    assert json.loads((run.out / "result.json").read_text())["runs"][0]["status"] == "failed"


@pytest.mark.parametrize(
    ("victim", "words"),
    [
        ("flowkeel controller", "controller died"),
        ("flowkeel nms", "nms died"),
        ("ovs-vswitchd", "ovs-vswitchd died"),
        ("tcpdump", "tcpdump at"),
        ("iperf3 -4 -p 5203", "flow 3 (h1 to h2) ended early"),
        (None, "the limit on s2->s3 has vanished"),
    ],
)
@pytest.mark.untimed
def test_a_run_that_broke_is_failed_not_numbers(tmp_path, victim, words):
    with Running(tmp_path) as run:
        if victim:
            run.child(victim).kill()
        else:
            tools.call(
                [
                    "nsenter",
                    "-n",
                    "-t",
                    run.child("ovs-vswitchd").pid,
                    "tc",
                    "qdisc",
                    "del",
                    "dev",
                    "s2-eth2",
                    "root",
                ]
            )
        (found,) = json.loads(run.process.communicate(timeout=30)[0])["runs"]
        assert (run.process.returncode, found["status"], found["throughput"]) == (1, "failed", None)
        assert words in found["error"]
        assert run.left_nothing()


@pytest.mark.untimed
def test_a_flow_that_cannot_start_fails_the_run(tmp_path):
    done = flowkeel(
        "run", scenario(tmp_path, 20, "tcp", 'tcp_congestion = "nosuch"'), "--out", tmp_path / "out"
    )
    assert (done.returncode, "never started" in done.stderr) == (1, True), done.stderr


@pytest.mark.untimed
def test_the_lab_forwards_and_its_apis_are_reachable_from_outside(tmp_path):
    (tmp_path / "commands").write_text("pingall\n")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    command = [*FLOWKEEL, "lab", "fattree:4", "--capacity", "5M"]
    with subprocess.Popen(command, text=True, env=os.environ | {"HOME": str(tmp_path)}, **pipes) as lab:
        try:
            lab.stdin.write(f"source {tmp_path / 'commands'}\n")
            lab.stdin.flush()
            said = ""
            while "Results" not in said and (line := lab.stderr.readline()):
                said += line
            assert "0% dropped (240/240" in said
            topology, dashboard = re.findall(r"http://\S+", said)
            controller, nms = (
                open_session(url).get(url, timeout=10).json()
                for url in (topology, dashboard + "api/v1/links")
            )
            assert (len(controller["hosts"]), {link["capacity_bps"] for link in controller["links"]}) == (
                16,
                {5e6},
            )
            assert len(nms["links"]) == 80
            lab.communicate("exit\n", timeout=20)
            assert lab.returncode == 0
        finally:
            lab.kill()
