"""The exhaustive search on SNDlib's germany50 with k = 7, beside a chunked numpy evaluation; and Kdl in 10 s.

numpy only evaluates the five objectives, for the first two million placements, and keeps no front.
"""

import itertools
import json
import resource
import time

import numpy as np

from placement import Problem, best, pareto, read_topology
from placement.base.running import cores
from tests.support.data import DATA
from tests.support.service import flowkeel

K, CHUNK, CHUNKS = 7, 2000, 1000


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


def main():
    problem = Problem(read_topology(DATA / "sndlib" / "germany50.txt"))
    placements = itertools.islice(itertools.combinations(range(50), K), CHUNK * CHUNKS)
    chunks = np.fromiter(itertools.chain.from_iterable(placements), np.int8).reshape(CHUNKS, CHUNK, K)
    start = time.perf_counter()
    for chunk in chunks:
        values = evaluate_with_numpy(problem.distances, chunk.astype(np.intp))
    numpy_rate = CHUNK * CHUNKS / (time.perf_counter() - start)
    np.testing.assert_allclose(
        values[-1], list(problem.evaluate([problem.names[site] for site in chunks[-1, -1]]).values())
    )

    front = pareto(problem, K, method="exhaustive")
    rate, peak_mb = (
        front.evaluated / front.seconds,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6,
    )
    print(f"numpy       {numpy_rate / 1e6:6.2f} million placements/s, on one core")
    print(f"exhaustive  {rate / 1e6:6.2f} million placements/s, on {cores()} cores: {rate / numpy_rate:.0f}x")
    print(
        f"{front.evaluated:,} placements in {front.seconds:.1f} s; {len(front):,} on the front; "
        f"peak memory {peak_mb:.0f} MB"
    )

    kdl = DATA / "topology-zoo" / "graphml" / "Kdl.graphml"
    pareto(problem, 3, method="local")  # so that the timed command finds its kernels compiled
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
