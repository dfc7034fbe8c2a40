"""How long after `kill -9` of a member its switches' new flows are placed again, by the number of its flows.

Two members serve real switches, as `fattree:4`. All standing flows are the dead member's, and cross five
switches. A new flow's packets are held until its path is in, so that their arrival times the take-over.
The baseline has no standing flows, and is the time for the member's lease and rights to run out.
"""

import contextlib
import random
import select
import statistics
import time

from benchmarks import sandboxed
from tests.support.real import RealCluster
from tests.support.service import eventually

FLOWS, TRIALS, BATCH = (0, 1_000, 10_000, 30_000), 5, 200
SITES = {f"s{switch}": "a" if switch <= 4 else "b" for switch in range(1, 21)}
SENDERS, RECEIVER, NEW_PORT = [f"h{host}" for host in range(1, 9)], "h16", 40_000


def open_flows(real, sockets, numbers):
    """Each is one datagram, whose rules stay."""
    for first in numbers[::BATCH]:
        wanted = real.health()["flows"] + BATCH
        for number in range(first, first + BATCH):
            sockets[number % len(sockets)].sendto(b"", (real.layout.addresses[RECEIVER], 1 + number))
        eventually(lambda wanted=wanted: real.health()["flows"] >= wanted)


def take_over_s(real, port):
    with real.socket(SENDERS[0]) as sender, real.socket(RECEIVER) as receiver:
        receiver.bind((real.layout.addresses[RECEIVER], port))
        flows, killed_at = real.health()["flows"], time.monotonic()
        real.members["a"].stop()
        while not select.select([receiver], [], [], 0.01)[0]:
            assert time.monotonic() - killed_at < 60
            sender.sendto(b"", receiver.getsockname())
        seconds = time.monotonic() - killed_at
    eventually(lambda: real.health()["flows"] > flows)  # none was lost
    real.members.start("a")
    real.members.wait_for_owners(real.home)
    eventually(lambda: real.health()["status"] == "ok" and real.health()["flows"] > flows)
    return seconds


def measure(folder):
    options = "--new-flows", "hold", "--idle-timeout", 3600
    rng, ports, found = random.Random(1), iter(range(NEW_PORT, 2**16)), {}
    with RealCluster(folder, "fattree:4", SITES, *options) as real, contextlib.ExitStack() as stack:
        for host in SENDERS:
            real.ping(host, RECEIVER)
        sockets = [stack.enter_context(real.socket(host)) for host in SENDERS]
        print("   Flows   median, s   worst, s   x baseline")
        for before, flows in zip((0, *FLOWS), FLOWS, strict=False):
            open_flows(real, sockets, range(before, flows))
            for _ in range(TRIALS):
                time.sleep(3 + rng.random())  # so that the kill falls anywhere between two renewals
                found.setdefault(flows, []).append(take_over_s(real, next(ports)))
            median = statistics.median(found[flows])
            ratio = median / statistics.median(found[FLOWS[0]])
            print(f"{flows:8,}{median:12.2f}{max(found[flows]):11.2f}{ratio:13.2f}", flush=True)


if __name__ == "__main__":
    sandboxed.run("benchmarks.take_over", measure)
