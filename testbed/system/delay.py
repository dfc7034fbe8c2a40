"""A TCP relay that gives each OpenFlow connection a latency of its own. It runs as a process.

It listens on one loopback port for each controller, and tells the switches apart by the datapath id in their
handshake. It delays nothing until a byte arrives on its standard input, and ends when that is closed.
"""

import asyncio
import os
import select
import selectors
import struct
import sys
from collections import deque
from functools import partial
from pathlib import Path
from typing import cast

from pydantic import BaseModel, TypeAdapter

_HEADER, _DPID = struct.Struct("!BBHI"), struct.Struct("!Q")
_FEATURES_REPLY = 6


class DelayedPort(BaseModel):
    """Connections to the port `listen` are passed on to the port `controller`."""

    listen: int
    controller: int
    delays_ms: dict[int, float]
    """One way, by datapath id."""


PORTS = TypeAdapter(list[DelayedPort])
"""The file that the one argument names."""


class _FineSelector(selectors.EpollSelector):
    """epoll rounds a timeout up to a whole millisecond, so the waiting is left to select, which does not."""

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout:
            select.select([self], [], [], timeout)
        return super().select(timeout and 0)


class _Connection:
    """What the two ends of a relayed connection share."""

    def __init__(self, port: DelayedPort, delaying: asyncio.Event) -> None:
        self.port, self._delaying = port, delaying
        self._delay_s: float | None = None
        self._unread = b""

    @property
    def delay_s(self) -> float:
        return self._delay_s if self._delay_s and self._delaying.is_set() else 0.0

    def overhear(self, data: bytes) -> None:
        """Read the switch's messages, until one gives its datapath id."""
        if self._delay_s is not None:
            return
        self._unread += data
        while len(self._unread) >= _HEADER.size + _DPID.size:
            _, kind, length, _ = _HEADER.unpack_from(self._unread)
            if kind == _FEATURES_REPLY:
                (dpid,) = _DPID.unpack_from(self._unread, _HEADER.size)
                self._delay_s = self.port.delays_ms.get(dpid, 0.0) / 1000
                return
            if len(self._unread) < length:
                return
            self._unread = self._unread[max(length, _HEADER.size) :]


class _End(asyncio.Protocol):
    """One socket. What it receives goes out of its peer after the delay, and so does its closing."""

    transport: asyncio.Transport

    def __init__(self, connection: _Connection, peer: "_End | None" = None) -> None:
        self._connection, self._peer = connection, peer
        self._under_way: deque[bytes] = deque()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._under_way.append(data)  # timers with the same time may fire in any order
        if delay_s := self._connection.delay_s:
            asyncio.get_running_loop().call_later(delay_s, self._deliver)
        else:
            self._deliver()

    def connection_lost(self, exc: Exception | None) -> None:
        _End.data_received(self, b"")

    def _deliver(self) -> None:
        data = self._under_way.popleft()
        if self._peer is None or self._peer.transport.is_closing():
            return
        if data:
            self._peer.transport.write(data)
        else:
            self._peer.transport.close()


class _SwitchEnd(_End):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self.transport.pause_reading()
        self._joining = asyncio.create_task(self._join())

    async def _join(self) -> None:
        try:
            _, self._peer = await asyncio.get_running_loop().create_connection(
                partial(_End, self._connection, self), "127.0.0.1", self._connection.port.controller
            )
        except OSError:
            self.transport.close()
        else:
            self.transport.resume_reading()

    def data_received(self, data: bytes) -> None:
        self._connection.overhear(data)
        super().data_received(data)


async def _serve(ports: list[DelayedPort]) -> None:
    loop, delaying, ended = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()

    def accept(port: DelayedPort) -> _SwitchEnd:
        return _SwitchEnd(_Connection(port, delaying))

    for port in ports:
        await loop.create_server(partial(accept, port), "127.0.0.1", port.listen, backlog=1024)
    loop.add_reader(0, lambda: (delaying if os.read(0, 1) else ended).set())
    print("listening", flush=True)
    await ended.wait()


def main() -> None:
    """Relay the ports that the file in the one argument lists."""
    with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(_FineSelector())) as runner:
        runner.run(_serve(PORTS.validate_json(Path(sys.argv[1]).read_bytes())))


if __name__ == "__main__":
    main()
