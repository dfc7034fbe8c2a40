"""Set-ups per second of a cluster of one member and of two, beside a single controller's.

The load is that of `setup_rate`, with half of the flows from each end of the chain. Of two members, each owns
one end. The processor time that a set-up costs the busiest process shows what a core for each would give.

With the public data, it also plays 12 reports of some of Repetita's networks to one controller and to three.
"""

import contextlib
import json
import statistics
import tempfile
from pathlib import Path

import psutil

from benchmarks.setup_rate import load
from tests.support import packets
from tests.support.backbones import Backbone, OverRest
from tests.support.data import DATA
from tests.support.emulated import Fabric
from tests.support.etcd import EtcdServers, Members
from tests.support.service import Service

ROUNDS, FLOWS, OUTSTANDING = 5, 16_000, 128
NETWORKS, SEEDS = ("Nsfnet", "Geant2012"), (1, 2, 3)
SHARES = {"single controller": None, "one member": {"a": [1, 2, 3]}, "two members": {"a": [1, 2], "b": [3]}}


def measure(shares, frames):
    """Set-ups a second, their median latency in ms, and the busiest controller's microseconds for each."""
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if shares:
            sites = {f"s{switch}": name for name in shares for switch in shares[name]}
            (folder / "sites.json").write_text(json.dumps({"assignment": sites}))
            url = stack.enter_context(EtcdServers(folder)).url
            members = stack.enter_context(Members(folder, url, shares, "--placement", folder / "sites.json"))
            first, *others = controllers = list(members.values())
        else:
            first, *others = controllers = [stack.enter_context(Service("controller", folder))]
        fabric = stack.enter_context(Fabric("linear:3", first.port))
        for other in others:
            fabric.add_controller(other.port)
        fabric.until(lambda: not shares or members.owners("a") == shares)
        fabric.introduce_hosts(first)
        fabric.run_for(1)  # until the base entries are in

        def used_s():
            return [sum(psutil.Process(each.process.pid).cpu_times()[:2]) for each in controllers]

        before = used_s()
        rate, median_ms, _ = load(fabric, frames, OUTSTANDING, rules_each=3)
        return rate, median_ms, max(b - a for a, b in zip(before, used_s(), strict=True)) / len(frames) * 1e6


def balance(net, members):
    """The busiest link over the optimum, the share of flows moved, and a report's median seconds."""
    rates = net.rates(net.matrices[0])
    with OverRest(net, "adaptive", members) as controller:
        moves, seconds = zip(*(controller.report(rates) for _ in range(12)), strict=True)
        peak = net.peak(controller.paths, rates) / net.optimum(net.matrices[0])
    return peak, sum(moves) / len(rates), statistics.median(seconds)


def compare_reports():
    print(f"Means over {len(SEEDS)} seeds        flows   peak / optimum   moved   report, s")
    for name in NETWORKS:
        nets = [Backbone.repetita(name, seed=seed) for seed in SEEDS]
        for members, called in ((0, "single"), (3, "3 members")):
            peak, moved, seconds = map(
                statistics.mean, zip(*(balance(net, members) for net in nets), strict=True)
            )
            print(
                f"{name:12}{called:10}{len(nets[0].keys):9,}{peak:17.3f}{moved:8.1%}{seconds:12.2f}",
                flush=True,
            )


def compare_set_ups():
    frames = [packets.udp(*((1, 3), (3, 1))[port % 2], port) for port in range(FLOWS)]
    rounds = [[measure(shares, frames) for shares in SHARES.values()] for _ in range(ROUNDS)]
    rows = [list(map(statistics.median, zip(*each, strict=True))) for each in zip(*rounds, strict=True)]
    print(
        f"Medians of {ROUNDS} alternating rounds; {psutil.cpu_count()} cores, shared with the load and etcd"
    )
    print(f"{'':18}set-ups/s   ratio   p50 ms   us each at the busiest   ratio")
    for name, (rate, median_ms, busy_us) in zip(SHARES, rows, strict=True):
        print(
            f"{name:18}{rate:9.0f}{rate / rows[0][0]:8.2f}{median_ms:9.1f}"
            f"{busy_us:25.0f}{busy_us / rows[0][2]:8.2f}"
        )


if __name__ == "__main__":
    compare_set_ups()
    if (DATA / "repetita").is_dir():
        compare_reports()
