"""`flowkeel place ahp`."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flowkeel.cli import print_json, warn
from flowkeel.errors import InputError
from placement.base.names import DEFAULT_TIME_LIMIT_S
from placement.commands import common
from placement.commands.progress import progress_bar

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _preferences(text: str) -> list[float]:
    try:
        return [
            float(top) / float(bottom or 1)
            for top, _, bottom in (word.partition("/") for word in text.split(","))
        ]
    except (ValueError, ZeroDivisionError):
        raise InputError(f"--prefer {text}: write three numbers or fractions, such as 1,5,1/9") from None


@click.command()
@common.topology_options
@click.option("-k", "k", type=int, help="Let CPGA choose this many sites.")
@click.option("--site", "sites", multiple=True, metavar="NODE", help="Or name the sites. Repeat it for each.")
@click.option(
    "--prefer",
    default="1,5,5",
    show_default=True,
    metavar="B,C,D",
    help="Delay over hops, delay over link use, hops over link use: 1/9 to 9.",
)
@common.site_options
@common.out_option(("csv", "json", "png", "pdf"))
@common.search_options("30")
def ahp(
    k: int | None,
    sites: tuple[str, ...],
    prefer: str,
    outputs: tuple[Path, ...],
    time_limit_s: float | None,
    seed: int,
    as_json: bool,
    **problem_options: Any,
) -> None:
    """Choose control paths by delay, hops and link use together."""
    preferences = _preferences(prefer)
    problem = common.load_problem(outputs=outputs, **problem_options)

    from placement.ahp.planning import plan_ahp
    from placement.render import output, presentation

    with progress_bar(compiles=False) as progress:
        limit_s = common.time_left(time_limit_s or DEFAULT_TIME_LIMIT_S)
        plan = plan_ahp(
            problem,
            k,
            sites=sites or None,
            prefer=preferences,
            time_limit_s=limit_s,
            seed=seed,
            progress=progress,
        )
    warn(plan.warnings)
    found = dataclasses.asdict(plan)
    result = (
        presentation.preamble(problem)
        | found.pop("ahp")
        | found
        | presentation.for_cluster(problem, {switch: path[-1] for switch, path in plan.ahp.paths.items()})
        | {"warnings": [*problem.warnings, *plan.warnings], "seed": seed}
    )
    routings = {"nearest": plan.nearest, "ahp": plan.ahp, "refined": plan.refined}
    if as_json:
        print_json(result)
    else:
        click.echo(
            f"Sites: {'; '.join(plan.sites)}\nWeights: delay {plan.weights[0]:.3f}, "
            f"hops {plan.weights[1]:.3f}, link use {plan.weights[2]:.3f}"
        )
        headings = [
            "assignment",
            f"max\nlatency\n({problem.unit})",
            f"total\nlatency\n({problem.unit})",
            "total\nhops",
            "max\nlink use",
            "link load\nindicator",
        ]
        output.print_table(
            headings, ((name, *dataclasses.astuple(each)[1:]) for name, each in routings.items())
        )
        click.echo("--out FILE.csv lists the paths, and --out FILE.png draws them.")

    def rows() -> list[dict[str, object]]:
        return [
            {
                "assignment": name,
                "switch": switch,
                "site": path[-1],
                "hops": len(path) - 1,
                "path": " > ".join(path),
            }
            for name, each in routings.items()
            for switch, path in each.paths.items()
        ]

    def figure() -> "Figure":
        from placement.render.ahp_picture import draw

        return draw(
            problem,
            plan,
            f"{Path(problem_options['topology']).name}: AHP assignment with the preferences {prefer}",
        )

    output.write_files(outputs, result, rows, figure)
