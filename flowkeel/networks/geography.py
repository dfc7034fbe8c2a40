"""Positions on the Earth: distances between them, and positions for the nodes that have none."""

import math
from collections.abc import Sequence

EARTH_RADIUS_KM = 6371.0
KM_PER_MS = 200.0

Position = tuple[float, float]
"""Longitude and latitude, or x and y."""


def great_circle_km(a: Position, b: Position) -> float:
    """The distance over the Earth's surface. It is exactly the same in both directions."""
    (lon_a, lat_a), (lon_b, lat_b) = (map(math.radians, position) for position in sorted((a, b)))
    haversine = (
        math.sin((lat_b - lat_a) / 2) ** 2
        + math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    )
    return 2 * EARTH_RADIUS_KM * math.asin(min(1.0, math.sqrt(haversine)))


def locate(known: Sequence[Position | None], links: Sequence[tuple[int, int]]) -> list[Position]:
    """Put each node without a position at the mean of its neighbours', on the sphere.

    A node that is joined to no located one goes to the mean of them all.
    """
    if all(known):
        return [position for position in known if position]
    import numpy as np
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    lost = np.array([position is None for position in known])
    lon, lat = np.radians([position or (0.0, 0.0) for position in known]).T
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    ends = np.array(
        [*{(a, b) for link in links for a, b in (link, link[::-1]) if a != b}], dtype=int
    ).reshape(-1, 2)
    joined = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(known), len(known)))[lost]
    pull = 1e-14  # towards the overall mean; it decides only where nothing else does
    system = sparse.diags_array(joined.sum(axis=1) + pull) - joined[:, lost]
    x, y, z = (
        spsolve(
            sparse.csc_array(system), joined[:, ~lost] @ points[~lost] + pull * points[~lost].mean(axis=0)
        )
        .reshape(-1, 3)
        .T
    )
    # Rounding puts a node whose only neighbour is located exactly on it.
    found = iter(np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(9).T.tolist())
    return [position or tuple(next(found)) for position in known]
