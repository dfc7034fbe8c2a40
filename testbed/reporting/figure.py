"""Lange's figure 4.2: throughput at source and sink, and then on each path for each strategy.

With a matrix the lower panel shows the busiest link instead, and with flow sizes the completion times.
"""

import math
from collections.abc import Mapping
from string import ascii_lowercase

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flowkeel.text import figure_text
from testbed.analysis.completion import SIZE_CLASSES, SizeClass
from testbed.analysis.metrics import Floats
from testbed.analysis.results import Result

Series = Mapping[str, list[float]]
Completions = Mapping[str, Mapping[str, SizeClass]]
"""By strategy and class of size."""

MAX_LEGEND_PATHS = 8
_PANEL_ORDER = ("ecmp", "nms")  # panels (b) and (c) of the thesis
_COLOURS = {
    "first": "#D55E00",
    "ecmp": "#E69F00",
    "nms": "#0072B2",
    "adaptive": "#009E73",
    "hedera": "#CC79A7",
}
_OTHER_COLOURS = ("#332288", "#882255", "#56B4E9", "#999933", "#661100", "#44AA99", "#AA4499", "#777777")


def colour_of(strategy: str, number: int) -> str:
    """A built-in strategy's own colour, or for any other a colour by its position."""
    return _COLOURS.get(strategy, _OTHER_COLOURS[number % len(_OTHER_COLOURS)])


def draw_peaks(axes: Axes, times: Floats, series: Mapping[str, Series]) -> None:
    """Plot each strategy's busiest link over time, and the best routing's."""
    for number, (name, columns) in enumerate(series.items()):
        axes.plot(times, columns["max_utilisation"], color=colour_of(name, number), label=figure_text(name))
    best = next(iter(series.values()))["best_max_utilisation"]
    axes.plot(times, best, ":", color="0.15", linewidth=1.8, label="best routing (linear program)")
    axes.axhline(1, color="0.6", linewidth=0.8)
    highest = np.nanmax([0.1, *(peak for columns in series.values() for peak in columns["max_utilisation"])])
    axes.set_ylim(0, 1.25 * highest)


def _draw_completions(panels: list[Axes], completions: Completions, first_letter: int) -> None:
    sizes = [size for size in SIZE_CLASSES if any(size in classes for classes in completions.values())]
    figures = {"completion_s": "Mean completion time", "completion_p99_s": "99th percentile"}
    for letter, axes, (field, title) in zip(
        ascii_lowercase[first_letter:], panels, figures.items(), strict=False
    ):
        for number, (name, classes) in enumerate(completions.items()):
            times_s = [getattr(classes.get(size), field, math.nan) for size in sizes]
            axes.plot(sizes, times_s, "o-", color=colour_of(name, number), label=figure_text(name))
        axes.set_title(f"({letter}) {title}, by flow size", loc="left", fontsize=11)
        axes.set(yscale="log", ylabel="Seconds")
        low, high = np.log10(axes.get_ylim())
        axes.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.tick_params("y", which="minor", labelleft=False)
        axes.tick_params(axis="x", labelsize=8)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, fontsize=9)


def draw(result: Result, series: Mapping[str, Series], completions: Completions) -> Figure:
    """`series` holds the columns of seconds.csv for each strategy whose run succeeded."""
    offered = np.mean([columns["offered_bps"] for columns in series.values()], axis=0)
    scale, unit = (1e6, "Mbit/s") if offered.max() >= 2e7 else (1e3, "kbit/s")
    any_run = next(iter(series.values()))
    times = (np.array(any_run["second"]) + 0.5 - result.warm_up_s) * result.speedup
    paths = [name for name in any_run if "->" in name]
    names = sorted(
        series, key=lambda name: _PANEL_ORDER.index(name) if name in _PANEL_ORDER else len(_PANEL_ORDER)
    )
    has_peaks = "max_utilisation" in result.highlights and "max_utilisation" in any_run
    own_rows = has_peaks + bool(completions)
    names = names if paths and not own_rows else []
    rows, across = own_rows or math.ceil(len(names) / 2), 2 if len(names) > 1 or completions else 1

    figure = Figure(figsize=(11, 4 + (3.4 if own_rows else 2.4) * rows), layout="constrained")
    figure.suptitle(
        figure_text(f"{result.heading}: one draw, seed {result.seed}"), fontweight="bold", wrap=True
    )
    grid = figure.add_gridspec(1 + rows, across, height_ratios=[1.6] + [1.6 if own_rows else 1] * rows)

    def finish(axes: Axes, title: str, entries: int, unit: str = unit) -> None:
        axes.set_title(figure_text(title), loc="left", fontsize=11)
        axes.set(xlabel="Time (s)" if result.speedup == 1 else "Scenario time (s)", ylabel=unit)
        axes.set_xlim(times[0] - result.speedup / 2, times[-1] + result.speedup / 2)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        if entries:
            axes.legend(frameon=False, ncols=min(entries, 6), loc="upper center", fontsize=9)

    top = figure.add_subplot(grid[0, :])
    top.fill_between(times, offered / scale, color="0.88", label="offered at the source", linewidth=0)
    highest = max(offered.max(), *(max(columns["delivered_bps"]) for columns in series.values()))
    if result.max_bps and result.max_bps <= 1.5 * highest:
        top.axhline(
            result.max_bps / scale, color="0.3", linestyle=":", linewidth=1.2, label="limit of the network"
        )
        highest = max(highest, result.max_bps)
    for number, (name, columns) in enumerate(series.items()):
        colour = colour_of(name, number)
        width = 1.2 + 1.8 * (len(series) - 1 - number) / len(series)  # curves that coincide stay visible
        top.plot(
            times,
            np.array(columns["delivered_bps"]) / scale,
            color=colour,
            linewidth=width,
            label=figure_text(name),
        )
    top.set_ylim(0, 1.2 * max(highest, 1) / scale)
    finish(top, "(a) Throughput from source to sink", len(series) + 2)

    if has_peaks:
        axes = figure.add_subplot(grid[1, :])
        draw_peaks(axes, times, series)
        finish(axes, "(b) The busiest link", len(series) + 1, "Offered load / capacity")
    if completions:
        _draw_completions(
            [figure.add_subplot(grid[-1, column]) for column in range(2)], completions, own_rows
        )

    highest = max((max(columns.get(path, [0])) for columns in series.values() for path in paths), default=0)
    for number, name in enumerate(names):
        axes = figure.add_subplot(grid[1 + number // 2, number % 2])
        for index, path in enumerate(path for path in paths if path in series[name]):
            label = path.removesuffix("_bps").replace("->", " → ")
            colour, style = _OTHER_COLOURS[2 * index % 7], "--" if index % 2 else "-"
            axes.plot(times, np.array(series[name][path]) / scale, style, color=colour, label=label)
        axes.set_ylim(0, 1.3 * max(highest, 1) / scale)
        title = f"({ascii_lowercase[(number + 1) % 26]}) Throughput per path with {name}"
        finish(axes, title, min(len(paths), 4) if len(paths) <= MAX_LEGEND_PATHS else 0)
    return figure
