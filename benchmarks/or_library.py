"""`place best` on OR-Library's p-median files, with 30 s each, against the published optima.

spopt solves the first few as integer programs, with the same HiGHS and the same limit; its time includes
building the model.
"""

import argparse
import time

import numpy as np
import pulp
from spopt.locate import PCenter, PMedian

from placement import Problem, best, read_topology
from tests.support.data import DATA, or_library_k, published_optima

LIMIT_S, WITH_SPOPT = 30, 6


def with_spopt(problem, k, objective):
    start, distance = time.perf_counter(), problem.distances
    if objective == "avg-latency":
        model = PMedian.from_cost_matrix(distance, np.ones(len(distance)), k)
    else:
        model = PCenter.from_cost_matrix(distance, k)
    model.problem.solve(pulp.HiGHS(msg=False, timeLimit=LIMIT_S, gapRel=0))
    return time.perf_counter() - start, model.problem.objective.value()


def main():
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--ours-only", action="store_true", help="skip spopt")
    with_peer = 0 if options.parse_args().ours_only else WITH_SPOPT
    files = sorted((DATA / "orlib").glob("pmed[0-9]*.txt"), key=lambda file: int(file.stem[4:]))
    for objective, source in (("avg-latency", "pmedopt.txt"), ("max-latency", "kcenteropt.txt")):
        optima, rows = published_optima(source), []
        print(
            f"{objective}\nfile     nodes    k  published  found  proven  seconds   spopt: "
            "found  seconds  ratio"
        )
        for file in files:
            problem, k = Problem(read_topology(file)), or_library_k(file)
            found = best(problem, k, objective, time_limit_s=LIMIT_S)
            value = round(found.value * (len(problem.names) if objective == "avg-latency" else 1))
            rows.append((value / optima[file.stem] - 1, found.optimal, found.seconds))
            line = f"{file.stem:8}{len(problem.names):6}{k:5}{optima[file.stem]:11}"
            line += f"{value:7}{found.optimal!s:>8}{found.seconds:9.2f}"
            if len(rows) <= with_peer:
                seconds, theirs = with_spopt(problem, k, objective)
                line += f"{theirs or float('nan'):15.0f}{seconds:9.1f}{seconds / found.seconds:7.0f}"
            print(line, flush=True)
        gaps, proofs, seconds = zip(*rows, strict=True)
        print(
            f"{gaps.count(0)} of {len(rows)} at the optimum, worst {max(gaps):.3%} above; "
            f"{sum(proofs)} proven; median {np.median(seconds):.2f} s\n"
        )


if __name__ == "__main__":
    main()
