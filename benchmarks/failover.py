"""Traffic lost when a link or a switch fails, on real Open vSwitch. Needs root.

A stream of 1,000 packets a second crosses the diamond, so each lost packet is a millisecond. Each trial reads
from the counters which middle switch carries the stream, and the fault strikes there. The baseline is the
least that any controller could lose: a hand-made fast-failover group in the first switch.
"""

import random
import statistics
import time
from pathlib import Path

from benchmarks import sandboxed
from tests.support.real import Real, Stream
from tests.support.service import eventually

TRIALS, SILENT_TRIALS = 21, 7
MIDDLE_SWITCHES = ("s2", "s4")
FAULTS = {
    "link down": ("ip link set {0}-eth1 down", "ip link set {0}-eth1 up"),
    "switch down": ("ip link set group {0[1]} down", "ip link set group {0[1]} up"),
    "link silent": ("tc qdisc add dev {0}-eth2 root pfifo limit 0", "tc qdisc del dev {0}-eth2 root"),
}
WITH_RULES, WITHOUT_RULES, BASELINE = 9000, 9001, 9002
"""The ports of three flows. The controller never sees the last two."""
FAST_FAILOVER = [
    "add-group s1 group_id=1,type=ff,bucket=watch_port:2,output:2,bucket=watch_port:3,output:3",
    f"add-flow s1 priority=200,udp,tp_dst={BASELINE},actions=group:1",
    *(
        f"add-flow {switch} priority=200,udp,tp_dst={BASELINE},actions=output:{port}"
        for switch, port in (("s2", 2), ("s4", 2), ("s3", 1))
    ),
]


def carrier(stream):
    """The middle switch that passes the stream on."""

    def sent(switch):
        return int(Path(f"/sys/class/net/{switch}-eth2/statistics/tx_packets").read_text())

    before = {switch: sent(switch) for switch in MIDDLE_SWITCHES}
    stream.wait_for_packets(60)
    (found,) = (switch for switch in MIDDLE_SWITCHES if sent(switch) - before[switch] >= 50)
    return found


def lost_ms(real, fault, port, rng):
    is_controlled = real.controller.process.poll() is None
    with Stream(real, "h1", "h2", port, per_second=1000, src_port=port) as stream:
        time.sleep(0.1 + rng.random() * (1 if fault == "link silent" else 0.1))  # at any phase of the probes
        switch = carrier(stream)
        begin, end = (command.format(switch) for command in FAULTS[fault])
        real.run(switch, begin)
        time.sleep(0.05)
        stream.wait_for_packets(100)
        assert carrier(stream) != switch
        lost = len(set(range(max(stream.received))) - set(stream.received))
        real.run(switch, end)
        eventually(lambda: real.run(switch, f"ovs-ofctl -O OpenFlow13 show {switch}").count("LIVE") >= 2)
        # A BFD session starts with one packet a second, and at that pace it takes three seconds to fail.
        eventually(lambda: "Approx 1000ms" not in real.run(switch, "ovs-appctl bfd/show"))
        if is_controlled:
            eventually(lambda: real.health()["links"] == 8 and real.path(stream) == [1, 2, 3])
    return lost


def measure(folder):
    rng, losses = random.Random(1), {}
    with Real(folder, "diamond", "--strategy", "first", "--idle-timeout", 600) as real:

        def trials(fault, ports):
            """The flows take turns, so that all meet the same state of the machine."""
            for _ in range(SILENT_TRIALS if fault == "link silent" else TRIALS):
                for name, port in ports.items():
                    losses.setdefault(name, []).append(lost_ms(real, fault, port, rng))

        real.ping("h1", "h2")
        for switch in MIDDLE_SWITCHES:
            for port in (1, 2):
                real.run(switch, f"ip link set {switch}-eth{port} group {switch[1]}")
        for fault in FAULTS:
            trials(fault, {fault: WITH_RULES})
        real.network.start_bfd()
        eventually(lambda: real.run("s1", "ovs-appctl bfd/show").count("Forwarding: true") == 8)
        real.wait_for_links(8)
        trials("link silent", {"link silent, with BFD": WITH_RULES})
        real.without_controller()
        trials("link silent", {"the same, no controller": WITH_RULES})
        for trunk in real.layout.trunks:
            real.run("s1", f"ovs-vsctl clear Interface {trunk.src_interface} bfd")
        for command in FAST_FAILOVER:
            real.run("s1", f"ovs-ofctl -O OpenFlow13 {command}")
        assert f"tp_dst={WITH_RULES}" in real.run("s1", "ovs-ofctl -O OpenFlow13 dump-flows s1")
        trials(
            "link down",
            {
                "link down, no controller": WITH_RULES,
                "the same, on the base path": WITHOUT_RULES,
                "baseline": BASELINE,
            },
        )
    floor = max(statistics.median(losses["baseline"]), 1)
    print(f"{'Traffic lost, ms':28}  trials  median   worst  x baseline")
    for name, found in losses.items():
        median = statistics.median(found)
        print(f"{name:28}{len(found):8}{median:8.0f}{max(found):8.0f}{median / floor:12.1f}")


if __name__ == "__main__":
    sandboxed.run("benchmarks.failover", measure)
