"""Starts and stops each flow's iperf3 server and client on schedule. Their own figures are not used."""

import math
import subprocess
from collections import deque
from collections.abc import Sequence
from pathlib import Path

from flowkeel.errors import RunError
from testbed.emulation.network import EmulatedNetwork
from testbed.setup.flows import PlannedFlow
from testbed.system.buffers import widen_buffers

SERVER_LEAD_S = 1.0
HANDSHAKE_TIMEOUT_S = 4.0
MAX_ATTEMPTS = 3
NICENESS = 15
"""An iperf3 client spins during its handshake. Level with the switches, a few would starve them."""
LONGEST_S = 86_400
"""iperf3 refuses to run for longer."""
OVERRUN_S = 5
"""A client that is not stopped on time stops by itself this much later."""


class _Iperf:
    """One flow: listening, then connecting, then sending."""

    def __init__(self, flow: PlannedFlow, network: EmulatedNetwork, congestion: str, logs: Path) -> None:
        self.flow, self._network, self._congestion = flow, network, congestion
        self._logs = {side: logs / f"flow-{flow.number}-{side}.log" for side in ("server", "client")}
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._offsets: dict[str, int] = {}
        self._attempts = 0
        self._deadline_s = 0.0
        self._sending = False

    def _launch(self, side: str, host: str, options: Sequence[object]) -> None:
        # Without stdbuf, iperf3 holds back the line that says it has connected.
        command = self._network.at(
            host,
            [
                "nice",
                "-n",
                NICENESS,
                "stdbuf",
                "-oL",
                "iperf3",
                "-4",
                "-p",
                self.flow.dst_port,
                "-i",
                0,
                *options,
            ],
        )
        with self._logs[side].open("ab") as log:
            self._offsets[side] = log.tell()
            self._processes[side] = subprocess.Popen(
                [str(word) for word in command], stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

    def _said(self, side: str) -> str:
        return self._logs[side].read_bytes()[self._offsets[side] :].decode(errors="replace")

    def _start_client(self, now_s: float) -> None:
        flow = self.flow
        options: list[object] = ["-c", self._network.layout.addresses[flow.dst], "--cport", flow.src_port]
        options += [
            "-b",
            f"{flow.rate_bps:.0f}",
            "-t",
            min(math.ceil(flow.end_s - now_s) + OVERRUN_S, LONGEST_S),
        ]
        if flow.protocol == "udp":
            # Waking ten times for each packet is enough; iperf3's default, each millisecond, wastes CPU.
            timer_us = min(10_000, max(1000, round(8e5 * flow.payload_bytes / flow.rate_bps)))
            options += ["-u", "-l", flow.payload_bytes, "--pacing-timer", timer_us]
        else:  # small writes pace a slow flow evenly; iperf3's default of 128 KiB would send it in bursts
            options += [
                "-C",
                self._congestion,
                "--pacing-timer",
                5000,
                "-l",
                1448 * max(1, min(90, int(flow.rate_bps / 1e7))),
            ]
        self._launch("client", flow.src, options)

    def step(self, now_s: float) -> None:
        dead = next((side for side, process in self._processes.items() if process.poll() is not None), None)
        if "client" in self._processes and not self._sending:
            self._sending = "connected to" in self._said("client")
            if self._sending:
                widen_buffers(self._processes["client"].pid)
        if self._sending:
            if dead:
                raise RunError(f"{self._name()} ended early: {self._last_words(dead)}")
        elif not self._processes:
            self._attempts += 1
            self._deadline_s = max(now_s, self.flow.start_s) + HANDSHAKE_TIMEOUT_S
            self._launch("server", self.flow.dst, ["-s", "-1"])
        elif dead or now_s > self._deadline_s:  # a full path can lose the handshake
            if self._attempts == MAX_ATTEMPTS:
                raise RunError(f"{self._name()} never started: {self._last_words(dead or 'client')}")
            self.stop()
        elif (
            "client" not in self._processes
            and now_s >= self.flow.start_s
            and "listening" in self._said("server")
        ):
            self._start_client(now_s)

    def finish(self) -> None:
        self.stop()
        if not self._sending:
            raise RunError(f"{self._name()} never started before its end")

    def stop(self) -> None:
        for process in reversed(self._processes.values()):
            process.kill()
            process.wait()
        self._processes = {}

    def _name(self) -> str:
        return f"flow {self.flow.number} ({self.flow.src} to {self.flow.dst})"

    def _last_words(self, side: str) -> str:
        lines = self._said(side).strip().splitlines() if side in self._offsets else []
        return f"its iperf3 {side} last said {lines[-1]!r}" if lines else f"its iperf3 {side} said nothing"


class IperfTraffic:
    """All the flows of a run. Their logs go to the new folder `logs`."""

    def __init__(
        self, flows: Sequence[PlannedFlow], network: EmulatedNetwork, congestion: str, logs: Path
    ) -> None:
        logs.mkdir()
        self.is_done = True
        """It never has flows that outlast the run."""
        in_order = sorted(flows, key=lambda flow: flow.start_s)
        self._waiting = deque(_Iperf(flow, network, congestion, logs) for flow in in_order)
        self._active: list[_Iperf] = []

    def begin(self, zero: float) -> None:
        """Nothing needs doing ahead of `step`."""

    def step(self, now_s: float) -> None:
        """Call this often, from SERVER_LEAD_S before time 0. Raises if a flow fails."""
        while self._waiting and self._waiting[0].flow.start_s - SERVER_LEAD_S <= now_s:
            self._active.append(self._waiting.popleft())
        for iperf in list(self._active):
            if now_s >= iperf.flow.end_s:
                self._active.remove(iperf)
                iperf.finish()
            else:
                iperf.step(now_s)
