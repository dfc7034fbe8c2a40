"""Jalili et al.'s Tables 10 and 8, on OS3E; and the time on a graph with very many equal paths."""

import time
from functools import partial

import numpy as np

from placement import Problem, pareto, plan_ahp, read_topology
from placement.ahp import routing
from placement.ahp.cpga import cpga
from placement.ahp.paths import PathBook
from placement.ahp.planning import case_studies
from placement.ahp.preferences import CASE_STUDIES
from placement.problem import numbered

KM_PER_MS, RUNS, PLACEMENTS = 200, 30, 50


def table_10(problem, book):
    def nearest_delay(sites):
        return routing.longest(book, routing.nearest(book, sites))

    search = partial(cpga, book.delay, list(range(34)), 6, nearest_delay, stop=np.zeros(1))
    plans = [plan_ahp(problem, 6, seed=seed) for seed in range(1, RUNS + 1)]
    rows = {
        "nearest, on its own sites": [
            routing.summarise(numbered(problem), book, routing.nearest(book, search(seed=seed)))
            for seed in range(1, RUNS + 1)
        ],
        "nearest, on AHP's sites": [plan.nearest for plan in plans],
        "AHP": [plan.ahp for plan in plans],
        "refined": [plan.refined for plan in plans],
    }
    print(
        f"k = 6, {RUNS} runs: mean (least to most) of the worst latency in 1,000 km, the indicator, "
        "and the maximum link use"
    )
    for name, found in rows.items():
        columns = np.array(
            [
                (each.max_latency * KM_PER_MS / 1000, each.link_load_indicator, each.max_link_use)
                for each in found
            ]
        ).T
        print(
            f"{name:27}",
            *(f"{column.mean():6.2f} ({column.min():.2f} to {column.max():.2f})" for column in columns),
        )


def table_8(problem, book):
    print(
        f"Total latency, total hops and maximum link use over {PLACEMENTS} Pareto placements, "
        "as shares of the worst"
    )
    for k in (3, 4, 5):
        front = pareto(problem, k).placements
        spread = [front[index] for index in np.linspace(0, len(front) - 1, PLACEMENTS).round().astype(int)]
        means = np.mean(
            [
                case_studies(numbered(problem), book, numbered(problem).find_sites(each.sites))
                for each in spread
            ],
            axis=0,
        )
        for name, row in zip(CASE_STUDIES, means / means.max(axis=0), strict=True):
            print(f"k = {k}  {name:15}", *(f"{share:.2f}" for share in row))


def main():
    problem = Problem(read_topology("os3e"))
    table_10(problem, PathBook(numbered(problem)))
    table_8(problem, PathBook(numbered(problem)))
    for what, options in (("two corners", {"sites": ["s1", "s144"]}), ("k = 4", {"k": 4})):
        start = time.perf_counter()
        plan_ahp(read_topology("grid:12x12"), **options)
        print(f"A 12 x 12 grid, {what}: {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    main()
