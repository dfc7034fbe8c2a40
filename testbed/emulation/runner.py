"""Runs a scenario once for each strategy, each run in its own sandbox, and stores the results."""

import json
import os
import selectors
import subprocess
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from flowkeel.errors import RunError
from testbed.analysis.captures import analyse
from testbed.analysis.results import Result, Run
from testbed.emulation import cables
from testbed.emulation.capture import check_points
from testbed.emulation.services import NMS_PORT
from testbed.emulation.traffic import check_generator, choose_generator
from testbed.setup import loading
from testbed.setup.experiment import Experiment
from testbed.system import doctor, relay
from testbed.system.sandbox import Sandbox

RunProgress = Callable[[str, float], None]
"""Takes a strategy's name and how many seconds of its run have passed."""


class _Trial:
    """A run in progress."""

    def __init__(
        self,
        run: Run,
        folder: Path,
        experiment: Experiment,
        spec: str,
        datapath: str,
        fds: Sequence[int] = (),
    ) -> None:
        self.run, self.folder = run, folder
        run.generator, run.rate_scale = choose_generator(experiment), experiment.rate_scale
        self._unread = b""
        self._error: str | None = None
        self._overload: str | None = None
        for name in ("logs", ".sandbox"):
            (folder / name).mkdir(parents=True)
        loading.save(experiment.scenario, folder)
        with (folder / "logs" / "testbed.log").open("wb") as log:
            pipes: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": log}
            self._sandbox = Sandbox(
                "testbed.emulation.trial",
                [folder, spec, datapath, run.generator, *fds],
                fds,
                start_new_session=True,
                **pipes,
            )
        assert self._sandbox.process.stdout
        self._output = self._sandbox.process.stdout

    def fileno(self) -> int:
        return self._output.fileno()

    def read(self, progress: RunProgress) -> bool:
        """Take in its news. Returns False once it has ended."""
        data = os.read(self.fileno(), 65536)
        *lines, self._unread = (self._unread + data).split(b"\n")
        for news in (json.loads(line) for line in lines if line.startswith(b"{")):
            if "elapsed_s" in news:
                progress(self.run.strategy, news["elapsed_s"])
            self.run.started_at, self._error = news.get("started_at"), news.get("error")
            self._overload = news.get("overload")
        return bool(data)

    def close(self) -> None:
        self._sandbox.close()
        self._output.close()
        (self.folder / ".sandbox").rmdir()

    def conclude(self, experiment: Experiment) -> None:
        run = self.run
        if run.started_at is None:
            run.error = self._error or f"its sandbox died; see {run.directory}/logs/testbed.log"
            return
        try:
            run.metrics, run.warnings = analyse(
                experiment, self.folder, run.started_at, run.generator == "iperf3"
            )
            run.status, run.error = "ok", None
        except RunError as error:
            run.error = str(error)
        if self._overload:
            run.busy = True
            run.warnings.append(f"the machine was too busy to measure: {self._overload}")


def check(experiment: Experiment) -> None:
    """Refuse a scenario that Mininet cannot run, whatever the machine."""
    check_points(experiment.captures)
    check_generator(experiment)


def require(experiment: Experiment) -> None:
    """Raise unless this machine can run it."""
    doctor.require()
    if experiment.impairments:
        cables.require_means()


def measure(experiment: Experiment, run: Run, spec: str, folder: Path, datapath: str) -> None:
    """Do one run in `folder`, and fill in `run`."""
    trial = _Trial(run, folder, experiment, spec, datapath)
    active = [trial]
    try:
        _wait(active, lambda *_: None)
    finally:
        if active:
            trial.close()
    trial.conclude(experiment)


def run_all(
    experiment: Experiment,
    result: Result,
    specs: dict[str, str],
    folder: Path,
    jobs: int,
    progress: RunProgress,
    announce: Callable[[str, str], None],
) -> None:
    """Do the runs of `result`, and save it after each.

    `announce` gets a strategy's name and the address of its dashboard as its run starts.
    """
    waiting, active = deque(result.runs), list[_Trial]()
    try:
        while waiting:
            # Runs go in batches, so that reading captures never competes with a run that is measuring.
            for _ in range(min(jobs, len(waiting))):
                run = waiting.popleft()
                with relay.open_outside(NMS_PORT) as outside:
                    spec, fds = specs[run.strategy], [outside.fileno()]
                    active.append(_Trial(run, folder / run.directory, experiment, spec, result.datapath, fds))
                    announce(run.strategy, f"http://127.0.0.1:{outside.getsockname()[1]}/")
            batch = list(active)
            _wait(active, progress)
            for trial in batch:
                trial.conclude(experiment)
                result.save(folder)
    finally:
        for trial in active:
            trial.close()


def _wait(active: list[_Trial], progress: RunProgress) -> None:
    """Follow the trials, removing each from `active` as it ends."""
    with selectors.DefaultSelector() as selector:
        for trial in active:
            selector.register(trial, selectors.EVENT_READ, trial)
        while active:
            for key, _ in selector.select():
                if not key.data.read(progress):
                    selector.unregister(key.data)
                    active.remove(key.data)
                    key.data.close()
