"""Forwarding by the switches themselves, on real Open vSwitch. Needs root.

A new flow's first round trip is measured beside the os-ken learning switch, on a chain of three switches.
Both know every host, and each pair of hosts talks for the first time. For the time to full reachability, the
hosts are MAC addresses behind the host ports of a fat tree. Up to a thousand a second send a first frame.
"""

import itertools
import os
import socket
import statistics
import struct
import subprocess
import sys
import time

from os_ken.ofproto import ofproto_v1_3 as ofp

from benchmarks import sandboxed
from controller.adapters import base_wire
from controller.base import pipeline
from testbed.setup.wiring import Wiring
from testbed.system import tools
from tests.support import emulated, packets
from tests.support.real import CONTROLLER_PORT, Real
from tests.support.service import eventually

HOSTS_AT_EACH_END, BLAST_S, ROUNDS = 7, 2, 3
FIXED_RULES, PORTS_EACH = 3, 8
"""A switch's first table is whole with a rule for each port, and three for the controller."""


def round_trips_ms(real):
    """Of one datagram and its answer, for each pair of hosts across the chain."""
    hosts = list(real.layout.addresses)
    real.network.announce(hosts)
    time.sleep(1)
    found = []
    for src, dst in itertools.product(hosts[:HOSTS_AT_EACH_END], hosts[HOSTS_AT_EACH_END:]):
        with real.socket(src) as here, real.socket(dst) as there:
            there.bind((real.layout.addresses[dst], 9000))
            for each in (here, there):
                each.settimeout(3)
            start = time.perf_counter()
            here.sendto(b"?", there.getsockname())
            there.sendto(*there.recvfrom(9))
            here.recv(9)
            found.append(1000 * (time.perf_counter() - start))
        time.sleep(0.05)
    return statistics.median(found)


def delivered_mbps(real, address):
    """What the last host gets while the first sends as fast as it can."""
    receiver = list(real.layout.addresses)[-1]

    def received():
        return int(real.run(receiver, "cat /proc/self/net/dev").split(f"{receiver}-eth0:")[1].split()[0])

    with real.socket("h1") as out, real.socket(receiver) as sink:
        sink.bind(("", 9000))
        out.setsockopt(
            socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(real.layout.addresses["h1"])
        )
        out.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
        before, end = received(), time.monotonic() + BLAST_S
        while time.monotonic() < end:
            out.sendto(bytes(1400), (address, 9000))
        time.sleep(0.2)
    return 8 * (received() - before) / BLAST_S / 1e6


def first_packets(folder):
    hosts = [f"h{number}" for number in range(1, 2 * HOSTS_AT_EACH_END + 1)]
    links = [[host, "s1" if at < HOSTS_AT_EACH_END else "s3"] for at, host in enumerate(hosts)]
    with Real(folder, Wiring(hosts=hosts, links=[*links, ["s1", "s2"], ["s2", "s3"]])) as real:
        real.network.pin_neighbours(itertools.combinations(hosts, 2))
        times = {"Flowkeel": round_trips_ms(real)}
        real.controller.stop()
        real._options = "--new-flows", "hold"
        real.start_controller()
        real.wait_for_links(4)
        times["Flowkeel, holding"] = round_trips_ms(real)
        real.controller.stop()
        for switch in real.layout.dpids:
            real.run(switch, f"ovs-ofctl -O OpenFlow13 del-flows {switch}")
            real.run(switch, f"ovs-ofctl -O OpenFlow13 add-flow {switch} priority=0,actions=controller")
        process = subprocess.Popen([sys.executable, "-m", "benchmarks.learning_switch", str(CONTROLLER_PORT)])
        time.sleep(4)
        times["learning switch"] = round_trips_ms(real)
        process.kill()
    for name, ms in times.items():
        print(f"first round trip, {name:20}{ms:6.2f} ms{ms / times['learning switch']:6.2f}x")


def multicast(folder):
    with Real(folder, "linear:3") as real:
        real.ping("h1", "h3")
        rounds = [[delivered_mbps(real, to) for to in ("10.0.0.3", "239.1.1.1")] for _ in range(ROUNDS)]
    one, many = map(statistics.median, zip(*rounds, strict=True))
    print(f"over three switches: unicast {one:.0f} Mbit/s, multicast {many:.0f} Mbit/s: {many / one:.2f}x")


class Census:
    """Counts the rules of all switches at once, over connections that stay open.

    One `ovs-ofctl` after another would take several seconds on 80 switches, which is longer than the work.
    """

    def __init__(self, switches):
        self._streams = []
        for switch in switches:
            sock = socket.socket(socket.AF_UNIX)
            sock.connect(f"{os.environ['OVS_RUNDIR']}/{switch}.mgmt")
            sock.sendall(emulated.message(ofp.OFPT_HELLO, b""))
            self._streams.append((sock, sock.makefile("rb")))

    def count(self, table=ofp.OFPTT_ALL, fields=b""):
        request = struct.pack("!H6x B3xII20x", ofp.OFPMP_AGGREGATE, table, ofp.OFPP_ANY, ofp.OFPG_ANY)
        for sock, _ in self._streams:
            sock.sendall(emulated.message(ofp.OFPT_MULTIPART_REQUEST, request + base_wire.match(fields)))
        return [self._answer(stream) for _, stream in self._streams]

    def _answer(self, stream):
        while True:
            kind, length = struct.unpack("!xBH4x", stream.read(8))
            body = stream.read(length - 8)
            assert kind != ofp.OFPT_ERROR
            if kind == ofp.OFPT_MULTIPART_REPLY:
                return int.from_bytes(body[24:28])


def reachability(folder, hosts_per_port):
    with Real(folder, "fattree:8", connect=False) as real:
        ports = [real.socket(host, socket.AF_PACKET, socket.SOCK_RAW) for host in real.layout.addresses]
        names, count = list(real.layout.addresses), len(ports) * hosts_per_port
        census, start = Census(real.layout.dpids), time.monotonic()
        real.network.connect([CONTROLLER_PORT])
        eventually(lambda: real.health()["links"] == len(real.layout.trunks))
        links_s, missing = time.monotonic() - start, set(range(count))
        while missing:
            for number in sorted(missing)[:100]:
                at, frame = number % len(ports), packets.arp(number + 1, 0)
                ports[at].sendto(frame[6:12] + frame[6:], (f"{names[at]}-eth0", 0))
            time.sleep(0.1)
            missing -= {
                int(host["mac"][-5:].replace(":", ""), 16) - 1
                for host in real.controller.get("/api/v1/topology")["hosts"]
            }
        known_s = time.monotonic() - start
        to_hosts = struct.pack("!I6s6s", ofp.OXM_OF_ETH_DST_W, packets.arp(1, 0)[6:10], b"\xff" * 4)
        eventually(lambda: min(census.count(pipeline.HOSTS, to_hosts)) == count, 120)
        eventually(lambda: min(census.count(pipeline.PORTS)) >= FIXED_RULES + PORTS_EACH)
        seconds, rules = time.monotonic() - start, census.count()
        groups = [
            tools.call(["ovs-ofctl", "-O", "OpenFlow13", "dump-groups", switch]).count("group_id")
            for switch in real.layout.dpids
        ]
        print(
            f"fattree:8 with {count} hosts: links in {links_s:.1f} s, hosts known in {known_s:.1f} s, "
            f"every host in every switch in {seconds:.1f} s; "
            f"{min(rules)} to {max(rules)} rules and up to {max(groups)} groups on a switch; "
            f"problems: {real.health()['problems']}"
        )


PARTS = {
    "first": first_packets,
    "multicast": multicast,
    "128": lambda folder: reachability(folder, 1),
    "1280": lambda folder: reachability(folder, 10),
}

if __name__ == "__main__":
    if part := os.environ.get("FLOWKEEL_PART"):
        sandboxed.run("benchmarks.standing", PARTS[part])
    for part in PARTS:  # each needs a sandbox of its own
        subprocess.run(
            [sys.executable, "-m", "benchmarks.standing"], env=os.environ | {"FLOWKEEL_PART": part}
        )
