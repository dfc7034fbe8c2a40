"""Runs a scenario on either back end: one run of it, or one for each strategy into a result folder."""

import math
import platform
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from flowkeel import __version__
from flowkeel.errors import RunError
from testbed.analysis.folders import slug
from testbed.analysis.results import Result, Run
from testbed.emulation import runner
from testbed.setup import loading
from testbed.setup.experiment import Experiment
from testbed.setup.scenario import Backend, Scenario
from testbed.simulation import model
from testbed.system import tools


def prepare(scenario: Scenario, backend: Backend) -> Experiment:
    """Work a scenario out for a back end, and refuse what that cannot run."""
    experiment = Experiment(scenario, backend)
    if backend == "mininet":
        runner.check(experiment)
    return experiment


def versions(backend: Backend) -> dict[str, str]:
    """The versions of everything that affects this back end's results."""
    return (
        tools.versions()
        if backend == "mininet"
        else {"flowkeel": __version__, "python": platform.python_version()}
    )


def simulate(
    experiment: Experiment, run: Run, spec: str, folder: Path, progress: Callable[[float], None]
) -> None:
    """Do one run of the model in `folder`, and fill in `run`."""
    loading.save(experiment.scenario, folder)
    try:
        run.metrics = model.simulate(experiment, spec, folder, progress, run.warnings)
        run.status, run.error = "ok", None
    except RunError as error:
        run.error = str(error)


def run_all(
    experiment: Experiment,
    backend: Backend,
    specs: dict[str, str],
    folder: Path,
    jobs: int = 1,
    datapath: str | None = None,
    progress: runner.RunProgress = lambda *_: None,
    announce: Callable[[str, str], None] = lambda *_: None,
) -> Result:
    """Fill an empty folder with one run for each strategy. `announce` gets each Mininet run's dashboard."""
    scenario = experiment.scenario
    loading.save(scenario, folder)
    result = Result(
        version=1,
        backend=backend,
        title=experiment.title,
        seed=scenario.seed,
        speedup=scenario.speedup,
        warm_up_s=experiment.warm_up_s,
        max_bps=experiment.max_bps if math.isfinite(experiment.max_bps) else None,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        datapath=(datapath or tools.default_datapath()) if backend == "mininet" else "none",
        versions=versions(backend),
        runs=[Run(strategy=name, directory=slug(name)) for name in specs],
        highlights=scenario.highlights,
    )
    result.save(folder)
    if backend == "mininet":
        runner.run_all(experiment, result, specs, folder, jobs, progress, announce)
        return result
    for run in result.runs:
        (folder / run.directory).mkdir()
        simulate(
            experiment, run, specs[run.strategy], folder / run.directory, partial(progress, run.strategy)
        )
        result.save(folder)
    return result
