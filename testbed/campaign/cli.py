"""`flowkeel campaign`."""

import contextlib
import signal
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from flowkeel.cli import encoding_option, json_option, print_json, warn
from flowkeel.errors import RunError

if TYPE_CHECKING:
    from testbed.campaign.schedule import Status
    from testbed.campaign.store import Store

LOG_INTERVAL_S = 10
MAX_LISTED = 20
_RESUME = "Finished runs are kept in {}, and the same command does the rest."

backend_option = click.option(
    "--backend",
    type=click.Choice(["mininet", "model"], case_sensitive=False),
    default="mininet",
    show_default=True,
    help="mininet measures, and needs root. model simulates.",
)


def format_duration(seconds: float) -> str:
    """
    >>> [format_duration(seconds) for seconds in (3.2, 200, 91_000)]
    ['3 s', '3 min', '25 h 17 min']
    """
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{seconds:.0f} s" if seconds < 100 else f"{hours} h {minutes} min" if hours else f"{minutes} min"


@contextlib.contextmanager
def _progress(done: int, total: int) -> Iterator[Callable[["Status"], None]]:
    """A bar in a terminal, and a line now and then in a log."""
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    logged: tuple[float, object] = (-LOG_INTERVAL_S, None)
    with Progress(
        BarColumn(),
        TextColumn("{task.description}"),
        console=console,
        transient=True,
        refresh_per_second=2,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task("", total=total, completed=done)

        def tell(status: "Status") -> None:
            nonlocal logged
            text = f"{done + status.finished} of {total} runs"
            if not status.slots:
                text += "; waiting for a Dask worker"
            elif status.left_s is not None:
                text += f"; about {format_duration(status.left_s)} left"
            bar.update(task, completed=done + status.finished, description=text)
            if status.news:
                console.print(f"Warning: {status.news}")
            state = status.finished, status.slots
            if (
                not console.is_terminal
                and state != logged[1]
                and time.monotonic() - logged[0] >= LOG_INTERVAL_S
            ):
                logged = time.monotonic(), state
                console.print(text)

        yield tell


def present(store: "Store", as_json: bool) -> None:
    """Write the report and show it. Exits with 1 if a run has failed."""
    from testbed.campaign.report import CampaignReport

    report = CampaignReport(store)
    page, records = report.write(), report.records
    if as_json:
        runs = [record.to_json(store.runs) for record in records]
        print_json(
            {"report": str(page), "backend": store.plan.backend, "missing": report.missing, "runs": runs}
        )
    else:
        Console().print(report.table())
        click.echo(f"Report: {page}")
    if report.missing:
        warn([f"{report.missing} run(s) are still to do; the report has the rest"])
    if busy := [record.directory for record in records if record.busy]:
        warn([f"the machine was too busy to measure {len(busy)} run(s), such as {busy[0]}; use --redo-busy"])
    if warned := [record for record in records if record.warnings and not record.busy]:
        warn([f"{len(warned)} run(s) have warnings, such as {warned[0].directory}: {warned[0].warnings[0]}"])
    failed = [record for record in records if record.status != "ok"]
    for record in failed[:MAX_LISTED]:
        click.echo(f"Error: {record.directory} failed {record.attempts} time(s): {record.error}", err=True)
    if len(failed) > MAX_LISTED:
        click.echo(f"Error: {len(failed) - MAX_LISTED} more failed; the report lists them", err=True)
    if failed:
        sys.exit(1)


def _dry_run(store: "Store", total: int, missing: list[Any], at_once: int, as_json: bool) -> None:
    from testbed.campaign.schedule import estimate_s

    plan, seconds = store.plan, estimate_s(missing, at_once)
    if as_json:
        counts = {
            "total_runs": total,
            "missing": len(missing),
            "jobs": at_once,
            "estimated_s": round(seconds, 1),
        }
        print_json({"backend": plan.backend, "directory": str(store.folder), **counts})
        return
    click.echo(
        f"{plan.name} has {total} runs: {len(plan.points)} point(s) x {len(plan.strategies)} strategies x "
        f"{len(plan.seeds)} seed(s).\n"
        f"{len(missing)} are still to do. On the {plan.backend} back end, {at_once} at "
        f"a time, they will take about {format_duration(seconds)}.\nResults go to {store.folder}."
    )


@click.command()
@click.argument("name", metavar="CAMPAIGN")
@backend_option
@click.option(
    "--jobs",
    type=click.IntRange(1, 4096),
    metavar="N",
    help="Runs at the same time.  [default: 1 on Mininet, else every core or worker thread]",
)
@click.option("--cluster", metavar="ADDRESS", help="Send the runs to this Dask scheduler's workers.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="The campaign's folder.  [default: under results/]",
)
@click.option(
    "--strategy", metavar="A,B", help="Compare these: first, ecmp, nms, hedera, adaptive or FILE.py:Class."
)
@click.option("--repetitions", type=int, metavar="N", help="Runs of each strategy at each point.")
@click.option(
    "--duration", "duration_s", type=float, metavar="SECONDS", help="Of each run, before any speedup."
)
@click.option("--speedup", type=float, help="Compress all times by this factor.")
@click.option("--seed", type=int, help="Of the first repetition; the others count up from it.")
@click.option(
    "--set", "settings", multiple=True, metavar="KEY=A,B", help="Set or sweep a parameter. KEY= removes it."
)
@click.option(
    "--retries", type=click.IntRange(0, 100), default=2, metavar="N", help="Of a failed run.  [default: 2]"
)
@click.option("--redo-busy", is_flag=True, help="Also repeat runs that the machine was too busy to measure.")
@click.option(
    "--datapath",
    type=click.Choice(["kernel", "user"]),
    help="Of Open vSwitch.  [default: kernel if its module is loaded]",
)
@click.option("--dry-run", is_flag=True, help="Print the number of runs and their time, then stop.")
@encoding_option
@json_option
def campaign(
    name: str,
    backend: Any,
    jobs: int | None,
    cluster: str | None,
    out: Path | None,
    strategy: str | None,
    settings: tuple[str, ...],
    retries: int,
    redo_busy: bool,
    datapath: str | None,
    dry_run: bool,
    as_json: bool,
    **keys: object,
) -> None:
    """Sweep parameters, strategies and seeds, and write a report.

    CAMPAIGN is a TOML file, or case-study, thesis-dynamic, thesis-interarrival, thesis-interval or fattree.
    After an interruption, the same command does only what is missing.
    """
    from testbed.analysis import folders
    from testbed.campaign import plan as plans
    from testbed.campaign import pools, schedule
    from testbed.campaign.store import Store, default_folder

    keys["strategies"] = None if strategy is None else [spec.strip() for spec in strategy.split(",")]
    plan = plans.load(name, backend, keys, settings)
    store, everything = Store(out or default_folder(plan), plan), list(plan.jobs())
    at_once = jobs or pools.usual_jobs(backend)

    def missing() -> list[plans.Job]:
        return [job for job in everything if not store.is_done(job, redo_busy)]

    def open_pool() -> pools.Pool:
        return (
            pools.DaskPool(cluster, jobs, datapath) if cluster else pools.open_local(plan, at_once, datapath)
        )

    if dry_run:
        if cluster:
            with contextlib.closing(open_pool()) as workers:
                at_once = max(1, workers.slots())
        _dry_run(store, len(everything), missing(), at_once, as_json)
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    pool = open_pool() if missing() else None
    try:
        with store.writing():
            if pool:
                with contextlib.closing(pool):
                    jobs_left = missing()
                    click.echo(
                        f"Running {len(jobs_left)} of the {len(everything)} runs of {plan.name} "
                        f"on the {backend} back end, into {store.folder}.",
                        err=True,
                    )
                    with _progress(len(everything) - len(jobs_left), len(everything)) as tell:
                        schedule.run(jobs_left, store, pool, retries, tell)
            present(store, as_json)
    except KeyboardInterrupt:
        click.echo(f"Interrupted. {_RESUME.format(store.folder)}", err=True)
        sys.exit(130)
    except (OSError, RunError) as error:
        cause = error.strerror or error if isinstance(error, OSError) else error
        raise RunError(f"{cause}. {_RESUME.format(store.folder)}") from None
    finally:
        if store.runs.is_dir():
            folders.hand_back(store.folder)
