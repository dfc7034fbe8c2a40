"""Flowkeel's own traffic generator: one process that sends and receives all the flows of a run.

It starts a flow in a fraction of a millisecond, and an idle flow costs it nothing, which is what short flows
and matrices need. Its argument is a file with its orders. It says "ready", and then reads time 0 from stdin.
"""

import contextlib
import gc
import heapq
import itertools
import math
import pickle
import random
import resource
import select
import socket
import struct
import sys
import time
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from testbed.setup.flows import FINISH_S, TCP_PAYLOAD_BYTES, PlannedFlow
from testbed.system.buffers import widen
from testbed.system.namespaces import HostSockets

MAX_BURST = 32
"""A UDP flow that is behind catches up by this many packets at a time, so that the others get their turn."""
MAX_WRITE_BYTES = 2**16
LEAST_WAIT_S = 0.001
_ZEROS = memoryview(bytes(MAX_WRITE_BYTES))
_NUMBERED = struct.Struct("!8xI")  # where iperf3 numbers its datagrams
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)


class Orders(NamedTuple):
    """All that the sender needs to know of a run."""

    flows: Sequence[PlannedFlow]
    steps_s: Sequence[float]
    duration_s: float
    pids: Mapping[str, int]
    addresses: Mapping[str, str]
    congestion: str
    completed_file: Path


class Pace:
    """When a flow's bytes are due, at its constant rate or at that of each matrix in turn."""

    def __init__(self, flow: PlannedFlow, steps_s: Sequence[float]) -> None:
        self._starts_s = steps_s if flow.shares else [flow.start_s]
        self._rates = [flow.rate_bps / 8 * share for share in flow.shares or [1.0]]
        lengths_s = (end - start for start, end in itertools.pairwise(self._starts_s))
        self._bytes = [
            0.0,
            *itertools.accumulate(s * rate for s, rate in zip(lengths_s, self._rates, strict=False)),
        ]

    def time_s(self, sent_bytes: float) -> float:
        """When the byte after these is due."""
        step = bisect_right(self._bytes, sent_bytes) - 1
        rate = self._rates[step]
        return self._starts_s[step] + (sent_bytes - self._bytes[step]) / rate if rate else math.inf

    def due_bytes(self, now_s: float) -> float:
        """How much should have been sent by now."""
        step = max(0, bisect_right(self._starts_s, now_s) - 1)
        return self._bytes[step] + self._rates[step] * max(now_s - self._starts_s[step], 1e-9)


class _Loop:
    """Timers and sockets on one thread. Times are the run's."""

    def __init__(self) -> None:
        self.zero = 0.0
        self._epoll, self._order = select.epoll(), itertools.count()
        self._timers: list[tuple[float, int, Callable[[], None]]] = []
        self._handlers: dict[int, Callable[[], None]] = {}

    def now_s(self) -> float:
        return time.monotonic() - self.zero

    def at(self, time_s: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._timers, (time_s, next(self._order), action))

    def watch(self, sock: socket.socket, events: int, handler: Callable[[], None]) -> None:
        self._epoll.register(sock, events)
        self._handlers[sock.fileno()] = handler

    def close(self, sock: socket.socket) -> None:
        self._handlers.pop(sock.fileno(), None)
        sock.close()

    def turn(self) -> None:
        next_s, *_ = self._timers[0] if self._timers else (math.inf,)
        for fd, _ in self._epoll.poll(min(0.1, max(0.0, next_s - self.now_s()))):
            if handler := self._handlers.get(fd):
                handler()
        now_s = self.now_s()
        while self._timers:
            time_s, _, action = self._timers[0]
            if time_s > now_s:
                break
            heapq.heappop(self._timers)
            action()


class _UdpFlow:
    def __init__(
        self, loop: _Loop, flow: PlannedFlow, pace: Pace, sock: socket.socket, to: tuple[str, int]
    ) -> None:
        self._loop, self._flow, self._pace, self._sock, self._to = loop, flow, pace, sock, to
        self._packet, self._count = bytearray(flow.payload_bytes), 0
        # Flows that start together would otherwise send in step, in bursts that no real traffic has.
        self._phase = random.Random(flow.number).random()
        self._send()

    def _send(self) -> None:
        flow, now_s = self._flow, self._loop.now_s()
        for _ in range(MAX_BURST):
            due_s = self._pace.time_s((self._count + self._phase) * flow.payload_bytes)
            if due_s >= flow.end_s or now_s > flow.end_s + 0.1:
                self._sock.close()
                return
            if due_s > now_s:
                break
            self._count += 1
            _NUMBERED.pack_into(self._packet, 0, self._count & 0xFFFFFFFF)
            with contextlib.suppress(OSError):  # the captures will show that the flow fell short
                self._sock.sendto(self._packet, self._to)
        self._loop.at(max(due_s, now_s), self._send)


class _TcpFlow:
    def __init__(self, loop: _Loop, flow: PlannedFlow, pace: Pace, sock: socket.socket) -> None:
        self._loop, self._flow, self._pace, self._sock = loop, flow, pace, sock
        self._sent, self._timed = 0, False
        loop.watch(sock, select.EPOLLOUT | select.EPOLLET, self._send)
        if flow.size_bytes is None:
            loop.at(flow.end_s, self._abort)

    def _abort(self) -> None:
        if self._sock.fileno() >= 0:
            self._sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
            self._loop.close(self._sock)

    def _wake(self) -> None:
        self._timed = False
        self._send()

    def _send(self) -> None:
        size, now_s = self._flow.size_bytes or math.inf, self._loop.now_s()
        due = self._pace.due_bytes(now_s)
        # Whole segments only, and the first at once.
        due = min(size, due if math.isinf(due) else (due // TCP_PAYLOAD_BYTES + 1) * TCP_PAYLOAD_BYTES)
        try:
            while self._sent < due:
                self._sent += self._sock.send(_ZEROS[: int(min(due - self._sent, MAX_WRITE_BYTES))])
        except BlockingIOError:
            return
        except OSError:
            self._abort()
            return
        if self._sent >= size:
            self._loop.close(self._sock)
        elif not self._timed:
            self._timed = True
            self._loop.at(max(self._pace.time_s(self._sent), now_s + LEAST_WAIT_S), self._wake)


class _Sender:
    def __init__(self, orders: Orders) -> None:
        self._orders, self._sockets, self.loop = orders, HostSockets(orders.pids), _Loop()
        self._servers: dict[tuple[str, str, int], socket.socket] = {}
        self._awaited: dict[tuple[str, int, int], PlannedFlow] = {}  # by address and both ports
        self._buffer = bytearray(2**18)
        self._completed: dict[int, float] = {}
        self._sized = sum(flow.size_bytes is not None for flow in orders.flows)
        for flow in orders.flows:
            self._serve(flow)
            self.loop.at(flow.start_s, partial(self._start, flow))

    def _serve(self, flow: PlannedFlow) -> None:
        if (key := (flow.dst, flow.protocol, flow.dst_port)) not in self._servers:
            is_tcp = flow.protocol == "tcp"
            server = self._servers[key] = self._sockets.open(
                flow.dst, socket.SOCK_STREAM if is_tcp else socket.SOCK_DGRAM
            )
            server.bind((self._orders.addresses[flow.dst], flow.dst_port))
            if is_tcp:
                self._set_congestion(server)
                server.listen(4096)
                self.loop.watch(server, select.EPOLLIN, partial(self._accept, server, flow.dst_port))
            else:  # it is never read, and only keeps the host from answering that the port is closed
                server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)

    def _set_congestion(self, sock: socket.socket) -> None:
        try:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, self._orders.congestion.encode())
        except OSError:
            sys.exit(
                f"TCP flows never started: this kernel has no tcp_congestion {self._orders.congestion!r}"
            )

    def _start(self, flow: PlannedFlow) -> None:
        addresses, pace = self._orders.addresses, Pace(flow, self._orders.steps_s)
        sock = self._sockets.open(
            flow.src, socket.SOCK_STREAM if flow.protocol == "tcp" else socket.SOCK_DGRAM
        )
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.bind((addresses[flow.src], flow.src_port))
        if flow.protocol == "udp":
            widen(sock)
            _UdpFlow(self.loop, flow, pace, sock, (addresses[flow.dst], flow.dst_port))
            return
        self._set_congestion(sock)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if flow.size_bytes is not None:
            self._awaited[addresses[flow.src], flow.src_port, flow.dst_port] = flow
        sock.connect_ex((addresses[flow.dst], flow.dst_port))
        _TcpFlow(self.loop, flow, pace, sock)

    def _accept(self, server: socket.socket, port: int) -> None:
        try:
            sock, (address, client_port) = server.accept()
        except (BlockingIOError, ConnectionError):
            return
        sock.setblocking(False)
        flow, received = self._awaited.pop((address, client_port, port), None), 0

        def read() -> None:
            nonlocal received
            try:
                count = sock.recv_into(self._buffer, 0, socket.MSG_TRUNC)
            except BlockingIOError:
                return
            except OSError:
                count = 0
            received += count
            if flow and count and received == flow.size_bytes:
                self._completed[flow.number] = self.loop.now_s()
            if not count:
                self.loop.close(sock)

        self.loop.watch(sock, select.EPOLLIN, read)

    def run(self) -> None:
        """Send until the run's end, and on while flows with a size are left. Note when each completed."""
        duration_s = self._orders.duration_s
        while self.loop.now_s() < duration_s + (FINISH_S if len(self._completed) < self._sized else 0.1):
            self.loop.turn()
        self._orders.completed_file.write_text(
            "".join(f"{number},{at_s:.6f}\n" for number, at_s in self._completed.items())
        )


def main() -> None:
    """Carry out the orders in the file that the one argument names."""
    orders = Orders(*pickle.loads(Path(sys.argv[1]).read_bytes()))
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    for files in (most, max(most, 2 * len(orders.flows) + len(orders.pids) + 1000)):
        with contextlib.suppress(ValueError, OSError):  # a container may forbid raising the hard limit
            resource.setrlimit(resource.RLIMIT_NOFILE, (files, files))
    sender = _Sender(orders)
    gc.freeze()  # a full collection over all the flows would stall it for many packets
    print("ready", flush=True)
    sender.loop.zero = float(sys.stdin.readline())
    sender.run()


if __name__ == "__main__":
    main()
