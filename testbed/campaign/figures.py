"""A campaign's figures. `means`, `distributions` and `distribution-*` are Lange's figures 4.3 to 4.6."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flowkeel.text import figure_text
from testbed.analysis.metrics import Floats
from testbed.campaign.plan import Value, show
from testbed.campaign.statistics import Estimate, Group
from testbed.campaign.work import Record
from testbed.reporting.figure import Series, colour_of, draw_peaks

MOVES = "reallocations_per_minute"
PER_SECOND = {"throughput": "Throughput", "link_fairness": "Link fairness", "flow_fairness": "Flow fairness"}
PER_RUN = PER_SECOND | {MOVES: "Reallocations per minute"}
HIGHLIGHTED = {
    "max_utilisation": "Peak utilisation",
    "completion_s": "Mean completion time (s)",
    "completion_p99_s": "99th percentile of it (s)",
    "delay_ms": "One-way delay (ms)",
}
COSTS = {
    "controller_cpu_percent": "Controller CPU (% of a core)",
    "controller_memory_bytes": "Controller memory (MB)",
}
MAX_CURVES = 12

Shown = Mapping[str, str]
"""The metrics that get a panel, with their headings."""
SecondsByRun = Mapping[str, Mapping[str, Floats]]
"""By run directory and indicator, the value in each second."""


class Drawing(NamedTuple):
    """A figure, with its file's name and its caption."""

    name: str
    caption: str
    figure: Figure


def _panels(title: str, rows: int, columns: int, height: float = 3.0) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(max(7.0, min(3.2 * columns, 14)), 0.7 + height * rows), layout="constrained")
    figure.suptitle(figure_text(title), fontweight="bold", fontsize=11, wrap=True)
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _legend(figure: Figure, axes: Axes, title: str | None = None) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        figure.legend(
            handles, labels, loc="outside lower center", ncols=min(len(labels), 6), frameon=False, title=title
        )


def _split(estimates: Sequence[Estimate | None], scale: float = 1.0) -> tuple[Floats, Floats]:
    rows = [(each.mean, each.margin or 0.0) if each else (math.nan, 0.0) for each in estimates]
    means, margins = np.array(rows).T / scale
    return means, margins


def _means(title: str, group: Group, shown: Shown) -> Drawing:
    names = group.strategies
    costs = {key: text for key, text in COSTS.items() if any(group.mean(n, key) for n in names)}
    metrics = {**shown, **costs}
    figure, panels = _panels(
        title, *((2, math.ceil(len(metrics) / 2)) if len(metrics) > 4 else (1, len(metrics)))
    )
    for spare in panels[len(metrics) :]:
        spare.set_visible(False)
    colours = [colour_of(name, number) for number, name in enumerate(names)]
    for axes, (metric, heading) in zip(panels, metrics.items(), strict=False):
        scale = 1e6 if metric.endswith("bytes") else 1.0
        means, margins = _split([group.mean(name, metric) for name in names], scale)
        bars = axes.bar(range(len(names)), means, 0.65, yerr=margins, color=colours, capsize=4)
        axes.bar_label(
            bars,
            fmt="%.3f" if metric in PER_SECOND or metric.endswith(("_s", "utilisation")) else "%.2f",
            padding=2,
            fontsize=9,
        )
        axes.set_xticks(range(len(names)), map(figure_text, names), rotation=30 * (len(names) > 4))
        axes.set_title(heading, fontsize=10)
        axes.margins(y=0.15)
        if best := metric == "max_utilisation" and group.mean(names[-1], "best_max_utilisation"):
            axes.axhline(best.mean, color="0.15", linestyle=":")
            axes.set_title(f"{heading}\n(dotted: the best routing)", fontsize=10)
        axes.set_ylim(0, 1.15 if metric in PER_SECOND else None)
    return Drawing("means", "Means, with 95% confidence intervals over runs.", figure)


def _differences(title: str, group: Group, shown: Shown) -> Drawing:
    pairs = list(group.pairs())[-MAX_CURVES:]
    figure, panels = _panels(title, 1, len(shown), 1.0 + 0.35 * len(pairs))
    for axes, (metric, heading) in zip(panels, shown.items(), strict=True):
        means, margins = _split([group.difference(*pair, metric) for pair in pairs])
        axes.axvline(0, color="0.4", linewidth=1)
        axes.errorbar(means, range(len(pairs)), xerr=margins, fmt="o", color="#1c2430", capsize=4)
        labels = [figure_text(f"{a} \N{MINUS SIGN} {b}") if axes is panels[0] else "" for a, b in pairs]
        axes.set_yticks(range(len(pairs)), labels)
        axes.set_ylim(len(pairs) - 0.5, -0.5)
        axes.locator_params(axis="x", nbins=4)
        axes.set_title(heading, fontsize=10)
    return Drawing("differences", "Differences on the same flows, with 95% confidence intervals.", figure)


def _ecdf(
    axes: Axes, runs: Sequence[Record], seconds: SecondsByRun, metric: str, label: str, colour: object
) -> None:
    parts = [
        [run.metrics.reallocations_per_minute or 0.0] if metric == MOVES else seconds[run.directory][metric]
        for run in runs
    ]
    values = np.concatenate([[], *parts])
    if len(values := values[~np.isnan(values)]):
        steps, counts = np.unique(values.round(4), return_counts=True)
        shares = np.cumsum([0, *counts]) / len(values)
        axes.step([steps[0], *steps], shares, where="post", label=figure_text(label), color=colour)
    axes.set_xlabel(PER_RUN[metric])
    axes.set_ylim(0, 1.02)


def _distributions(title: str, group: Group, seconds: SecondsByRun) -> Drawing:
    figure, panels = _panels(title, 1, len(PER_RUN), 3.3)
    for axes, metric in zip(panels, PER_RUN, strict=True):
        for number, name in enumerate(group.strategies):
            _ecdf(axes, group.runs[name], seconds, metric, name, colour_of(name, number))
    panels[0].set_ylabel("Share of seconds")
    panels[-1].set_ylabel("Share of runs")
    _legend(figure, panels[0])
    return Drawing("distributions", "Empirical distribution functions, over all runs.", figure)


def _sweep(title: str, key: str, groups: Mapping[Value, Group], shown: Shown) -> Drawing:
    figure, panels = _panels(title, 1, len(shown), 3.3)
    numeric = all(type(value) in (int, float) for value in groups)
    groups = dict(sorted(groups.items())) if numeric else groups
    places = np.array(list(groups) if numeric else range(len(groups)), dtype=float)
    names = next(iter(groups.values())).strategies
    for axes, (metric, heading) in zip(panels, shown.items(), strict=True):
        for number, name in enumerate(names):
            means, margins = _split([group.mean(name, metric) for group in groups.values()])
            aside = (number - (len(names) - 1) / 2) * np.ptp(places) * (0.012 if numeric else 0.06)
            style, colour = "o-" if numeric else "o", colour_of(name, number)
            axes.errorbar(
                places + aside,
                means,
                margins,
                fmt=style,
                color=colour,
                capsize=3,
                markersize=4,
                label=figure_text(name),
            )
        if not numeric:
            axes.set_xticks(
                places, [figure_text(show(value)) for value in groups], rotation=30 * (len(groups) > 3)
            )
            axes.margins(x=0.2)
        axes.set_xlabel(key)
        axes.set_title(heading, fontsize=10)
        if metric in ("throughput", "max_utilisation"):
            best, _ = _split([group.mean(names[-1], f"best_{metric}") for group in groups.values()])
            axes.plot(
                places,
                best,
                ":" if numeric else "_",
                color="0.3",
                markersize=25,
                label="bound on any routing",
            )
    _legend(figure, panels[0])
    return Drawing(f"sweep-{key}", f"Means by {key}, with 95% confidence intervals.", figure)


def _sweep_distributions(
    title: str, key: str, groups: Mapping[Value, Group], seconds: SecondsByRun
) -> Drawing:
    names = next(iter(groups.values())).strategies
    figure, panels = _panels(title, 2, len(names), 2.9)
    shades = colormaps["viridis"](np.linspace(0, 0.85, len(groups)))
    for row, (metric, counted) in enumerate((("throughput", "seconds"), (MOVES, "runs"))):
        line = panels[row * len(names) : (row + 1) * len(names)]
        for axes, name in zip(line, names, strict=True):
            if axes is not line[0]:
                axes.sharex(line[0])
            for (value, group), shade in zip(groups.items(), shades, strict=True):
                _ecdf(axes, group.runs[name], seconds, metric, show(value), shade)
            axes.set_title(figure_text(name), fontsize=10)
        line[0].set_ylabel(f"Share of {counted}")
    _legend(figure, panels[0], key)
    return Drawing(f"distribution-{key}", f"Empirical distribution functions by {key}.", figure)


def peaks(title: str, times_s: Floats, series: Mapping[str, Series]) -> Drawing:
    """The busiest link over time, for one run of each strategy."""
    figure, (axes,) = _panels(title, 1, 1, 3.3)
    draw_peaks(axes, times_s, series)
    axes.set(xlabel="Time (s)", ylabel="Offered load / capacity")
    _legend(figure, axes)
    return Drawing("peaks", "The busiest link over time. This is one draw: the first point and seed.", figure)


def draw(
    title: str,
    whole: Group,
    swept: Mapping[str, Mapping[Value, Group]],
    seconds: SecondsByRun,
    highlights: Sequence[str],
) -> Iterator[Drawing]:
    """All the figures that suit this campaign's strategies and swept parameters."""
    shown = {key: text for key, text in HIGHLIGHTED.items() if key in highlights}
    shown |= {key: text for key, text in PER_RUN.items() if not (shown and "fairness" in key)}
    yield _means(title, whole, shown)
    if len(whole.strategies) > 1:
        yield _differences(title, whole, shown)
    yield _distributions(title, whole, seconds)
    for key, groups in swept.items():
        yield _sweep(title, key, groups, shown)
        if len(groups) <= MAX_CURVES:
            yield _sweep_distributions(title, key, groups, seconds)
