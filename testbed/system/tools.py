"""The system programs that the testbed runs."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

from flowkeel.errors import RunError

PACKAGES = {
    "mnexec": "mininet",
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "ovsdb-tool": "openvswitch-switch",
    "ovs-vsctl": "openvswitch-switch",
    "iperf3": "iperf3",
    "tcpdump": "tcpdump",
    "ethtool": "ethtool",
    "tc": "iproute2",
    "ip": "iproute2",
    "ifconfig": "net-tools",
    "unshare": "util-linux",
    "mount": "mount",
    "nice": "coreutils",
    "stdbuf": "coreutils",
}
"""Each program's Debian and Ubuntu package."""
WIREFILTER = {"wirefilter": "vde-wirefilter", "vde_switch": "vde-switch"}
"""The same, for the programs that stand in for netem."""
SPINNING_IPERF3 = ("3.16", "3.17")
"""In these versions a sender with a rate limit uses a whole core while it waits (esnet/iperf, issue 1741)."""

# -P keeps a controller.py or nms.py in the user's folder from shadowing our packages.
PYTHON = (sys.executable, "-P")


def search_path() -> str:
    """PATH with the sbin folders, which a user's own often lacks."""
    return os.environ.get("PATH", os.defpath) + ":/usr/local/sbin:/usr/sbin:/sbin"


def find(program: str) -> str | None:
    """A program's path, or None if it is not installed."""
    return shutil.which(program, path=search_path())


def call(command: Sequence[object], timeout_s: float = 60) -> str:
    """Run a program to its end, with no shell, and return its output."""
    words = [str(word) for word in command]
    try:
        done = subprocess.run(
            words,
            capture_output=True,
            text=True,
            timeout=timeout_s,
            stdin=subprocess.DEVNULL,
            env=os.environ | {"PATH": search_path()},
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RunError(f"{words[0]} failed: {error}") from None
    if done.returncode:
        raise RunError(f"`{' '.join(words)[:200]}` failed: {(done.stderr or done.stdout).strip()}")
    return done.stdout or done.stderr


def kernel_has_datapath() -> bool:
    """Whether Open vSwitch's kernel module is loaded."""
    return Path("/sys/module/openvswitch").exists()


def default_datapath() -> str:
    """`kernel` where that is possible, and otherwise `user`."""
    return "kernel" if kernel_has_datapath() else "user"


def version_of(program: str, flag: str = "--version") -> str:
    """The first version number that a program prints about itself."""
    match = re.search(r"\d+(\.\d+)+", call([program, flag]))
    return match.group() if match else "unknown"


def iperf3_spins() -> bool:
    """Whether this machine's iperf3 is one that a dozen flows would swamp the machine with."""
    return ".".join(version_of("iperf3").split(".")[:2]) in SPINNING_IPERF3


def versions() -> dict[str, str]:
    """The versions of everything that affects a measurement, to store with it."""
    found = {name: metadata.version(name) for name in ("flowkeel", "os-ken", "mininet")}
    found |= {"python": sys.version.split()[0], "linux": os.uname().release}
    for program, flag in (
        ("ovs-vswitchd", "--version"),
        ("iperf3", "--version"),
        ("tcpdump", "--version"),
        ("tc", "-V"),
    ):
        found[program] = version_of(program, flag)
    return found
