"""The result folder. docs/results.md describes its format."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from flowkeel.errors import InputError
from flowkeel.settings import Model, Version, explain
from flowkeel.table import Table
from flowkeel.text import read_text, write_atomically

INDEX = "result.json"
MAX_INDEX_BYTES = 16 * 2**20
MAX_SERIES_BYTES = 256 * 2**20


class Stored(BaseModel):
    """The base of everything that is saved as JSON, which has no NaN and no infinity."""

    model_config = ConfigDict(allow_inf_nan=False)


class Metrics(Stored):
    """Means over a run's seconds. All are null for a run that failed."""

    throughput: float | None = None
    best_throughput: float | None = None
    throughput_as_sent: float | None = None
    link_fairness: float | None = None
    flow_fairness: float | None = None
    link_fairness_normalised: float | None = None
    flow_fairness_normalised: float | None = None
    reallocations_per_minute: float | None = None
    loss: float | None = None
    reordering: float | None = None
    controller_cpu_percent: float | None = None
    controller_memory_bytes: int | None = None
    delay_ms: float | None = None
    max_utilisation: float | None = None
    best_max_utilisation: float | None = None
    completion_s: float | None = None
    completion_p99_s: float | None = None


class Run(Stored):
    """How one strategy fared. It counts as interrupted until it is filled in."""

    strategy: str
    directory: Annotated[str, Field(pattern=r"^\w[\w.-]*$")]
    status: Literal["ok", "failed"] = "failed"
    error: str | None = "it was interrupted"
    warnings: list[str] = []
    started_at: float | None = None
    busy: bool = False
    """The machine was too busy to measure."""
    rate_scale: float = 1.0
    """Every rate and capacity of the scenario was multiplied by this."""
    generator: str | None = None
    """What sent the traffic on Mininet: `iperf3` or `flowkeel`."""
    metrics: Metrics = Metrics()

    def to_json(self, folder: Path) -> dict[str, Any]:
        """As `--json` prints it. `folder` holds its directory."""
        shown = {
            "strategy": self.strategy,
            **self.metrics.model_dump(),
            "directory": str(folder / self.directory),
        }
        return shown | self.model_dump(exclude={"strategy", "metrics", "directory", "started_at"})


class Result(Stored):
    """A result folder's index: what was run, on what, and how each run ended."""

    version: Version
    backend: str = "mininet"
    title: str
    seed: int
    speedup: float
    warm_up_s: int = 0
    max_bps: float | None
    created: str
    datapath: str
    versions: dict[str, str]
    highlights: list[str] = []
    """The metrics that this kind of scenario is about, beyond the thesis's."""
    runs: list[Run]

    @property
    def heading(self) -> str:
        """The title, which says so if the figures are not measured."""
        return self.title + (", in the fluid model" if self.backend == "model" else "")

    def save(self, folder: Path) -> None:
        """Write the index, whole or not at all."""
        write_atomically(folder / INDEX, self.model_dump_json(indent=2) + "\n")

    def to_json(self, folder: Path) -> list[dict[str, Any]]:
        """The runs as `--json` prints them."""
        shared = {"backend": self.backend, "seed": self.seed, "speedup": self.speedup}
        return [run.to_json(folder) | shared for run in self.runs]


def read_json(model: type[Model], path: Path) -> Model:
    """Read a stored file. An error names the file and the field."""
    try:
        return model.model_validate_json(read_text(path, MAX_INDEX_BYTES))
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from None


def load(folder: Path) -> Result:
    """Read a result folder's index."""
    if not (folder / INDEX).is_file():
        raise InputError(f"{folder} has no {INDEX}; give the folder that `run`, `demo` or `campaign` wrote")
    return read_json(Result, folder / INDEX)


def read_series(path: Path) -> dict[str, list[float]]:
    """The seconds, rates and utilisations of a seconds.csv, also after a spreadsheet has saved it."""
    table = Table(read_text(path, MAX_SERIES_BYTES), str(path), ("second", "offered_bps", "delivered_bps"))
    rates = {name: table.numbers(name) for name in table.columns if name == "second" or name.endswith("_bps")}
    return rates | {
        name: table.numbers(name, required=False) for name in table.columns if "utilisation" in name
    }
