"""The testbed from a script or a notebook. docs/tutorial.md shows it at work."""

import base64
import contextlib
import csv
import os
import sys
import sysconfig
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from warnings import warn

import cloudpickle

from controller import Strategy
from flowkeel.errors import InputError, RunError, naming, suggest
from flowkeel.settings import key_name, read_toml
from testbed import backends
from testbed.analysis import folders
from testbed.analysis import results as stored
from testbed.campaign import plan as plans
from testbed.campaign import pools, schedule
from testbed.campaign.report import CampaignReport
from testbed.campaign.store import INDEX, Store, default_folder
from testbed.emulation import runner
from testbed.reporting import report
from testbed.setup import loading
from testbed.setup.scenario import Backend, Scenario
from testbed.setup.strategies import resolve_strategies

Row = dict[str, Any]
"""Plain values by the names of their columns, so that a list of them makes a pandas DataFrame."""
Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario
"""A file, a built-in name, or the keys of a file as a dictionary."""
RETRIES = 2


def _value(cell: str) -> object:
    with contextlib.suppress(ValueError):
        return int(cell) if cell.isdecimal() else float(cell)
    return cell or None


@dataclass(frozen=True)
class Results:
    """A result folder or a campaign's folder, as rows. docs/results.md describes the columns."""

    directory: Path
    report: Path
    """The page with its tables and figures."""
    runs: list[Row]
    """One row for each run, with its strategy, seed, swept parameters, status and metrics."""
    summary: list[Row]
    """Of a campaign: each metric's `mean`, `ci_low` and `ci_high`, as in its summary.csv. Otherwise empty."""
    _labels: tuple[str, ...]

    def _rows(self, file: str) -> Iterator[Row]:
        for run in (run for run in self.runs if run["status"] == "ok"):
            labels = {name: run[name] for name in self._labels}
            with Path(run["directory"], file).open(newline="", encoding="utf-8") as lines:
                for row in csv.DictReader(lines):
                    yield {
                        key: text if key in ("src", "dst") else _value(text) for key, text in row.items()
                    } | labels

    def seconds(self) -> list[Row]:
        """One row for each second of each run that succeeded."""
        return list(self._rows("seconds.csv"))

    def flows(self) -> list[Row]:
        """One row for each flow of each run that succeeded."""
        return list(self._rows("flows.csv"))


def _flat(run: Row) -> Row:
    row: Row = run | {"warnings": "; ".join(run["warnings"])}
    row.pop("versions", None)
    parameters: Row = row.pop("parameters", {})
    return parameters | row


def read_results(folder: str | os.PathLike[str]) -> Results:
    """Open what this module or a flowkeel command has stored, and write its report afresh."""
    path = Path(folder).absolute()
    if not (path / INDEX).is_file():
        result = stored.load(path)
        return Results(
            path, report.write(result, path), list(map(_flat, result.to_json(path))), [], ("strategy", "seed")
        )
    found = CampaignReport(Store.read(path))
    runs = [_flat(record.to_json(found.store.runs)) for record in found.records]
    labels = "strategy", "seed", *found.plan.points[0].parameters
    return Results(path, found.write(), runs, list(found.estimates(paired=False)), labels)


def _plain(value: Any) -> Any:
    """A caller's value as a TOML file would give it."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(_plain, value))
    if isinstance(value, os.PathLike):
        return str(Path(value).absolute())
    return value.tolist() if hasattr(value, "tolist") else value


def _table(source: Source, changes: Mapping[str, Any], built_in: Path, kind: str) -> tuple[Row, Path, str]:
    """The keys, the file that they count as, and what to call that in an error."""
    if isinstance(source, Scenario | Mapping):
        path, name = Path(f"{kind}.toml"), kind
        table = source.model_dump(mode="json", exclude_none=True) if isinstance(source, Scenario) else source
    else:
        name = os.fspath(source)
        table = read_toml(path := loading.locate(name, built_in, kind))
    kept = {key: value for key, value in table.items() if key_name(key) not in changes}
    return _plain(kept | dict(changes)), path, name


def load_scenario(source: Source, **changes: Any) -> Scenario:
    """Read and check a scenario: a file, a built-in name, or a dictionary with the keys of a file.

    `changes` replace keys of it. A file that a dictionary names is taken from the current folder.

    >>> flows = [{"src": "h1", "dst": "h2", "rate": "200k"}]
    >>> load_scenario({"topology": "diamond", "duration_s": 30, "flows": flows}, seed=7).seed
    7
    """
    table, path, name = _table(source, changes, loading.BUILT_IN, "scenario")
    scenario = loading.from_table(table, path, name)
    with naming(name):
        backends.prepare(scenario, "model")
    return scenario


def _source_of(strategy: type[Strategy]) -> str:
    """A file that defines the class in any process, even if it comes from a notebook's cell."""
    module = sys.modules.get(strategy.__module__)
    installed = (getattr(module, "__file__", None) or "").startswith(sysconfig.get_path("purelib"))
    with contextlib.ExitStack() as stack:
        if module and not installed and strategy.__module__.partition(".")[0] != "controller":
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            packed = base64.b64encode(cloudpickle.dumps(strategy))
        except Exception as error:  # whatever an object's own pickling raises
            raise InputError(
                f"{strategy.__name__} cannot be sent to a run ({error}); give it as FILE.py:Class"
            ) from None
    return f"import base64, pickle\n\n{strategy.__name__} = pickle.loads(base64.b64decode({packed!r}))\n"


@contextlib.contextmanager
def _as_specs(strategies: Iterable[str | type[Strategy]] | str | type[Strategy]) -> Iterator[list[str]]:
    """The strategies as `--strategy` would name them, with each class in a temporary file."""
    with tempfile.TemporaryDirectory(prefix="flowkeel-") as folder:
        specs = []
        for number, each in enumerate([strategies] if isinstance(strategies, str | type) else strategies):
            if isinstance(each, str):
                specs.append(each)
            elif isinstance(each, type) and issubclass(each, Strategy) and each.__name__.isidentifier():
                (file := Path(folder, f"strategy{number}.py")).write_text(_source_of(each), encoding="utf-8")
                specs.append(f"{file}:{each.__name__}")
            else:
                raise InputError(
                    f"strategies: {each!r:.80} is neither a name nor a subclass of controller.Strategy"
                )
        if not specs:
            raise InputError("strategies: give at least one")
        yield specs


def _check(backend: str, jobs: int | None) -> None:
    if backend not in ("mininet", "model"):
        raise InputError(f"unknown backend {backend!r}; {suggest(str(backend), ('mininet', 'model'))}")
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs is {jobs}; give a number from 1 up")


def _finish(folder: Path) -> Results:
    """Read the results, and make sure that no failed or doubtful run goes unnoticed."""
    results = read_results(folder)
    folders.hand_back(folder)
    failed = [
        f"the run of {run['strategy']} failed: {run['error']}"
        for run in results.runs
        if run["status"] != "ok"
    ]
    if len(failed) == len(results.runs):
        raise RunError(failed[0])
    for text in list(dict.fromkeys(filter(None, (*failed, *(run["warnings"] for run in results.runs)))))[:3]:
        warn(text, stacklevel=3)
    return results


def run_scenario(
    scenario: Source,
    strategies: Sequence[str | type[Strategy]] = ("adaptive",),
    *,
    backend: Backend = "mininet",
    out: str | os.PathLike[str] | None = None,
    jobs: int = 1,
) -> Results:
    """Run a scenario once for each strategy, as `flowkeel run` does. Only Mininet needs root.

    A strategy is a name, FILE.py:Class or a class. `out` must be new or empty. A run that fails has its
    `error` in its row, and gives a warning. If all fail, this raises RunError.
    """
    _check(backend, jobs)
    experiment = backends.prepare(load_scenario(scenario), backend)
    with _as_specs(strategies) as specs:
        by_name = resolve_strategies(specs)
        if backend == "mininet":
            runner.require(experiment)
        folder = folders.claim_folder(None if out is None else Path(out), experiment.scenario.name)
        backends.run_all(experiment, backend, by_name, folder, jobs)
    return _finish(folder)


def run_campaign(
    campaign: Source,
    strategies: Sequence[str | type[Strategy]] | None = None,
    *,
    backend: Backend = "mininet",
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    **changes: Any,
) -> Results:
    """Run a campaign, or a scenario over several seeds, as `flowkeel campaign` does.

    `changes` replace its keys, such as `repetitions=5` or `sweep={"offered_load": [0.5, 0.8]}`. Runs that
    `out` already holds are not done again. Failures are told as in `run_scenario`.
    """
    _check(backend, jobs)
    table, path, name = _table(campaign, changes, plans.BUILT_IN, "campaign")
    with contextlib.nullcontext() if strategies is None else _as_specs(strategies) as specs:
        plan = plans.from_table(table, path, name, backend, {"strategies": specs})
    store = Store(default_folder(plan) if out is None else Path(out), plan)
    with (
        contextlib.closing(pools.open_local(plan, jobs or pools.usual_jobs(backend), None)) as pool,
        store.writing(),
    ):
        missing = [job for job in plan.jobs() if not store.is_done(job, redo_busy=False)]
        schedule.run(missing, store, pool, RETRIES, lambda _: None)
    return _finish(store.folder)
