"""`flowkeel place wireless`."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flowkeel.cli import print_json, warn
from flowkeel.errors import InputError, naming
from flowkeel.table import find_header
from flowkeel.text import read_text
from placement.base.names import DEFAULT_TIME_LIMIT_S, WIRELESS_METHODS
from placement.commands import common
from placement.commands.progress import progress_bar

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from placement.problem import Problem

_RATE = click.FloatRange(0)


def _load(
    topology: str, range_m: float | None, largest_component: bool, outputs: tuple[Path, ...], **reading: Any
) -> "Problem":
    if range_m is None:
        try:
            return common.load_problem(
                topology, outputs, largest_component=largest_component, external_sites=True, **reading
            )
        except InputError:
            if Path(topology).is_file() and find_header(
                read_text(Path(topology), common.MAX_TABLE_BYTES), ("x", "y")
            ):
                raise InputError(
                    f"{topology} holds positions; say how far a radio reaches with --range METRES"
                ) from None
            raise
    from placement.cost.inputs import read_sites
    from placement.problem import Problem
    from placement.wireless.overhead import radio_graph

    common.protect_inputs(outputs, topology)
    devices = read_sites(Path(topology))
    with naming(f"{topology}, at a range of {range_m:g} m"):
        problem = Problem(radio_graph(devices, range_m), largest_component=largest_component)
    warn(problem.warnings)
    return problem


@click.command()
@common.topology_options
@click.option(
    "--range",
    "range_m",
    type=float,
    metavar="METRES",
    help="TOPOLOGY is then a CSV of devices, with the columns name,x,y.",
)
@click.option("-k", "k", type=int, help="The number of controllers.  [default: the best]")
@click.option("--method", type=common.one_of(WIRELESS_METHODS), default="auto", show_default=True)
@click.option(
    "--discovery-rate", type=_RATE, default=0.2, show_default=True, help="Topology discoveries per second."
)
@click.option(
    "--flow-rate", type=_RATE, default=0.5, show_default=True, help="New flows per second at each device."
)
@click.option("--link-capacity", type=_RATE, metavar="PACKETS/S", help="Fail if the overhead is above this.")
@common.out_option(("csv", "json", "png", "pdf"))
@common.search_options("30")
def wireless(
    topology: str,
    largest_component: bool,
    file_format: str | None,
    exact_names: bool,
    range_m: float | None,
    k: int | None,
    method: str,
    outputs: tuple[Path, ...],
    time_limit_s: float | None,
    seed: int,
    as_json: bool,
    **rates: float,
) -> None:
    """Minimise the control overhead of a multi-hop wireless network."""
    problem = _load(
        topology, range_m, largest_component, outputs, file_format=file_format, exact_names=exact_names
    )

    from placement.render import output, presentation
    from placement.wireless.planning import plan_wireless

    with progress_bar(compiles=False) as progress:
        limit_s = common.time_left(time_limit_s or DEFAULT_TIME_LIMIT_S)
        plan = plan_wireless(
            problem, k, method=method, time_limit_s=limit_s, seed=seed, progress=progress, **rates
        )
    verdict = (
        f"Overhead {plan.overhead:g} packets/s with {len(plan.sites)} controller(s), "
        f"{output.proof(plan.optimal, plan.overhead, plan.bound)}"
    )
    result = {
        "version": output.FORMAT_VERSION,
        "method": method,
        "seed": seed,
        "warnings": problem.warnings,
        **dataclasses.asdict(plan),
        **presentation.for_cluster(problem, plan.assignment),
    }
    if as_json:
        print_json(result)
    else:
        owners = list(plan.assignment.values())
        output.print_table(["site", "devices"], ((site, owners.count(site)) for site in plan.sites))
        click.echo(
            f"Mean hops: {plan.mean_hops_to_controller:.2f} to a controller, "
            f"{plan.mean_hops_between_controllers:.2f} between controllers\n{verdict}"
        )

    def figure() -> "Figure":
        from placement.render.pictures import placement_figure

        return placement_figure(problem, plan.assignment, verdict)

    output.write_files(
        outputs,
        result,
        lambda: [{"device": device, "site": site} for device, site in plan.assignment.items()],
        figure,
    )
