"""k-median and k-center, against brute force and published optima."""

import csv
import itertools
import random

import numpy as np
import pytest

from placement import Problem, best, optimum, read_topology
from placement.base.names import OBJECTIVES
from placement.base.running import Clock
from placement.single import kmedian
from placement.single.enumeration import Enumeration
from tests.placement.oracle import Oracle, random_graph
from tests.support.data import DATA, needs_data, or_library_k, published_optima


@pytest.mark.parametrize("objective", OBJECTIVES[:2])
@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("small_effort", [0, 10**9], ids=["searched", "enumerated"])
def test_best_is_brute_forces(seed, objective, small_effort, monkeypatch):
    monkeypatch.setattr(optimum, "_SMALL_EFFORT", small_effort)
    rng, graph = random.Random(seed), random_graph(seed, 11)
    weights, allowed = {node: rng.randint(1, 4) for node in graph}, list(graph)[seed % 3 :]
    k, oracle = rng.randint(1, 5), Oracle(graph, weights)
    found = best(Problem(graph, sites=allowed, weights=weights), k, objective)
    least = min(oracle.value(objective, sites) for sites in itertools.combinations(allowed, k))
    assert (oracle.value(objective, found.sites), found.optimal, len(set(found.sites) & set(allowed))) == (
        least,
        True,
        k,
    )
    assert found.bound == found.value == pytest.approx(float(least))


@pytest.mark.parametrize("seed", range(45))
def test_branching_finds_the_optimum_without_local_search(seed, monkeypatch):
    """Costs that are no distances leave the Lagrangian bound a wide gap."""
    setting = [("_BRANCHES_BEFORE_HIGHS", -1), ("_BRANCHES_BEFORE_HIGHS", 0), ("_MAX_STORED_PRICES", 0)]
    monkeypatch.setattr(kmedian, *setting[seed % 3])

    def take(self, sites, rounds=0, is_fresh=False):
        if (value := cost[:, sites].min(axis=1) @ weight) < self.value:
            self.sites, self.value = np.array(sites), value
        return False

    monkeypatch.setattr(kmedian.KMedian, "_improve", take)
    rng, k = np.random.default_rng(seed), 2 + seed % 5
    cost, weight = rng.integers(0, 10 ** (2 + seed % 7), (40, 22)) * 1.0, rng.integers(0, 4, 40) * 1.0
    search, every = kmedian.KMedian(cost, weight, k, seed, Clock(60)), Enumeration(cost.T, weight, k)
    search.solve()
    every.solve()
    assert search.value == search.bound == every.value


@needs_data
def test_hellers_optima(os3e):
    with (DATA / "os3e" / "heller_optima.csv").open() as file:
        for row in csv.DictReader(file):
            found = best(os3e, int(row["k"]), f"{row['objective']}-latency")
            miles = found.value * 200 * 6370 / 6371 / 1.609344
            assert (miles, found.optimal) == (
                pytest.approx(float(row["miles_radius_6370km"]), rel=1e-6),
                True,
            )


@needs_data
@pytest.mark.parametrize("name", ["pmed1", "pmed2", "pmed5", "pmed6", "pmed9", "pmed17", "pmed20"])
def test_or_library(name):
    file = DATA / "orlib" / f"{name}.txt"
    problem, k = Problem(read_topology(file)), or_library_k(file)
    median, center = best(problem, k), best(problem, k, "max-latency")
    assert (round(median.value * len(problem.names)), median.optimal) == (
        published_optima("pmedopt.txt")[name],
        True,
    )
    assert (center.value, center.optimal) == (published_optima("kcenteropt.txt")[name], True)
