"""Real etcd servers on loopback, and controllers that are members of a cluster there."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

from flowkeel.serving.client import open_session
from tests.support.service import Service, eventually


def free_ports(count):
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in sockets]


class EtcdServers:
    def __init__(self, folder, count=1, options=(), scheme="http", tls=None):
        """`tls` has the arguments that a request needs."""
        self._program = shutil.which("etcd") or shutil.which("etcd", path=f"{sys.prefix}/unpacked")
        if not self._program:
            (pytest.fail if os.environ.get("CI") else pytest.skip)("etcd is not installed")
        self._folder, self._options, self._scheme, self._tls = folder, options, scheme, tls or {}
        ports = free_ports(2 * count)
        self.ports, self._peer_ports, self.processes = ports[:count], ports[count:], {}
        self.url = "etcd://" + ",".join(f"127.0.0.1:{port}" for port in self.ports)
        for number in range(count):
            self.start(number)

    def start(self, number):
        peers = [f"http://127.0.0.1:{port}" for port in self._peer_ports]
        own = f"{self._scheme}://127.0.0.1:{self.ports[number]}"
        command = [self._program, "--name", f"e{number}", "--data-dir", self._folder / f"e{number}"]
        command += ["--listen-client-urls", own, "--advertise-client-urls", own]
        command += ["--listen-peer-urls", peers[number], "--initial-advertise-peer-urls", peers[number]]
        command += [
            "--initial-cluster",
            ",".join(f"e{n}={url}" for n, url in enumerate(peers)),
            *self._options,
        ]
        with (self._folder / f"e{number}.log").open("a") as log:
            self.processes[number] = subprocess.Popen(
                command, stdout=log, stderr=log, stdin=subprocess.DEVNULL
            )

    def kill(self, number):
        process = self.processes.pop(number)
        process.kill()
        process.wait()

    def post(self, path, number=0, **body):
        url = f"{self._scheme}://127.0.0.1:{self.ports[number]}/v3/{path}"
        with open_session(url) as session:
            return session.post(url, json=body, timeout=3, **self._tls).json()

    def wait(self):
        def answers():
            with contextlib.suppress(requests.RequestException):
                return "header" in self.post("kv/range", min(self.processes), key="eA==")

        eventually(answers)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for number in list(self.processes):
            self.kill(number)


class Members(dict):
    """Controllers by name. Each keeps its OpenFlow port when it is started again."""

    def __init__(self, folder, url, names, *options, ports=None, token=None):
        self._folder, self._options, self._token = folder, ("--cluster", url, *options), token
        self.ports = dict(zip(names, ports or free_ports(len(names)), strict=True))
        with ThreadPoolExecutor() as pool:
            list(pool.map(self.start, names))

    def start(self, name, *options):
        arguments = *self._options, "--name", name, *options
        self[name] = Service(
            "controller", self._folder, *arguments, openflow_port=self.ports[name], token=self._token
        )

    def owners(self, asked):
        members = self[asked].get("/api/v1/cluster")["members"]
        return {each["name"]: [int(switch, 16) for switch in each["switches"]] for each in members}

    def wait_for_owners(self, wanted):
        for name in wanted:
            eventually(lambda name=name: self.owners(name) == wanted)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with contextlib.ExitStack() as stack:
            for member in self.values():
                member.process.send_signal(signal.SIGCONT)
                member.process.terminate()
                stack.enter_context(member)
