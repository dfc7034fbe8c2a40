"""How long one change of intents holds up the controller's core, with 10,000 flows on a k = 8 fat tree.

Each intent selects the traffic to one host, so most flows have one. The baseline is the plain way to regroup:
to try each flow against one intent after another.
"""

import random
import statistics
import time
from ipaddress import ip_address, ip_network

from controller.planning.intents import Intent
from tests.support.fluid import Fluid

FLOWS, HOSTS, ROUNDS = 10_000, 128, 9


def timed_ms(work):
    start = time.perf_counter()
    work()
    return 1000 * (time.perf_counter() - start)


def measure(count):
    rng, net = random.Random(1), Fluid("ecmp", "fattree:8")
    for _ in range(FLOWS):
        src, dst = rng.sample(range(HOSTS), 2)
        net.add(100, src=src // 4 + 1, dst=dst // 4 + 1, hosts=(f"10.0.0.{src}", f"10.0.0.{dst}"))
    intents = [Intent(min_bps=100, dst=f"10.0.{host // HOSTS}.{host % HOSTS}") for host in range(count)]
    extra = Intent(min_bps=200, dst=f"10.0.0.{HOSTS - 1}")
    net.planner.set_intents(intents, net.now)
    net.report()
    networks = [ip_network(intent.dst) for intent in intents]

    def scan():
        for address in (ip_address(key.dst) for key in net.flows):
            next((network for network in networks if address in network), None)

    rounds = [
        (
            timed_ms(lambda: net.planner.set_intents([*intents, extra], net.now)),
            timed_ms(lambda: net.planner.set_intents(intents, net.now)),
            timed_ms(scan),
        )
        for _ in range(ROUNDS)
    ]
    return map(statistics.median, zip(*rounds, strict=True))


def main():
    print(f"Medians of {ROUNDS} rounds, in ms\nintents     add  delete  baseline  baseline / add")
    for count in (1, 100, 999):
        add, delete, baseline = measure(count)
        print(f"{count:7}{add:8.1f}{delete:8.1f}{baseline:10.1f}{baseline / add:16.1f}")


if __name__ == "__main__":
    main()
