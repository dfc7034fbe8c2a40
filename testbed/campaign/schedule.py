"""Does a campaign's missing runs, tries failed ones again, and estimates the time that all this takes."""

import contextlib
import errno
import math
import shutil
import tempfile
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any, NamedTuple

from testbed.analysis.results import read_json
from testbed.campaign.plan import Job
from testbed.campaign.pools import Pool
from testbed.campaign.store import Store
from testbed.campaign.work import RECORD, Record, perform
from testbed.setup.layout import Layout

TICK_S = 0.5
MIN_FREE_BYTES = 2**20
PROBE_S = 1.0


class Status(NamedTuple):
    """How far a campaign has come, for the progress display."""

    finished: int
    left_s: float | None
    """None while that is unknown."""
    slots: int
    news: str | None = None


class _Attempt(NamedTuple):
    job: Job
    errors: tuple[str, ...] = ()


def _conclude(attempt: _Attempt, problem: str | None, folder: Path, store: Store) -> Record:
    if shutil.disk_usage(folder).free < MIN_FREE_BYTES:  # its logs may have been cut short
        raise OSError(errno.ENOSPC, "No space left on device")
    record = Record.of(attempt.job) if problem else read_json(Record, folder / RECORD)
    record.error = problem or record.error
    record.attempts = len(attempt.errors) + 1
    record.warnings += [f"attempt {number} failed: {error}" for number, error in enumerate(attempt.errors, 1)]
    earlier = store.record(attempt.job)
    if record.status == "ok" or earlier is None or earlier.status != "ok":  # a busy run beats a failed one
        store.keep(record, folder)
    return record


def run(jobs: Sequence[Job], store: Store, pool: Pool, retries: int, tell: Callable[[Status], None]) -> None:
    """Do these runs and store each as it ends. `tell` gets the status about twice a second."""
    waiting = deque(map(_Attempt, jobs))
    running: dict[Future[Any], tuple[_Attempt, Path, float]] = {}
    finished, attempts, spent_s = 0, 0, 0.0
    while waiting or running:
        slots = pool.slots()
        if not (pool.in_batches and running):
            while waiting and len(running) < slots:
                attempt, folder = waiting.popleft(), store.scratch()
                running[pool.submit(attempt.job, folder)] = attempt, folder, time.monotonic()
        if not running:
            time.sleep(TICK_S)
        news = []
        for future in wait(running, TICK_S, FIRST_COMPLETED).done:
            attempt, folder, began = running.pop(future)
            record = _conclude(attempt, pool.collect(future, folder), folder, store)
            if record.status == "ok":
                attempts, spent_s = attempts + 1, spent_s + time.monotonic() - began
            if record.status == "ok" or record.attempts > retries:
                finished += 1
            else:
                waiting.append(_Attempt(attempt.job, (*attempt.errors, str(record.error))))
                news.append(f"{attempt.job.name} failed, and will be tried again: {record.error}")
        left_s = None
        if slots and (attempts or store.plan.backend == "mininet"):
            each_s = spent_s / attempts if attempts else _mininet_s(jobs[0], slots)
            now = time.monotonic()
            under_way_s = max((each_s - (now - began) for _, _, began in running.values()), default=0.0)
            left_s = max(0.0, under_way_s) + each_s * math.ceil(len(waiting) / slots)
        tell(Status(finished, left_s, slots, "\n".join(news) or None))


def _mininet_s(job: Job, at_once: int) -> float:
    """The traffic's time, and a rough allowance for starting up and for reading the captures."""
    return job.duration_s + 6 + at_once * (1.5 + 0.1 * len(Layout(job.point.scenario.topology).dpids))


class _Enough(Exception):
    pass


def _model_s(job: Job) -> float:
    """Time a run, or its beginning if it is long."""
    began, share = time.monotonic(), 1.0

    def progress(time_s: float) -> None:
        nonlocal share
        if time.monotonic() - began > PROBE_S and time_s > 0.02 * job.duration_s:
            share = time_s / job.duration_s
            raise _Enough

    with tempfile.TemporaryDirectory(prefix="flowkeel-") as folder, contextlib.suppress(_Enough):
        perform(job, Path(folder), None, progress)
    return (time.monotonic() - began) / share


def estimate_s(jobs: Sequence[Job], at_once: int) -> float:
    """How long these runs will take. The model is timed on the last run of each strategy."""
    if not jobs:
        return 0.0
    if jobs[0].backend == "model":
        samples = {job.strategy.name: job for job in jobs}
        _model_s(jobs[0])  # the first run also loads the solver
        pace = {name: _model_s(job) / job.duration_s for name, job in samples.items()}
        times = [pace[job.strategy.name] * job.duration_s for job in jobs]
    else:
        by_point = {id(job.point): job for job in jobs}
        lengths = {key: _mininet_s(job, at_once) for key, job in by_point.items()}
        times = [lengths[id(job.point)] for job in jobs]
    return sum(max(times[first : first + at_once]) for first in range(0, len(times), at_once))
