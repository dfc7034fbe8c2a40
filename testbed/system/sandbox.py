"""Runs a Python module in network, mount and process namespaces of its own.

The module is process 1 there. When it ends, the kernel ends every process that it started, and the
interfaces go with the namespace, so nothing is ever cleaned up by name. It also ends when its starter
does, even by kill -9: it watches a pipe that only the starter holds open.
"""

import os
import resource
import signal
import subprocess
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from flowkeel.errors import RunError
from testbed.system import tools

UNSHARE = ("unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child")

_LIFELINE = "FLOWKEEL_LIFELINE"


class Sandbox:
    """A running sandbox, as the process that started it sees it."""

    def __init__(
        self, module: str, arguments: Sequence[object], fds: Sequence[int] = (), **popen: Any
    ) -> None:
        far_end, self._lifeline = os.pipe()
        environment = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("OVS_", "FLOWKEEL_TOKEN"))
        }
        environment |= {"PATH": tools.search_path(), _LIFELINE: str(far_end)}
        command = [*UNSHARE, *tools.PYTHON, "-m", module, *map(str, arguments)]
        try:
            self.process = subprocess.Popen(command, env=environment, pass_fds=[far_end, *fds], **popen)
        finally:
            os.close(far_end)

    def close(self) -> None:
        """End it, if it still runs, and wait until all its processes are gone."""
        if self._lifeline >= 0:
            os.close(self._lifeline)
            self._lifeline = -1
        try:
            self.process.wait(timeout=10)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()


def enter(scratch: Path) -> None:
    """Call this first in the sandboxed module. `scratch` becomes a private folder in memory."""
    if os.getpid() != 1 or _LIFELINE not in os.environ:
        raise RunError("this module runs only inside a sandbox")
    lifeline = int(os.environ.pop(_LIFELINE))
    os.set_inheritable(lifeline, False)

    def leave(*_: object) -> NoReturn:
        os._exit(1)

    threading.Thread(target=lambda: leave(os.read(lifeline, 1)), name="lifeline", daemon=True).start()
    signal.signal(signal.SIGTERM, leave)  # process 1 ignores a signal that has no handler
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 65536), most))
    tools.call(["mount", "-t", "sysfs", "sysfs", "/sys"])
    tools.call(["mount", "-t", "tmpfs", "-o", "mode=700", "tmpfs", scratch])
    tools.call(["ip", "link", "set", "lo", "up"])
    os.environ |= dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"), str(scratch))
