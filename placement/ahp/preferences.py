"""The analytic hierarchy process: weights from pairwise comparisons."""

from collections.abc import Sequence

import numpy as np

from flowkeel.errors import InputError
from placement.base.distances import Array

CASE_STUDIES = {
    "delay": (9, 9, 1),
    "hops": (1 / 9, 1, 9),
    "link use": (1, 1 / 9, 1 / 9),
    "all equal": (1, 1, 1),
    "delay and hops": (1, 5, 5),
}
"""Table 6's five sets of preferences, by what each stresses."""
MAX_CONSISTENCY_RATIO = 0.1

_RANDOM_INDEX = 0.58  # Saaty's, for three criteria


def criteria_weights(prefer: Sequence[float]) -> tuple[Array, float]:
    """Table 2: the weights of delay, hops and link use, and Saaty's consistency ratio.

    >>> (11 * criteria_weights((1, 5, 5))[0]).round(9).tolist()
    [5.0, 5.0, 1.0]
    """
    if len(prefer) != 3 or not all(0.11 <= value <= 9 for value in prefer):
        raise InputError(
            "give three preferences from 1/9 to 9: delay over hops, delay over link use, hops over link use"
        )
    b, c, d = prefer
    matrix = np.array([[1, b, c], [1 / b, 1, d], [1 / c, 1 / d, 1]])
    means = matrix.prod(axis=1) ** (1 / 3)
    return means / means.sum(), max(0.0, float((matrix @ means / means).mean() - 3) / 2 / _RANDOM_INDEX)


def priorities(values: Array) -> Array:
    """Algorithms 3 to 6, for each row of candidates' values. Lower values get more weight."""
    lead = values[:, None, :] - values[:, :, None]
    span = np.ptp(values, axis=1)[:, None, None]
    grade = np.maximum(np.ceil(9 * np.abs(lead) / np.where(span > 0, span, 1) - 1e-9), 1)
    means = np.exp((np.sign(lead) * np.log(grade)).mean(axis=2))
    return np.asarray(means / means.sum(axis=1, keepdims=True))


def favourite(values: Array, weights: Array) -> int:
    """Equation 4: the candidate with the best score; a tie goes to the first."""
    return int((weights @ priorities(values)).round(12).argmax()) if values.shape[1] > 1 else 0
