"""`flowkeel place cost` and `generate`."""

import dataclasses
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flowkeel.cli import encoding_option, json_option, print_json
from flowkeel.errors import InputError
from placement.base.names import COST_METHODS, DEFAULT_TIME_LIMIT_S
from placement.commands import common
from placement.commands.progress import progress_bar

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from placement.cost.plan import CostPlan

_FILE = click.Path(path_type=Path, dir_okay=False)


def _bill(plan: "CostPlan") -> list[dict[str, Any]]:
    items = defaultdict(list)
    for controller in plan.controllers:
        items["controller", controller.type].append((0.0, controller.price))
    for link in plan.links:
        items["mesh link" if link.mesh else "switch link", link.type].append((link.metres, link.price))
    return [
        {
            "item": item,
            "type": kind,
            "count": len(parts),
            "metres": sum(m for m, _ in parts),
            "price": sum(p for _, p in parts),
        }
        for (item, kind), parts in items.items()
    ]


@click.command()
@click.option(
    "--switches",
    "switch_file",
    type=_FILE,
    required=True,
    metavar="CSV",
    help="Columns name,x,y,packets_per_second; x and y in metres.",
)
@click.option("--sites", "site_file", type=_FILE, required=True, metavar="CSV", help="Columns name,x,y.")
@click.option(
    "--catalog",
    "catalog_file",
    type=_FILE,
    metavar="TOML",
    help="Controller and link types.  [default: the paper's]",
)
@click.option("--method", type=common.one_of(COST_METHODS), default="auto", show_default=True)
@encoding_option
@common.out_option(("csv", "json", "png", "pdf"))
@common.search_options("30")
def cost(
    switch_file: Path,
    site_file: Path,
    catalog_file: Path | None,
    method: str,
    outputs: tuple[Path, ...],
    time_limit_s: float | None,
    seed: int,
    as_json: bool,
) -> None:
    """Choose controllers, their types and every link, at least cost."""
    from placement.cost import inputs

    common.protect_inputs(outputs, switch_file, site_file)
    switches, sites = inputs.read_switches(switch_file), inputs.read_sites(site_file)
    catalog = inputs.read_catalog(catalog_file) if catalog_file else None

    from placement.cost.planning import plan_cost
    from placement.render import output

    with progress_bar() as progress:
        limit_s = common.time_left(time_limit_s or DEFAULT_TIME_LIMIT_S)
        plan = plan_cost(
            switches, sites, catalog, method=method, time_limit_s=limit_s, seed=seed, progress=progress
        )
    bill, verdict = _bill(plan), f"Cost {plan.cost:,.2f}, {output.proof(plan.optimal, plan.cost, plan.bound)}"
    result = {
        "version": output.FORMAT_VERSION,
        "method": method,
        "seed": seed,
        **dataclasses.asdict(plan),
        "bill": bill,
    }
    if as_json:
        print_json(result)
    else:
        output.print_table(list(bill[0]), (list(row.values()) for row in bill))
        output.print_table(
            ["site", "type", "switches", "packets/s", "of", "ports", "of"],
            (
                (c.site, c.type, len(c.switches), c.load, c.capacity, c.ports_used, c.ports)
                for c in plan.controllers
            ),
        )
        click.echo(verdict)

    def rows() -> list[dict[str, Any]]:
        bought = [("controller", c.type, c.site, "", "", c.price) for c in plan.controllers]
        wired = [
            ("mesh link" if k.mesh else "switch link", k.type, k.site, k.source, k.metres, k.price)
            for k in plan.links
        ]
        return [
            dict(zip(("item", "type", "site", "from", "metres", "price"), row, strict=True))
            for row in (*bought, *wired)
        ]

    def figure() -> "Figure":
        from placement.render.cost_picture import draw

        return draw(plan, switches, sites, verdict)

    output.write_files(outputs, result, rows, figure)


@click.command()
@click.argument("kind", type=common.one_of(("sallahi", "moradi", "wireless")))
@click.option(
    "--switches",
    "--devices",
    "count",
    type=click.IntRange(1, 2000),
    default=50,
    show_default=True,
    metavar="N",
)
@click.option(
    "--sites",
    "site_count",
    type=click.IntRange(1, 1000),
    default=15,
    show_default=True,
    metavar="N",
    help="For sallahi.",
)
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True, metavar="N")
@click.option(
    "--out", "folder", type=click.Path(path_type=Path, file_okay=False), required=True, metavar="DIR"
)
@json_option
def generate(kind: str, count: int, site_count: int, seed: int, folder: Path, as_json: bool) -> None:
    """Write a random instance, as a paper describes its own.

    sallahi and moradi give switches.csv, sites.csv and catalog.toml for `place cost`. wireless gives
    devices.csv for `place wireless --range 250`.
    """
    import tomli_w

    from flowkeel.table import to_csv
    from flowkeel.text import write_atomically
    from placement.cost import generators
    from placement.wireless.generators import devices

    if kind == "wireless":
        texts = {"devices.csv": to_csv([device._asdict() for device in devices(count, seed)])}
    else:
        switches, sites, catalog = (
            generators.sallahi(count, site_count, seed)
            if kind == "sallahi"
            else generators.moradi(count, seed)
        )
        texts = {
            "switches.csv": to_csv([switch._asdict() for switch in switches]),
            "sites.csv": to_csv([site._asdict() for site in sites]),
            "catalog.toml": tomli_w.dumps(catalog.model_dump(mode="json")),
        }
    files = [folder / name for name in texts]
    if taken := [file for file in files if file.exists()]:
        raise InputError(f"{taken[0]} exists; choose another folder with --out")
    folder.mkdir(parents=True, exist_ok=True)
    for file in files:
        write_atomically(file, texts[file.name])
    if as_json:
        print_json({"files": list(map(str, files))})
    else:
        click.echo("\n".join(f"Wrote {file}" for file in files))
