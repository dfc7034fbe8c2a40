"""tcpdump at the capture points."""

import contextlib
import os
import re
import select
import selectors
import signal
import subprocess
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from flowkeel.errors import InputError, RunError
from testbed.analysis.captures import capture_file
from testbed.emulation.network import EmulatedNetwork
from testbed.setup.layout import Direction
from testbed.system import tools
from testbed.system.processes import Processes

SNAP_BYTES = 96
BUFFER_KIB = 8192
ALL_BUFFERS_KIB = 256 * 1024
MAX_CAPTURES = 512
START_S, SIGNAL_S = 30.0, 3.0
HANDOVER_S = 2.0
"""The kernel hands packets to tcpdump in blocks, at the latest after this long. That saves much CPU."""


class _Tcpdump(NamedTuple):
    process: subprocess.Popen[bytes]
    end: Direction
    """It listens on this direction's sending interface."""


def check_points(points: Sequence[Direction]) -> None:
    """Refuse more capture points than one run can have."""
    if len(points) > MAX_CAPTURES:
        raise InputError(
            f"capture: {len(points)} points are past Mininet's limit of {MAX_CAPTURES}; "
            "name fewer paths, or use the model"
        )


def check_summary(label: str, summary: str) -> None:
    """Raise unless tcpdump's closing lines say that it kept every packet."""
    dropped = [int(count) for count in re.findall(r"(\d+) packets? dropped by", summary)]
    if not dropped:
        raise RunError(f"tcpdump at {label} did not finish: {summary.strip()}")
    if sum(dropped):
        raise RunError(
            f"tcpdump at {label} dropped {sum(dropped)} packets; lower the rates, or use an idler machine"
        )


class Captures:
    """One tcpdump for each capture point, each filling a file in the run's folder.

    AppArmor's profile for tcpdump can deny it both files and signals. So it writes to a pipe, and can be
    ended by taking its interface away.
    """

    def __init__(
        self, network: EmulatedNetwork, points: Sequence[Direction], folder: Path, processes: Processes
    ) -> None:
        """Returns once every tcpdump is listening."""
        self._network, self._processes = network, processes
        self._running: dict[str, _Tcpdump] = {}
        self._pipes, self._failure = selectors.DefaultSelector(), list[OSError]()
        layout, buffer_kib = network.layout, min(BUFFER_KIB, ALL_BUFFERS_KIB // len(points))
        (folder / "captures").mkdir()
        for point in points:
            # A packet is seen once its link's limit has let it pass. A host's link is watched at the
            # switch, unless it delays or loses packets: those are part of the way from source to sink.
            at_switch = point if point.src in layout.dpids else point.reverse()
            end = (
                at_switch.reverse()
                if point in network.impairments and point not in layout.trunks
                else at_switch
            )
            command = [
                "tcpdump",
                "-i",
                end.src_interface,
                "-Q",
                "out" if end == point else "in",
                "-n",
                "-p",
                "-Z",
                "root",
            ]
            command += ["-s", str(SNAP_BYTES), "-B", str(buffer_kib), "-w", "-", "ip"]
            words, pipe = list(map(str, network.at(end.src, command))), subprocess.PIPE
            process = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, bufsize=0)
            assert process.stdout
            self._pipes.register(
                process.stdout, selectors.EVENT_READ, capture_file(folder, layout, point).open("wb", 0)
            )
            self._running[layout.label(point)] = _Tcpdump(process, end)
            processes.running[f"tcpdump at {layout.label(point)}"] = process
        self._copying = threading.Thread(target=self._copy, name="captures", daemon=True)
        self._copying.start()
        for label, (process, _) in self._running.items():
            assert process.stderr
            said, news = b"", select.poll()
            news.register(process.stderr, select.POLLIN)
            while b"listening on" not in said:
                if not (news.poll(1000 * START_S) and (line := process.stderr.readline())):
                    raise RunError(
                        f"tcpdump at {label} did not start: {said.decode(errors='replace').strip()}"
                    )
                said += line

    def _copy(self) -> None:
        while self._pipes.get_map():
            for key, _ in self._pipes.select():
                if not (data := os.read(key.fd, 2**16)):
                    self._pipes.unregister(key.fd)
                    key.data.close()
                    continue
                try:
                    while data:
                        data = data[key.data.write(data) :]
                except OSError as error:
                    self._failure[:] = [error]

    def _wait(self, seconds: float) -> list[_Tcpdump]:
        """Those that still run after this long."""
        deadline = time.monotonic() + seconds
        while (
            left := [each for each in self._running.values() if each.process.poll() is None]
        ) and time.monotonic() < deadline:
            time.sleep(0.02)
        return left

    def stop(self, quiet_since: float) -> None:
        """`quiet_since` is when the traffic ended, on the monotonic clock."""
        time.sleep(max(0.0, quiet_since + HANDOVER_S - time.monotonic()))
        for label, (process, _) in self._running.items():
            del self._processes.running[f"tcpdump at {label}"]
            with contextlib.suppress(PermissionError):
                process.send_signal(signal.SIGTERM)
        if deaf := self._wait(SIGNAL_S):
            self._processes.running[
                "controller"
            ].kill()  # or it would log the links that go with the interfaces
            for end in {each.end for each in deaf}:
                with contextlib.suppress(RunError):  # it may have gone with its other end
                    tools.call(self._network.at(end.src, ["ip", "link", "delete", end.src_interface]))
        if self._wait(START_S):
            raise RunError("tcpdump does not end, even without its interface; see `flowkeel doctor`")
        self._copying.join(START_S)
        with (self._processes.logs / "tcpdump.log").open("w") as log:
            for label, (process, _) in self._running.items():
                assert process.stderr
                summary = process.stderr.read().decode(errors="replace")
                log.write(f"{label}:\n{summary}\n")
                check_summary(label, summary)
                if process.returncode and not deaf:
                    raise RunError(f"tcpdump at {label} failed: {summary.strip()}")
        if self._failure:
            raise RunError(f"cannot write the captures: {self._failure[0].strerror}")
