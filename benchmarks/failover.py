"""Traffic lost when a link or a switch fails, on real Open vSwitch. Needs root.

A stream of 1,000 packets a second crosses the diamond, so each lost packet is a millisecond. The baseline
is the least that any controller could lose: a fast-failover group in the first switch, which reacts as
soon as Open vSwitch itself notices that a port is down.
"""

import random
import statistics
import time

from benchmarks import sandboxed
from tests.support.real import Real, Stream
from tests.support.service import eventually

TRIALS = 21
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
        stream.wait_for_packets(300)
    real.run("s2", fault[1])
    eventually(lambda: real.health()["links"] == 8)
    return stream.sent - len(set(stream.received))


def measure(folder):
    rng = random.Random(1)
    with Real(folder, "diamond", "--strategy", "first") as real:
        real.ping("h1", "h2")
        for port in (1, 2):
            real.run("s2", f"ip link set s2-eth{port} group 2")
        losses = {name: [lost_ms(real, fault, rng) for _ in range(TRIALS)] for name, fault in FAULTS.items()}
        for command in FAST_FAILOVER:
            real.run("s1", f"ovs-ofctl -O OpenFlow13 {command}")
        losses["link down, fast-failover group"] = floor = [
            lost_ms(real, FAULTS["link down"], rng) for _ in range(TRIALS)
        ]
    print(f"Traffic lost in {TRIALS} trials, ms    median   worst   x baseline")
    for name, found in losses.items():
        median = statistics.median(found)
        print(
            f"{name:32}{median:8.0f}{max(found):8.0f}{median / max(statistics.median(floor), 1):10.1f}",
            flush=True,
        )


if __name__ == "__main__":
    sandboxed.run("benchmarks.failover", measure)
