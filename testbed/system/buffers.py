"""Enlarges sockets' send buffers, so that a full link drops packets and never holds up their sender.

A packet counts against the buffer of the socket that sent it for as long as it waits in a port's queue, and
the default buffer holds about 90 packets. On the userspace datapath that socket is Open vSwitch's one for all
ports, so a few full links would make every other link drop packets too. On the kernel datapath it is the
host's own, so a UDP flow would slow down to its link's rate, and bad routing would look perfect.

A userspace switch's ports also get more room for the packets that arrive while it answers the NMS.

No option sets these sizes beyond the whole machine's limit, so they are changed on the sockets themselves.
"""

import contextlib
import ctypes
import os
import socket
from pathlib import Path

SEND_BUFFER_BYTES = 2**30 - 1
"""The most that Linux takes. It is only a ceiling: the links' queues decide how much is used."""
PORT_BUFFER_BYTES = 4 * 2**20
_PIDFD_OPEN, _PIDFD_GETFD = 434, 438  # from Linux 5.6
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 32, 33


def widen(sock: socket.socket) -> None:
    """Enlarge the buffer of a socket that we hold. Where that is not allowed, it gets the machine's limit."""
    try:
        sock.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, SEND_BUFFER_BYTES)
    except PermissionError:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)


def widen_buffers(pid: int) -> None:
    """Enlarge the buffers of another process's packet and UDP sockets. An old kernel does not allow it."""
    call = ctypes.CDLL(None).syscall
    if (handle := call(_PIDFD_OPEN, pid, 0)) < 0:
        return
    with os.fdopen(handle, "rb", buffering=0), contextlib.suppress(OSError):
        for entry in Path(f"/proc/{pid}/fd").iterdir():
            if entry.is_socket() and (fd := call(_PIDFD_GETFD, handle, int(entry.name), 0)) >= 0:
                with socket.socket(fileno=fd) as copy:
                    if copy.family == socket.AF_PACKET or copy.proto == socket.IPPROTO_UDP:
                        widen(copy)
                    if copy.family == socket.AF_PACKET:
                        with contextlib.suppress(PermissionError):
                            copy.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, PORT_BUFFER_BYTES // 2)
