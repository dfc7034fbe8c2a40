"""Runs work on threads until it ends, the time is up, or the user presses Ctrl-C."""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from numbers import Integral, Real

import numpy as np

from flowkeel.errors import InputError
from placement.base.distances import Array

Progress = Callable[[str, float], None]
"""Takes the name of the method at work, and the fraction of its work or time that has passed."""

_POLL_S = 0.02


class Clock:
    """Times a search. Its work polls `stop[0]`, and returns what it has once that is set."""

    def __init__(self, limit_s: float, progress: Progress | None = None, stop: Array | None = None) -> None:
        self.stop = np.zeros(1, np.int64) if stop is None else stop
        self.interrupted = False
        self._progress = progress
        self._start = time.monotonic()
        self._end = self._start + limit_s

    @property
    def elapsed_s(self) -> float:
        """The time since the start, less that spent compiling."""
        return time.monotonic() - self._start

    @property
    def left_s(self) -> float:
        """The time until the limit, or 0 after Ctrl-C."""
        return 0.0 if self.interrupted else max(0.0, self._end - time.monotonic())

    def prepare(self, kernel: Callable[..., object], *arguments: object) -> Callable[[], object]:
        """A job that calls a kernel. The clock stands still while that is compiled."""
        from placement.kernels.jit import compile_for  # searches without kernels do not wait for numba

        start = time.monotonic()
        compile_for(kernel, *arguments)
        pause_s = time.monotonic() - start
        self._start, self._end = self._start + pause_s, self._end + pause_s
        return partial(kernel, *arguments)

    def run(
        self,
        name: str,
        *jobs: Callable[[], object],
        share: float = 1.0,
        done: Callable[[], float] | None = None,
        give_up: Callable[[], bool] | None = None,
    ) -> None:
        """Give the jobs this share of the time that is left.

        `done` tells the fraction of the work that is.
        """
        start, allowed_s = time.monotonic(), max(self.left_s * share, _POLL_S)
        self.stop[0] = 0
        with ThreadPoolExecutor(len(jobs)) as threads:
            futures = [threads.submit(job) for job in jobs]
            try:
                while wait(futures, min(_POLL_S, max(0.0, start + allowed_s - time.monotonic()))).not_done:
                    spent_s = time.monotonic() - start
                    if spent_s >= allowed_s or (give_up and give_up()):
                        break
                    if self._progress:
                        by_time = spent_s / allowed_s if math.isfinite(allowed_s) else 0.0
                        self._progress(name, max(by_time, done() if done else 0.0))
            except KeyboardInterrupt:
                self.interrupted = True
            finally:
                self.stop[0] = 1
        for future in futures:
            future.result()


def check_time_limit(seconds: object) -> float:
    """A user's time limit, which must be above 0."""
    if not isinstance(seconds, Real) or not float(seconds) > 0:
        raise InputError(f"the time limit is {seconds!r}; give a number of seconds above 0")
    return float(seconds)


def check_seed(seed: object) -> int:
    """A user's seed, which must be a whole number from 0 up."""
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"the seed is {seed!r}; give a whole number from 0 up")
    return int(seed)
