"""`flowkeel demo`, `run`, `lab`, `deploy`, `report` and `doctor`."""

import signal
import sys
from pathlib import Path
from typing import Any

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn
from rich.table import Table
from rich.text import Text

from flowkeel.cli import encoding_option, json_option, options, print_json, reading_options, warn
from flowkeel.errors import naming
from flowkeel.settings import validate
from testbed.analysis import folders, results
from testbed.campaign.cli import backend_option
from testbed.setup.loading import load as load_scenario
from testbed.setup.scenario import Backend, Scenario
from testbed.system import doctor as checks
from testbed.system import tools

COMPARED = "first,ecmp,nms,adaptive"
DEMO_SPEEDUP = 4


datapath_option = click.option(
    "--datapath",
    type=click.Choice(["kernel", "user"]),
    default=tools.default_datapath,
    help="Of Open vSwitch.  [default: kernel if its module is loaded]",
)


_out_option = click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="A new folder for the results.  [default: under results/]",
)
_run_options = options(
    _out_option,
    click.option(
        "--seed", type=int, help="For the flows' ports and the distortion.  [default: the scenario's]"
    ),
    datapath_option,
    json_option,
)


def _present(result: results.Result, folder: Path, as_json: bool) -> None:
    from testbed.reporting import report

    page = report.write(result, folder)
    if as_json:
        print_json({"report": str(page), "runs": result.to_json(folder)})
        click.echo(report.one_draw(result), err=True)
    else:
        Console().print(report.table(result))
        Console().print(Text(report.one_draw(result)))
        if (folder / "figure.png").exists():
            click.echo(f"Picture: {folder / 'figure.png'}")
        click.echo(f"Report:  {page}")
    shared = [text for text in result.runs[0].warnings if all(text in each.warnings for each in result.runs)]
    warn(shared if len(result.runs) > 1 else ())
    for each in result.runs:
        warn(
            f"{each.strategy}: {text}"
            for text in each.warnings
            if text not in shared or len(result.runs) == 1
        )
        if each.status != "ok":
            click.echo(f"Error: the run of {each.strategy} failed: {each.error}", err=True)
    if any(each.status != "ok" for each in result.runs):
        sys.exit(1)


def _measure(
    name: str,
    strategy: str,
    jobs: int,
    speedup: float | None,
    seed: int | None,
    out: Path | None,
    datapath: str,
    as_json: bool,
    check: bool = False,
    backend: Backend = "mininet",
) -> None:
    from testbed import backends
    from testbed.emulation import runner
    from testbed.setup.strategies import resolve_strategies

    overrides = {key: value for key, value in (("speedup", speedup), ("seed", seed)) if value is not None}
    scenario = validate(Scenario, load_scenario(name).model_dump() | overrides, "command line")
    with naming(name):
        experiment = backends.prepare(scenario, backend)
    specs = resolve_strategies([spec.strip() for spec in strategy.split(",")])
    if check:
        warn(experiment.warnings)
        if as_json:
            print_json(
                {
                    "scenario": scenario.model_dump(mode="json", exclude={"matrix": {"packed"}}),
                    "strategies": list(specs),
                }
            )
        else:
            click.echo(f"{experiment.title} is valid, with {len(experiment.flows)} flows.")
        return
    if backend == "mininet":
        runner.require(experiment)
    folder = folders.claim_folder(out, scenario.name)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    where = "Mininet" if backend == "mininet" else "the model"
    click.echo(f"Running {experiment.title} on {where}, with {', '.join(specs)}.", err=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.completed:.0f} of {task.total:.0f} s"),
    )
    try:
        with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=2) as bars:
            tasks = {each: bars.add_task(each, total=experiment.duration_s) for each in specs}
            result = backends.run_all(
                experiment,
                backend,
                specs,
                folder,
                jobs,
                datapath,
                lambda each, done: bars.update(tasks[each], completed=done),
                lambda each, url: bars.console.print(Text(f"Dashboard of {each}: {url}"), soft_wrap=True),
            )
        _present(result, folder, as_json)
    except KeyboardInterrupt:
        click.echo(f"Interrupted. What had finished is in {folder}.", err=True)
        sys.exit(130)
    finally:
        folders.hand_back(folder)


@click.command()
@_run_options
def demo(**given: Any) -> None:
    """Compare the strategies on Mininet, in about two minutes. Needs root.

    This is the case study of Lange's thesis (section 4.3.1), compressed four times in time, with the four
    strategies' runs side by side. It shows one draw of the flows' ports; `flowkeel campaign case-study` gives
    the means over 20.
    """
    _measure("case-study", COMPARED, jobs=4, speedup=DEMO_SPEEDUP, **given)


@click.command()
@click.argument("name", metavar="SCENARIO")
@click.option(
    "--strategy",
    default="adaptive",
    show_default=True,
    metavar="A,B",
    help="first, ecmp, nms, hedera, adaptive, or FILE.py:Class.",
)
@click.option(
    "--jobs", type=click.IntRange(1, 64), default=1, metavar="N", help="Runs at the same time.  [default: 1]"
)
@backend_option
@click.option("--speedup", type=float, help="Compress the scenario's times by this factor.")
@click.option(
    "--check", is_flag=True, help="Check the scenario and the strategies, then stop. Needs no root."
)
@encoding_option
@_run_options
def run(**given: Any) -> None:
    """Run a scenario once for each strategy. On Mininet this needs root.

    SCENARIO is a TOML file, or the built-in case-study.
    """
    _measure(**given)


@click.command()
@click.argument("topology")
@click.option("--strategy", default="adaptive", show_default=True, metavar="NAME", help="Or FILE.py:Class.")
@click.option("--capacity", metavar="RATE", help="Limit each link between switches, such as 10M.")
@click.option(
    "--interval",
    "interval_s",
    default=2.0,
    show_default=True,
    metavar="SECONDS",
    help="Between the NMS's reports.",
)
@click.option("--bfd", is_flag=True, help="Have the switches notice a silent link within 0.3 s.")
@datapath_option
@encoding_option
def lab(**given: Any) -> None:
    """Open Mininet's prompt, with the controller and the NMS running. Needs root.

    TOPOLOGY is diamond, linear:N, ring:N, grid:RxC, torus:RxC or fattree:K; Mininet's own, such as tree,2,3
    or FILE.py:NAME; a topology file, os3e or zoo:NAME, with a host on each switch; or a scenario, whose
    wiring and limits are brought up without its traffic.
    """
    from testbed.emulation.lab import open_lab

    sys.exit(open_lab(**given))


@click.command()
@click.argument("topology")
@click.option("-k", "k", type=int, help="Choose so many sites, for the least setup-latency.")
@click.option(
    "--site", "sites", multiple=True, metavar="NODE", help="A controller's node. Repeat it for each."
)
@click.option(
    "--placement", type=click.Path(path_type=Path), metavar="FILE", help="The JSON of `flowkeel place`."
)
@_out_option
@click.option("--failures/--no-failures", default=True, help="Kill each controller in turn.  [default: on]")
@click.option("--prompt", is_flag=True, help="Afterwards, open Mininet's prompt and the NMS's dashboard.")
@click.option(
    "--seed", type=click.IntRange(0), default=1, show_default=True, metavar="N", help="For the flows."
)
@click.option(
    "--allow-external", is_flag=True, help="With -k, junctions and other operators' nodes may be sites too."
)
@click.option("--largest-component", is_flag=True, help="Of a disconnected network, use the largest part.")
@reading_options
@datapath_option
@json_option
def deploy(**given: Any) -> None:
    """Run a controller at each site, and measure how long new flows wait. Needs root and etcd.

    Each control connection gets the latency of the path from its switch to its site. The report sets the
    measured set-up latency of each switch beside the predicted one, and shows what each site's failure costs.

    TOPOLOGY is os3e, zoo:NAME, or a file with latencies or coordinates.
    """
    from testbed.deployment import command

    command.deploy(**given)


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@json_option
def report(folder: Path, as_json: bool) -> None:
    """Rebuild the tables, figures and page of a result folder."""
    from testbed.campaign import cli, store

    if (folder / store.INDEX).is_file():
        cli.present(store.Store.read(folder), as_json)
        return
    _present(results.load(folder), folder.absolute(), as_json)


@click.command()
@json_option
def doctor(as_json: bool) -> None:
    """Check that this machine can run the testbed, and say how to get what is missing."""
    found = checks.examine()
    ok = all(check.ok for check in found)
    found += checks.notes() if ok else []
    if as_json:
        print_json({"ok": ok, "checks": [check._asdict() for check in found]})
    else:
        table = Table(box=None, show_header=False)
        for check in found:
            state = "[yellow]note" if check.note else "[green]ok" if check.ok else "[red]missing"
            table.add_row(state, check.name, Text(check.detail))
        Console().print(table)
        click.echo(
            "This machine can run the testbed." if ok else "`sudo ./run demo` installs missing packages."
        )
    sys.exit(0 if ok else 1)
