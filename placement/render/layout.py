"""Where to draw each node."""

import numpy as np
from scipy.spatial.distance import cdist

from placement.base.distances import Array
from placement.base.numbered import NumberedProblem

_STRESS_WORK = 3e7


def _on_earth(positions: Array) -> Array:
    """An equirectangular map, cut at the widest gap in longitude so that the Pacific can be in the middle."""
    longitude, latitude = positions[:, 0] % 360, positions[:, 1]
    ordered = np.sort(longitude)
    west = ordered[(np.diff(ordered, append=ordered[0] + 360).argmax() + 1) % len(ordered)]
    return np.column_stack([(longitude - west) % 360 * np.cos(np.radians(np.median(latitude))), latitude])


def _by_hops(problem: NumberedProblem) -> Array:
    """Classical scaling of the hop counts, then some rounds of stress majorisation."""
    count = len(problem.names)
    hops = problem.hops()
    rng = np.random.default_rng(0)
    pivots = hops[:, rng.permutation(count)[:50]] ** 2
    vectors, sizes, _ = np.linalg.svd(
        pivots - pivots.mean(axis=0) - pivots.mean(axis=1, keepdims=True) + pivots.mean(), full_matrices=False
    )
    points = vectors[:, :2] * sizes[:2]
    points = points / max(np.ptp(points), 1e-9) * hops.max() + rng.normal(0, 0.05, points.shape)
    weight = 1 / np.where(hops > 0, hops, np.inf) ** 2
    for _ in range(min(300, int(_STRESS_WORK / count**2))):
        push = weight * hops / np.maximum(cdist(points, points), 1e-9)
        points = (weight @ points + push.sum(axis=1, keepdims=True) * points - push @ points) / weight.sum(
            axis=1, keepdims=True
        )
    return np.asarray(points)


def points(problem: NumberedProblem) -> Array:
    """x to the right and y upwards, by node."""
    network = problem.network
    if network.positions:
        positions = np.array(network.positions)
        return _on_earth(positions) if network.on_earth else positions
    return _by_hops(problem) if len(network.names) > 1 else np.zeros((1, 2))
