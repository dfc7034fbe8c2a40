"""A small campaign, and the means to run it, hold it and read its tables."""

import csv
import subprocess

from tests.support.service import FLOWKEEL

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
