"""What a long-running service needs: listening sockets, a log, and a prompt stop."""

import asyncio
import gc
import logging
import os
import signal
import socket
import sys
import time
from collections.abc import Coroutine
from ipaddress import ip_address
from pathlib import Path
from typing import Any

from flowkeel.errors import InputError, RunError
from flowkeel.units import Address

_CLOCK_OFFSET = time.time() - time.monotonic()


def clock() -> float:
    """Unix time that never steps."""
    return time.monotonic() + _CLOCK_OFFSET


def is_loopback(host: str) -> bool:
    """Whether a name or an address means this machine alone."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def listen(address: Address, option: str) -> socket.socket:
    """Open a listening socket. `option` is the flag to name if that fails."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        socket.getaddrinfo(address.host, address.port, family)
    except (socket.gaierror, UnicodeError):
        raise InputError(f"{option}: unknown host {address.host!r}; give one of this machine's") from None
    try:
        return socket.create_server(address, family=family, backlog=1024)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise RunError(f"cannot listen on {address}: {cause}; choose another address with {option}") from None


def bound_address(sock: socket.socket) -> Address:
    """Where a socket listens, with the port that the system chose if it was given 0."""
    return Address(*sock.getsockname()[:2])


def state_file(name: str) -> Path:
    """Where a service keeps a file unless it is told otherwise."""
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "flowkeel" / name


def start_logging(verbose: bool) -> None:
    """Log to stderr. `verbose` adds Flowkeel's debugging lines."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.INFO)
    logging.getLogger("waitress").setLevel(logging.ERROR)
    if verbose:
        logging.getLogger("flowkeel").setLevel(logging.DEBUG)


def run_until_signalled(service: Coroutine[Any, Any, None]) -> None:
    """Run `service` until SIGINT or SIGTERM cancels it."""

    async def supervise() -> None:
        task = asyncio.create_task(service)
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        await asyncio.wait([task])
        if not task.cancelled():
            task.result()

    # The loop gives up the GIL at every system call. Beside a busy REST thread it would wait 5 ms each time.
    sys.setswitchinterval(0.0002)
    # A large report is many small objects, which would set off one full collection after another.
    gc.freeze()
    gc.set_threshold(50_000, 10, 10)
    asyncio.run(supervise())
