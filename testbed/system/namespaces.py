"""Opens sockets inside the hosts' network namespaces, from one process outside them."""

import ctypes
import os
import socket
from collections.abc import Mapping

_CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)


def _enter(namespace: int) -> None:
    if _libc.setns(namespace, _CLONE_NEWNET):
        raise OSError(
            ctypes.get_errno(), f"cannot enter a host's namespace: {os.strerror(ctypes.get_errno())}"
        )


class HostSockets:
    """A socket stays in the namespace that it was made in, so the thread visits a host only for that."""

    def __init__(self, pids: Mapping[str, int]) -> None:
        """`pids` gives a process of each host."""
        self._home = os.open("/proc/self/ns/net", os.O_RDONLY)
        self._hosts = {host: os.open(f"/proc/{pid}/ns/net", os.O_RDONLY) for host, pid in pids.items()}

    def open(self, host: str, kind: int, family: int = socket.AF_INET) -> socket.socket:
        """A new socket of that host, which never blocks."""
        _enter(self._hosts[host])
        try:
            return socket.socket(family, kind | socket.SOCK_NONBLOCK)
        finally:
            _enter(self._home)
