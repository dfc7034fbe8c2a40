"""Does one run of a campaign, on either back end and on any machine."""

import io
import platform
import tempfile
import time
import zipfile
from collections.abc import Callable
from pathlib import Path

from pydantic import Field

from flowkeel.errors import FlowkeelError
from flowkeel.settings import Version
from flowkeel.text import write_atomically
from testbed import backends
from testbed.analysis.results import Run
from testbed.campaign.plan import Job, Parameters
from testbed.emulation import runner
from testbed.setup.scenario import Backend
from testbed.system import tools

RECORD = "run.json"


class Record(Run):
    """A run of a campaign, as its run.json holds it."""

    version: Version
    backend: Backend
    parameters: Parameters
    seed: int
    speedup: float
    attempts: int = 1
    wall_s: float = 0.0
    host: str = ""
    datapath: str | None = None
    versions: dict[str, str] = Field(default_factory=dict)

    @classmethod
    def of(cls, job: Job) -> "Record":
        """That of a run which has failed, until it is filled in."""
        return cls(
            version=1,
            strategy=job.strategy.name,
            directory=job.name,
            backend=job.backend,
            parameters=job.point.parameters,
            seed=job.seed,
            speedup=job.point.scenario.speedup,
        )

    def save(self, folder: Path) -> None:
        """Write run.json, whole or not at all."""
        write_atomically(folder / RECORD, self.model_dump_json(indent=2) + "\n")


def perform(
    job: Job, folder: Path, datapath: str | None, progress: Callable[[float], None] = lambda _: None
) -> None:
    """Fill the empty `folder`. A run that fails says so in its record; only a failing disk raises."""
    record, began, spec = Record.of(job), time.monotonic(), job.strategy.unpack(folder)
    try:
        experiment = job.experiment()
        if job.backend == "model":
            record.versions = backends.versions("model")
            backends.simulate(experiment, record, spec, folder, progress)
        else:
            runner.require(experiment)
            record.datapath, record.versions = datapath or tools.default_datapath(), tools.versions()
            runner.measure(experiment, record, spec, folder, record.datapath)
    except FlowkeelError as error:
        record.error = str(error)
    record.host, record.wall_s = platform.node(), round(time.monotonic() - began, 3)
    record.save(folder)


def perform_and_pack(job: Job, datapath: str | None) -> bytes:
    """The run's folder as a zip file, for a machine that shares no disk with ours."""
    packed = io.BytesIO()
    with (
        tempfile.TemporaryDirectory(prefix="flowkeel-run-") as name,
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        perform(job, Path(name), datapath)
        for file in Path(name).rglob("*"):
            archive.write(file, file.relative_to(name))
    return packed.getvalue()
