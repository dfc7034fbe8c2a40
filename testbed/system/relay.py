"""Lets the user's machine reach a server inside a sandbox.

A socket stays in the network namespace where it was opened. So one is opened outside and passed in, and
each connection that it accepts is copied to the server's loopback port inside.
"""

import asyncio
import contextlib
import socket
import threading
from collections.abc import Mapping
from functools import partial


def open_outside(port: int) -> socket.socket:
    """Listen on loopback: on `port` if it is free, else on any."""
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError:
        return socket.create_server(("127.0.0.1", 0))


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    while data := await reader.read(65536):
        writer.write(data)
        await writer.drain()
    writer.write_eof()


async def _join(port: int, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.suppress(OSError), contextlib.closing(writer):
        inner_reader, inner_writer = await asyncio.open_connection("127.0.0.1", port)
        with contextlib.closing(inner_writer):
            await asyncio.gather(_copy(reader, inner_writer), _copy(inner_reader, writer))


def start_inside(ports: Mapping[int, int]) -> None:
    """`ports` gives the inner port for the file descriptor of each socket that was passed in."""
    sockets = {socket.socket(fileno=fd): port for fd, port in ports.items()}

    async def serve() -> None:
        servers = [
            await asyncio.start_server(partial(_join, port), sock=sock) for sock, port in sockets.items()
        ]
        await asyncio.gather(*(server.serve_forever() for server in servers))

    threading.Thread(target=lambda: asyncio.run(serve()), name="relay", daemon=True).start()
