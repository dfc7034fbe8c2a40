"""Starts the controller and the NMS as a user would. In a sandbox their default ports are always free."""

import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import requests
import tomli_w
from prometheus_client.parser import text_string_to_metric_families

from flowkeel.errors import RunError
from flowkeel.serving.client import open_session
from flowkeel.units import format_dpid
from testbed.emulation.network import EmulatedNetwork
from testbed.setup.layout import Direction, Layout
from testbed.setup.limits import Shaper
from testbed.system import tools
from testbed.system.buffers import widen_buffers
from testbed.system.processes import Processes

CONTROLLER_PORT, NMS_PORT = 8080, 8081
CONTROLLER_URL, NMS_URL = f"http://127.0.0.1:{CONTROLLER_PORT}", f"http://127.0.0.1:{NMS_PORT}"
OPENFLOW_PORTS = (6653, 6652)


def health(url: str) -> dict[str, Any]:
    """Empty while the service does not answer."""
    try:
        with open_session(url) as session:
            return dict(session.get(f"{url}/healthz", timeout=5).json())
    except requests.RequestException:
        return {}


def unplaced_packets() -> float:
    """How many packets had to do without a path of their own, in either setting of `new_flows`."""
    with open_session(CONTROLLER_URL) as session:
        families = text_string_to_metric_families(session.get(f"{CONTROLLER_URL}/metrics", timeout=5).text)
    samples = (sample for family in families for sample in family.samples)
    return sum(each.value for each in samples if each.labels.get("outcome") in ("relayed", "unplaced"))


def start(processes: Processes, name: str, folder: Path, config: Mapping[str, Any]) -> None:
    """Start `flowkeel NAME`, keeping its settings in NAME.toml."""
    file = folder / f"{name}.toml"
    file.write_text(tomli_w.dumps({"version": 1, **config}), encoding="utf-8")
    processes.start(name, [*tools.PYTHON, "-m", "flowkeel", name, "--config", file])


def controller_config(strategy: str) -> dict[str, Any]:
    """The controller's settings in a sandbox. Its files go beside its config."""
    return {
        "strategy": strategy,
        "event_log": "events.jsonl",
        "intents_file": "intents.json",
        "warning_url": f"{NMS_URL}/api/v1/alerts",
    }


def nms_config(layout: Layout, shapers: Mapping[Direction, Shaper], interval_s: float) -> dict[str, Any]:
    """A shaped port still claims its full speed, so the NMS is told the limits."""
    links = [
        {
            "switch": format_dpid(layout.dpids[direction.src]),
            "port": direction.src_port,
            "capacity": shaper.rate_bps,
        }
        for direction, shaper in shapers.items()
        if direction.src in layout.dpids
    ]
    return {"interval_s": interval_s, "links": links, "history_file": "history.sqlite"}


def wait_until_listening(processes: Processes) -> None:
    """Wait until the controller and the NMS both answer."""
    processes.wait_for("the controller to start", lambda: health(CONTROLLER_URL))
    processes.wait_for("the NMS to start", lambda: health(NMS_URL))


def controller_time() -> float:
    """The controller's clock, which its events go by, less our monotonic one."""
    before, answer, after = time.monotonic(), health(CONTROLLER_URL), time.monotonic()
    if "time" not in answer:
        raise RunError("the controller does not answer")
    return float(answer["time"] - (before + after) / 2)


def introduce(processes: Processes, network: EmulatedNetwork, hosts: Iterable[str]) -> None:
    """Wait until the controller has located these hosts. With static ARP, a receiver may stay silent."""
    missing = {network.layout.macs[host]: host for host in hosts}

    def located() -> bool:
        network.announce(missing.values())
        time.sleep(0.2)
        with open_session(CONTROLLER_URL) as session:
            for host in session.get(f"{CONTROLLER_URL}/api/v1/topology", timeout=30).json()["hosts"]:
                missing.pop(host["mac"], None)
        return not missing

    processes.wait_for("the controller to locate every host", located)


def connect(processes: Processes, network: EmulatedNetwork, hosts: Iterable[str] = ()) -> None:
    """Connect the switches. Wait until the controller has the topology, these hosts and a report."""
    switches, links = len(network.layout.dpids), len(network.layout.trunks)

    def found() -> bool:
        state = health(CONTROLLER_URL)
        return state.get("switches") == switches and state["links"] == links

    def reported() -> bool:
        state = health(NMS_URL)
        return state.get("switches") == switches and state["reports_sent"] > 0

    network.connect(OPENFLOW_PORTS)
    network.check_limits()
    processes.wait_for("the controller to find every switch and link", found)
    widen_buffers(processes.running["ovs-vswitchd"].pid)
    introduce(processes, network, hosts)
    processes.wait_for("the NMS's first report", reported)
