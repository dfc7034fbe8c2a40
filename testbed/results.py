"""The result folder. docs/results.md describes its format."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from flowkeel.errors import InputError
from flowkeel.settings import Version, explain
from flowkeel.text import read_text, write_atomically

INDEX = "result.json"
MAX_INDEX_BYTES = 16 * 2**20


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class Metrics(_Stored):
    """Means over a run's seconds. All are null for a run that failed."""

    throughput: float | None = None
    link_fairness: float | None = None
    flow_fairness: float | None = None
    link_fairness_normalised: float | None = None
    flow_fairness_normalised: float | None = None
    reallocations_per_minute: float | None = None
    loss: float | None = None
    reordering: float | None = None
    controller_cpu_percent: float | None = None
    controller_memory_bytes: int | None = None


class Run(_Stored):
    strategy: str
    directory: Annotated[str, Field(pattern=r"^\w[\w.-]*$")]
    status: Literal["ok", "failed"] = "failed"
    error: str | None = "it was interrupted"
    warnings: list[str] = []
    started_at: float | None = None
    metrics: Metrics = Metrics()


class Result(_Stored):
    version: Version
    backend: str = "mininet"
    title: str
    seed: int
    speedup: float
    max_bps: float | None
    created: str
    datapath: str
    versions: dict[str, str]
    runs: list[Run]

    def save(self, folder: Path) -> None:
        write_atomically(folder / INDEX, self.model_dump_json(indent=2) + "\n")

    def to_json(self, folder: Path) -> list[dict[str, Any]]:
        """The runs as `--json` prints them."""
        shared = {"backend": self.backend, "seed": self.seed, "speedup": self.speedup}
        return [
            {"strategy": run.strategy, **run.metrics.model_dump(), "directory": str(folder / run.directory)}
            | run.model_dump(include={"status", "error", "warnings"})
            | shared
            for run in self.runs
        ]


def load(folder: Path) -> Result:
    if not (folder / INDEX).is_file():
        raise InputError(f"{folder} has no {INDEX}; give the folder that `flowkeel run` or `demo` wrote")
    try:
        return Result.model_validate_json(read_text(folder / INDEX, MAX_INDEX_BYTES))
    except ValidationError as error:
        raise InputError(f"{folder / INDEX}: {explain(error)}") from None


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.10g}"
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"  # a spreadsheet would run it as a formula
    return value


def write_csv(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(rows[0] if rows else ())
    table.writerows(map(_cell, row.values()) for row in rows)
    write_atomically(path, text.getvalue())


def read_series(path: Path) -> dict[str, list[float]]:
    """The columns of a CSV file of numbers, also after a spreadsheet has saved it. An empty cell is NaN."""
    lines = read_text(path, 2**30).splitlines()
    start = next((n for n, line in enumerate(lines[:20]) if "offered_bps" in line.lower()), None)
    if start is None:
        raise InputError(f"{path}: there is no header with the column offered_bps")
    rows = csv.reader(lines[start:], delimiter=max(",;\t|", key=lines[start].count), skipinitialspace=True)
    columns: dict[str, list[float]] = {name.strip().lower(): [] for name in next(rows) if name.strip()}
    for number, row in enumerate(rows, start + 2):
        try:
            if any(cell.strip() for cell in row):
                for values, cell in zip(columns.values(), row[: len(columns)], strict=True):
                    values.append(float(cell.strip().replace(",", ".") or "nan"))
        except ValueError:
            raise InputError(f"{path}, line {number}: expected {len(columns)} numbers") from None
    if missing := {"second", "offered_bps", "delivered_bps"} - columns.keys():
        raise InputError(f"{path}: the column {min(missing)} is missing")
    return columns
