"""k-median and k-center, against brute force and published optima."""

import csv
import itertools
import random

import pytest

from placement import Problem, best, read_topology
from placement.base.names import OBJECTIVES
from tests.placement.oracle import Oracle, random_graph
from tests.support.data import DATA, needs_data, or_library_k, published_optima


@pytest.mark.parametrize("objective", OBJECTIVES[:2])
@pytest.mark.parametrize("seed", range(30))
def test_best_is_brute_forces(seed, objective):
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
@pytest.mark.parametrize("name", ["pmed1", "pmed2", "pmed5", "pmed6", "pmed9"])
def test_or_library(name):
    file = DATA / "orlib" / f"{name}.txt"
    problem, k = Problem(read_topology(file)), or_library_k(file)
    median, center = best(problem, k), best(problem, k, "max-latency")
    assert (round(median.value * len(problem.names)), median.optimal) == (
        published_optima("pmedopt.txt")[name],
        True,
    )
    assert (center.value, center.optimal) == (published_optima("kcenteropt.txt")[name], True)
