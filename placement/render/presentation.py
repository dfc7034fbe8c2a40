"""Fronts and placements as JSON, tables and files."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from flowkeel.text import Json
from flowkeel.units import format_dpid
from placement.base.names import BUILT_IN_OBJECTIVES
from placement.decision import Decision
from placement.front import Front, Placement, Statistics, normaliser
from placement.problem import Problem, numbered
from placement.render import output

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def normalise(front: Front) -> Front:
    """The front with its latencies divided by the diameter, and its counts by the nodes."""
    by = {name: normaliser(front.problem, name) for name in front.objectives}
    placements = tuple(
        dataclasses.replace(
            each, objectives={name: value / by[name] for name, value in each.objectives.items()}
        )
        for each in front
    )
    statistics = front.statistics and {
        name: Statistics(s.least / by[name], s.most / by[name], s.mean / by[name], s.variance / by[name] ** 2)
        for name, s in front.statistics.items()
    }
    return dataclasses.replace(front, placements=placements, statistics=statistics or None)


def preamble(problem: Problem, normalised: bool = False) -> Json:
    """The JSON fields that every result about a topology starts with."""
    return {
        "version": output.FORMAT_VERSION,
        "unit": problem.unit,
        "diameter": problem.diameter,
        "normalised": normalised,
        "warnings": list(problem.warnings),
    }


def for_cluster(problem: Problem, assignment: Mapping[str, str]) -> Json:
    """The JSON fields from which a cluster of controllers learns which of them serves each switch."""
    arrays = numbered(problem)
    return {
        "assignment": assignment,
        "standby": arrays.standby(assignment),
        "datapath_ids": dict(zip(problem.names, map(format_dpid, arrays.network.datapath_ids), strict=True)),
    }


def label(objective: str, result: Json) -> str:
    """An objective's heading, with its unit if it has one."""
    has_unit = objective in BUILT_IN_OBJECTIVES and "latency" in objective and not result["normalised"]
    return f"{objective} ({result['unit']})" if has_unit else objective


def front_json(front: Front, decision: Decision, normalised: bool) -> Json:
    """A placement beyond a threshold has no rank."""
    ranks = {
        id(each): {"rank": rank, "score": score}
        for rank, (each, score) in enumerate(zip(decision.ranked, decision.scores, strict=True), 1)
    }

    def entry(placement: Placement) -> Json:
        found = placement.to_json() | ranks.get(id(placement), {"rank": None, "score": None})
        if placement is not decision.choice:
            return found
        return found | for_cluster(
            front.problem, placement.assignment or front.problem.assign(placement.sites)
        )

    return preamble(front.problem, normalised) | {
        "method": front.method,
        "exact": front.exact,
        "interrupted": front.interrupted,
        "evaluated": front.evaluated,
        "seconds": front.seconds,
        "decision": {
            "method": decision.method,
            "weights": decision.weights,
            "reason": decision.reason,
            "warnings": list(decision.warnings),
        },
        "choice": entry(decision.choice),
        "statistics": {name: found._asdict() for name, found in (front.statistics or {}).items()} or None,
        "front": list(map(entry, front)),
    }


def print_front(front: Front, decision: Decision, result: Json, top: int) -> None:
    """Print the best `top` placements, the recommendation, and any comparison of rankings."""
    kind = "The exact front" if front.exact else "An approximate front"
    click.echo(
        f"{kind} has {len(front):,} placement(s). "
        f"Method {front.method} evaluated {front.evaluated:,} in {front.seconds:.2f} s."
    )
    headings = [label(name, result).replace("-", "\n").replace(" ", "\n") for name in front.objectives]
    rows = [
        (rank, *each.objectives.values(), "; ".join(each.sites))
        for rank, each in enumerate(decision.ranked[:top], 1)
    ]
    output.print_table(["#", *headings, "sites"], rows)
    if len(decision.ranked) > top:
        click.echo(
            f"{len(decision.ranked) - top:,} more are not shown; use --top, "
            "or --out FILE.html to explore them."
        )
    click.echo(f"Recommended ({decision.method}): {'; '.join(decision.choice.sites)}")
    click.echo(decision.reason)
    if found := result.get("agreement"):
        others = len(found["methods"]) - 1
        means = [
            [(sum(row) - row[index]) / others for index, row in enumerate(found[name])]
            for name in ("kendall", "spearman", "gordon")
        ]
        rank_of = {tuple(entry["sites"]): entry["rank"] or "-" for entry in result["front"]}
        firsts = [rank_of[tuple(sites)] for sites in found["choices"]]
        headings = [
            "method",
            "its first\nchoice, #",
            "mean\nKendall",
            "mean\nSpearman",
            "mean\nGordon",
            "Luce\nlog P",
            "Mallows\nlog P",
        ]
        output.print_table(
            headings,
            zip(
                found["methods"],
                firsts,
                *means,
                found["luce_log_probability"],
                found["mallows_log_probability"],
                strict=True,
            ),
        )
        click.echo(f"Mallows's theta is {found['mallows_theta']:.3g}: 0 is full agreement, and 1 is chance.")


def _latencies(problem: Problem, assignment: dict[str, str]) -> list[Json]:
    index = {name: number for number, name in enumerate(problem.names)}
    return [
        {"node": node, "site": site, "latency": float(problem.distances[index[node], index[site]])}
        for node, site in assignment.items()
    ]


def print_placement(problem: Problem, placement: Placement, result: Json) -> None:
    """Print what each site serves, and the placement's objective values."""
    served = defaultdict(list)
    for row in _latencies(problem, result["assignment"]):
        served[row["site"]].append(row["latency"])
    rows = [(site, len(served[site]), max(served[site])) for site in placement.sites]
    output.print_table(["site", "nodes", f"farthest ({problem.unit})"], rows)
    for name, value in placement.objectives.items():
        verdict = (
            f", {output.proof(result['optimal'], value, result['bound'])}" if "optimal" in result else ""
        )
        click.echo(f"{label(name, result)}: {value:.6g}{verdict}")


def _page(problem: Problem, entries: list[Json], labels: list[str], title: str, note: str) -> str:
    from placement.render import explorer  # here, because its libraries are slow to load

    return explorer.page(problem, entries, labels, title, note)


def write_front(paths: Sequence[Path], front: Front, decision: Decision, result: Json, title: str) -> None:
    """Write a front to each of the files that `--out` names."""
    labels = [label(name, result) for name in front.objectives]

    def rows() -> list[Json]:
        most = max(len(each.sites) for each in front)
        return [
            {"rank": entry["rank"], "score": entry["score"], **entry["objectives"]}
            | {
                f"site_{number + 1}": site
                for number, site in enumerate(entry["sites"] + [""] * (most - len(entry["sites"])))
            }
            for entry in sorted(result["front"], key=lambda entry: entry["rank"] or len(front) + 1)
        ]

    def figure() -> "Figure":
        from placement.render.pictures import front_figure

        return front_figure(front, decision.choice, labels, title)

    note = (
        f"{'Exact' if front.exact else 'Approximate'} front by method {front.method}; "
        f"ranked by {decision.method}. Recommended: {'; '.join(decision.choice.sites)}. {decision.reason}"
    )
    output.write_files(
        paths,
        result,
        rows,
        figure,
        lambda: _page(front.problem, result["front"], labels, title, note),
    )


def write_placement(
    paths: Sequence[Path], problem: Problem, placement: Placement, result: Json, title: str
) -> None:
    """Write one placement to each of the files that `--out` names."""
    labels = [label(name, result) for name in placement.objectives]

    def figure() -> "Figure":
        from placement.render.pictures import placement_figure

        values = ", ".join(
            f"{name} {output.number(value)}"
            for name, value in zip(labels, placement.objectives.values(), strict=True)
        )
        return placement_figure(problem, result["assignment"], f"{title}: {values}")

    entries = [placement.to_json() | {"rank": 1}]
    output.write_files(
        paths,
        result,
        lambda: _latencies(problem, result["assignment"]),
        figure,
        lambda: _page(problem, entries, labels, title, "One placement."),
    )
