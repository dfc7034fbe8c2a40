"""Debian's snmpd, on a loopback port, with a v2c community and a v3 user."""

import contextlib
import os
import socket
import subprocess

from tests.support.browser import need
from tests.support.service import eventually

COMMUNITY, AUTH, PRIVACY = "secret-community", "secret-auth-phrase", "secret-privacy-phrase"


def free_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def snmpd(folder, port, more_config=""):
    home = folder / f"snmpd-{port}"
    home.mkdir(exist_ok=True)
    (home / "mine.conf").write_text(
        f"rocommunity {COMMUNITY} 127.0.0.1\n"
        f"createUser watcher SHA-256 {AUTH} AES {PRIVACY}\nrouser watcher priv\n{more_config}"
    )
    log = home / "log"
    log.write_text("")
    command = [
        need("snmpd"),
        "-f",
        "-C",
        "-c",
        home / "mine.conf",
        "-I",
        "-smux",
        "-Lf",
        log,
        f"udp:127.0.0.1:{port}",
    ]
    with subprocess.Popen(
        command, env=os.environ | {"SNMP_PERSISTENT_DIR": str(home), "MIBS": ""}
    ) as process:
        try:
            eventually(lambda: "NET-SNMP version" in log.read_text())
            yield process
        finally:
            process.kill()
