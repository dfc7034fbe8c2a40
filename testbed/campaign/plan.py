"""A campaign file, and the runs that it stands for."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field, model_validator

from flowkeel.errors import InputError, naming, suggest
from flowkeel.plugins import read_source, sources_beside
from flowkeel.settings import Version, key_name, read_toml, validate
from testbed import backends
from testbed.analysis.folders import slug
from testbed.analysis.results import Stored
from testbed.setup import loading
from testbed.setup.experiment import Experiment
from testbed.setup.scenario import Backend, Scenario, Workload
from testbed.setup.strategies import resolve_strategies

BUILT_IN = Path(__file__).parent / "built_in"
MAX_POINTS = 1000
MAX_RUNS = 100_000

PARAMETERS: dict[str, tuple[str, ...]] = {
    "topology": ("topology",),
    "duration_s": ("duration_s",),
    "tcp_congestion": ("tcp_congestion",),
    "nms_interval_s": ("nms", "interval_s"),
    "distortion_percent": ("nms", "distortion_percent"),
    "reallocate": ("controller", "reallocate"),
    "idle_timeout_s": ("controller", "idle_timeout_s"),
    **{key: ("workload", key) for key in Workload.model_fields},
    **{
        f"matrix_{key}": ("matrix", key)
        for key in ("file", "scale", "best_max_utilisation", "flows_per_pair", "step_s")
    },
}
"""What can be swept, and where it stands in a scenario."""

Value = bool | int | float | str
Parameters = dict[str, Value]


def _sweep(table: object) -> Any:
    if not isinstance(table, Mapping):
        return table
    found: dict[str, object] = {}
    for written, values in table.items():
        if (key := key_name(written)) not in PARAMETERS:
            raise InputError(f"unknown key {written!r}; {suggest(key, PARAMETERS)}")
        if key in found:
            raise InputError(f"the key {key!r} is given twice; keep one")
        found[key] = values if isinstance(values, list) else [values]
    return found


class CampaignFile(Scenario):
    """A scenario with three more keys."""

    strategies: Annotated[tuple[str, ...], Field(min_length=1, max_length=20)] = ("ecmp", "nms", "adaptive")
    repetitions: Annotated[int, Field(ge=1, le=MAX_RUNS)] = 10
    sweep: Annotated[dict[str, Annotated[list[Any], Field(min_length=1)]], BeforeValidator(_sweep)] = Field(
        default_factory=dict
    )

    @model_validator(mode="before")
    @classmethod
    def _required_keys_may_be_swept(cls, data: dict[str, Any]) -> dict[str, Any]:
        keys = {key_name(key): value for key, value in data.items()}
        with naming("sweep"):
            sweep = _sweep(keys.get("sweep"))
        needed = {"topology", "duration_s"} - keys.keys() if isinstance(sweep, dict) else ()
        return {key: sweep[key][0] for key in needed if sweep.get(key)} | data


class Point(Stored):
    """One combination of the swept values."""

    parameters: Parameters
    scenario: Scenario


class Contender(Stored):
    """A strategy that takes part in a campaign."""

    name: str
    source: str | None = None
    """The text of a user's file. Runs use this copy, so an edit cannot change a campaign midway."""
    modules: dict[str, str] | None = None
    """The text of the modules beside that file which it imports, by their paths."""

    def unpack(self, folder: Path) -> str:
        """Write a user's files into a run's folder, and return the strategy as `--strategy` would name it."""
        if self.source is None:
            return self.name
        files = self.modules or {}
        home = folder / "strategy" if files else folder
        main = "__strategy__.py" if "strategy.py" in files else "strategy.py"
        for name, text in (files | {main: self.source}).items():
            (home / name).parent.mkdir(parents=True, exist_ok=True)
            (home / name).write_text(text, encoding="utf-8")
        return f"{home / main}:{self.name}"


class Job(NamedTuple):
    """All that one run needs, so that any machine can do it."""

    name: str
    backend: Backend
    strategy: Contender
    point: Point
    seed: int

    def experiment(self) -> Experiment:
        """The point's scenario, worked out with this run's seed."""
        return Experiment(self.point.scenario.model_copy(update={"seed": self.seed}), self.backend)

    @property
    def duration_s(self) -> float:
        """How long its traffic runs, in real seconds."""
        return self.point.scenario.real_duration_s


class CampaignPlan(Stored):
    """A whole campaign, with every file read in. Two campaigns are the same if their plans are equal."""

    version: Version
    name: str
    backend: Backend
    strategies: list[Contender]
    seeds: list[int]
    points: Annotated[list[Point], Field(min_length=1)]

    def jobs(self) -> Iterator[Job]:
        """One whole repetition after another, so that an unfinished campaign is still balanced."""
        for seed, (number, point), each in product(self.seeds, enumerate(self.points, 1), self.strategies):
            yield Job(f"point{number}-seed{seed}-{slug(each.name)}", self.backend, each, point, seed)

    def swept(self) -> dict[str, list[Value]]:
        """The values of each parameter that has several."""
        values = {
            key: list(dict.fromkeys(p.parameters[key] for p in self.points))
            for key in self.points[0].parameters
        }
        return {key: found for key, found in values.items() if len(found) > 1}


def describe(parameters: Mapping[str, Value]) -> str:
    """Parameters for a message or a title, such as `protocol = tcp, reallocate = false`."""
    return ", ".join(f"{key} = {show(value)}" for key, value in parameters.items())


def show(value: Value) -> str:
    """A parameter's value as a campaign file would write it."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def _put(data: dict[str, Any], key: str, value: object) -> None:
    """Set a parameter in a scenario's table, or remove it if `value` is None."""
    *tables, last = PARAMETERS[key]
    for name in tables:
        data[name] = dict(data.get(name) or {})
        data = data[name]
    data.pop(last, None)
    if value is not None:
        data[last] = value


def _point(base: Mapping[str, Any], values: Mapping[str, object], path: Path) -> Point:
    data = dict(base)
    for key, value in values.items():
        _put(data, key, value)
    scenario = validate(Scenario, data, "sweep")
    parameters: Parameters = {}
    for key in values:
        read: Any = scenario
        for name in PARAMETERS[key]:
            read = getattr(read, name)
        if not isinstance(read, Value):
            raise InputError(f"sweep.{key}: give names or files, not tables")
        parameters[key] = int(read) if isinstance(read, float) and read.is_integer() else read
    return Point(parameters=parameters, scenario=loading.detach(scenario, path))


def _contenders(specs: Sequence[str], folder: Path) -> list[Contender]:
    specs = [str(folder / spec) if ".py:" in spec else spec for spec in specs]
    found = []
    for name, spec in resolve_strategies(specs).items():
        if ".py:" in spec:
            file = Path(spec.rpartition(":")[0])
            source, modules = read_source(file), sources_beside(file)
            found.append(Contender(name=name, source=source, modules=modules or None))
        else:
            found.append(Contender(name=name))
    if len({slug(each.name).lower() for each in found}) < len(found):
        raise InputError("strategies: two names differ only in case or punctuation; rename one")
    return found


def _read_settings(settings: Sequence[str]) -> dict[str, list[str]]:
    """`KEY=A,B` sweeps a parameter, `KEY=A` sets it, and `KEY=` removes it."""
    found = {}
    for setting in settings:
        written, equals, values = setting.partition("=")
        if (key := key_name(written)) not in PARAMETERS:
            raise InputError(f"--set: unknown parameter {written!r}; {suggest(key, PARAMETERS)}")
        if not equals:
            raise InputError(f"--set: write {key}=VALUE, or {key}=A,B to sweep it")
        found[key] = [value.strip() for value in values.split(",") if value.strip()]
    return found


def load(
    name: str, backend: Backend, options: Mapping[str, object], settings: Sequence[str] = ()
) -> CampaignPlan:
    """Read a file or a built-in campaign, and check every point of it. `options` override its keys."""
    path = loading.locate(name, BUILT_IN, "campaign")
    return from_table(read_toml(path), path, name, backend, options, settings)


def from_table(
    table: Mapping[str, object],
    path: Path,
    name: str,
    backend: Backend,
    options: Mapping[str, object],
    settings: Sequence[str] = (),
) -> CampaignPlan:
    """The campaign that a file at `path` would be if it held `table`. Errors start with `name`."""
    stored = validate(CampaignFile, table, name).model_dump(exclude_unset=True)
    given = {key: value for key, value in options.items() if value is not None}
    file = validate(CampaignFile, stored | given, "command line")
    base = file.model_dump(exclude_unset=True, include=set(Scenario.model_fields))
    sweep = {key: values for key, values in file.sweep.items() if key not in given} | _read_settings(settings)
    for key in [key for key, values in sweep.items() if not values]:
        _put(base, key, None)
        del sweep[key]

    with naming(name):
        count = math.prod(map(len, sweep.values()))
        if count > MAX_POINTS:
            raise InputError(f"sweep: it has {count:,} combinations; the limit is {MAX_POINTS:,}")
        if (runs := count * file.repetitions * len(file.strategies)) > MAX_RUNS:
            raise InputError(f"it has {runs:,} runs; the limit is {MAX_RUNS:,}")
        contenders = _contenders(file.strategies, Path() if "strategies" in given else path.parent)
        points = [
            _point(base, dict(zip(sweep, values, strict=True)), path) for values in product(*sweep.values())
        ]
        if len({tuple(point.parameters.values()) for point in points}) < len(points):
            raise InputError("sweep: a value is given twice; keep one")
    for point in points:
        with naming(f"{name}, with {describe(point.parameters)}" if point.parameters else name):
            backends.prepare(point.scenario, backend)
    seeds = list(range(file.seed, file.seed + file.repetitions))
    return CampaignPlan(
        version=1,
        name=points[0].scenario.name,
        backend=backend,
        strategies=contenders,
        seeds=seeds,
        points=points,
    )
