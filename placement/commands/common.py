"""The options and the input that the placement commands share."""

import functools
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flowkeel.cli import Decorator, json_option, options, reading_options, warn
from flowkeel.errors import InputError, naming
from flowkeel.plugins import load_from_file
from flowkeel.table import Table, assume_header, find_header
from flowkeel.text import read_text
from placement.base.names import (
    BUILT_IN_OBJECTIVES,
    DEFAULT_OBJECTIVES,
    FAILING,
    IMBALANCE_UNDER,
    OBJECTIVES,
    SETUP_LATENCY,
    Objective,
    choose,
)

if TYPE_CHECKING:
    from placement.problem import Problem

MAX_TABLE_BYTES = 16 * 2**20
NAME_ALIASES = dict.fromkeys(("node", "site", "label", "id"), "name")

_OVERHEAD_S = 1.0  # loading compiled kernels, and leaving Python
_STARTED = time.monotonic()


def one_of(names: Sequence[str]) -> "click.Choice[str]":
    """A choice between these names, in any letter case."""
    return click.Choice(names, case_sensitive=False)


def out_option(kinds: Sequence[str]) -> Decorator:
    """The option `--out`, for files with these endings. It is checked before any search starts."""

    def check(context: click.Context, _: click.Parameter, paths: tuple[Path, ...]) -> tuple[Path, ...]:
        for path in paths:
            if path.suffix[1:].lower() not in kinds:
                raise InputError(f"--out {path}: the name must end in .{', .'.join(kinds)}")
            if not path.parent.is_dir():
                raise InputError(f"--out {path}: there is no folder {path.parent}")
        return paths

    text = f"Write a .{', .'.join(kinds)} file. May be repeated."
    return click.option(
        "--out",
        "outputs",
        multiple=True,
        type=click.Path(path_type=Path, dir_okay=False),
        callback=check,
        help=text,
    )


def protect_inputs(outputs: Sequence[Path], *inputs: object) -> None:
    """Refuse an output file that is also one of the inputs."""
    for path in outputs:
        if path.exists() and any(
            given and Path(str(given)).exists() and path.samefile(str(given)) for given in inputs
        ):
            raise InputError(f"--out {path} is also an input; choose another name")


def search_options(default: str) -> Decorator:
    """The options of every search. `default` is the time limit as the help shows it."""
    return options(
        click.option(
            "--time-limit",
            "time_limit_s",
            type=click.FloatRange(0, min_open=True),
            metavar="SECONDS",
            help=f"[default: {default}]",
        ),
        click.option("--seed", type=click.IntRange(0), default=1, show_default=True, metavar="N"),
        json_option,
    )


topology_options = options(
    click.argument("topology"),
    click.option(
        "--largest-component", is_flag=True, help="Of a disconnected network, use the largest part."
    ),
    reading_options,
)
site_options = options(
    click.option(
        "--allow",
        "allowed",
        multiple=True,
        metavar="NODE",
        help="Only these nodes may be sites. May be repeated.",
    ),
    click.option(
        "--allowed-sites",
        "allowed_file",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="The same, from a file with one name on each line.",
    ),
    click.option(
        "--allow-external",
        "external_sites",
        is_flag=True,
        help="Junctions, and nodes that the file marks as not the operator's, may be sites too.",
    ),
)
weight_options = options(
    click.option(
        "--node-weights",
        metavar="CSV|ATTRIBUTE",
        help="A file with the columns name,weight, or an attribute of the nodes.",
    ),
    click.option(
        "--normalise",
        "--normalize",
        "normalised",
        is_flag=True,
        help="Divide latencies by the diameter, and counts by the nodes.",
    ),
)
objective_options = options(
    click.option(
        "--objectives",
        default=",".join(DEFAULT_OBJECTIVES),
        metavar="A,B",
        help=f"Of {', '.join(OBJECTIVES)}; all, for those nine; {SETUP_LATENCY}; or FILE.py:function.  "
        "[default: the first five]",
    ),
    click.option(
        "--failing",
        type=one_of(FAILING),
        default="both",
        show_default=True,
        help="What can fail in the network.",
    ),
    click.option(
        "--max-failures", type=click.IntRange(1, 2), default=2, show_default=True, help="How many at once."
    ),
    click.option(
        "--imbalance-under",
        type=one_of(IMBALANCE_UNDER),
        default="controllers",
        show_default=True,
        help="Whose failures imbalance-failures considers.",
    ),
)


def read_objectives(text: str) -> list[Objective]:
    """The objectives that `--objectives` lists, with the user's own functions loaded."""
    found: list[Objective] = []
    for word in filter(None, map(str.strip, text.split(","))):
        file, _, name = word.rpartition(":")
        if file.endswith(".py"):
            found.append(_guarded(load_from_file(Path(file), name), word))
        else:
            found += OBJECTIVES if word.lower() == "all" else [choose(word, BUILT_IN_OBJECTIVES, "objective")]
    return found


def _guarded(function: Any, source: str) -> Callable[..., float]:
    @functools.wraps(function)
    def call(*arguments: Any, **named: Any) -> float:
        try:
            return float(function(*arguments, **named))
        except Exception as error:
            raise InputError(f"{source} raised {type(error).__name__}: {error}") from None

    return call


def _read_names(path: Path) -> list[str]:
    text = read_text(path, MAX_TABLE_BYTES)
    if find_header(text, ["name"], NAME_ALIASES):
        return Table(text, str(path), ["name"], NAME_ALIASES).texts("name")
    return [name for line in text.split("\n") if (name := line.strip().strip('"'))]


def _read_weights(given: str) -> dict[str, float] | str:
    if not (Path(given).is_file() or given.lower().endswith((".csv", ".xlsx"))):
        return given
    text, columns = read_text(Path(given), MAX_TABLE_BYTES), ["name", "weight"]
    header = find_header(text, columns, NAME_ALIASES) or assume_header(text, given, columns)
    table = Table(text, given, columns, NAME_ALIASES, header)
    return dict(zip(table.unique_texts("name"), table.numbers("weight"), strict=True))


def load_problem(
    topology: str,
    outputs: Sequence[Path],
    allowed: Sequence[str] = (),
    allowed_file: Path | None = None,
    node_weights: str | None = None,
    file_format: str | None = None,
    exact_names: bool = False,
    **settings: Any,
) -> "Problem":
    """Read the topology and the files that the options name, and print any warnings."""
    from flowkeel.sources import read_topology
    from placement.problem import Problem

    protect_inputs(outputs, topology, allowed_file, node_weights)
    graph = read_topology(topology, format=file_format, exact_names=exact_names)
    sites = (
        [*allowed, *(_read_names(allowed_file) if allowed_file else ())] if allowed or allowed_file else None
    )
    weights = _read_weights(node_weights) if node_weights else None
    with naming(topology):
        problem = Problem(graph, sites=sites, weights=weights, **settings)
    warn(problem.warnings)
    if isinstance(weights, dict) and len(weights) < len(problem.names):
        warn(
            [f"{node_weights} leaves out {len(problem.names) - len(weights)} node(s), which get the weight 1"]
        )
    return problem


def time_left(limit_s: float) -> float:
    """What a search may take so that the whole command ends near its limit. Start-up takes half at most."""
    return max(limit_s / 2, 0.97 * limit_s - _OVERHEAD_S - (time.monotonic() - _STARTED))
