"""A deployment, as process 1 of its sandbox. The one argument is the file with its orders.

It tells its starter how it is getting on in lines of JSON, on a socket. The terminal is kept for the prompt.
"""

import contextlib
import json
import os
import socket
import sys
from collections.abc import Callable
from itertools import combinations
from pathlib import Path

import networkx as nx
from pydantic import BaseModel

from flowkeel.errors import FlowkeelError
from testbed.deployment.measuring import IDLE_TIMEOUT_S, Surveyor
from testbed.deployment.members import SiteControllers
from testbed.deployment.records import DeploymentPlan
from testbed.emulation import services
from testbed.emulation.network import EmulatedNetwork
from testbed.setup.layout import Layout
from testbed.system import relay, sandbox, tools
from testbed.system.buffers import widen_buffers
from testbed.system.processes import Processes

SCRATCH = ".sandbox"
MAX_PATCHED_HOPS = 30
"""Open vSwitch drops a packet that crosses too many patch ports in a row."""

_Say = Callable[..., None]


class SandboxOrders(BaseModel):
    """What the sandbox is to do: measure, or else open the prompt."""

    plan: DeploymentPlan
    folder: Path
    datapath: str
    failures: bool = False
    prompt: bool = False
    news_fd: int = -1
    relays: dict[int, int] = {}
    """For the prompt, as `relay.start_inside` takes them."""


def _bring_up(
    orders: SandboxOrders, processes: Processes, patched: bool, idle_timeout_s: int | None
) -> tuple[EmulatedNetwork, SiteControllers]:
    plan, scratch = orders.plan, orders.folder / SCRATCH
    cluster = SiteControllers(plan, processes, orders.folder, scratch, idle_timeout_s)
    network = EmulatedNetwork(Layout(plan.wiring()), {}, orders.datapath, processes, patched=patched)
    widen_buffers(processes.running["ovs-vswitchd"].pid)
    cluster.start(plan.sites)
    network.connect(cluster.openflow_ports)
    cluster.settle(network)
    return network, cluster


def _measure(orders: SandboxOrders, say: _Say) -> None:
    """Patch ports and a high priority keep this machine's own share of a set-up small and steady."""
    processes = Processes(orders.folder / "logs", urgent=True)
    patched = nx.diameter(nx.Graph(orders.plan.links)) <= MAX_PATCHED_HOPS
    network, cluster = _bring_up(orders, processes, patched, IDLE_TIMEOUT_S)
    if orders.datapath == "user":
        network.stop_caching()
    surveyor = Surveyor(
        orders.plan, network, cluster, processes, lambda stage, done: say(stage=stage, done=done)
    )
    say(observations=surveyor.observe(orders.failures).model_dump(mode="json"))


def _open_prompt(orders: SandboxOrders, say: _Say) -> None:
    """This network has real cables, which the user can capture on and take down."""
    from mininet.cli import CLI
    from mininet.log import setLogLevel

    processes = Processes(orders.folder / "logs")
    network, cluster = _bring_up(orders, processes, patched=False, idle_timeout_s=None)
    flags = [f"--history={orders.folder / SCRATCH / 'history.sqlite'}", "--interval=2"]
    flags += (f"--controller={url}" for url in cluster.urls.values())
    processes.start("nms", [*tools.PYTHON, "-m", "flowkeel", "nms", *flags])
    cluster.start_delays()
    network.pin_neighbours(combinations(network.layout.addresses, 2))
    processes.wait_for("the NMS to start", lambda: services.health(services.NMS_URL))
    network.connect(services.OPENFLOW_PORTS[1:], keep_others=True)
    relay.start_inside(orders.relays)
    say(stage="At the prompt", done=1)
    setLogLevel("output")
    CLI(network.mininet)


def main() -> None:
    """Do as the orders say. An error is the last line of news."""
    orders = SandboxOrders.model_validate_json(Path(sys.argv[1]).read_bytes())
    channel = socket.socket(fileno=orders.news_fd)
    channel.set_inheritable(False)

    def say(**news: object) -> None:
        channel.sendall(json.dumps(news).encode() + b"\n")

    with contextlib.suppress(KeyboardInterrupt, BrokenPipeError):  # the starter has been interrupted too
        try:
            sandbox.enter(orders.folder / SCRATCH)
            (_open_prompt if orders.prompt else _measure)(orders, say)
        except (FlowkeelError, OSError) as error:
            say(error=str(error))
    sys.stdout.flush()
    os._exit(0)  # the kernel takes down the rest


if __name__ == "__main__":
    main()
