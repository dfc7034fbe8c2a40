"""Finds a scenario's file and the files that it names, and stores a scenario so that it needs none of them."""

from pathlib import Path

from flowkeel.errors import InputError, naming, suggest
from flowkeel.settings import read_toml, validate
from flowkeel.sources import is_generated
from testbed.setup.scenario import Limit, Scenario, Wiring
from testbed.setup.wiring import from_source

BUILT_IN = Path(__file__).parents[1] / "scenarios"


def resolve(spec: str) -> tuple[str | Wiring, list[Limit]]:
    """A topology in a form that needs no other file, and the limits that it brings."""
    if is_generated(spec):
        return spec, []
    wiring, limits = from_source(spec)
    return Wiring.model_validate(wiring), list(map(Limit.model_validate, limits))


def locate(name: str, built_in_folder: Path, kind: str) -> Path:
    """The file that `name` means: itself, or a built-in one."""
    path, built_in = Path(name), {file.stem: file for file in sorted(built_in_folder.glob("*.toml"))}
    if not path.is_file() and name.lower() in built_in:
        return built_in[name.lower()]
    if not path.exists():
        raise InputError(f"{name} is neither a file nor a built-in {kind}; {suggest(name, built_in)}")
    return path


def detach(scenario: Scenario, path: Path) -> Scenario:
    """The scenario of the file `path`, in a form that needs no file."""
    changes: dict[str, object] = {} if "name" in scenario.model_fields_set else {"name": path.stem[:100]}
    if isinstance(spec := scenario.topology, str):
        with naming("topology"):
            topology, limits = resolve(str(path.parent / spec) if (path.parent / spec).is_file() else spec)
        changes |= {"topology": topology, "limits": (*limits, *scenario.limits)}
    return scenario.model_copy(update=changes)


def load(name: str) -> Scenario:
    """Read a file, or a built-in scenario."""
    path = locate(name, BUILT_IN, "scenario")
    scenario = validate(Scenario, read_toml(path), name)
    with naming(name):
        return detach(scenario, path)
