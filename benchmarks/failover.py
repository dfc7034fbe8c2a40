"""Traffic lost when a link or a switch fails, on real Open vSwitch. Needs root.

A stream of 1,000 packets a second crosses the diamond, so each lost packet is a millisecond. The baseline
is the least that any controller could lose: a hand-made fast-failover group in the first switch.
"""

import random
import statistics
import time

from benchmarks import sandboxed
from tests.support.real import Real, Stream
from tests.support.service import eventually

TRIALS = 11
FAULTS = {
    "link down": ("ip link set s2-eth1 down", "ip link set s2-eth1 up"),
    "switch down": ("ip link set group 2 down", "ip link set group 2 up"),
    "link silent": ("tc qdisc add dev s2-eth2 root pfifo limit 0", "tc qdisc del dev s2-eth2 root"),
}
FAST_FAILOVER = [
    "add-group s1 group_id=1,type=ff,bucket=watch_port:2,output:2,bucket=watch_port:3,output:3",
    "add-flow s1 priority=200,udp,tp_dst=9000,actions=group:1",
    *(
        f"add-flow {switch} priority=200,udp,tp_dst=9000,actions=output:{port}"
        for switch, port in (("s2", 2), ("s4", 2), ("s3", 1))
    ),
]


def lost_ms(real, fault, rng):
    with Stream(real, "h1", "h2", per_second=1000) as stream:
        time.sleep(0.3 + rng.random())  # at any phase of the probes
        real.run("s2", fault[0])
        time.sleep(0.05)
        stream.wait_for_packets(300)
        real.run("s2", fault[1])
        lost = len(set(range(max(stream.received))) - set(stream.received))
        eventually(lambda: real.run("s1", "ovs-ofctl -O OpenFlow13 show s2").count("LIVE") >= 2)
        if real.controller.process.poll() is None:
            eventually(lambda: real.health()["links"] == 8 and real.path(stream) == [1, 2, 3])
    return lost


def measure(folder):
    rng, losses = random.Random(1), {}
    with Real(folder, "diamond", "--strategy", "first", "--idle-timeout", 600) as real:

        def trials(name, fault):
            losses[name] = [lost_ms(real, FAULTS[fault], rng) for _ in range(TRIALS)]

        real.ping("h1", "h2")
        for port in (1, 2):
            real.run("s2", f"ip link set s2-eth{port} group 2")
        for fault in FAULTS:
            trials(fault, fault)
        real.network.start_bfd()
        eventually(lambda: real.run("s1", "ovs-appctl bfd/show").count("Forwarding: true") == 8)
        real.wait_for_links(8)
        trials("link silent, with BFD", "link silent")
        real.without_controller()
        trials("the same, no controller", "link silent")
        for trunk in real.layout.trunks:
            real.run("s1", f"ovs-vsctl clear Interface {trunk.src_interface} bfd")
        trials("link down, no controller", "link down")
        for command in FAST_FAILOVER:
            real.run("s1", f"ovs-ofctl -O OpenFlow13 {command}")
        trials("baseline", "link down")
    floor = losses["baseline"]
    print(f"Traffic lost in {TRIALS} trials, ms    median   worst   x baseline")
    for name, found in losses.items():
        median = statistics.median(found)
        print(
            f"{name:32}{median:8.0f}{max(found):8.0f}{median / max(statistics.median(floor), 1):10.1f}",
            flush=True,
        )


if __name__ == "__main__":
    sandboxed.run("benchmarks.failover", measure)
