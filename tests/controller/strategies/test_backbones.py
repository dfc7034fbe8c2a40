"""`adaptive` beside the linear program, on published networks and measured traffic."""

import random

import numpy as np
import pytest

from tests.support.backbones import Backbone, InProcess, OverRest
from tests.support.data import needs_data

pytestmark = needs_data


@pytest.mark.parametrize(
    ("name", "driver"), [("Abilene", OverRest), ("Nsfnet", InProcess), ("AttMpls", InProcess)]
)
def test_it_comes_close_to_the_optimum_with_few_moves_and_short_paths(name, driver):
    """Over REST, timing decides where the flows start out. That moves Nsfnet's result by a few percent."""
    net = Backbone.repetita(name)
    rates, optimum = net.rates(net.matrices[0]), net.optimum(net.matrices[0])
    with driver(net, "adaptive") as controller:
        first = list(controller.paths)
        moves = [controller.report(rates)[0] for _ in range(12)]
    assert net.peak(first, rates) > 1.2 * optimum
    assert optimum * 0.9999 <= net.peak(controller.paths, rates) <= 1.03 * optimum
    assert sum(moves) <= 0.15 * len(rates)
    assert (net.stretch(controller.paths, rates) < 1.3, moves[-1]) == (True, 0)


def test_it_keeps_up_with_half_a_day_of_abilene():
    net = Backbone.abilene_week(seed=3)
    matrices = net.matrices[864:1008]
    optima = np.array([net.optimum(matrix) for matrix in matrices])
    factor, controller, ratios, moves = 0.7 / np.median(optima), InProcess(net, "adaptive"), [], []
    for matrix, optimum in zip(matrices * factor, optima * factor, strict=True):
        ratios.append(net.peak(controller.paths, net.rates(matrix)) / optimum)
        moves.append(controller.report(net.rates(matrix))[0])
    assert np.median(ratios) < 1.06
    assert max(moves) <= 0.02 * len(net.keys)


@pytest.mark.parametrize("seed", range(3))
def test_moves_die_out_under_distorted_reports(seed):
    net, rng = Backbone.repetita("Abilene", seed=seed), random.Random(seed)
    rates, controller = net.rates(net.matrices[0]), InProcess(net, "adaptive")
    moves = [controller.report(rates, percent=20, rng=rng)[0] for _ in range(80)]
    assert sum(moves[40:]) <= 1
    assert net.peak(controller.paths, rates) < 1.05 * net.optimum(net.matrices[0])
