"""Starts a deployment's sandbox, and follows it to its end."""

import contextlib
import json
import signal
import socket
import subprocess
from collections.abc import Callable
from typing import Any

from flowkeel.errors import RunError
from flowkeel.text import Json
from testbed.deployment import inside
from testbed.deployment.inside import SandboxOrders
from testbed.deployment.measuring import StageProgress
from testbed.deployment.members import FIRST_API_PORT
from testbed.deployment.records import Observations
from testbed.emulation import services
from testbed.system import relay
from testbed.system.sandbox import Sandbox


def _follow(orders: SandboxOrders, take: Callable[[Json], None]) -> None:
    """Pass on a sandbox's news. However this ends, all its processes and interfaces are gone."""
    scratch, logs = orders.folder / inside.SCRATCH, orders.folder / "logs"
    with contextlib.ExitStack() as stack:
        ours, theirs = map(stack.enter_context, socket.socketpair())
        logs.mkdir(exist_ok=True)
        scratch.mkdir()
        stack.callback(scratch.rmdir)
        file, fd = scratch / "orders.json", theirs.fileno()
        stack.callback(file.unlink, missing_ok=True)
        file.write_text(orders.model_copy(update={"news_fd": fd}).model_dump_json(), encoding="utf-8")
        log = stack.enter_context((logs / "testbed.log").open("ab"))
        pipes: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
        box = Sandbox(inside.__name__, [file], [fd, *orders.relays], **{} if orders.prompt else pipes)
        stack.callback(box.close)
        theirs.close()
        for news in map(json.loads, stack.enter_context(ours.makefile("rb"))):
            if "error" in news:
                raise RunError(f"{news['error']} (the logs are in {logs})")
            take(news)
        if box.process.wait():
            raise RunError(f"the sandbox died (the logs are in {logs})")


def measure(orders: SandboxOrders, progress: StageProgress) -> Observations:
    """Bring the deployment up, measure it, and take it down."""
    found = []

    def take(news: Json) -> None:
        if "observations" in news:
            found.append(Observations.model_validate(news["observations"]))
        else:
            progress(news["stage"], news["done"])

    _follow(orders, take)
    if not found:  # only Ctrl-C ends it without a word
        raise KeyboardInterrupt
    return found[0]


def open_prompt(orders: SandboxOrders, announce: Callable[[str, list[str]], None]) -> None:
    """Bring the deployment up, and wait until the user has left Mininet's prompt.

    First `announce` gets the addresses, outside the sandbox, of the dashboard and of each site's REST API.
    """
    ports = services.NMS_PORT, *(FIRST_API_PORT + n for n, _ in enumerate(orders.plan.sites, 1))
    with contextlib.ExitStack() as stack:
        outside = {stack.enter_context(relay.open_outside(port)): port for port in ports}
        dashboard, *apis = (f"http://127.0.0.1:{sock.getsockname()[1]}" for sock in outside)
        announce(dashboard, apis)

        def leave_ctrl_c_to_the_prompt(_: Json) -> None:
            signal.signal(signal.SIGINT, lambda *_: None)

        relays = {sock.fileno(): port for sock, port in outside.items()}
        _follow(orders.model_copy(update={"prompt": True, "relays": relays}), leave_ctrl_c_to_the_prompt)
