"""A private etcd, a controller for each site, and the relay in front of them. For use inside a sandbox."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Collection
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import requests

from flowkeel.errors import RunError
from flowkeel.serving.client import open_session
from flowkeel.units import format_dpid
from testbed.deployment.records import DeploymentPlan
from testbed.emulation import services
from testbed.emulation.network import EmulatedNetwork
from testbed.system import delay, tools
from testbed.system.processes import Processes

MAX_NAME = 200
FIRST_API_PORT, _FIRST_OPENFLOW_PORT, _FIRST_RELAY_PORT = 8100, 6700, 6800
_ETCD_CLIENTS, _ETCD_PEERS = "127.0.0.1:2379", "127.0.0.1:2380"


def find_etcd() -> str:
    """etcd's program, which `./run` unpacks beside Python. Raises unless its client library is there too."""
    unpacked = Path(sys.prefix) / "unpacked" / "etcd"
    program = tools.find("etcd") or (str(unpacked) if os.access(unpacked, os.X_OK) else None)
    if program is None:
        raise RunError(
            "a deployment needs etcd; `sudo ./run deploy ...` fetches it, or else: "
            "sudo apt-get install etcd-server"
        )
    if find_spec("etcd3gw") is None:
        raise RunError("a deployment needs the etcd extra; in Flowkeel's folder, run: pip install '.[etcd]'")
    return program


def _get(url: str) -> dict[str, Any]:
    """Empty while there is no answer."""
    try:
        with open_session(url) as session:
            return dict(session.get(url, timeout=5).json())
    except requests.RequestException:
        return {}


class SiteControllers:
    """The cluster of one plan. Its processes are called controller1, controller2 and so on."""

    def __init__(
        self,
        plan: DeploymentPlan,
        processes: Processes,
        folder: Path,
        scratch: Path,
        idle_timeout_s: int | None,
    ) -> None:
        """Start etcd and the relay. `folder` gets placement.json, and `scratch` what nobody needs later."""
        self._plan, self._processes, self._scratch = plan, processes, scratch
        self._idle_timeout_s = idle_timeout_s
        self._numbers = {site: number for number, site in enumerate(plan.sites, 1)}
        self._names = {
            site: site if site.isprintable() and 0 < len(site) <= MAX_NAME else f"site {number}"
            for site, number in self._numbers.items()
        }
        self.urls = {site: f"http://127.0.0.1:{FIRST_API_PORT + n}" for site, n in self._numbers.items()}
        self.openflow_ports = [_FIRST_RELAY_PORT + number for number in self._numbers.values()]
        """Where the switches are to connect."""
        self._placement = folder / "placement.json"
        self._write_placement()
        self._start_relay()
        self._start_etcd()

    def _process(self, site: str) -> str:
        return f"controller{self._numbers[site]}"

    def _write_placement(self) -> None:
        switches, names = self._plan.switches, self._names
        placement = {
            "version": 1,
            "sites": list(names.values()),
            "assignment": {each.name: names[each.site] for each in switches},
            "standby": {each.name: [names[site] for site in each.standby] for each in switches},
            "datapath_ids": {each.name: format_dpid(each.dpid) for each in switches},
        }
        self._placement.write_text(json.dumps(placement, indent=2) + "\n", encoding="utf-8")

    def _start_relay(self) -> None:
        ports = [
            delay.DelayedPort(
                listen=_FIRST_RELAY_PORT + number,
                controller=_FIRST_OPENFLOW_PORT + number,
                delays_ms={switch.dpid: switch.delays_ms[site] for switch in self._plan.switches},
            )
            for site, number in self._numbers.items()
        ]
        (file := self._scratch / "relay.json").write_bytes(delay.PORTS.dump_json(ports))
        self._processes.start("relay", [*tools.PYTHON, "-m", delay.__name__, file], subprocess.PIPE)

    def _start_etcd(self) -> None:
        for name in list(os.environ):  # they are meant for the user's own etcd, and for the outside world
            if name.startswith(("ETCD_", "FLOWKEEL_ETCD")) or name.lower().endswith("_proxy"):
                del os.environ[name]
        if os.uname().machine == "aarch64":  # etcd 3.4 starts there only if told to
            os.environ["ETCD_UNSUPPORTED_ARCH"] = "arm64"
        clients, peers = f"http://{_ETCD_CLIENTS}", f"http://{_ETCD_PEERS}"
        flags = {
            "data-dir": self._scratch / "etcd",
            "listen-client-urls": clients,
            "advertise-client-urls": clients,
            "listen-peer-urls": peers,
            "initial-advertise-peer-urls": peers,
            "initial-cluster": f"default={peers}",
        }
        self._processes.start("etcd", [find_etcd(), *(f"--{flag}={value}" for flag, value in flags.items())])

    def start(self, sites: Collection[str]) -> None:
        """Start these sites' controllers, and wait until they answer."""
        health = f"http://{_ETCD_CLIENTS}/health"
        self._processes.wait_for("etcd to start", lambda: _get(health).get("health") == "true")
        for site in sites:
            number = self._numbers[site]
            flags = {
                "cluster": f"etcd://{_ETCD_CLIENTS}",
                "name": self._names[site],
                "placement": self._placement,
                "listen": f"127.0.0.1:{_FIRST_OPENFLOW_PORT + number}",
                "api": f"127.0.0.1:{FIRST_API_PORT + number}",
                "intents-file": self._scratch / f"intents{number}.json",
                "new-flows": "hold",
                "strategy": "first",
                "idle-timeout": self._idle_timeout_s,
            }
            words = (f"--{flag}={value}" for flag, value in flags.items() if value)
            self._processes.start(
                self._process(site), [*tools.PYTHON, "-m", "flowkeel", "controller", *words]
            )
        self._processes.wait_for(
            "the controllers to start", lambda: all(services.health(self.urls[site]) for site in sites)
        )

    def kill(self, site: str) -> None:
        """End a site's controller as `kill -9` does."""
        process = self._processes.running.pop(self._process(site))
        process.kill()
        process.wait()

    def start_delays(self) -> None:
        """From now on, each control connection has the latency between its switch and its site."""
        pipe = self._processes.running["relay"].stdin
        assert pipe
        pipe.write(b"\n")
        pipe.flush()

    def wait_until_idle(self) -> None:
        """Wait until no living controller has a flow."""
        living = [url for site, url in self.urls.items() if self._process(site) in self._processes.running]
        self._processes.wait_for(
            "the flows to end", lambda: all(services.health(url).get("flows") == 0 for url in living)
        )

    def settle(self, network: EmulatedNetwork, failed: str | None = None) -> None:
        """Wait until each living controller knows every link and host, and has its planned switches."""
        layout, urls = network.layout, [url for site, url in self.urls.items() if site != failed]
        owners = zip(self._plan.switches, self._plan.owners(failed), strict=True)
        planned = sorted((format_dpid(switch.dpid), self._names[site]) for switch, site in owners)

        def know(what: str, count: int) -> bool:
            time.sleep(0.1)
            return all(services.health(url).get(what) == count for url in urls)

        def have_taken_over() -> bool:
            time.sleep(0.1)
            members = _get(f"{urls[0]}/api/v1/cluster").get("members", ())
            return sorted((dpid, each["name"]) for each in members for dpid in each["switches"]) == planned

        def know_hosts() -> bool:
            if not (known := know("hosts", len(layout.addresses))):
                network.announce(layout.addresses)
                time.sleep(0.2)
            return known

        timeout_s, wait_for = 60 + len(planned), self._processes.wait_for
        wait_for("the controllers to take their switches", have_taken_over, timeout_s)
        wait_for("the controllers to find every link", lambda: know("links", len(layout.trunks)), timeout_s)
        wait_for("the controllers to locate every host", know_hosts, timeout_s)
