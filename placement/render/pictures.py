"""Maps and fronts as figures."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from flowkeel.text import figure_text
from placement.base.distances import Array
from placement.front import Front, Placement
from placement.problem import Problem, numbered
from placement.render import layout
from placement.render.labels import offsets

MAX_LABELLED_NODES = 40
MAX_LABELLED_SITES = 30
_NAME_POINTS, _SITE_AREA = 6.5, 150
_HALO = [patheffects.withStroke(linewidth=2, foreground="white")]

Colour = tuple[float, float, float, float]


def colour(index: int) -> Colour:
    """The colour of the site with this position in a placement."""
    return colormaps["tab20"](2 * index % 20 + index // 10 % 2)


def new_figure(title: str, width: float = 13, height: float = 5.6) -> Figure:
    """An empty figure whose title may hold a user's text."""
    figure = Figure(figsize=(width, height), layout="constrained")
    figure.suptitle(figure_text(title), fontweight="bold", wrap=True)
    return figure


def _write_names(axes: Axes, points: Array, names: Sequence[str], sites: Sequence[int], area: float) -> None:
    is_site = np.isin(range(len(names)), sites)
    shown = ["" if site else name[:30] for name, site in zip(names, is_site, strict=True)]
    radii = np.sqrt(area + _SITE_AREA * is_site) / 2 / _NAME_POINTS
    width, height = np.array(axes.bbox.size) * 72 / axes.figure.dpi / _NAME_POINTS
    for name, point, offset in zip(
        shown, points, offsets(points, shown, radii, (width, height)), strict=True
    ):
        if name:
            axes.annotate(
                figure_text(name),
                tuple(point),
                tuple(offset * _NAME_POINTS),
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize=_NAME_POINTS,
                color="0.35",
                path_effects=_HALO,
            )


def draw_nodes(
    axes: Axes, points: Array, names: Sequence[str], colours: Sequence[Colour], sites: Sequence[int]
) -> None:
    """Sites are large and numbered, and named in a legend, since they may lie close together."""
    size = float(np.clip(2500 / len(names), 6, 45))
    axes.scatter(points[:, 0], points[:, 1], s=size, c=colours, zorder=3, linewidths=0)
    axes.scatter(
        points[sites, 0],
        points[sites, 1],
        s=_SITE_AREA + size,
        c=[colours[site] for site in sites],
        edgecolors="black",
        linewidths=1.5,
        zorder=4,
    )
    if len(names) <= MAX_LABELLED_NODES:
        _write_names(axes, points, names, sites, size)
    keys = []
    for number, site in enumerate(sites if len(sites) <= MAX_LABELLED_SITES else (), 1):
        x, y = points[site]
        axes.text(
            x,
            y,
            str(number),
            ha="center",
            va="center_baseline",
            fontsize=8,
            fontweight="bold",
            path_effects=_HALO,
            zorder=6,
        )
        keys.append(
            Line2D(
                [],
                [],
                color=colours[site],
                marker="o",
                linestyle="",
                label=figure_text(f"{number}  {names[site][:40]}"),
            )
        )
    if keys:
        axes.legend(
            handles=keys,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=4 if len(keys) != 5 else 3,
            frameon=False,
            fontsize=8.5,
            handletextpad=0.1,
            columnspacing=1,
        )
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.06)
    axes.axis("off")


def draw_map(
    axes: Axes, problem: Problem, assignment: Mapping[str, str], idle: Collection[str] = ()
) -> Array:
    """Each node has its site's colour. `idle` sites are shown though they serve none. Returns the points."""
    points, ends = layout.points(numbered(problem)), numbered(problem).ends
    in_use = {*assignment.values(), *idle}
    sites = [node for node, name in enumerate(problem.names) if name in in_use]
    colours = {problem.names[site]: colour(index) for index, site in enumerate(sites)}
    width = 1.0 if len(ends) < 1500 else 0.2
    axes.add_collection(LineCollection(list(points[ends]), colors="0.78", linewidths=width, zorder=1))
    shades = [colours[name if name in in_use else assignment[name]] for name in problem.names]
    draw_nodes(axes, points, problem.names, shades, sites)
    return points


def placement_figure(problem: Problem, assignment: Mapping[str, str], title: str) -> Figure:
    """One placement on its network's map."""
    figure = new_figure(title, 10, 6.5)
    draw_map(figure.add_subplot(), problem, assignment)
    return figure


def front_figure(front: Front, choice: Placement, labels: Sequence[str], title: str) -> Figure:
    """The first four objectives are x, y, colour and size."""
    figure = new_figure(
        f"{title}: {'exact' if front.exact else 'approximate'} front of {len(front):,} placement(s)"
    )
    grid = figure.add_gridspec(1, 2, width_ratios=[1, 1.45])
    axes, values, labels = figure.add_subplot(grid[0]), front.values, list(map(figure_text, labels))
    x, y = values[:, 0], values[:, min(1, len(labels) - 1)]
    size = np.full(len(front), np.clip(6000 / len(front), 5, 55))
    if len(labels) > 3:
        size *= 0.3 + 1.7 * (values[:, 3] - values[:, 3].min()) / (np.ptp(values[:, 3]) or 1)
        axes.set_title(f"Larger points have a higher {labels[3]}", fontsize=9, loc="left")
    dots = axes.scatter(
        x,
        y,
        s=size,
        c=values[:, 2] if len(labels) > 2 else "#0072B2",
        alpha=0.85,
        linewidths=0,
        rasterized=len(front) > 3000,
    )
    if len(labels) > 2:
        figure.colorbar(dots, ax=axes, label=labels[2])
    row = front.placements.index(choice)
    axes.scatter(
        x[row], y[row], s=240, facecolors="none", edgecolors="#D55E00", linewidths=2, label="recommended"
    )
    axes.set(xlabel=labels[0], ylabel=labels[min(1, len(labels) - 1)])
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    map_axes = figure.add_subplot(grid[1])
    draw_map(map_axes, front.problem, choice.assignment or front.problem.assign(choice.sites))
    map_axes.set_title(
        "The recommended placement (ringed at the left), and the nodes that each site serves", fontsize=10
    )
    return figure
