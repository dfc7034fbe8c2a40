"""tcpdump at the capture points."""

import re
import select
import signal
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path

from flowkeel.errors import InputError, RunError
from testbed.analysis.captures import capture_file
from testbed.emulation.network import EmulatedNetwork
from testbed.setup.layout import Direction
from testbed.system.processes import Processes

SNAP_BYTES = 96
BUFFER_KIB = 8192
ALL_BUFFERS_KIB = 256 * 1024
MAX_CAPTURES = 512
HANDOVER_S = 2.0
"""The kernel hands packets to tcpdump in blocks, at the latest after this long. That saves much CPU."""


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
    """One tcpdump for each capture point, each writing a file in the run's folder."""

    def __init__(
        self, network: EmulatedNetwork, points: Sequence[Direction], folder: Path, processes: Processes
    ) -> None:
        """Returns once every tcpdump is listening."""
        self._processes = processes
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        layout, buffer_kib = network.layout, min(BUFFER_KIB, ALL_BUFFERS_KIB // len(points))
        (folder / "captures").mkdir()
        for point in points:
            # Always on a switch's port. Leaving it, a packet is seen after the limit has had its say.
            at_sender = point.src in layout.dpids
            interface = (point if at_sender else point.reverse()).src_interface
            command = [
                "tcpdump",
                "-i",
                interface,
                "-Q",
                "out" if at_sender else "in",
                "-n",
                "-p",
                "-Z",
                "root",
            ]
            command += ["-s", str(SNAP_BYTES), "-B", str(buffer_kib), "-w", "-", "ip"]
            with capture_file(folder, layout, point).open("wb") as file:
                process = subprocess.Popen(
                    command, stdin=subprocess.DEVNULL, stdout=file, stderr=subprocess.PIPE, bufsize=0
                )
            self._running[layout.label(point)] = processes.running[f"tcpdump at {layout.label(point)}"] = (
                process
            )
        for label, process in self._running.items():
            assert process.stderr
            said = b""
            while b"listening on" not in said:
                if not (
                    select.select([process.stderr], [], [], 30)[0] and (line := process.stderr.readline())
                ):
                    raise RunError(
                        f"tcpdump at {label} did not start: {said.decode(errors='replace').strip()}"
                    )
                said += line

    def stop(self, quiet_since: float) -> None:
        """`quiet_since` is when the traffic ended, on the monotonic clock."""
        time.sleep(max(0.0, quiet_since + HANDOVER_S - time.monotonic()))
        for label, process in self._running.items():
            del self._processes.running[f"tcpdump at {label}"]
            process.send_signal(signal.SIGTERM)
        with (self._processes.logs / "tcpdump.log").open("w") as log:
            for label, process in self._running.items():
                summary = process.communicate(timeout=30)[1].decode(errors="replace")
                log.write(f"{label}:\n{summary}\n")
                check_summary(label, summary)
                if process.returncode:
                    raise RunError(f"tcpdump at {label} failed: {summary.strip()}")
