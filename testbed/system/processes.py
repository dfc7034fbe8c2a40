"""The programs that must stay alive for as long as a run lasts."""

import contextlib
import os
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from flowkeel.errors import RunError

POLL_S = 0.02
_MOST_URGENT = -20


def _hurry(pid: int) -> None:
    """Where Linux shares the cores out by session, a process's own niceness counts only within its own."""
    with contextlib.suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, _MOST_URGENT)
        Path(f"/proc/{pid}/autogroup").write_text(str(_MOST_URGENT))


class Processes:
    """Starts programs with their logs in one folder, and notices when one dies."""

    def __init__(self, logs: Path, urgent: bool = False) -> None:
        """`urgent` programs get the cores ahead of the rest of the machine, as far as that is allowed."""
        self.logs, self._urgent = logs, urgent
        self.running: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, command: Sequence[object], stdin: int = subprocess.DEVNULL) -> None:
        """Its output goes to NAME.log. It gets a session of its own, out of reach of Ctrl-C."""
        with (self.logs / f"{name}.log").open("ab") as log:
            self.running[name] = subprocess.Popen(
                [str(word) for word in command],
                stdin=stdin,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        if self._urgent:
            _hurry(self.running[name].pid)

    def check(self) -> None:
        """Raise, with its last words, if any of them has ended."""
        for name, process in self.running.items():
            if process.poll() is not None:
                log = self.logs / f"{name}.log"
                lines = log.read_text(errors="replace").strip().splitlines() if log.exists() else []
                last = f"; the last line of logs/{log.name} is: {lines[-1]}" if lines else ""
                raise RunError(f"{name} died with exit code {process.returncode}{last}")

    def wait_for(self, what: str, condition: Callable[[], object], timeout_s: float = 60) -> None:
        """Wait until `condition` holds. Raises if a program dies first, or the time is up."""
        deadline = time.monotonic() + timeout_s
        while not condition():
            self.check()
            if time.monotonic() > deadline:
                raise RunError(f"gave up after {timeout_s:g} s of waiting for {what}")
            time.sleep(POLL_S)
