"""Starts `flowkeel controller` or `flowkeel nms` as a process, on free loopback ports."""

import contextlib
import re
import subprocess
import time

from flowkeel.serving.client import open_session
from testbed.system.tools import PYTHON

FLOWKEEL = (*PYTHON, "-m", "flowkeel")


def eventually(condition, timeout_s=20):
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline, f"not true after {timeout_s} s"
        time.sleep(0.02)
    return found


def flowkeel(*arguments, **options):
    command = [*FLOWKEEL, *map(str, arguments)]
    return subprocess.run(command, **{"capture_output": True, "text": True, "timeout": 240} | options)


class Service:
    def __init__(self, name, folder, *arguments, openflow_port=0, token=None):
        flags = ("--listen", "--api") if name == "controller" else ("--openflow", "--listen")
        command = [*FLOWKEEL, name, flags[0], f"127.0.0.1:{openflow_port}", flags[1], "127.0.0.1:0"]
        if name == "controller":
            command += ["--intents-file", folder / "intents.json"]
        self._log = folder / f"{name}-{time.monotonic_ns()}.log"
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*command, *map(str, arguments)], stderr=log, stdin=subprocess.DEVNULL
            )

        def ready():
            assert self.process.poll() is None, self.log
            return re.search(r"OpenFlow on \S+:(\d+); REST on (\S+)\n", self.log)

        found = eventually(ready)
        self.port, self.url = int(found[1]), found[2]
        self.session = open_session(self.url, token)

    @property
    def log(self):
        return self._log.read_text()

    def request(self, method, path, **options):
        return self.session.request(method, self.url + path, timeout=120, **options)

    def get(self, path):
        return self.request("GET", path).json()

    def events(self, kind):
        return [event for event in self.get("/api/v1/events")["events"] if event["kind"] == kind]

    def stop(self):
        self.process.kill()
        self.process.wait()
        self.session.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()  # a clean end lets coverage save what it saw
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(5)
        self.stop()
        assert "Traceback" not in self.log, self.log
