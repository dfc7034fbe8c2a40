"""One self-contained page for exploring a front on its network's map."""

from collections.abc import Mapping, Sequence
from typing import Any

from jinja2 import Environment, PackageLoader

from placement.problem import Problem, numbered
from placement.render import layout


def page(
    problem: Problem, entries: Sequence[Mapping[str, Any]], labels: Sequence[str], title: str, note: str
) -> str:
    """`entries` are placements as JSON, with their ranks.

    Lengths go as whole numbers, so that ties break as ours do.
    """
    index = {name: number for number, name in enumerate(problem.names)}
    arrays = numbered(problem)
    data = {
        "names": problem.names,
        "points": layout.points(arrays).round(6).tolist(),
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
