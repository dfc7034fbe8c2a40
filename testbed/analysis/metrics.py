"""The indicators of Lange's section 4.2.4, for one second each. NaN means that a second does not count."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def throughput(offered_bps: Floats, delivered_bps: Floats, max_bps: float) -> Floats:
    """Equation 4.1, at most 1. A second with no offered traffic does not count."""
    possible = np.where(offered_bps > 0, np.minimum(offered_bps, max_bps), np.nan)
    return np.minimum(delivered_bps / possible, 1.0)


def fairness(ratios: Floats, second: Ints, seconds: int) -> Floats:
    """Equation 4.2, 1 - sigma / sigma_max, over each second's ratios, which are capped at 1.

    >>> fairness(np.array([1.0] * 6 + [0.5] * 6 + [0.3]), np.array([0] * 12 + [2]), 3).tolist()
    [0.5, nan, 1.0]
    """
    count = np.bincount(second, minlength=seconds)
    size, capped = np.maximum(count, 1), np.minimum(ratios, 1.0)
    means = np.bincount(second, capped, seconds) / size
    sigma = np.sqrt(np.bincount(second, (capped - means[second]) ** 2, seconds) / size)
    most = np.sqrt(0.25 - np.where((size > 1) & (size % 2 == 1), 0.25 / size**2, 0))
    return np.where(count > 0, np.maximum(0.0, 1 - sigma / most).round(12), np.nan)


def normalised_fairness(ratios: Floats, second: Ints, seconds: int) -> Floats:
    """Equation 4.2 as the thesis's scripts apply it: to the ratios divided by their sum.

    >>> normalised_fairness(np.array([1.0] * 6 + [0.5] * 6), np.zeros(12, int), 1).round(3).tolist()
    [0.944]
    """
    totals = np.bincount(second, ratios, seconds)[second]
    return fairness(ratios[totals > 0] / totals[totals > 0], second[totals > 0], seconds)


def loss_and_reordering(sent: Ints, received: Ints) -> tuple[int, int]:
    """Count the packets that never arrived, and those that arrived after one sent later (RFC 4737).

    The arguments are packet identities, in the order of sending and of arrival.
    """
    arrivals = received[np.sort(np.unique(received, return_index=True)[1])]
    arrivals = arrivals[np.isin(arrivals, sent)]
    order = np.argsort(sent, kind="stable")
    positions = order[np.searchsorted(sent, arrivals, sorter=order)]
    late = positions < np.maximum.accumulate(positions)
    return int(np.count_nonzero(~np.isin(sent, arrivals))), int(np.count_nonzero(late))


def delays_s(sent: Ints, sent_at: Floats, received: Ints, received_at: Floats) -> Floats:
    """The time that each packet that arrived took. `sent` and `received` are packet identities.

    >>> delays_s(np.array([7, 8, 9]), np.array([0.0, 1, 2]), np.array([9, 7]), np.array([2.5, 4])).tolist()
    [4.0, 0.5]
    """
    _, out, back = np.intersect1d(sent, received, return_indices=True)
    return received_at[back] - sent_at[out]
