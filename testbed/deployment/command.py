"""What `flowkeel deploy` does, from its options to its report."""

import signal
import sys
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from flowkeel.cli import print_json, warn
from flowkeel.errors import InputError, naming
from flowkeel.placement_file import Siting, read_siting
from placement.base.names import SETUP_LATENCY
from placement.commands.common import load_problem
from placement.commands.progress import progress_bar
from placement.problem import Problem, numbered
from testbed.analysis import folders
from testbed.deployment import planning, report, running
from testbed.deployment.comparison import Reckoning
from testbed.deployment.inside import SandboxOrders
from testbed.deployment.members import find_etcd
from testbed.deployment.records import DeploymentPlan, Observations
from testbed.system import doctor, tools

SEARCH_LIMIT_S = 10


def _require_means() -> None:
    doctor.require()
    find_etcd()


def _plan(
    problem: Problem, k: int | None, sites: Sequence[str], file: Path | None, seed: int
) -> DeploymentPlan:
    """Bad input is refused first, then a machine that cannot deploy, and only then are sites searched for."""
    if k is None:
        siting = read_siting(file) if file else Siting(sites=list(sites))
        with naming(file or "--site"):
            plan = planning.make_plan(problem, siting, seed)
        _require_means()
        return plan
    planning.check_site_count(numbered(problem).check_k(k))
    _require_means()

    from placement.optimum import best  # here, because it loads numba

    with progress_bar() as progress:
        found = best(problem, k, SETUP_LATENCY, time_limit_s=SEARCH_LIMIT_S, seed=seed, progress=progress)
    return planning.make_plan(problem, Siting(sites=list(found.sites)), seed)


def _measure(orders: SandboxOrders) -> Observations:
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    console = Console(stderr=True)
    with Progress(
        *columns, console=console, transient=True, refresh_per_second=2, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("Starting the network", total=1)
        return running.measure(
            orders, lambda stage, done: bar.update(task, description=stage, completed=done)
        )


def _introduce_prompt(plan: DeploymentPlan, dashboard: str, apis: list[str]) -> None:
    lines = ["Starting the network again, for the prompt.", f"  Dashboard: {dashboard}/"]
    lines += (f"  {site}: {url}/api/v1/cluster" for site, url in zip(plan.sites, apis, strict=True))
    labels = "; ".join(f"{switch} {label}" for switch, label in plan.wiring().labels.items())
    click.echo("\n".join([*lines, f"Host hN is on switch sN: {labels}"]), err=True)


def deploy(
    topology: str,
    k: int | None,
    sites: Sequence[str],
    placement: Path | None,
    out: Path | None,
    failures: bool,
    prompt: bool,
    seed: int,
    allow_external: bool,
    datapath: str,
    as_json: bool,
    **reading: Any,
) -> None:
    """The arguments are the command's options."""
    if (k is not None) + bool(sites) + (placement is not None) != 1:
        raise InputError("say where the controllers go with just one of -k, --site and --placement")
    if prompt and as_json:
        raise InputError("--prompt and --json both need the output; the JSON is also in the result folder")
    problem = load_problem(topology, (), external_sites=allow_external or k is None, **reading)
    with naming(topology):
        planning.check_network(problem)
    plan, title = _plan(problem, k, sites, placement, seed), Path(topology).name
    folder = folders.claim_folder(out, f"deploy-{title}")
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    where = "; ".join(plan.sites)
    click.echo(f"Deploying {len(plan.switches)} switches, with controllers at {where}.", err=True)
    orders = SandboxOrders(plan=plan, folder=folder, datapath=datapath, failures=failures)
    try:
        reckoning = Reckoning(problem, plan, _measure(orders))
        result = reckoning.to_json() | {
            "topology": title,
            "created": datetime.now().astimezone().isoformat(timespec="seconds"),
            "datapath": datapath,
            "versions": tools.versions() | {"etcd": tools.version_of(find_etcd())},
            "report": str(folder / "report.html"),
        }
        report.write(problem, result, reckoning.rows(), folder)
        (print_json if as_json else report.show)(result)
        warn(text for text in result["warnings"] if text not in problem.warnings)
        if prompt:
            folders.hand_back(folder)
            running.open_prompt(orders, partial(_introduce_prompt, plan))
    except KeyboardInterrupt:
        click.echo(f"Interrupted. The logs are in {folder}.", err=True)
        sys.exit(130)
    finally:
        folders.hand_back(folder)
