"""Three-switch path set-ups per second, beside a plain os-ken learning switch's packet-ins per second.

The same emulated switches load both, with a fixed number of packets outstanding. A packet is done when
its packet-out arrives, which Flowkeel sends only after the three rules and the barriers' replies. The
switches hand the packets over, as with `--new-flows hold`. A copy would save the packet-out.
"""

import contextlib
import socket
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

from controller import FlowKey
from controller.adapters import wire
from controller.messages import Barrier, PacketOut, Rule, RuleChange
from tests.support import emulated, packets
from tests.support.emulated import Fabric
from tests.support.os_ken_packing import pack_with_os_ken
from tests.support.service import Service, eventually

ROUNDS = 5
PACKETS = {1: 3000, 64: 20_000}
"""By the number outstanding."""


def load(fabric, frames, window, rules_each):
    """Packets per second, and the 50th and 99th percentiles of their latency in ms."""
    sent_at, latencies, waiting = {}, [], iter(frames)

    def send_next():
        if frame := next(waiting, None):
            sent_at[frame] = time.perf_counter()
            fabric.send(frame[11], frame)  # from the host whose address it has

    def done(frame):
        latencies.append(time.perf_counter() - sent_at.pop(frame))
        send_next()

    def rules():
        return sum(switch.kinds[emulated.FLOW_MOD] for each in fabric.connections for switch in each.values())

    fabric.on_packet_out, before, start = done, rules(), time.perf_counter()
    for _ in range(window):
        send_next()
    fabric.until(lambda: len(latencies) == len(frames), 120)
    rate = len(frames) / (time.perf_counter() - start)
    assert rules() - before == rules_each * len(frames)
    cuts = statistics.quantiles(latencies, n=100)
    return rate, cuts[49] * 1000, cuts[98] * 1000


def flowkeel(frames, window):
    with (
        tempfile.TemporaryDirectory() as folder,
        Service("controller", Path(folder)) as controller,
        Fabric("linear:3", controller.port) as fabric,
    ):
        fabric.introduce_hosts(controller)
        fabric.run_for(0.5)  # until the base entries are in
        return load(fabric, frames, window, rules_each=3)


def learning_switch(frames, window):
    with socket.create_server(("127.0.0.1", 0)) as sock:
        port = sock.getsockname()[1]

    def connect():
        with contextlib.suppress(ConnectionRefusedError):
            return Fabric("linear:3", port)

    process = subprocess.Popen([sys.executable, "-m", "benchmarks.learning_switch", str(port)])
    try:
        with eventually(connect) as fabric:
            fabric.run_for(0.5)
            fabric.switches[1].send(emulated.packet_in(2, packets.arp(3, 1)))
            fabric.until(lambda: fabric.packet_outs)
            return load(fabric, frames, window, rules_each=1)
    finally:
        process.kill()
        process.wait()


def packing_ratio():
    """How much longer os-ken's classes take to pack the messages of one set-up."""
    key, frame = (
        FlowKey("10.0.0.1", "10.0.0.3", 17, 1, 2, None, packets.mac(1), packets.mac(3)),
        packets.udp(1, 3),
    )

    def set_ups(pack):
        for port in range(5000):
            change = RuleChange(1, "add", Rule(key._replace(src_port=port), 1, 2, 3))
            for message in (change, change, Barrier(2, 1), Barrier(3, 2), change, PacketOut(1, (2,), frame)):
                pack(message)

    ours, theirs = (
        timeit.timeit(lambda pack=pack: set_ups(pack), number=1) for pack in (wire.pack, pack_with_os_ken)
    )
    return theirs / ours


def main():
    print(f"Medians of {ROUNDS} alternating rounds")
    for window, count in PACKETS.items():
        frames = [packets.udp(1, 3, port) for port in range(count)]
        rounds = [
            [contender(frames, window) for contender in (flowkeel, learning_switch)] for _ in range(ROUNDS)
        ]
        ours, theirs = (
            [statistics.median(column) for column in zip(*rows, strict=True)]
            for rows in zip(*rounds, strict=True)
        )
        print(f"{window} outstanding: ratio {ours[0] / theirs[0]:.2f}")
        for name, (rate, p50, p99) in (("Flowkeel set-ups", ours), ("learning switch packet-ins", theirs)):
            print(f"  {name:28}{rate:8.0f} /s   p50 {p50:6.2f} ms   p99 {p99:6.2f} ms")
    print(f"Packing a set-up with os-ken's classes takes {packing_ratio():.0f}x as long as controller.wire")


if __name__ == "__main__":
    main()
