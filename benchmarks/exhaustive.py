"""Exact fronts of about 50 nodes at k = 7, beside a chunked numpy evaluation; and Kdl in 10 s.

numpy only evaluates the five objectives, for the first million placements, and keeps no front. Our times are
those of the whole command, from starting Python to the last line of JSON. The search was tuned on TUNED_ON.
"""

import itertools
import json
import math
import resource
import time

import numpy as np

from flowkeel.cores import cores
from placement import Problem, best, pareto, read_topology
from tests.support.data import DATA
from tests.support.service import flowkeel

K, CHUNK, CHUNKS = 7, 2000, 500
TUNED_ON = {"germany50", "Surfnet", "Iris", "Cudi"}


def evaluate_with_numpy(distance, sites):
    rows = distance[sites]
    near, owner = rows.min(axis=1), rows.argmin(axis=1)
    loads = np.bincount(
        (owner + K * np.arange(len(sites))[:, None]).ravel(), minlength=K * len(sites)
    ).reshape(-1, K)
    a, b = np.triu_indices(K, 1)
    between = distance[sites[:, a], sites[:, b]]
    return np.column_stack(
        [
            near.mean(axis=1),
            near.max(axis=1),
            between.mean(axis=1),
            between.max(axis=1),
            np.ptp(loads, axis=1),
        ]
    )


def numpy_rate(problem):
    placements = itertools.islice(itertools.combinations(range(len(problem.names)), K), CHUNK * CHUNKS)
    chunks = np.fromiter(itertools.chain.from_iterable(placements), np.int8).reshape(CHUNKS, CHUNK, K)
    start = time.perf_counter()
    for chunk in chunks:
        values = evaluate_with_numpy(problem.distances, chunk.astype(np.intp))
    rate = CHUNK * CHUNKS / (time.perf_counter() - start)
    ours = problem.evaluate([problem.names[site] for site in chunks[-1, -1]])
    np.testing.assert_allclose(values[-1, :4], list(ours.values())[:4])  # it breaks ties in another way
    return rate


def command(file, method):
    start = time.perf_counter()
    options = "--method", method, "--allow-external", "--largest-component", "--json"
    done = flowkeel("place", "pareto", file, "-k", K, *options)
    return time.perf_counter() - start, json.loads(done.stdout)


def compare(file, problem):
    rate, total = numpy_rate(problem), math.comb(len(problem.names), K)
    runs = [command(file, "auto") for _ in range(3)]
    (slow_s, every), fast_s, found = (
        command(file, "exhaustive"),
        np.median([run[0] for run in runs]),
        runs[0][1],
    )
    assert found["exact"]
    assert [each["sites"] for each in found["front"]] == [each["sites"] for each in every["front"]]
    print(
        f"{file.stem + '*' * (file.stem in TUNED_ON):16}{len(problem.names):5}{len(found['front']):7,}"
        f"{rate / 1e6:12.2f}{slow_s:14.1f}{total / slow_s / rate:5.0f}x"
        f"{fast_s:9.2f}{total / fast_s / rate:5.0f}x{found['seconds']:11.2f}",
        flush=True,
    )


def main():
    problem = Problem(read_topology("os3e"))
    for method in ("exhaustive", "pruned"):  # so that the timed commands find their kernels compiled
        pareto(problem, K, method=method)
    print(f"{cores()} cores. * tuned on")
    print("network         nodes  front  numpy, M/s  exhaustive, s        auto, s       its search, s")
    zoo = sorted((DATA / "topology-zoo" / "graphml").glob("*.graphml"))
    for file in [DATA / "sndlib" / "germany50.txt", *zoo]:
        if 49 <= len(graph := read_topology(file)) <= 60:
            other = Problem(graph, largest_component=True, external_sites=True)
            if 49 <= len(other.names) <= 51:
                compare(file, other)
    print(f"The largest command took {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3:.0f} MB")

    kdl = DATA / "topology-zoo" / "graphml" / "Kdl.graphml"
    pareto(problem, 3, method="local")
    start = time.perf_counter()
    found = json.loads(
        flowkeel("place", "pareto", kdl, "-k", 20, "--time-limit", 10, "--allow-external", "--json").stdout
    )
    print(
        f"Kdl, k = 20, 10 s limit: {len(found['front']):,} placements; "
        f"the whole command took {time.perf_counter() - start:.1f} s"
    )
    for name in ("avg-latency", "max-latency"):
        end, alone = (
            min(entry["objectives"][name] for entry in found["front"]),
            best(Problem(read_topology(kdl), external_sites=True), 20, name),
        )
        print(f"  its least {name} is {end / alone.bound - 1:.1%} above the bound of `place best`")


if __name__ == "__main__":
    main()
