"""The latency of the recommended placement over the least possible, on the Zoo's networks of 20 to 50 nodes.

Four controllers, and the five default objectives. The baselines are the thesis's entropy weights with MEW,
and random sites. Needs the public data (docs/data.md).
"""

import random

import numpy as np

from placement import Problem, decide, pareto, read_topology
from placement.problem import numbered
from tests.support.data import DATA

K, LATENCIES = 4, ("avg-latency", "max-latency")


def main():
    ratios = {"default": [], "entropy, MEW": [], "random sites": []}
    for file in sorted((DATA / "topology-zoo").rglob("*.graphml")):
        problem = Problem(read_topology(file), largest_component=True)
        sites = [problem.names[node] for node in numbered(problem).sites]
        if not 20 <= len(problem.names) <= 50 or len(sites) < K:
            continue
        front, rng = pareto(problem, K, method="exhaustive"), random.Random(1)
        least = front.values[:, :2].min(axis=0)
        if not least.all():
            continue
        for name, decision in (("default", decide(front)), ("entropy, MEW", decide(front, ranking="mew"))):
            ratios[name].append([decision.choice.objectives[each] for each in LATENCIES] / least)
        drawn = [list(problem.evaluate(rng.sample(sites, K), LATENCIES).values()) for _ in range(20)]
        ratios["random sites"].append(np.mean(drawn, axis=0) / least)
    print(
        f"{len(ratios['default'])} "
        f"networks{'mean latency: median':>28}{'worst':>8}{'worst latency: median':>24}{'worst':>8}"
    )
    for name, found in ratios.items():
        (mean, longest), (worst_mean, worst_longest) = np.median(found, axis=0), np.max(found, axis=0)
        print(f"{name:14}{mean:26.3f}{worst_mean:8.2f}{longest:24.3f}{worst_longest:8.2f}")


if __name__ == "__main__":
    main()
