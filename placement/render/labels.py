"""On which side of each node its name goes, so that names cover neither each other nor the nodes."""

from collections.abc import Sequence

import numpy as np

from placement.base.distances import Array

SIDES = np.array([(0, -1), (0, 1), (1, 0), (-1, 0), (1, -1), (-1, -1), (1, 1), (-1, 1)])
"""To the right and upwards, with the best liked first."""
_LETTER_WIDTH, _LINE_HEIGHT, _ROUNDS = 0.58, 1.15, 5


def _overlaps(centres: Array, half: Array, others: Array, halves: Array) -> Array:
    """For a box at each of the centres, the area that it shares with the other boxes."""
    low = np.maximum(centres[:, None] - half, others - halves)
    high = np.minimum(centres[:, None] + half, others + halves)
    return np.asarray((high - low).clip(0).prod(axis=2).sum(axis=1))


def offsets(points: Array, names: Sequence[str], radii: Array, room: tuple[float, float]) -> Array:
    """From each node to the middle of its name, on a map that fills `room`. Lengths are in font sizes."""
    points = points * (room / np.maximum(np.ptp(points, axis=0), 1e-9)).min()
    halves = np.array([(len(name) * _LETTER_WIDTH, _LINE_HEIGHT) for name in names]) / 2
    marks = np.column_stack([radii, radii])
    choices = SIDES * (halves[:, None] + (marks[:, None] + 0.2) / np.hypot(*SIDES.T)[:, None])
    chosen = choices[:, 0].copy()
    for _ in range(_ROUNDS):
        for node, half in enumerate(halves):
            others, centres = np.arange(len(names)) != node, points[node] + choices[node]
            covered = _overlaps(centres, half, points[others], marks[others])
            covered += 2 * _overlaps(centres, half, (points + chosen)[others], halves[others])
            chosen[node] = choices[node, covered.argmin()]
    return np.asarray(chosen)
