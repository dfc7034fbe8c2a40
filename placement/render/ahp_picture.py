"""The control paths, and the radar chart of Table 6's five sets of preferences."""

from collections import Counter
from itertools import pairwise

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from placement.ahp.paths import PathBook
from placement.ahp.planning import AhpPlan, case_studies
from placement.ahp.preferences import CASE_STUDIES
from placement.problem import Problem, numbered
from placement.render.pictures import colour, draw_map, new_figure


def draw(problem: Problem, plan: AhpPlan, title: str) -> Figure:
    """The map with AHP's control paths, beside the radar chart."""
    figure = new_figure(title, 14, 6.2)
    grid = figure.add_gridspec(1, 2, width_ratios=[1.9, 1])
    axes, paths = figure.add_subplot(grid[0]), plan.ahp.paths
    points = dict(
        zip(
            problem.names,
            draw_map(axes, problem, {switch: path[-1] for switch, path in paths.items()}),
            strict=True,
        )
    )
    for index, site in enumerate(plan.sites):
        uses = Counter(
            tuple(sorted(link)) for path in paths.values() if path[-1] == site for link in pairwise(path)
        )
        widths = [1 + 7 * count / max(plan.ahp.max_link_use, 5) for count in uses.values()]
        lines = [(points[a], points[b]) for a, b in uses]
        axes.add_collection(
            LineCollection(lines, colors=[colour(index)], linewidths=widths, alpha=0.7, zorder=2)
        )
    axes.set_title("Control paths; a wider link carries more of them", fontsize=10)

    arrays = numbered(problem)
    values = case_studies(arrays, PathBook(arrays), arrays.find_sites(plan.sites))
    shares = values / np.where(values.max(axis=0) > 0, values.max(axis=0), 1)
    radar, angles = figure.add_subplot(grid[1], projection="polar"), np.radians([90, 210, 330, 90])
    for number, (name, row) in enumerate(zip(CASE_STUDIES, shares, strict=True)):
        radar.plot(
            angles,
            [*row, row[0]],
            ("-", "--", "-.", ":", "-")[number],
            linewidth=3.2 - 0.45 * number,
            label=name,
        )
    radar.set_xticks(angles[:3], ["total latency", "total\nhops", "maximum\nlink use"])
    radar.tick_params(axis="x", pad=12)
    radar.tick_params(axis="y", labelsize=8, labelcolor="0.4")
    radar.set_ylim(0, 1.02)
    radar.legend(
        title="Preferences that stress",
        loc="upper center",
        bbox_to_anchor=(0.5, -0.04),
        ncols=3,
        frameon=False,
        fontsize=9,
    )
    radar.set_title(
        "These sites under five sets of preferences,\nas shares of the worst", fontsize=10, pad=14
    )
    return figure
