"""A deployment's sandbox, as the command that starts it sees it."""

import contextlib
import json
import signal
import socket
import subprocess
from pathlib import Path
from typing import Any, Self

from flowkeel.errors import RunError
from testbed.deployment import inside
from testbed.deployment.measuring import StageProgress
from testbed.deployment.members import FIRST_API_PORT
from testbed.deployment.records import DeploymentPlan, Observations
from testbed.emulation import services
from testbed.system import relay
from testbed.system.sandbox import Sandbox


class LiveDeployment:
    """Starts the sandbox. Leaving the `with` block ends it, with every process and interface in it."""

    def __init__(
        self, plan: DeploymentPlan, folder: Path, datapath: str, failures: bool, prompt: bool
    ) -> None:
        self._folder = folder
        self.api_urls: dict[str, str] = {}
        """With the prompt, where each site's REST API can be reached from outside."""
        self.dashboard_url = ""
        with contextlib.ExitStack() as stack, contextlib.ExitStack() as passed_on:
            relays: dict[int, int] = {}

            def expose(port: int) -> str:
                outside = passed_on.enter_context(relay.open_outside(port))
                relays[outside.fileno()] = port
                return f"http://127.0.0.1:{outside.getsockname()[1]}"

            if prompt:
                self.dashboard_url = expose(services.NMS_PORT)
                self.api_urls = {site: expose(FIRST_API_PORT + n) for n, site in enumerate(plan.sites, 1)}
            self._channel, far_end = socket.socketpair()
            self._news = stack.enter_context(stack.enter_context(self._channel).makefile("rb"))
            orders = inside.SandboxOrders(
                plan=plan,
                folder=folder,
                datapath=datapath,
                failures=failures,
                prompt=prompt,
                news_fd=passed_on.enter_context(far_end).fileno(),
                relays=relays,
            )
            (folder / "logs").mkdir()
            (folder / inside.SCRATCH).mkdir()
            stack.callback((folder / inside.SCRATCH).rmdir)
            (file := folder / inside.SCRATCH / "orders.json").write_text(orders.model_dump_json(), "utf-8")
            stack.callback(file.unlink)
            log = passed_on.enter_context((folder / "logs" / "testbed.log").open("wb"))
            pipes: dict[str, Any] = (
                {} if prompt else {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            )
            self._sandbox = Sandbox(inside.__name__, [file], [orders.news_fd, *relays], **pipes)
            stack.callback(self._sandbox.close)
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _next_news(self) -> dict[str, Any]:
        """Empty once the sandbox has ended."""
        news: dict[str, Any] = json.loads(self._news.readline() or "{}")
        if "error" in news:
            raise RunError(f"{news['error']} (the logs are in {self._folder / 'logs'})")
        return news

    def observe(self, progress: StageProgress) -> Observations:
        """Wait for the measurement."""
        while news := self._next_news():
            if "observations" in news:
                return Observations.model_validate(news["observations"])
            progress(news["stage"], news["done"])
        raise RunError(f"the sandbox died; see {self._folder / 'logs' / 'testbed.log'}")

    def hand_over(self) -> None:
        """Give Mininet's prompt the terminal, and wait until the user has left it."""
        signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C belongs to the prompt
        self._channel.sendall(b"\n")
        self._next_news()
