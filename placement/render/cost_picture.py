"""A cost plan's map."""

from collections.abc import Sequence

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from placement.cost.inputs import Site, Switch
from placement.cost.plan import CostPlan
from placement.render.pictures import colour, draw_nodes, new_figure


def draw(plan: CostPlan, switches: Sequence[Switch], sites: Sequence[Site], title: str) -> Figure:
    """The switches, their links and the mesh, coloured by controller."""
    figure = new_figure(title, 9, 9)
    axes = figure.add_subplot()
    site_at, switch_at = ({each.name: (each.x, each.y) for each in listed} for listed in (sites, switches))
    colours = {controller.site: colour(index) for index, controller in enumerate(plan.controllers)}
    access = [link for link in plan.links if not link.mesh]
    mesh = [(site_at[link.source], site_at[link.site]) for link in plan.links if link.mesh]
    axes.add_collection(LineCollection(mesh, colors="0.55", linewidths=0.6, linestyles="--"))
    cables = [(switch_at[link.source], site_at[link.site]) for link in access]
    axes.add_collection(
        LineCollection(cables, colors=[colours[link.site] for link in access], linewidths=1.1)
    )
    unused = np.array([place for name, place in site_at.items() if name not in colours]).reshape(-1, 2)
    axes.scatter(unused[:, 0], unused[:, 1], marker="s", s=25, facecolors="none", edgecolors="0.6")
    points = np.array([*(site_at[site] for site in colours), *(start for start, _ in cables)])
    names = [
        *(f"{c.site}: {c.type}, {c.load / c.capacity:.0%} used" for c in plan.controllers),
        *(link.source for link in access),
    ]
    draw_nodes(
        axes,
        points,
        names,
        [*colours.values(), *(colours[link.site] for link in access)],
        range(len(colours)),
    )
    axes.set_title("Dots: switches. Dashed: the controllers' mesh. Squares: unused sites.", fontsize=10)
    return figure
