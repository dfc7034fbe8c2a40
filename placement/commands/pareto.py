"""`flowkeel place pareto`."""

import dataclasses
import re
from pathlib import Path
from typing import Any

import click

from flowkeel.cli import print_json, warn
from flowkeel.errors import InputError
from placement.base.names import CONTROLLERS, DEFAULT_TIME_LIMIT_S, METHODS, RANKINGS, WEIGHTINGS
from placement.commands import common
from placement.commands.progress import progress_bar


def _sizes(text: str) -> range:
    match = re.fullmatch(r"(\d{1,9})(?:\s*(?:-|\.\.|:)\s*(\d{1,9}))?", text.strip())
    if not match:
        raise InputError(f"-k {text}: give a number of controllers such as 4, or a range such as 3-6")
    return range(int(match[1]), int(match[2] or match[1]) + 1)


def _pairs(texts: tuple[str, ...], option: str) -> dict[str, float]:
    found = {}
    for pair in (pair for text in texts for pair in re.split(r",(?=\s*[A-Za-z_])", text)):
        name, _, value = pair.partition("=")
        try:
            found[name.strip()] = float(value.replace(",", "."))
        except ValueError:
            raise InputError(f"{option} {pair}: write OBJECTIVE=NUMBER") from None
    return found


@click.command()
@common.topology_options
@click.option(
    "-k", "sizes", required=True, metavar="K", help="The number of controllers, or a range such as 3-6."
)
@common.objective_options
@common.site_options
@common.weight_options
@click.option(
    "--method",
    type=common.one_of(METHODS),
    default="auto",
    show_default=True,
    help="auto is exact (exhaustive or pruned) where that fits the time limit, else local.",
)
@click.option(
    "--budget",
    type=click.IntRange(1),
    metavar="N",
    help="Placements that local, psa, random or pckm tries.  [default: the thesis's; none for local]",
)
@click.option(
    "--weighting",
    type=common.one_of(WEIGHTINGS),
    help="Choose by the thesis's methods, with these weights.  [default: latency first; with --ranking, "
    "entropy]",
)
@click.option(
    "--ranking",
    type=common.one_of((*RANKINGS, "vote")),
    help="The same, with this ranking.  [default: latency first; with --weighting or --weights, mew]",
)
@click.option("--weights", multiple=True, metavar="A=2,B=1", help="Your own weights for the objectives.")
@click.option(
    "--at-most",
    multiple=True,
    metavar="A=VALUE",
    help="Choose only among placements within these thresholds.",
)
@click.option("--agreement", "with_agreement", is_flag=True, help="Compare the 16 ways of ranking.")
@click.option(
    "--top", type=click.IntRange(1), default=10, show_default=True, metavar="N", help="Rows of the table."
)
@common.out_option(("csv", "json", "png", "pdf", "html"))
@common.search_options("30 for auto and local, else none")
def pareto(
    sizes: str,
    objectives: str,
    method: str,
    budget: int | None,
    weighting: str | None,
    ranking: str | None,
    weights: tuple[str, ...],
    at_most: tuple[str, ...],
    with_agreement: bool,
    top: int,
    normalised: bool,
    outputs: tuple[Path, ...],
    time_limit_s: float | None,
    seed: int,
    as_json: bool,
    **problem_options: Any,
) -> None:
    """Find the Pareto front, and recommend one placement on it.

    Ctrl-C gives the front so far.
    """
    k, chosen = _sizes(sizes), common.read_objectives(objectives)
    own_weights, limits = _pairs(weights, "--weights") or None, _pairs(at_most, "--at-most")
    problem = common.load_problem(outputs=outputs, **problem_options)

    from placement import decision, search
    from placement.objectives.evaluator import objective_name
    from placement.render import presentation

    names = (*map(objective_name, chosen), *[CONTROLLERS] * (len(k) > 1))
    decision.by_objective(names, limits, "thresholds")
    if own_weights:
        decision.own_weights(names, own_weights)
    if time_limit_s is None and method in ("auto", "local"):
        time_limit_s = DEFAULT_TIME_LIMIT_S
    with progress_bar() as progress:
        limit_s = time_limit_s and common.time_left(time_limit_s)
        front = search.pareto(
            problem,
            k,
            chosen,
            method=method,
            time_limit_s=limit_s,
            seed=seed,
            budget=budget,
            progress=progress,
        )
    if front.interrupted:
        warn(["interrupted: this is the front so far"])
    front = presentation.normalise(front) if normalised else front
    decided = decision.decide(
        front, weighting=weighting, ranking=ranking, weights=own_weights, at_most=limits
    )
    warn(decided.warnings)
    result = presentation.front_json(front, decided, normalised) | {"seed": seed}
    if with_agreement:
        from placement.concordance import agreement

        result["agreement"] = dataclasses.asdict(agreement(front))
    if as_json:
        print_json(result)
    else:
        presentation.print_front(front, decided, result, top)
    presentation.write_front(outputs, front, decided, result, Path(problem_options["topology"]).name)
