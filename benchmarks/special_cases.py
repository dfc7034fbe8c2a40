"""What each of `adaptive`'s special cases gains: the same seeded traffic with it and without, as fluids."""

import contextlib
import random
from unittest.mock import patch

from flowkeel.report import TCP, UDP
from testbed.campaign.statistics import Estimate
from tests.support.fluid import CAPACITY, Fluid

SEEDS, PACKAGE = range(1, 21), "controller.strategies.adaptive"


def permutation(rng):
    net = Fluid("adaptive", "fattree:6")
    for src, dst in enumerate(rng.sample(range(54), 54)):
        net.add(CAPACITY, None, TCP, src // 3 + 1, dst // 3 + 1, (f"10.0.0.{src}", f"10.0.0.{dst}"))
    for _ in range(3):
        net.report()
    return sum(net.rates().values()) / 54 / CAPACITY


def large_flows(rng):
    net, weights = Fluid("adaptive"), [rng.uniform(1, 3) for _ in range(7)]
    for weight in weights:
        net.add(1.6 * CAPACITY * weight / sum(weights), None, UDP)
    for _ in range(6):
        net.report()
    return max(net.loads().values()) / (0.8 * CAPACITY)


def iperf3_streams(rng):
    net = Fluid("adaptive")
    net.report()
    for _ in range(rng.choice((4, 6, 8))):
        net.add(100, protocol=TCP)
        net.add(2e5, protocol=TCP)
    return 2 * max(net.loads().values()) / sum(net.demands.values())


CASES = (
    ("Chains: throughput of TCP permutations on fattree:6", permutation, "chains.ATTEMPTS"),
    (
        "Exchanges: the peak of seven flows on the diamond, over an even split",
        large_flows,
        "exchange.CANDIDATES",
    ),
    (
        "Bursts: the peak of iperf3's TCP streams before a report, over an even split",
        iperf3_streams,
        "BURST_S",
    ),
)


def main():
    print(f"Means and 95% intervals over {len(SEEDS)} seeds")
    for title, measure, switch in CASES:
        print(title)
        for label, setting in (
            ("with", contextlib.nullcontext()),
            ("without", patch(f"{PACKAGE}.{switch}", 0)),
        ):
            with setting:
                found = Estimate.of([measure(random.Random(seed)) for seed in SEEDS])
            print(f"  {label:8}{found.mean:.3f} ±{found.margin:.3f}")


if __name__ == "__main__":
    main()
