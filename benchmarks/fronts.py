"""How close the heuristics come to exact fronts (delta1): in equal time, and in equal evaluations.

The networks are the Topology Zoo's connected ones of 25 to 50 nodes, each with the least k from 5 up that
gives a million placements. NSGA-II is pymoo's. It evaluates placements with our compiled kernel, but its own
loop is Python, so equal time on one core buys it far fewer evaluations than ours.
"""

import itertools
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
from placement.multi.methods import THESIS_BUDGET, nondominated
from placement.objectives.evaluator import Evaluator
from placement.problem import numbered
from tests.support.data import DATA

SECONDS = 1.0
EVALUATIONS, SEEDS = THESIS_BUDGET, (1, 2)
TWO = ("avg-latency", "imbalance")


def nsga2(problem, k, termination, seed=1):
    """The front of everything that it evaluated, which is better than its last population."""
    nodes, rng, seen = len(problem.names), np.random.default_rng(seed), []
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
    minimize(Placing(n_var=k, n_obj=5), algorithm, termination, seed=seed, copy_algorithm=False)
    values = np.concatenate(seen)
    return values[nondominated(values)], len(values)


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
    row = {}
    fronts = (
        pareto(problem, k, method="local", time_limit_s=SECONDS),
        timed(problem, k, DEFAULT_OBJECTIVES, "psa", SECONDS),
    )
    found = {front.method: (front.values, front.evaluated) for front in fronts}
    for name, (values, evaluated) in (found | {"NSGA-II": nsga2(problem, k, ("time", SECONDS))}).items():
        row[f"equal time, {name}"] = deltas(five.values, values, ranges)[0]
        row[f"millions of evaluations, {name}"] = evaluated / 1e6
    for name in ("local", "psa", "NSGA-II"):
        fronts = (
            nsga2(problem, k, ("n_eval", EVALUATIONS), seed)[0]
            if name == "NSGA-II"
            else pareto(problem, k, method=name, budget=EVALUATIONS, seed=seed).values
            for seed in SEEDS
        )
        row[f"equal evaluations, {name}"] = np.mean([deltas(five.values, each, ranges)[0] for each in fronts])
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
                compare(
                    Problem(graph, external_sites=True),
                    next(k for k in range(5, 16) if math.comb(len(graph), k) >= 10**6),
                )
            )
    print(f"{len(rows)} networks, in {time.monotonic() - start:.0f} s{'mean':>22}  median     90%")
    for name in rows[0]:
        values = [row[name] for row in rows]
        print(f"{name:36}{np.mean(values):9.5f}{np.median(values):8.4f}{np.quantile(values, 0.9):8.4f}")
    for basis, rival in itertools.product(("equal time", "equal evaluations"), ("psa", "NSGA-II")):
        leads = np.array([row[f"{basis}, {rival}"] - row[f"{basis}, local"] for row in rows])
        closer, farther = sum(leads > 1e-12), sum(leads < -1e-12)
        print(f"{basis}: local is closer than {rival} on {closer}, and farther on {farther}")


if __name__ == "__main__":
    main()
