"""Mininet on a private Open vSwitch, with tc limits. For use inside a sandbox."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from flowkeel.errors import RunError
from flowkeel.units import format_dpid
from testbed.setup.layout import Direction, Layout
from testbed.setup.limits import Shaper
from testbed.system import tools
from testbed.system.processes import Processes


def _start_open_vswitch(processes: Processes) -> None:
    home = Path(os.environ["OVS_RUNDIR"])
    tools.call(["ovsdb-tool", "create", home / "conf.db"])
    processes.start("ovsdb-server", ["ovsdb-server", home / "conf.db", "--remote=punix:db.sock", "--pidfile"])
    processes.wait_for("ovsdb-server", (home / "db.sock").exists)
    # Rule counters are brought up to date ten times a second instead of twice, for short NMS intervals.
    tools.call(
        [
            "ovs-vsctl",
            "--retry",
            "--no-wait",
            "init",
            "--",
            "set",
            "Open_vSwitch",
            ".",
            "other_config:max-revalidator=100",
        ]
    )
    processes.start("ovs-vswitchd", ["ovs-vswitchd", "--pidfile"])


class EmulatedNetwork:
    """The hosts, switches and limited cables of one sandbox."""

    def __init__(
        self, layout: Layout, shapers: Mapping[Direction, Shaper], datapath: str, processes: Processes
    ) -> None:
        """Create the hosts, switches and cables. The switches have no controller yet."""
        from mininet.net import Mininet
        from mininet.node import OVSSwitch

        self.layout, self._shapers = layout, shapers
        self._down: frozenset[Direction] = frozenset()
        _start_open_vswitch(processes)
        Mininet.inited = True  # its own set-up would change limits of the whole machine
        self.mininet = Mininet(controller=None, switch=OVSSwitch, build=False)
        for name, dpid in layout.dpids.items():
            self.mininet.addSwitch(
                name, dpid=format_dpid(dpid), datapath=datapath, protocols="OpenFlow13", batch=True
            )
        for number, (name, address) in enumerate(layout.addresses.items(), 1):
            self.mininet.addHost(name, ip=f"{address}/8", mac=(0x02 << 40 | number).to_bytes(6).hex(":"))
        for cable in layout.cables:
            self.mininet.addLink(cable.src, cable.dst, cable.src_port, cable.dst_port)
        self.mininet.start()
        # The userspace datapath does not finish checksums, and captures should show frames of real size.
        for host, uplink in layout.uplinks.items():
            offloads = ["tx", "off", "tso", "off", "gso", "off", "gro", "off"]
            tools.call(self.at(host, ["ethtool", "-K", uplink.src_interface, *offloads]))
        self._shape()

    def at(self, node: str, command: Sequence[object]) -> list[object]:
        """`command`, as it must be given to run in a node's namespace."""
        return [*command] if node in self.layout.dpids else ["mnexec", "-a", self.mininet[node].pid, *command]

    def connect(self, ports: Sequence[int], protocol: str = "tcp") -> None:
        """Give every switch the controllers at these loopback ports, which it retries each second."""
        from mininet.node import RemoteController

        command: list[object] = ["ovs-vsctl"]
        for switch in self.layout.dpids:
            for port in ports:
                target = f'target="{protocol}:127.0.0.1:{port}"'
                command += [
                    "--",
                    f"--id=@{switch}_{port}",
                    "create",
                    "Controller",
                    target,
                    "max_backoff=1000",
                ]
            command += [
                "--",
                "set",
                "Bridge",
                switch,
                "controller=" + ",".join(f"@{switch}_{port}" for port in ports),
            ]
        tools.call(command)
        # Mininet needs to know them to restart a switch. It need not test them with telnet.
        remote = type("Remote", (RemoteController,), {"checkListening": lambda _: None})
        for port in ports:
            self.mininet.addController(f"c{port}", remote, port=port, protocol=protocol)

    def _shape(self) -> None:
        # Open vSwitch clears the qdiscs of its ports unless their QoS type is linux-noop.
        ports = [direction.src_interface for direction in self._shapers if direction.src in self.layout.dpids]
        if ports:
            settings = [word for port in ports for word in ("--", "set", "Port", port, "qos=@keep")]
            tools.call(["ovs-vsctl", "--", "--id=@keep", "create", "QoS", "type=linux-noop", *settings])
        for direction, shaper in self._shapers.items():
            bucket = [
                "rate",
                f"{shaper.rate_bps:.0f}bit",
                "burst",
                shaper.burst_bytes,
                "latency",
                f"{shaper.queue_ms:f}ms",
            ]
            tools.call(
                self.at(
                    direction.src,
                    ["tc", "qdisc", "replace", "dev", direction.src_interface, "root", "tbf", *bucket],
                )
            )

    def set_down(self, down: Iterable[Direction]) -> None:
        """Take these ports down, and bring up those that an earlier call took down."""
        before, self._down = self._down, frozenset(down)
        for direction in sorted(before ^ self._down):
            tools.call(
                ["ip", "link", "set", direction.src_interface, "up" if direction in before else "down"]
            )

    def check_limits(self) -> None:
        """Raise if a limit is gone or has another rate, since the run would then measure nothing."""
        qdiscs: dict[tuple[object, ...], list[dict[str, Any]]] = {}
        for direction, shaper in self._shapers.items():
            command = tuple(self.at(direction.src, ["tc", "-json", "qdisc", "show"]))
            if command not in qdiscs:
                qdiscs[command] = json.loads(tools.call(command))
            rates = [
                8 * qdisc["options"]["rate"]
                for qdisc in qdiscs[command]
                if qdisc["dev"] == direction.src_interface and qdisc["kind"] == "tbf"
            ]
            if not rates or abs(rates[0] / shaper.rate_bps - 1) > 0.01:
                raise RunError(f"the limit on {self.layout.label(direction)} has vanished or changed")
