"""Real Open vSwitch switches and hosts, with the controller as a process. For use inside a sandbox."""

import ctypes
import json
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from testbed.emulation.network import EmulatedNetwork
from testbed.setup.layout import Layout
from testbed.setup.limits import Shaper
from testbed.system import tools
from testbed.system.processes import Processes
from tests.support.etcd import EtcdServers, Members
from tests.support.service import Service, eventually

CONTROLLER_PORT, NMS_PORT = 6653, 6652
CLONE_NEWNET = 0x40000000


class Real:
    def __init__(self, folder, topology, *options, capacity=None, connect=True):
        self.folder, self.layout, self._options = folder, Layout(topology), options
        shapers = dict.fromkeys(self.layout.trunks, Shaper(capacity, 10_240, 70)) if capacity else {}
        self.network = EmulatedNetwork(self.layout, shapers, tools.default_datapath(), Processes(folder))
        self.start_controller()
        if connect:
            self.network.connect([CONTROLLER_PORT, NMS_PORT])
            self.wait_for_links(len(self.layout.trunks))

    def start_controller(self):
        self.controller = Service("controller", self.folder, *self._options, openflow_port=CONTROLLER_PORT)

    def without_controller(self):
        """Kill it, once it has had the time to protect the flows that it knows."""
        time.sleep(1.5)
        self.controller.stop()

    def start_nms(self, *options):
        return Service(
            "nms", self.folder, "--controller", self.controller.url, *options, openflow_port=NMS_PORT
        )

    def health(self):
        return self.controller.get("/healthz")

    def wait_for_links(self, count):
        eventually(lambda: self.health()["links"] == count and self.health()["switches"])
        time.sleep(0.7)  # until the other ports count as host ports

    def run(self, node, command):
        return tools.call(self.network.at(node, command.split()))

    def ping(self, host, target, options="-c 1"):
        """Raises unless every echo is answered."""
        output = self.run(host, f"ping -W 3 -i 0.05 {options} {self.layout.addresses.get(target, target)}")
        assert " 0% packet loss" in output
        assert "duplicates" not in output

    def packet_ins(self, outcome):
        lines = self.controller.request("GET", "/metrics").text.splitlines()
        return sum(
            float(line.split()[-1]) for line in lines if f'packet_ins_total{{outcome="{outcome}"' in line
        )

    def socket(self, host, *arguments):
        """A socket in a host's namespace; by default, UDP."""

        def create():
            with Path(f"/proc/{self.network.mininet[host].pid}/ns/net").open() as namespace:
                assert ctypes.CDLL(None).setns(namespace.fileno(), CLONE_NEWNET) == 0
            return socket.socket(*arguments or (socket.AF_INET, socket.SOCK_DGRAM))

        with ThreadPoolExecutor(1) as own_thread:
            return own_thread.submit(create).result()

    def path(self, stream):
        flows = self.controller.get("/api/v1/flows")["flows"]
        return next(([int(s, 16) for s in f["path"]] for f in flows if f["dst_port"] == stream.port), None)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.controller.__exit__()


class RealCluster(Real):
    """The same with etcd, and a member at each site of a placement. `controller` is the last of them."""

    def __init__(self, folder, topology, assignment, *options, etcd_servers=1, capacity=None):
        self.home = {
            site: [int(s[1:]) for s in assignment if assignment[s] == site] for site in assignment.values()
        }
        (folder / "placement.json").write_text(json.dumps({"assignment": assignment}))
        self.etcd = EtcdServers(folder, etcd_servers)
        options = "--placement", folder / "placement.json", *options
        super().__init__(folder, topology, *options, capacity=capacity, connect=False)
        self.network.connect([*self.members.ports.values(), NMS_PORT])
        self.members.wait_for_owners(self.home)
        self.wait_for_links(len(self.layout.trunks))

    def start_controller(self):
        ports = range(CONTROLLER_PORT, CONTROLLER_PORT + len(self.home))
        self.members = Members(self.folder, self.etcd.url, self.home, *self._options, ports=ports)

    @property
    def controller(self):
        return self.members[list(self.home)[-1]]

    def __exit__(self, *_):
        with self.etcd, self.members:
            pass


class Stream:
    """Numbered UDP packets from one host to another, while the `with` lasts, for two minutes at most."""

    def __init__(self, real, src, dst, port=9000, per_second=500, size=64, src_port=0):
        self.port, self.gap_s, self.size = port, 1 / per_second, size
        self.sent, self.received = 0, []
        self._sender, self._receiver = real.socket(src), real.socket(dst)
        self._receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
        self._receiver.bind((real.layout.addresses[dst], port))
        self._receiver.settimeout(0.4)
        self._sender.bind(("", src_port))
        self._sender.connect(self._receiver.getsockname())
        self._stop = threading.Event()
        self._threads = [threading.Thread(target=job, daemon=True) for job in (self._send, self._receive)]

    def _send(self):
        start = time.monotonic()
        while self.sent * self.gap_s < 120 and not self._stop.wait(
            start + self.sent * self.gap_s - time.monotonic()
        ):
            self._sender.send(self.sent.to_bytes(4).ljust(self.size))
            self.sent += 1

    def _receive(self):
        while True:
            try:
                self.received.append(int.from_bytes(self._receiver.recv(4)))
            except TimeoutError:
                if self._stop.is_set():
                    return

    def wait_for_packets(self, count=50):
        wanted = len(self.received) + count
        eventually(lambda: len(self.received) >= wanted)

    def is_whole(self):
        """Every packet arrived, and only once."""
        return sorted(self.received) == list(range(self.sent))

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        self.wait_for_packets(10)
        return self

    def __exit__(self, *_):
        self._stop.set()
        for thread in self._threads:
            thread.join()
        self._sender.close()
        self._receiver.close()
