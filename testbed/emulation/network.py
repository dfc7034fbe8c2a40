"""Mininet on a private Open vSwitch, with tc limits. For use inside a sandbox."""

import json
import os
import socket
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from flowkeel.errors import RunError
from flowkeel.units import format_dpid
from testbed.emulation import cables
from testbed.setup.layout import Direction, Layout
from testbed.setup.limits import Impairment, Shaper
from testbed.system import tools
from testbed.system.namespaces import HostSockets
from testbed.system.processes import Processes

BFD_INTERVAL_MS = 100
"""A link is down after three such intervals of silence."""
_ARP_REQUEST = bytes.fromhex("0806 0001 0800 06 04 0001")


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
        self,
        layout: Layout,
        shapers: Mapping[Direction, Shaper],
        datapath: str,
        processes: Processes,
        impairments: Mapping[Direction, Impairment] | None = None,
        patched: bool = False,
    ) -> None:
        """Create the hosts, switches and cables. The switches have no controller yet.

        If `patched`, patch ports join the switches. A packet then crosses the whole network in one step of
        Open vSwitch, but those links cannot be limited, captured or taken down.
        """
        from mininet.link import Link, OVSLink
        from mininet.net import Mininet
        from mininet.node import OVSSwitch

        self.layout, self._shapers = layout, shapers
        self.impairments = impairments or {}
        self._down: frozenset[Direction] = frozenset()
        _start_open_vswitch(processes)
        Mininet.inited = True  # its own set-up would change limits of the whole machine
        self.mininet = Mininet(controller=None, switch=OVSSwitch, build=False)
        for name, dpid in layout.dpids.items():
            self.mininet.addSwitch(
                name, dpid=format_dpid(dpid), datapath=datapath, protocols="OpenFlow13", batch=True
            )
        for name, interface in layout.interfaces.items():
            self.mininet.addHost(name, ip=str(interface), mac=layout.macs[name])
        self.pids: dict[str, int] = {name: self.mininet[name].pid for name in layout.addresses}
        ready_made = type("Cable", (Link,), {"makeIntfPair": lambda *_, **__: None})
        for number, cable in enumerate(layout.cables):
            ends, kind = (cable, cable.reverse()), OVSLink if patched else Link
            if not self.impairments.keys().isdisjoint(ends):
                cables.lay(number, cable, self.impairments, processes)
                for end in (end for end in ends if end.src in self.pids):
                    tools.call(["ip", "link", "set", end.src_interface, "netns", self.pids[end.src]])
                kind = ready_made
            names = {"intfName1": cable.src_interface, "intfName2": cable.reverse().src_interface}
            self.mininet.addLink(cable.src, cable.dst, cable.src_port, cable.dst_port, kind, **names)
        self.mininet.start()
        # The userspace datapath does not finish checksums, and captures should show frames of real size.
        for host, uplink in layout.uplinks.items():
            offloads = ["tx", "off", "tso", "off", "gso", "off", "gro", "off"]
            tools.call(self.at(host, ["ethtool", "-K", uplink.src_interface, *offloads]))
        self._shape()
        self._sockets = HostSockets(self.pids)

    def at(self, node: str, command: Sequence[object]) -> list[object]:
        """`command`, as it must be given to run in a node's namespace."""
        return [*command] if node in self.layout.dpids else ["mnexec", "-a", self.mininet[node].pid, *command]

    def connect(self, ports: Sequence[int], protocol: str = "tcp", keep_others: bool = False) -> None:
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
            ids = ",".join(f"@{switch}_{port}" for port in ports)
            if keep_others:
                command += ["--", "add", "Bridge", switch, "controller", ids]
            else:
                command += ["--", "set", "Bridge", switch, f"controller={ids}"]
        tools.call(command)
        # Mininet needs to know them to restart a switch. It need not test them with telnet.
        remote = type("Remote", (RemoteController,), {"checkListening": lambda _: None})
        for port in ports:
            self.mininet.addController(f"c{port}", remote, port=port, protocol=protocol)

    def start_bfd(self) -> None:
        """Have the switches watch each link between them, so that they notice at once if it goes silent."""
        settings = "bfd:enable=true", f"bfd:min_tx={BFD_INTERVAL_MS}", f"bfd:min_rx={BFD_INTERVAL_MS}"
        words = [
            word
            for trunk in self.layout.trunks
            for word in ("--", "set", "Interface", trunk.src_interface, *settings)
        ]
        if words:
            tools.call(["ovs-vsctl", *words])

    def stop_caching(self) -> None:
        """Have the userspace datapath look each packet up in the rules, which suits many short flows.

        Open vSwitch checks every cached flow again at each change of a rule, and that would take most of a
        core.
        """
        tools.call(["ovs-vsctl", "set", "Open_vSwitch", ".", "other_config:flow-limit=1"])

    def pin_neighbours(self, pairs: Iterable[tuple[str, str]]) -> None:
        """Give the hosts of each pair static ARP entries for each other, and a route if their subnets differ.

        Linux's neighbour table has 1,024 entries for all namespaces together, but static ones do not count.
        """
        layout, peers = self.layout, defaultdict[str, set[str]](set)
        for a, b in pairs:
            peers[a].add(b)
            peers[b].add(a)
        batch = Path(os.environ["OVS_RUNDIR"]) / "neighbours"
        for host, others in peers.items():
            device, subnet, lines = layout.uplinks[host].src_interface, layout.interfaces[host].network, []
            for other in others:
                address = layout.interfaces[other].ip
                lines.append(
                    f"neigh replace {address} lladdr {layout.macs[other]} dev {device} nud permanent\n"
                )
                lines += [f"route replace {address} dev {device}\n"] * (address not in subnet)
            batch.write_text("".join(lines))
            tools.call(self.at(host, ["ip", "-batch", batch]))

    def announce(self, hosts: Iterable[str]) -> None:
        """Send a gratuitous ARP from each host, which tells the controller where it is."""
        for host in hosts:
            mac, address = (
                bytes.fromhex(self.layout.macs[host].replace(":", "")),
                self.layout.interfaces[host].ip.packed,
            )
            frame = b"\xff" * 6 + mac + _ARP_REQUEST + mac + address + bytes(6) + address
            with self._sockets.open(host, socket.SOCK_RAW, socket.AF_PACKET) as raw:
                raw.sendto(frame, (self.layout.uplinks[host].src_interface, 0))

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
