"""Boots user-mode Linux, which has the kernel datapath, netem, and a clock and limits of its own.

The guest sees this machine's files, can write only to one folder, and has no network device.
"""

import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import matplotlib

import testbed
from testbed.system import tools
from tests.support.service import FLOWKEEL

GUEST = Path(sys.prefix, "unpacked", "guest")
"""Where `./run test` unpacks the package."""
MODULES = "ipv6 openvswitch veth tun sch_tbf sch_netem sch_ingress cls_u32 act_mirred"
INIT = """#!/bin/sh
export PATH={path} HOME=/run MPLCONFIGDIR=/run/matplotlib PYTHONDONTWRITEBYTECODE=1
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs dev /dev
mkdir /dev/pts /dev/shm
mount -t devpts devpts /dev/pts
for place in /run /dev/shm /tmp; do mount -t tmpfs tmpfs $place; done
mkdir /run/host
mount -t hostfs hostfs /run/host
for place in {checkout} {venv}; do mkdir -p "$place"; mount -r --bind "/run/host$place" "$place"; done
mkdir -p {folder}
mount --bind /run/host{folder} {folder}
umount /run/host
cp -r {matplotlib} $MPLCONFIGDIR
cd {folder}
modprobe -a -d {guest} {modules}
ip link set lo up
flowkeel() {{ {flowkeel} "$@"; }}
(set -e
{script}
) >guest.log 2>&1 </dev/null
echo $? >guest.status
sync
{python} -c 'import ctypes; ctypes.CDLL(None).reboot(0x4321FEDC)'
"""


def run_in_guest(folder, script, timeout_s=300):
    """Run a shell script in `folder` as the guest's root, with the command `flowkeel`. Returns its output."""
    words = {
        "path": tools.search_path(),
        "matplotlib": matplotlib.get_cachedir(),
        "folder": folder,
        "checkout": Path(__file__).parents[2],
        "venv": sys.prefix,
        "guest": GUEST,
        "python": sys.executable,
    }
    (init := folder / "init").write_text(
        INIT.format(
            **{name: shlex.quote(str(word)) for name, word in words.items()},
            modules=MODULES,
            flowkeel=shlex.join(FLOWKEEL),
            script=script,
        )
    )
    init.chmod(0o755)
    # It has one processor, and is several times slower if its threads are spread over cores.
    command = ["taskset", "-c", str(max(os.sched_getaffinity(0))), GUEST / "linux.uml", "mem=2G", "ro"]
    command += ["rootfstype=hostfs", "rootflags=/", f"init={init}", f"uml_dir={folder}"]
    with (folder / "console.log").open("w") as console:
        guest = subprocess.Popen(
            [*command, "con=null", "con0=null,fd:1"],
            stdin=subprocess.DEVNULL,
            stdout=console,
            stderr=console,
            start_new_session=True,
        )
    try:
        guest.wait(timeout_s)
    finally:
        if guest.poll() is None:
            os.killpg(guest.pid, signal.SIGKILL)
            guest.wait()
    assert (folder / "guest.status").exists(), (folder / "console.log").read_text()[-3000:]
    said = (folder / "guest.log").read_text()
    assert (folder / "guest.status").read_text().strip() == "0", said
    return said


def all_talk(folder, hosts, before=""):
    """Each host sends one frame to each other one. Returns the flows' rows, and what the commands printed."""
    (folder / "demands").write_text(f"{60 * 8 / (2 * hosts)} " * hosts**2)
    (folder / "given.toml").write_text(f"""
        topology = "single,{hosts}"
        duration_s = {2 * hosts}
        controller.idle_timeout_s = 1000
        matrix = {{file = "demands", flows_per_pair = 1}}
    """)
    script = f"{before}\nflowkeel doctor\nflowkeel run given.toml --strategy first --out out"
    said = run_in_guest(folder, script, 600)
    return testbed.read_results(folder / "out").flows(), said
