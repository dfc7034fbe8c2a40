"""Gives each link of the userspace datapath a queue of its own.

Open vSwitch sends on all ports through one socket, and a packet counts against that socket's buffer for as
long as it waits in a port's queue. The default buffer holds about 90 packets, so a few full links would make
every other link drop packets too. No option sets its size, and the default is the whole machine's, so it is
changed on the socket itself, in the sandbox's own ovs-vswitchd.
"""

import contextlib
import ctypes
import os
import socket
from pathlib import Path

SEND_BUFFER_BYTES = 64 * 2**20

_PIDFD_GETFD = 438  # from Linux 5.6
_SO_SNDBUFFORCE = 32


def widen_send_buffers(pid: int) -> None:
    """Call this once the switches have sent something. On an older kernel it does nothing."""
    with contextlib.suppress(OSError), os.fdopen(os.pidfd_open(pid), "rb", buffering=0) as process:
        for entry in Path(f"/proc/{pid}/fd").iterdir():
            if (
                entry.is_socket()
                and (fd := ctypes.CDLL(None).syscall(_PIDFD_GETFD, process.fileno(), int(entry.name), 0)) >= 0
            ):
                with socket.socket(fileno=fd) as copy:
                    if copy.family == socket.AF_PACKET:
                        copy.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, SEND_BUFFER_BYTES)
