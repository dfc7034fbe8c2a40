import itertools
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymcdm import methods, normalizations
from pymcdm import weights as peer_weights
from scipy.stats import spearmanr

from flowkeel import InputError, RunError
from placement import Front, Placement, agreement, best, concordance, decide, pareto, read_topology
from placement.base.names import RANKINGS, WEIGHTINGS
from placement.decision import score, weigh


def front_of(rows, names="abc"):
    names = tuple(names[: len(rows[0])])
    placements = tuple(
        Placement((str(index),), dict(zip(names, row, strict=True))) for index, row in enumerate(rows)
    )
    return Front(None, names, placements, "given", True, len(rows), 0)


@pytest.mark.filterwarnings("ignore:Alternatives with indices")
@pytest.mark.parametrize("seed", range(10))
def test_weights_and_scores_match_pymcdm(seed):
    values = np.random.default_rng(seed).uniform(1, 9, (8, 3))
    merit = 1 - values / (values.max(axis=0) + values.min(axis=0))
    weights, costs = weigh(values, "entropy"), -np.ones(3)
    np.testing.assert_allclose(weights, peer_weights.entropy_weights(merit))
    np.testing.assert_allclose(weigh(values, "sd"), peer_weights.standard_deviation_weights(merit))
    spread = merit.std(axis=0) / merit.mean(axis=0)
    np.testing.assert_allclose(weigh(values, "cv"), spread / spread.sum())
    linear = normalizations.linear_normalization
    np.testing.assert_allclose(score(values, weights, "saw"), methods.WSM(linear)(values, weights, costs))
    np.testing.assert_allclose(score(values, weights, "mew"), methods.WPM(linear)(values, weights, costs))
    np.testing.assert_allclose(
        score(values, weights, "vikor"), 1 - methods.VIKOR()(values, weights, costs), atol=1e-9
    )
    topsis = methods.TOPSIS(normalizations.vector_normalization)
    np.testing.assert_allclose(score(values, weights, "topsis"), topsis(values, weights, costs))


@pytest.mark.filterwarnings("error")
@given(
    st.integers(1, 3).flatmap(
        lambda m: st.lists(
            st.lists(st.integers(-1, 2).map(float), min_size=m, max_size=m), min_size=1, max_size=4
        )
    )
)
def test_zeros_constants_and_single_points_give_a_ranking(rows):
    front = front_of(rows)
    for weighting, ranking in itertools.product(WEIGHTINGS, RANKINGS):
        decision = decide(front, weighting=weighting, ranking=ranking)
        assert (len(decision.ranked), sum(decision.weights.values())) == (len(rows), pytest.approx(1))
        assert all(map(math.isfinite, decision.scores))


@pytest.mark.parametrize("rows", [[[1, 2]], [[1, 2], [2, 1]], [[0, 5, 3], [1, 4, 3]]])
def test_agreement_on_tiny_fronts_is_finite(rows):
    found = agreement(front_of(rows))
    assert np.isfinite(
        [*found.luce_log_probability, *found.mallows_log_probability, *np.ravel(found.kendall)]
    ).all()


def test_an_imbalance_of_0_does_not_hide_the_other_objectives():
    assert [
        p.sites[0] for p in decide(front_of([[0, 100], [1, 2], [2, 1.9]]), weighting="uniform").ranked
    ] == ["1", "2", "0"]


def test_own_weights_thresholds_and_the_vote():
    front = front_of([[1, 9], [3, 3], [9, 1], [2, 6]])
    assert decide(front, weights={"b": 5}).choice.sites == ("2",)
    assert decide(front, weights={"b": 5}, at_most={"A": 2}).choice.sites == ("3",)
    firsts = Counter(decide(front, weighting=w, ranking=r).choice.sites for w in WEIGHTINGS for r in RANKINGS)
    vote = decide(front, ranking="vote")
    assert (vote.choice.sites, vote.scores[0]) == firsts.most_common(1)[0]
    with pytest.raises(RunError, match="a 1"):
        decide(front, at_most={"a": 0.5})
    for weights in ({"z": 1}, {"a": -1}, {"a": 0}, {"a": math.inf}):
        with pytest.raises(InputError):
            decide(front, weights=weights)


def test_the_default_spreads_four_controllers_over_a_continent_and_says_what_that_costs():
    graph = read_topology("os3e")
    front = pareto(graph, 4)
    ours, thesis = decide(front), decide(front, weighting="entropy")
    assert ours.choice.objectives["avg-latency"] <= 1.1 * best(graph, 4, "avg-latency").value
    assert ours.choice.objectives["max-latency"] <= 1.25 * best(graph, 4, "max-latency").value
    assert ("gives up avg-controller-latency" in ours.reason, ours.warnings) == (True, ())
    assert thesis.choice == decide(front, ranking="mew").choice
    assert {site.partition(",")[0] for site in thesis.choice.sites} >= {"Philadelphia", "New York", "Ashburn"}
    assert "far from the best latency: its avg-latency is 9.39" in thesis.warnings[0]


@pytest.mark.parametrize(
    ("names", "rows", "chosen"),
    [
        (("avg-latency", "imbalance"), [[10, 9], [10.5, 1], [30, 0]], 1),
        (("avg-latency", "imbalance"), [[10, 9], [13, 1], [30, 0]], 0),
        (("max-latency", "controllers"), [[100, 1], [40, 2], [30, 3], [27, 4], [25, 5]], 1),
        (("avg-latency-controller-failures", "rent"), [[9, 0], [4, 70], [3, 100]], 2),
        (("imbalance", "rent"), [[0, 100], [2, 20], [9, 0]], 1),
        (("avg-latency", "rent"), [[0, 100], [2, 20]], 0),
    ],
)
def test_by_default_other_objectives_decide_only_between_near_equals(names, rows, chosen):
    decision = decide(front_of(rows, names))
    assert (decision.choice.sites, sum(decision.weights.values())) == ((str(chosen),), pytest.approx(1))


@given(st.permutations(range(6)), st.permutations(range(6)))
def test_pairwise_measures(a, b):
    def agree(items):
        return all((a[i] < a[j]) == (b[i] < b[j]) for i, j in itertools.combinations(items, 2))

    x, y = np.array(a), np.array(b)
    assert concordance.gordon(x, y) == max(
        n for n in range(1, 7) if any(map(agree, itertools.combinations(range(6), n)))
    )
    assert concordance.kendall(x, y) == pytest.approx(
        2 * sum(map(agree, itertools.combinations(range(6), 2))) / 15 - 1
    )
    assert concordance.spearman(x, y) == pytest.approx(spearmanr(a, b).statistic)


def test_luce_and_mallows_recover_the_models_that_made_the_rankings():
    rng, orders = np.random.default_rng(1), list(itertools.permutations(range(3)))
    worth = np.array([6.0, 3, 1])
    luce = [worth[a] / 10 * worth[b] / (worth[b] + worth[c]) for a, b, c in orders]
    mallows = np.array([0.4 ** sum(i > j for i, j in itertools.combinations(order, 2)) for order in orders])
    for chances, fit in (
        (luce, concordance.luce),
        (mallows / mallows.sum(), lambda ranks: concordance.mallows(ranks)[1]),
    ):
        drawn = rng.choice(6, 1500, p=chances)
        found = np.exp(fit(np.argsort(np.array(orders)[drawn], axis=1)))
        np.testing.assert_allclose(found, np.array(chances)[drawn], atol=0.03)


def test_tables_3_3_and_3_4():
    found = agreement(pareto(read_topology("os3e"), 4, ["avg-latency", "max-latency", "imbalance"]))
    saw, mew, vikor = map(found.methods.index, ("entropy-saw", "entropy-mew", "uniform-vikor"))
    assert (found.kendall[saw][mew], found.gordon[saw][mew]) == (pytest.approx(1), 10)
    assert found.kendall[saw][vikor] < 0
