"""Checks that this machine can run the testbed, and says how to get what is missing."""

import os
import sys
from typing import NamedTuple

from flowkeel.errors import RunError
from testbed.system import tools
from testbed.system.sandbox import UNSHARE


class Check(NamedTuple):
    """One thing that the testbed needs, and whether this machine has it."""

    name: str
    ok: bool
    detail: str
    """What was found or, if it is not ok, the fix."""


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


def require() -> None:
    """Raise, with every fix, unless this machine can run the testbed."""
    if failed := [check for check in examine() if not check.ok]:
        lines = "".join(f"\n  {check.name}: {check.detail}" for check in failed)
        raise RunError(f"this machine cannot run the testbed yet:{lines}")
