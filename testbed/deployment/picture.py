"""A deployment's picture: the map, each switch's predicted and measured latency, and the failures."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from flowkeel.text import Json, figure_text
from placement.problem import Problem
from placement.render.pictures import Colour, colour, draw_map, new_figure

MAX_NAMED_SWITCHES = 70
_OVERHEAD_GREY = "0.85"


def _bars(axes: Axes, rows: list[Json], colours: list[Colour], names: list[str]) -> None:
    """A bar for each prediction, from the top down, and a dot for each measurement."""
    places, overheads = range(len(rows)), [row["overhead_ms"] for row in rows]
    delays = [row["predicted_ms"] - row["overhead_ms"] for row in rows]
    axes.barh(places, overheads, 0.7, color=_OVERHEAD_GREY)
    axes.barh(places, delays, 0.7, left=overheads, color=colours, alpha=0.75)
    size = 22 if len(rows) <= MAX_NAMED_SWITCHES else 4
    axes.scatter([row["measured_ms"] for row in rows], places, size, color="black", zorder=3)
    axes.set_yticks(range(len(names)), [figure_text(name[:30]) for name in names])
    axes.tick_params(axis="y", length=0, labelsize=min(9, 270 / len(rows)))
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel="Mean set-up latency (ms)")
    axes.set_axisbelow(True)
    axes.grid(axis="x", alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_switches(axes: Axes, result: Json, colours: dict[str, Colour]) -> None:
    rows = sorted(
        result["switches"], key=lambda row: (result["sites"].index(row["site"]), row["predicted_ms"])
    )
    names = [row["name"] for row in rows] if len(rows) <= MAX_NAMED_SWITCHES else []
    _bars(axes, rows, [colours[row["site"]] for row in rows], names)
    axes.set_title("New flows from each switch", fontsize=10, loc="left")


def _draw_failures(axes: Axes, result: Json, colours: dict[str, Colour]) -> None:
    failures = result["failures"]
    shades = [(0.4, 0.4, 0.4, 1.0), *(colours[each["site"]] for each in failures)]
    _bars(axes, [result, *failures], shades, ["None", *(each["site"] for each in failures)])
    for place, each in enumerate(failures, 1):
        end = max(each["predicted_ms"], each["measured_ms"]), place
        text = f"taken over in {each['takeover_s']:.1f} s"
        axes.annotate(text, end, (7, 0), textcoords="offset points", va="center", fontsize=8.5)
    axes.margins(x=0.3)
    axes.set_title("The whole network, after one site has failed", fontsize=10, loc="left")


def draw(problem: Problem, result: Json) -> Figure:
    """The picture of a result, as `Reckoning` gives it."""
    sites, failures = result["sites"], result["failures"]
    title = (
        f"{result['topology']} with {len(sites)} controller{'s' * (len(sites) > 1)}: a new flow waits "
        f"{result['measured_ms']:.1f} ms, and {result['predicted_ms']:.1f} ms was predicted"
    )
    figure, colours = new_figure(title, 13, 7.2), {site: colour(index) for index, site in enumerate(sites)}
    grid = figure.add_gridspec(1, 2, width_ratios=[1.6, 1])
    left = figure.add_subfigure(grid[0])
    if failures:
        rows = left.add_gridspec(2, 1, height_ratios=[16, 4 + 0.7 * len(failures)])
        top, bottom = left.add_subfigure(rows[0]), left.add_subfigure(rows[1])
        _draw_failures(bottom.add_subplot(), result, colours)
    else:
        top = left
    draw_map(top.add_subplot(), problem, {row["name"]: row["site"] for row in result["switches"]}, sites)
    _draw_switches(figure.add_subfigure(grid[1]).add_subplot(), result, colours)
    keys = [
        Patch(color=_OVERHEAD_GREY, label="Predicted: overhead, calibrated beforehand with no delay"),
        Patch(color=colour(0), alpha=0.75, label="Predicted: round trips, in the colour of the site"),
        Line2D([], [], color="black", marker="o", markersize=5, linestyle="", label="Measured"),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure
