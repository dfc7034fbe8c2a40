"""A deployment, as process 1 of its sandbox. The one argument is the file with its orders.

It tells its starter how it is getting on in lines of JSON, on a socket. The terminal is kept for the prompt.
"""

import contextlib
import json
import os
import socket
import sys
from itertools import combinations
from pathlib import Path

import click
from pydantic import BaseModel

from flowkeel.errors import FlowkeelError
from testbed.deployment.measuring import Surveyor
from testbed.deployment.members import SiteControllers
from testbed.deployment.records import DeploymentPlan
from testbed.emulation import services
from testbed.emulation.network import EmulatedNetwork
from testbed.setup.layout import Layout
from testbed.system import relay, sandbox, tools
from testbed.system.buffers import widen_buffers
from testbed.system.processes import Processes

SCRATCH = ".sandbox"


class SandboxOrders(BaseModel):
    """What the sandbox is to do."""

    plan: DeploymentPlan
    folder: Path
    datapath: str
    failures: bool
    prompt: bool
    news_fd: int
    relays: dict[int, int]
    """As `relay.start_inside` takes them."""


def _open_prompt(
    orders: SandboxOrders, network: EmulatedNetwork, urls: list[str], processes: Processes
) -> None:
    """The NMS starts only now, since its polling would have disturbed the measurement."""
    from mininet.cli import CLI
    from mininet.log import setLogLevel

    flags = [f"--history={orders.folder / SCRATCH / 'history.sqlite'}", "--interval=2"]
    flags += (f"--controller={url}" for url in urls)
    processes.start("nms", [*tools.PYTHON, "-m", "flowkeel", "nms", *flags])
    network.pin_neighbours(combinations(network.layout.addresses, 2))
    processes.wait_for("the NMS to start", lambda: services.health(services.NMS_URL))
    network.connect(services.OPENFLOW_PORTS[1:], keep_others=True)
    relay.start_inside(orders.relays)
    setLogLevel("output")
    CLI(network.mininet)


def _deploy(orders: SandboxOrders, channel: socket.socket) -> None:
    def progress(stage: str, done: float) -> None:
        _say(channel, stage=stage, done=done)

    plan, processes = orders.plan, Processes(orders.folder / "logs", urgent=True)
    sandbox.enter(orders.folder / SCRATCH)
    progress("Building the network", 0)
    cluster = SiteControllers(plan, processes, orders.folder, orders.folder / SCRATCH)
    network = EmulatedNetwork(Layout(plan.wiring()), {}, orders.datapath, processes)
    if orders.datapath == "user":
        network.stop_caching()
    widen_buffers(processes.running["ovs-vswitchd"].pid)
    progress("Starting the controllers", 0)
    cluster.start(plan.sites)
    network.connect(cluster.openflow_ports)
    cluster.settle(network)
    found = Surveyor(plan, network, cluster, processes, progress).observe(orders.failures, orders.prompt)
    _say(channel, observations=found.model_dump(mode="json"))
    if orders.prompt and channel.recv(1):  # the starter has printed its results
        _open_prompt(orders, network, list(cluster.urls.values()), processes)


def _say(channel: socket.socket, **news: object) -> None:
    channel.sendall(json.dumps(news).encode() + b"\n")


def main() -> None:
    """Do as the orders say. An error is the last line of news."""
    orders = SandboxOrders.model_validate_json(Path(sys.argv[1]).read_bytes())
    channel = socket.socket(fileno=orders.news_fd)
    channel.set_inheritable(False)
    try:
        _deploy(orders, channel)
    except (FlowkeelError, OSError) as error:
        with contextlib.suppress(OSError):
            _say(channel, error=str(error))
    except KeyboardInterrupt:
        click.echo(err=True)
    sys.stdout.flush()
    os._exit(0)  # the kernel takes down the rest


if __name__ == "__main__":
    main()
