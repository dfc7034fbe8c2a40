import numpy as np
import pytest

from controller.strategies.adaptive.smoothing import Smoother


def follow(truths, measured):
    smoother, keys = Smoother(), range(truths.shape[1])
    return [smoother.update(keys, row, row) for row in measured]


@pytest.mark.parametrize("seed", range(3))
def test_noise_on_steady_values_is_averaged_out_and_the_error_is_honest(seed):
    truths = np.full((60, 200), 1e6)
    last = follow(truths, truths * np.random.default_rng(seed).uniform(0.8, 1.2, truths.shape))[-1]
    actual = np.sqrt(np.mean((last.values - 1e6) ** 2))
    assert actual < 0.02 * 1e6  # one measurement alone is off by 11.5%
    assert actual < last.errors.mean() < 4 * actual  # that of a long steady value is doubled on purpose


@pytest.mark.parametrize("seed", range(3))
def test_values_that_really_drift_are_followed_with_no_lag(seed):
    truths = 1e6 * np.exp(np.random.default_rng(seed).normal(0, 0.03, (20, 200)).cumsum(axis=0))
    last = follow(truths, truths)[-1]
    assert (last.values, last.errors.max()) == (pytest.approx(truths[-1]), 0)


def test_a_jump_is_believed_at_once():
    truths = np.array([[7e5, 2e5, 2e5]] * 5 + [[6e5, 2e5, 9e5]])
    last = follow(truths, truths)[-1]
    assert (last.values.tolist(), last.jumps.tolist()) == ([6e5, 2e5, 9e5], [-1, 0, 1])
