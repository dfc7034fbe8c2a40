"""Checks that this machine can run the testbed, and says how to get what is missing."""

import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from flowkeel.cores import cores
from flowkeel.errors import RunError
from testbed.system import machine, tools
from testbed.system.sandbox import UNSHARE

NETEM_SCRIPT = (
    "ip link add type veth; tc qdisc add dev veth0 root netem delay 1ms; "
    "tc qdisc add dev veth0 ingress; tc filter add dev veth0 parent ffff: protocol all u32 match u32 0 0 "
    "action mirred egress redirect dev veth1"
)
ROOMY_NEIGHBOUR_TABLE = 4096


class Check(NamedTuple):
    """One thing that the testbed needs, and whether this machine has it."""

    name: str
    ok: bool
    detail: str
    """What was found or, if it is not ok, the fix."""
    note: bool = False
    """It is an oddity of this machine that the testbed works around."""


def works_in_a_sandbox(script: str) -> bool:
    """Whether a shell script succeeds in namespaces of its own."""
    return _try("", script, "", "").ok


def _try(name: str, script: str, works: str, fix: str) -> Check:
    try:
        tools.call([*UNSHARE, "sh", "-ec", script])
    except RunError as error:
        return Check(name, False, f"{fix} ({str(error).rpartition('failed: ')[2]})")
    return Check(name, True, works)


def examine() -> list[Check]:
    """Check each need in turn. Checks that depend on a failed one are left out."""
    if sys.platform != "linux":
        return [Check("Linux", False, "Mininet needs Linux; use a virtual machine")]
    root = os.geteuid() == 0
    checks = [Check("root", root, "yes" if root else "run this with sudo")]
    for program, package in tools.PACKAGES.items():
        path = tools.find(program)
        checks.append(Check(program, path is not None, path or f"sudo apt-get install {package}"))
    if not all(check.ok for check in checks):
        return checks
    checks.append(
        _try("namespaces", "mount -t sysfs sysfs /sys", "can be created", "a container must be privileged")
    )
    if checks[-1].ok:
        shape = "ip link add type veth; tc qdisc add dev veth0 root tbf rate 1mbit burst 10k latency 1ms"
        checks.append(_try("veth and tbf", shape, "work", "the kernel needs the modules veth and sch_tbf"))
    if tools.kernel_has_datapath():
        checks.append(Check("datapath", True, "kernel"))
    else:
        tun = os.access("/dev/net/tun", os.W_OK)
        fix = "sudo modprobe openvswitch; or, for the userspace datapath, sudo modprobe tun"
        checks.append(
            Check("datapath", tun, "userspace (the openvswitch module is not loaded)" if tun else fix)
        )
    return checks


def _text(file: str) -> str:
    try:
        return Path(file).read_text(errors="replace")
    except OSError:
        return ""


def notes() -> Iterator[Check]:
    """What is unusual about a machine that passes `examine`, and what the testbed does about it."""
    if works_in_a_sandbox(NETEM_SCRIPT):
        yield Check("delay and loss", True, "with netem")
    elif all(map(tools.find, tools.WIREFILTER)):
        yield Check("delay and loss", True, "with wirefilter, since the kernel has no netem", True)
    else:
        fix = f"sudo modprobe sch_netem; or sudo apt-get install {' '.join(tools.WIREFILTER.values())}"
        yield Check("delay and loss", True, f"not yet possible: {fix}", True)
    if tools.iperf3_spins():
        cause = f"version {tools.version_of('iperf3')} uses a whole core for each flow"
        yield Check("iperf3's pacing", True, f"{cause}, so Flowkeel's own sender is used instead", True)
    if cores() == 1:
        detail = f"above {machine.IPERF3S_ON_A_CORE} flows, Flowkeel's own sender is used instead of iperf3"
        yield Check("one core", True, detail, True)
    if "microsoft" in _text("/proc/sys/kernel/osrelease").lower():
        yield Check(
            "WSL2's clock", True, "it steps often; runs note each step, and correct the captures' times", True
        )
    if re.search(r"tcpdump \(enforce\)", _text("/sys/kernel/security/apparmor/profiles")):
        detail = "it confines tcpdump, so captures go through a pipe, and end without a signal if need be"
        yield Check("AppArmor", True, detail, True)
    entries = _text("/proc/sys/net/ipv4/neigh/default/gc_thresh3").strip()
    if entries.isdecimal() and int(entries) < ROOMY_NEIGHBOUR_TABLE:
        hosts = (1 + math.isqrt(1 + 4 * int(entries))) // 2
        detail = (
            f"its {entries} entries fit {hosts} hosts that all talk, "
            "so hosts get static ARP entries, which do not count"
        )
        yield Check("neighbour table", True, detail, True)


def require() -> None:
    """Raise, with every fix, unless this machine can run the testbed."""
    if failed := [check for check in examine() if not check.ok]:
        lines = "".join(f"\n  {check.name}: {check.detail}" for check in failed)
        raise RunError(f"this machine cannot run the testbed yet:{lines}")
