"""The indicators of Lange's section 4.2.4, for one second each. NaN means that a second does not count."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def throughput(offered_bps: Floats, delivered_bps: Floats, max_bps: float) -> Floats:
    """Equation 4.1, at most 1. A second with no offered traffic does not count."""
    possible = np.where(offered_bps > 0, np.minimum(offered_bps, max_bps), np.nan)
    return np.minimum(delivered_bps / possible, 1.0)


def fairness(ratios: Floats) -> float:
    """Equation 4.2, 1 - sigma / sigma_max, of ratios that are capped at 1.

    >>> fairness(np.array([1.0] * 6 + [0.5] * 6))
    0.5
    """
    count = len(ratios)
    if count < 2:
        return 1.0 if count else math.nan
    most = 0.5 if count % 2 == 0 else math.sqrt(0.25 - 0.25 / count**2)
    return max(0.0, 1 - float(np.std(np.minimum(ratios, 1.0))) / most)


def normalised_fairness(ratios: Floats) -> float:
    """Equation 4.2 as the thesis's scripts apply it: to the ratios divided by their sum.

    >>> round(normalised_fairness(np.array([1.0] * 6 + [0.5] * 6)), 3)
    0.944
    """
    total = ratios.sum()
    return fairness(ratios / total) if total else math.nan


def loss_and_reordering(sent: NDArray[np.int64], received: NDArray[np.int64]) -> tuple[int, int]:
    """Count the packets that never arrived, and those that arrived after one sent later (RFC 4737).

    The arguments are packet identities, in the order of sending and of arrival.
    """
    arrivals = received[np.sort(np.unique(received, return_index=True)[1])]
    arrivals = arrivals[np.isin(arrivals, sent)]
    order = np.argsort(sent, kind="stable")
    positions = order[np.searchsorted(sent, arrivals, sorter=order)]
    late = positions < np.maximum.accumulate(positions)
    return int(np.count_nonzero(~np.isin(sent, arrivals))), int(np.count_nonzero(late))
