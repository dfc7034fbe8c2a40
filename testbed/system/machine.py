"""Watches whether the machine keeps up with a Mininet run."""

import os
import time
from pathlib import Path
from typing import NamedTuple

import psutil

FULL_PERCENT = 95
SLOW_WAKE_MS = 50
STALL_MS = 500
TOLERATED_SHARE = 0.1
LONG_BACKLOG_BYTES = 100_000
"""About a hundred packets."""
IPERF3S_ON_A_CORE = 4
"""On a single slow core, more iperf3 flows than this can starve the handshakes of the next ones."""


class Sample(NamedTuple):
    """One second of a run."""

    second: int
    cpu_percent: float
    """Of the cores that the run may use."""
    switch_cpu_percent: float
    """Of one core, which is all that the userspace datapath can use."""
    switch_backlog_bytes: int
    """The most that waits for it at one port. It works in batches, so a full core alone does no harm."""
    wake_delay_ms: float
    """The longest that a sleeping process waited for a core."""


class Machine:
    """Samples the cores and the switches once a second, and times its own sleeps."""

    def __init__(self, switch_pid: int) -> None:
        self.samples: list[Sample] = []
        self._switch = psutil.Process(switch_pid)
        self._delay_s = 0.0

    def sleep(self, seconds: float) -> None:
        """Sleep, and note how late the waking was."""
        due = time.monotonic() + seconds
        time.sleep(seconds)
        self._delay_s = max(self._delay_s, time.monotonic() - due)

    def sample(self, second: int) -> None:
        """Close `second`. A negative one only starts the counters."""
        allowed = os.sched_getaffinity(0)
        cores = psutil.cpu_percent(percpu=True)
        cores = [percent for core, percent in enumerate(cores) if core in allowed] or cores
        sockets = Path("/proc/net/packet").read_text().splitlines()[1:]
        backlog = max((int(line.split()[6]) for line in sockets), default=0)
        found = Sample(
            second, sum(cores) / len(cores), self._switch.cpu_percent(), backlog, 1000 * self._delay_s
        )
        self._delay_s = 0.0
        if second >= 0:
            self.samples.append(found)


def overload(samples: list[Sample]) -> str | None:
    """Why the machine was too busy to measure, if it was."""
    if (worst := max((sample.wake_delay_ms for sample in samples), default=0)) > STALL_MS:
        return f"it stalled for {worst / 1000:.1f} s"
    for what, count in (
        ("its cores were full", sum(s.cpu_percent >= FULL_PERCENT for s in samples)),
        ("Open vSwitch fell behind", sum(s.switch_backlog_bytes >= LONG_BACKLOG_BYTES for s in samples)),
        ("processes waited for a core", sum(s.wake_delay_ms > SLOW_WAKE_MS for s in samples)),
    ):
        if count > max(1, TOLERATED_SHARE * len(samples)):
            return f"{what} in {count} of {len(samples)} seconds"
    return None
