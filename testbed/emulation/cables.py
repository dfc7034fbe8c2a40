"""Cables that delay and lose packets: with netem where the kernel has it, and else with wirefilter.

Either way that happens in the middle of the cable. So a capture at one end sees packets before it, and a
capture at the other end after it, as on a real link. Neither way reorders packets.
"""

import os
import subprocess
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from flowkeel.errors import RunError
from testbed.setup.layout import Direction
from testbed.setup.limits import Impairment
from testbed.system import tools
from testbed.system.doctor import NETEM_SCRIPT, works_in_a_sandbox
from testbed.system.processes import Processes

_SOCKETS = Path("/sys/fs")
"""wirefilter's sockets need a short path. This one is in the sandbox's own sysfs, which nothing else uses."""


@cache
def has_netem() -> bool:
    """Whether this kernel can delay packets itself."""
    return works_in_a_sandbox(NETEM_SCRIPT)


def _with_netem(number: int, cable: Direction, impairments: Mapping[Direction, Impairment]) -> None:
    """Each end is a veth pair, and their inner halves pass frames to each other through netem."""
    inner = {cable: f"~{number}a", cable.reverse(): f"~{number}b"}
    for direction, name in inner.items():
        tools.call(["ip", "link", "add", direction.src_interface, "type", "veth", "peer", "name", name])
        if (ipv6 := Path(f"/proc/sys/net/ipv6/conf/{name}/disable_ipv6")).exists():
            ipv6.write_text("1")
        tools.call(["ip", "link", "set", name, "up"])
    for direction, name in inner.items():
        far = inner[direction.reverse()]
        tools.call(["tc", "qdisc", "add", "dev", name, "ingress"])
        redirect = "protocol all u32 match u32 0 0 action mirred egress redirect dev"
        tools.call(["tc", "filter", "add", "dev", name, "parent", "ffff:", *redirect.split(), far])
        if each := impairments.get(direction):
            # Given a rate, however high, netem keeps packets in order.
            delay = f"delay {each.delay_ms:f}ms {each.jitter_ms:f}ms"
            netem = f"limit 1000000 {delay} loss {each.loss_percent:f}% rate 1tbit"
            tools.call(["tc", "qdisc", "add", "dev", far, "root", "netem", *netem.split()])


def _with_wirefilter(
    number: int, cable: Direction, impairments: Mapping[Direction, Impairment], processes: Processes
) -> None:
    """Each end is a tap device. wirefilter can open only one of them itself, so a VDE hub holds the other."""
    if not _SOCKETS.is_mount():
        tools.call(["mount", "-t", "tmpfs", "-o", "mode=700", "tmpfs", _SOCKETS])
    left, right, hub = cable.src_interface, cable.reverse().src_interface, _SOCKETS / f"hub{number}"
    for name in (left, right):
        tools.call(["ip", "tuntap", "add", "dev", name, "mode", "tap"])
        tools.call(["ip", "link", "set", name, "up"])
        # A tap may claim 10 Mbit/s, which the NMS would take for the link's capacity.
        subprocess.run(["ethtool", "-s", name, "speed", "10000"], capture_output=True, check=False)
    options = []
    for way, direction in (("LR", cable), ("RL", cable.reverse())):
        if each := impairments.get(direction):
            options += [
                "-d",
                f"{way}{each.delay_ms:f}+{each.jitter_ms:f}",
                "-l",
                f"{way}{each.loss_percent:f}",
            ]
    silence, _ = os.pipe()  # both programs end when their input does
    processes.start(f"vde_switch-{left}", ["vde_switch", "--hub", "--tap", left, "--sock", hub], silence)
    processes.wait_for("vde_switch", (hub / "ctl").exists)
    processes.start(f"wirefilter-{left}", ["wirefilter", "-v", f"{hub}:tap://{right}", *options], silence)
    carriers = [Path(f"/sys/class/net/{name}/carrier") for name in (left, right)]
    processes.wait_for("wirefilter", lambda: all(file.read_text().strip() == "1" for file in carriers))
    os.close(silence)


def require_means() -> None:
    """Raise unless this machine has some way to delay packets."""
    if not has_netem() and not all(map(tools.find, tools.WIREFILTER)):
        raise RunError(
            "delay, jitter and loss need the kernel's netem (sudo modprobe sch_netem), "
            f"or else: sudo apt-get install {' '.join(tools.WIREFILTER.values())}"
        )


def lay(
    number: int, cable: Direction, impairments: Mapping[Direction, Impairment], processes: Processes
) -> None:
    """Create the interfaces at both ends of a cable, in the sandbox's own namespace."""
    if has_netem():
        _with_netem(number, cable, impairments)
    else:
        _with_wirefilter(number, cable, impairments, processes)
