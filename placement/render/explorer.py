"""One self-contained page for exploring a front on its network's map."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader

from placement.base.distances import Array
from placement.problem import Problem, numbered
from placement.render import layout
from placement.render.labels import offsets

_FONT, _RADIUS, _WIDTH, _HEIGHT = 9, 6, 560, 350
"""The map in explorer.js, in pixels."""
_NAMED_NODES, _MAX_ARRANGED_NODES = 40, 400


def _name_offsets(points: Array, names: Sequence[str]) -> list[list[float]]:
    """In pixels. A larger network shows its names only when zoomed in, so they are arranged for that zoom."""
    if len(names) > _MAX_ARRANGED_NODES:
        return [[0, -_RADIUS - _FONT * 0.8]] * len(names)
    scale = max(1, len(names) / _NAMED_NODES) ** 0.5 / _FONT
    found = offsets(points, names, np.full(len(names), _RADIUS / _FONT), (_WIDTH * scale, _HEIGHT * scale))
    return [[round(x, 1), round(y, 1)] for x, y in (found * _FONT).tolist()]


def page(
    problem: Problem, entries: Sequence[Mapping[str, Any]], labels: Sequence[str], title: str, note: str
) -> str:
    """`entries` are placements as JSON, with their ranks.

    Lengths go as whole numbers, so that ties break as ours do.
    """
    index = {name: number for number, name in enumerate(problem.names)}
    arrays = numbered(problem)
    points = layout.points(arrays)
    data = {
        "names": problem.names,
        "points": points.round(6).tolist(),
        "offsets": _name_offsets(points, problem.names),
        "weights": (arrays.weights / arrays.weight_scale).tolist(),
        "links": [
            [*ends, length]
            for ends, length in zip(arrays.ends.tolist(), arrays.lengths.tolist(), strict=True)
        ],
        "scale": arrays.scale,
        "unit": problem.unit,
        "diameter": problem.diameter,
        "labels": labels,
        "front": [
            {
                "sites": [index[site] for site in entry["sites"]],
                "values": list(entry["objectives"].values()),
                "rank": entry["rank"],
                "owners": [index[site] for site in entry["assignment"].values()]
                if "assignment" in entry
                else None,
            }
            for entry in entries
        ],
    }
    templates = Environment(loader=PackageLoader("placement.render"), autoescape=True)
    return templates.get_template("explorer.html").render(
        title=title, note=note, warnings=problem.warnings, data=data
    )
