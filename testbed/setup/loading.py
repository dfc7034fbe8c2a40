"""Reads a scenario and the files that it names, and stores it so that it needs none of them."""

from collections.abc import Mapping
from pathlib import Path

import tomli_w

from flowkeel.errors import InputError, naming, suggest
from flowkeel.networks.formats.mininet_topo import split_script
from flowkeel.settings import read_toml, validate
from flowkeel.sources import is_generated
from testbed.setup import matrix
from testbed.setup.demand_files import read_demands
from testbed.setup.layout import Layout
from testbed.setup.limits import plan_limits
from testbed.setup.planning import IPERF3_SHORTEST_S
from testbed.setup.scenario import Limit, Matrix, Scenario
from testbed.setup.sizes import read_sizes
from testbed.setup.wiring import Wiring, from_source

BUILT_IN = Path(__file__).parents[1] / "scenarios"
MATRIX_FILE = "matrix.txt"


def resolve(
    spec: str, with_matrix: bool = False, emulate_latency: bool = False
) -> tuple[str | Wiring, list[Limit]]:
    """A topology in a form that needs no other file, and the limits that it brings."""
    if is_generated(spec):
        if emulate_latency:
            raise InputError(f"emulate_latency: {spec} has no latencies; give delay_ms in [[limits]]")
        return spec, []
    wiring, limits = from_source(spec, with_matrix, emulate_latency)
    return validate(Wiring, wiring, spec), [
        validate(Limit, each, f"{spec}: {each['links']}") for each in limits
    ]


def locate(name: str, built_in_folder: Path, kind: str) -> Path:
    """The file that `name` means: itself, or a built-in one."""
    path, built_in = Path(name), {file.stem: file for file in sorted(built_in_folder.glob("*.toml"))}
    if not path.is_file() and name.lower() in built_in:
        return built_in[name.lower()]
    if not path.exists():
        raise InputError(f"{name} is neither a file nor a built-in {kind}; {suggest(name, built_in)}")
    return path


def _beside(spec: str, folder: Path) -> str:
    """A topology's name, as a path from the scenario's folder if its file is there."""
    file, _ = split_script(spec) or (Path(spec), "")
    return str(folder / spec) if (folder / file).is_file() else spec


def _with_demands(scenario: Scenario, given: Matrix, folder: Path) -> Scenario:
    with naming("topology"):
        layout = Layout(scenario.topology)
    with naming("matrix"):
        given = given.model_copy(
            update={"packed": given.packed or matrix.pack(read_demands(folder, given.file, layout))}
        )
    if given.best_max_utilisation:
        demands = matrix.Demands(scenario.model_copy(update={"matrix": given}), layout)
        limits = {
            link: shaper.rate_bps for link, shaper in plan_limits(layout, scenario.limits).shapers.items()
        }
        with naming("matrix"):
            scale = demands.scale_for(given.best_max_utilisation, limits)
        given = given.model_copy(update={"scale": scale, "best_max_utilisation": None})
    return scenario.model_copy(update={"matrix": given})


def detach(scenario: Scenario, path: Path) -> Scenario:
    """The scenario of the file `path`, with every file that it names read in."""
    changes: dict[str, object] = {} if "name" in scenario.model_fields_set else {"name": path.stem[:100]}
    if isinstance(spec := scenario.topology, str):
        with naming("topology"):
            topology, limits = resolve(
                _beside(spec, path.parent), bool(scenario.matrix), scenario.emulate_latency
            )
        changes |= {"topology": topology, "limits": (*limits, *scenario.limits)}
    if (workload := scenario.workload) and workload.sizes is not None:
        with naming("workload.sizes"):
            sizes = (
                read_sizes(path.parent / workload.sizes)
                if isinstance(workload.sizes, str)
                else workload.sizes
            )
        protocol = workload.protocol if "protocol" in workload.model_fields_set else "tcp"
        changes["workload"] = workload.model_copy(update={"sizes": sizes, "protocol": protocol})
        if "idle_timeout_s" not in scenario.controller.model_fields_set:
            # Open vSwitch scans all its rules at every change, so those of finished flows must go soon.
            changes["controller"] = scenario.controller.model_copy(update={"idle_timeout_s": 1})
    scenario = scenario.model_copy(update=changes)
    return _with_demands(scenario, scenario.matrix, path.parent) if scenario.matrix else scenario


def _as_first_stored(scenario: Scenario) -> Scenario:
    """Flowkeel 0.1 left out the short flows of every workload, so a scenario that it stored keeps doing so.

    It is told by having every default of that release filled in, and no later key.
    """
    given, workload = scenario.model_fields_set, scenario.workload
    if (
        workload
        and "generator" not in given
        and "hotspot_share" in workload.model_fields_set
        and "capture" in given
    ):
        shortest_s = IPERF3_SHORTEST_S if workload.shortest_flow_s is None else workload.shortest_flow_s
        return scenario.model_copy(
            update={"workload": workload.model_copy(update={"shortest_flow_s": shortest_s})}
        )
    return scenario


def from_table(table: Mapping[str, object], path: Path, source: str) -> Scenario:
    """The scenario that a file at `path` would be if it held `table`. Errors start with `source`."""
    scenario = _as_first_stored(validate(Scenario, table, source))
    with naming(source):
        return detach(scenario, path)


def load(name: str) -> Scenario:
    """Read a file, or a built-in scenario."""
    path = locate(name, BUILT_IN, "scenario")
    return from_table(read_toml(path), path, name)


def to_toml(scenario: Scenario) -> str:
    """The scenario with every default filled in. Its demands are taken to be in MATRIX_FILE."""
    table = scenario.model_dump(mode="json", exclude_none=True)
    if scenario.matrix:
        del table["matrix"]["packed"]
        table["matrix"]["file"] = MATRIX_FILE
    return tomli_w.dumps(table)


def save(scenario: Scenario, folder: Path) -> None:
    """Write scenario.toml, and beside it any demands."""
    if scenario.matrix:
        series = matrix.unpack(scenario.matrix, len(Layout(scenario.topology).addresses))
        lines = (" ".join(map(repr, each.ravel().tolist())) + "\n" for each in series)
        (folder / MATRIX_FILE).write_text("".join(lines), encoding="utf-8")
    (folder / "scenario.toml").write_text(to_toml(scenario), encoding="utf-8")
