"""How close the heuristics come to exact fronts (delta1), given equal time on one core.

The networks are the Topology Zoo's connected ones of 25 to 50 nodes, each with the least k from 5 up that
gives a million placements. NSGA-II is pymoo's, and evaluates placements with our compiled kernel.
"""

import math
import time

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core import crossover, mutation, sampling
from pymoo.core import problem as pymoo_problem
from pymoo.optimize import minimize

from flowkeel.networks.network import components
from placement import Problem, front_distance, pareto, read_topology
from placement.base.names import DEFAULT_OBJECTIVES
from placement.front import deltas
from placement.multi.methods import nondominated
from placement.objectives.evaluator import Evaluator
from placement.problem import numbered
from tests.support.data import DATA

SECONDS = 1.0
TWO = ("avg-latency", "imbalance")


def nsga2(problem, k, seconds):
    """The front of everything that it evaluated, which is better than its last population."""
    nodes, rng, seen = len(problem.names), np.random.default_rng(1), []
    evaluator = Evaluator(numbered(problem), DEFAULT_OBJECTIVES, np.arange(nodes))
    evaluator.evaluate(np.arange(k))

    class Placing(pymoo_problem.Problem):
        def _evaluate(self, x, out, *_, **__):
            out["F"] = np.array([evaluator.evaluate(sites) for sites in x]) / evaluator.divisors(k)
            seen.append(out["F"])

    class Subsets(sampling.Sampling):
        def _do(self, _, count, **__):
            return np.sort([rng.choice(nodes, k, replace=False) for _ in range(count)])

    class Union(crossover.Crossover):
        def _do(self, _, x, **__):
            def child(a, b):
                shared = set(a) & set(b)
                return sorted([*shared, *rng.permutation(list(set(a) ^ set(b)))[: k - len(shared)]])

            return np.array(
                [[child(a, b) for a, b in zip(*x.tolist(), strict=True)] for _ in range(2)], dtype=int
            )

    class Swap(mutation.Mutation):
        def _do(self, _, x, **__):
            for sites, slot, new in zip(
                x, rng.integers(k, size=len(x)), rng.integers(nodes, size=len(x)), strict=True
            ):
                sites[slot] = sites[slot] if new in sites else new
            return np.sort(x)

    algorithm = NSGA2(100, sampling=Subsets(), crossover=Union(2, 2), mutation=Swap())
    minimize(Placing(n_var=k, n_obj=5), algorithm, ("time", seconds), seed=1, copy_algorithm=False)
    values = np.concatenate(seen)
    return values[nondominated(values)]


def timed(problem, k, objectives, method, seconds):
    """Run a method that takes a budget, with the budget that fills the time."""
    budget = 20_000
    for share in (0.2, 1):
        trial = pareto(problem, k, objectives, method=method, budget=budget)
        budget = max(380, round(budget * share * seconds / trial.seconds))
    return pareto(problem, k, objectives, method=method, budget=budget)


def compare(problem, k):
    five, two = pareto(problem, k, method="exhaustive"), pareto(problem, k, TWO, method="exhaustive")
    ranges = [found.most - found.least for found in five.statistics.values()]
    psa = timed(problem, k, DEFAULT_OBJECTIVES, "psa", SECONDS)
    row = {
        "local": front_distance(five, pareto(problem, k, method="local", time_limit_s=SECONDS))[0],
        "psa": front_distance(five, psa)[0],
        "NSGA-II": deltas(five.values, nsga2(problem, k, SECONDS), ranges)[0],
    }
    for repeats in (2, 6, 10):  # figure 2.11: all search for two objectives, in PCKM's time
        pckm = pareto(problem, k, TWO, method="pckm", budget=10 * repeats)
        for front in (pckm, *(timed(problem, k, TWO, method, pckm.seconds) for method in ("psa", "random"))):
            values = np.array(
                [list((problem.evaluate(each.sites) | each.objectives).values()) for each in front]
            )
            row[f"n_r {repeats:2}, {front.method}, 2 objectives"] = front_distance(two, front)[0]
            row[f"n_r {repeats:2}, {front.method}, 5 objectives"] = deltas(five.values, values, ranges)[0]
    return row


def main():
    os3e = Problem(read_topology("os3e"))
    reference = pareto(os3e, 6)
    found = np.array(
        [front_distance(reference, pareto(os3e, 6, method="psa", seed=seed)) for seed in range(1, 31)]
    )
    print(
        f"PSA on OS3E, k = 6, 30 seeds: mean delta1 {found[:, 0].mean():.4f}, "
        f"worst {found[:, 0].max():.4f}; mean delta2 {found[:, 1].mean():.3f}"
    )

    rows, start = [], time.monotonic()
    for file in sorted((DATA / "topology-zoo" / "graphml").glob("*.graphml")):
        graph = read_topology(file)
        if 25 <= len(graph) <= 50 and len(components(graph)) == 1:
            rows.append(
                compare(Problem(graph), next(k for k in range(5, 16) if math.comb(len(graph), k) >= 10**6))
            )
    print(f"{len(rows)} networks, in {time.monotonic() - start:.0f} s{'mean':>22}  median     90%")
    for name in rows[0]:
        values = [row[name] for row in rows]
        print(f"{name:36}{np.mean(values):9.5f}{np.median(values):8.4f}{np.quantile(values, 0.9):8.4f}")
    for rival in ("psa", "NSGA-II"):
        wins, losses = (
            sum(row[a] < row[b] - 1e-12 for row in rows) for a, b in (("local", rival), (rival, "local"))
        )
        print(f"local is closer than {rival} on {wins}, and farther on {losses}")


if __name__ == "__main__":
    main()
