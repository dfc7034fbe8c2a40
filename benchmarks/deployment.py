"""How sites with the least avg-latency, the least setup-latency and random ones compare when they run.

Each measurement is one `flowkeel deploy --no-failures` with three controllers. The two optimal placements run
once for each seed, which orders the flows, and each further seed draws another random placement. The kinds
take turns, so that a change in the machine's load meets them all. Needs root, and about 12 minutes.
"""

import json
import random
import subprocess
import tempfile
from collections import defaultdict
from itertools import combinations
from statistics import fmean

from placement import Problem, best, read_topology
from testbed.campaign.statistics import Estimate
from tests.support.service import FLOWKEEL

NETWORKS, K = ("os3e", "zoo:Aarnet"), 3
SEEDS, RANDOM_SEEDS = range(1, 4), range(1, 5)
LATENCIES = ("avg-latency", "setup-latency")


def deploy(network, sites, seed):
    with tempfile.TemporaryDirectory() as folder:
        options = [f"--out={folder}", f"--seed={seed}", *(f"--site={site}" for site in sites)]
        done = subprocess.run(
            [*FLOWKEEL, "deploy", network, "--no-failures", "--json", *options],
            capture_output=True,
            text=True,
        )
    if done.returncode:
        raise SystemExit(done.stderr)
    return json.loads(done.stdout)


def placements(problem):
    """Each run's kind, sites and seed."""
    optimal = {f"least {name}": best(problem, K, name).sites for name in LATENCIES}
    for seed in RANDOM_SEEDS:
        yield from ((kind, sites, seed) for kind, sites in optimal.items() if seed in SEEDS)
        yield "random", random.Random(seed).sample(problem.names, K), seed
    worst = max(combinations(problem.names, K), key=lambda sites: problem.evaluate(sites)["avg-latency"])
    yield "most avg-latency", worst, 1


def with_interval(values):
    found = Estimate.of(values)
    return f"{found.mean:.1f}" + ("" if found.margin is None else f" ± {found.margin:.1f}")


def compare(network):
    problem, runs = Problem(read_topology(network)), defaultdict(list)
    for kind, sites, seed in placements(problem):
        run = deploy(network, sites, seed) | problem.evaluate(sites, LATENCIES)
        run["error"] = run["measured_ms"] / run["predicted_ms"] - 1
        runs[kind].append(run)
        print(
            f"{network}, {kind}, seed {seed}: predicted {run['predicted_ms']:.1f} ms, measured "
            f"{run['measured_ms']:.1f} ms ({run['error']:+.1%}), at {'; '.join(run['sites'])}",
            *(f"\n  {text}" for text in run["warnings"] if text not in problem.warnings),
            flush=True,
        )
    print(f"\n{network:20} runs avg-latency setup-latency predicted      measured  largest error")
    for kind, found in runs.items():
        mean, setup, predicted = (fmean(run[key] for run in found) for key in (*LATENCIES, "predicted_ms"))
        measured = with_interval([run["measured_ms"] for run in found])
        error = max((run["error"] for run in found), key=abs)
        print(
            f"{kind:20}{len(found):5}{mean:12.2f}{setup:14.1f}{predicted:10.1f}{measured:>14}{error:+15.1%}"
        )
    by_mean, by_setup = ([run["measured_ms"] for run in runs[f"least {name}"]] for name in LATENCIES)
    gains = [a - b for a, b in zip(by_mean, by_setup, strict=True)]
    print(
        f"The least setup-latency measures {with_interval(gains)} ms below the least avg-latency.\n",
        flush=True,
    )


def main():
    for network in NETWORKS:
        compare(network)


if __name__ == "__main__":
    main()
