"""How close each strategy's busiest link comes to the linear program's, on real networks and traffic.

`flowkeel controller` runs as a process, with emulated switches, and gets its reports over REST. `adaptive`
was tuned on the networks in TUNED_ON and on the first TUNED_DAYS days of the week. Needs the public data
(docs/data.md).
"""

import argparse
import random
import statistics
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from rich.console import Console
from rich.table import Table

from testbed.reporting.figure import colour_of
from tests.support.backbones import Backbone, InProcess, OverRest
from tests.support.data import DATA

STRATEGIES = ("ecmp", "nms", "adaptive")
TUNED_ON, TUNED_DAYS = {"Abilene", "AttMpls", "Dfn", "Interoute", "Renater2010"}, 3
REPORTS, MATRICES_A_DAY, MEDIAN_OPTIMUM = 12, 288, 0.7
PARTS = ("repetita", "week", "calm", "noise", "time")

console = Console(width=150)


class Outcome(NamedTuple):
    ratio: float
    moved: float
    stretch: float
    slowest_s: float


def settle(net, rates, optimum, strategy, driver):
    with driver(net, strategy) as controller:
        first, slowest_s = list(controller.paths), 0.0
        for _ in range(REPORTS):
            moves, seconds = controller.report(rates)
            slowest_s = max(slowest_s, seconds)
            if (
                not moves and strategy != "adaptive"
            ):  # the others would answer the same report in the same way
                break
    moved = statistics.mean(old != new for old, new in zip(first, controller.paths, strict=True))
    paths = controller.paths
    return Outcome(net.peak(paths, rates) / optimum, moved, net.stretch(paths, rates), slowest_s)


def repetita(names, driver):
    table = Table("network", "flows", "program, s", *STRATEGIES, "moved", "bit-hops", "nms, s", "adaptive, s")
    table.title = (
        f"Peak over the optimum after {REPORTS} reports; adaptive's price; the slowest report. * tuned on"
    )
    found = {}
    for name in names:
        net, start = Backbone.repetita(name), time.perf_counter()
        optimum, program_s = net.optimum(net.matrices[0]), time.perf_counter() - start
        rates = net.rates(net.matrices[0])
        row = found[name] = {
            strategy: settle(net, rates, optimum, strategy, driver) for strategy in STRATEGIES
        }
        ours = row["adaptive"]
        table.add_row(
            *(name + "*" * (name in TUNED_ON), f"{len(rates):,}", f"{program_s:.2f}"),
            *(f"{each.ratio:.3f}" for each in row.values()),
            *(
                f"{ours.moved:.1%}",
                f"{ours.stretch:.2f}",
                f"{row['nms'].slowest_s:.2f}",
                f"{ours.slowest_s:.2f}",
            ),
        )
    held_out = [row for name, row in found.items() if name not in TUNED_ON]
    for label, pick in (("median", np.median), ("worst", np.max)) if held_out else ():
        of = {name: Outcome(*pick([row[name] for row in held_out], axis=0)) for name in STRATEGIES}
        ratios, ours = (f"{each.ratio:.3f}" for each in of.values()), of["adaptive"]
        table.add_row(f"{label}, not tuned on", "", "", *ratios, f"{ours.moved:.1%}", f"{ours.stretch:.2f}")
    console.print(table)
    return found


def week(driver):
    """Each matrix meets the paths that were chosen before it. Returns the peaks of the days not tuned on."""
    net, skipped = Backbone.abilene_week(), TUNED_DAYS * MATRICES_A_DAY
    optima = np.array([net.optimum(matrix) for matrix in net.matrices])
    factor = MEDIAN_OPTIMUM / np.median(optima)
    peaks = {"optimum": factor * optima[skipped:]}
    table = Table("strategy", "mean", "median", "99th percentile", "moved, mean", "most", "report, ms")
    table.title = "Days 4 to 7 of the Abilene week, from a cold start: peak over the optimum"
    for strategy in STRATEGIES:
        rows = []
        with driver(net, strategy) as controller:
            for matrix in factor * net.matrices[skipped:]:
                rates = net.rates(matrix)
                rows.append((net.peak(controller.paths, rates), *controller.report(rates)))
        peaks[strategy], moves, seconds = np.transpose(rows)
        ratios, moved = peaks[strategy] / peaks["optimum"], moves / len(net.keys)
        table.add_row(
            strategy,
            *(f"{value:.3f}" for value in (ratios.mean(), *np.percentile(ratios, [50, 99]))),
            *(f"{moved.mean():.2%}", f"{moved.max():.2%}", f"{1000 * seconds.mean():.0f}"),
        )
    console.print(table)
    return peaks


def calm(names, driver):
    table = Table("network", "bit-hops", "moves in each report", title="adaptive, with a peak of 49%")
    for name in names:
        net = Backbone.repetita(name)
        with driver(net, "adaptive") as controller:
            rates = net.rates(net.matrices[0] * 0.49 / net.peak(controller.paths, net.rates(net.matrices[0])))
            moves = [controller.report(rates)[0] for _ in range(4)]
        table.add_row(name, f"{net.stretch(controller.paths, rates):.3f}", str(moves))
    console.print(table)


def noise(names, driver):
    table = Table("network", "strategy", "peak over the optimum", "moves in each 20 reports")
    table.title = "Steady traffic, with reports distorted by 20%"
    for name in names:
        net = Backbone.repetita(name)
        rates, optimum = net.rates(net.matrices[0]), net.optimum(net.matrices[0])
        for strategy in STRATEGIES[1:]:
            rng = random.Random(1)
            with driver(net, strategy) as controller:
                moves = [controller.report(rates, percent=20, rng=rng)[0] for _ in range(80)]
            counts = np.reshape(moves, (-1, 20)).sum(axis=1).tolist()
            table.add_row(name, strategy, f"{net.peak(controller.paths, rates) / optimum:.3f}", str(counts))
    console.print(table)


def planning_time(driver):
    net = Backbone.repetita("Cogentco", flows_per_pair=1)
    rates, optimum = net.rates(net.matrices[0]), net.optimum(net.matrices[0])
    for strategy in STRATEGIES[1:]:
        found = settle(net, rates, optimum, strategy, driver)
        print(
            f"Cogentco with {len(rates):,} flows, {strategy}: the slowest report takes "
            f"{found.slowest_s:.2f} s, and the peak is {found.ratio:.3f} of the optimum"
        )


def draw(networks, peaks, file):
    figure = Figure(figsize=(12, 4), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(2, 3))
    labels = [name + "*" * (name in TUNED_ON) for name in networks]
    days = TUNED_DAYS + 1 + np.arange(len(peaks["optimum"])) / MATRICES_A_DAY
    for number, name in enumerate(STRATEGIES):
        colour = colour_of(name, number)
        left.plot([row[name].ratio for row in networks.values()], labels, "o", color=colour, label=name)
        right.plot(days, peaks[name], color=colour, linewidth=1, label=name)
    left.axvline(1, color="0.15", linestyle=":")
    left.invert_yaxis()
    left.set_xlabel("Busiest link over the linear program's (* used for tuning)")
    left.set_title(f"(a) Repetita's networks, after {REPORTS} reports", loc="left", fontsize=11)
    right.plot(days, peaks["optimum"], color="0.15", linewidth=0.6, label="linear program")
    right.set(xlabel="Day", ylabel="Utilisation of the busiest link", ylim=(0, 2.2), xlim=(days[0], days[-1]))
    right.set_title("(b) Abilene's measured traffic, on the paths chosen before it", loc="left", fontsize=11)
    right.legend(ncols=4, loc="lower center", frameon=False)
    for axes in (left, right):
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(file, dpi=110)


def main():
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    options.add_argument("--networks", nargs="+", help="names of Repetita's files; all by default")
    options.add_argument("--in-process", action="store_true", help="the planner alone, with no time budget")
    options.add_argument("--plot", type=Path, help="draw the first two parts into this file")
    chosen = options.parse_args()
    if chosen.plot and not {"repetita", "week"} <= set(chosen.parts):
        options.error("--plot needs the parts repetita and week")
    driver = InProcess if chosen.in_process else OverRest
    files = sorted((DATA / "repetita").glob("*.demands"), key=lambda file: file.stat().st_size)
    names = chosen.networks or [file.name.partition(".")[0] for file in files]
    small = chosen.networks or [name for name in names if name not in TUNED_ON][:3]
    networks = repetita(names, driver) if "repetita" in chosen.parts else None
    peaks = week(driver) if "week" in chosen.parts else None
    if chosen.plot:
        draw(networks, peaks, chosen.plot)
    if "calm" in chosen.parts:
        calm(small, driver)
    if "noise" in chosen.parts:
        noise(small, driver)
    if "time" in chosen.parts:
        planning_time(driver)


if __name__ == "__main__":
    main()
