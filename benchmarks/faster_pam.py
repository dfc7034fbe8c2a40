"""How soon k-median meets OR-Library's published optima, beside the `kmedoids` package's FasterPAM.

FasterPAM restarts from random sites until it meets the optimum. It gets the matrix in whichever of its
number types, and the number of threads, that is quickest for each file. Both sides have their code loaded
and the distances worked out, and are stopped at the optimum. The figures are medians over the seeds.
"""

import argparse
import itertools
import math
import time

import kmedoids
import numpy as np

from flowkeel.cores import cores
from placement import Problem, read_topology
from placement.base.running import Clock
from placement.problem import numbered
from placement.single.kmedian import KMedian
from tests.support.data import DATA, or_library_k, published_optima


class Reached(Exception):
    pass


def ours(arrays, k, optimum, seed, limit_s):
    class Watched(KMedian):
        def _improve(self, *arguments, **named):
            is_better = super()._improve(*arguments, **named)
            if round(self.value / arrays.scale) <= optimum or time.perf_counter() - start > limit_s:
                raise Reached
            return is_better

    start = time.perf_counter()
    try:
        Watched(arrays.distance, arrays.weights, k, seed, Clock(limit_s)).solve()
    except Reached:
        return seconds if (seconds := time.perf_counter() - start) <= limit_s else math.inf
    raise AssertionError("it ended above the published optimum")


def quickest_settings(distances, k):
    def seconds(setting):
        start = time.perf_counter()
        for seed in range(5):
            kmedoids.fasterpam(setting[0], k, random_state=seed, n_cpu=setting[1])
        return time.perf_counter() - start

    matrices = [distances.round().astype(kind) for kind in (np.int32, np.float32, np.float64)]
    return min(itertools.product(matrices, {1, cores()}), key=seconds)


def theirs(matrix, threads, k, optimum, seed, limit_s):
    start, rng = time.perf_counter(), np.random.default_rng(seed)
    while time.perf_counter() - start < limit_s:
        first = rng.choice(len(matrix), k, replace=False)
        if round(kmedoids.fasterpam(matrix, first, n_cpu=threads).loss) <= optimum:
            return time.perf_counter() - start
    return math.inf


def main():
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--seeds", type=int, nargs="+", default=range(1, 10))
    options.add_argument("--limit", type=float, default=2, help="seconds for each seed")
    chosen, optima, rows = options.parse_args(), published_optima("pmedopt.txt"), []
    print("file     nodes    k    ours, ms  FasterPAM, ms")
    for file in sorted((DATA / "orlib").glob("pmed[0-9]*.txt"), key=lambda file: int(file.stem[4:])):
        problem, k, optimum = Problem(read_topology(file)), or_library_k(file), optima[file.stem]
        arrays, settings = numbered(problem), quickest_settings(problem.distances, k)
        ours(arrays, k, math.inf, 0, math.inf)
        times = [
            (ours(arrays, k, optimum, seed, chosen.limit), theirs(*settings, k, optimum, seed, chosen.limit))
            for seed in chosen.seeds
        ]
        rows.append(1000 * np.median(times, axis=0))
        print(f"{file.stem:8}{len(problem.names):6}{k:5}{rows[-1][0]:12.2f}{rows[-1][1]:15.2f}", flush=True)
    mine, other = np.transpose(rows)
    print(f"sooner on {(mine < other).sum()} of {len(rows)}")
    print(f"the median file takes {np.median(mine):.1f} ms, and {np.median(other):.1f} ms with FasterPAM")
    print(f"not met in {chosen.limit:g} s: ours {np.isinf(mine).sum()}, FasterPAM {np.isinf(other).sum()}")


if __name__ == "__main__":
    main()
