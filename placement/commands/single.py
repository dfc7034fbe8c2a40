"""`flowkeel place evaluate` and `best`, which each show one placement."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flowkeel.cli import json_option, print_json
from placement.base.names import BEST_OBJECTIVES, DEFAULT_TIME_LIMIT_S
from placement.commands import common
from placement.commands.progress import progress_bar

if TYPE_CHECKING:
    from placement.problem import Problem

_OUT = common.out_option(("csv", "json", "png", "pdf", "html"))


def _show(
    problem: "Problem",
    sites: Sequence[str],
    values: dict[str, float],
    more: dict[str, Any],
    normalised: bool,
    as_json: bool,
    outputs: Sequence[Path],
    title: str,
) -> None:
    from placement.front import Placement
    from placement.render import presentation

    assignment = problem.assign(sites)
    placement = Placement(tuple(name for name, site in assignment.items() if name == site), values)
    result = presentation.preamble(problem, normalised) | placement.to_json() | more
    result |= presentation.for_cluster(problem, assignment)
    if as_json:
        print_json(result)
    else:
        presentation.print_placement(problem, placement, result)
    presentation.write_placement(outputs, problem, placement, result, Path(title).name)


@click.command()
@common.topology_options
@click.option(
    "--site",
    "sites",
    multiple=True,
    required=True,
    metavar="NODE",
    help="A controller's node. Repeat it for each.",
)
@common.objective_options
@common.weight_options
@_OUT
@json_option
def evaluate(
    sites: tuple[str, ...],
    objectives: str,
    normalised: bool,
    outputs: tuple[Path, ...],
    as_json: bool,
    **problem_options: Any,
) -> None:
    """Give one placement's objective values."""
    chosen = common.read_objectives(objectives)
    problem = common.load_problem(outputs=outputs, external_sites=True, **problem_options)

    from placement.front import normaliser

    values = {
        name: value / (normaliser(problem, name) if normalised else 1)
        for name, value in problem.evaluate(sites, chosen).items()
    }
    _show(problem, sites, values, {}, normalised, as_json, outputs, problem_options["topology"])


@click.command()
@common.topology_options
@click.option("-k", "k", type=int, required=True, help="The number of controllers.")
@click.option(
    "--objective", type=common.one_of(BEST_OBJECTIVES), default=BEST_OBJECTIVES[0], show_default=True
)
@common.site_options
@common.weight_options
@_OUT
@common.search_options("30")
def best(
    k: int,
    objective: str,
    normalised: bool,
    outputs: tuple[Path, ...],
    time_limit_s: float | None,
    seed: int,
    as_json: bool,
    **problem_options: Any,
) -> None:
    """Minimise one latency (k-median, k-center or flow set-up), with a bound or a proof."""
    problem = common.load_problem(outputs=outputs, **problem_options)

    from placement import optimum
    from placement.front import normaliser

    with progress_bar() as progress:
        limit_s = common.time_left(time_limit_s or DEFAULT_TIME_LIMIT_S)
        found = optimum.best(problem, k, objective, time_limit_s=limit_s, seed=seed, progress=progress)
    scale = normaliser(problem, objective) if normalised else 1
    more = {
        "value": found.value / scale,
        "bound": found.bound / scale,
        "optimal": found.optimal,
        "seconds": found.seconds,
        "seed": seed,
    }
    _show(
        problem,
        found.sites,
        {objective: found.value / scale},
        more,
        normalised,
        as_json,
        outputs,
        problem_options["topology"],
    )
