"""A result folder's table, figure and page, made from what is stored there."""

from base64 import b64encode
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, PackageLoader
from rich import box
from rich.table import Column as TableColumn
from rich.table import Table
from rich.text import Text

from flowkeel.errors import InputError
from flowkeel.fonts import save_figure
from flowkeel.table import write_csv
from flowkeel.text import write_atomically
from testbed.analysis import completion
from testbed.analysis.results import Result, Run, read_series
from testbed.reporting.figure import draw


class Column(NamedTuple):
    """How tables show one metric."""

    heading: str
    metric: str
    pattern: str
    scale: float = 1.0

    def format(self, value: float | None) -> str:
        """A value as text, or a dash if it is missing."""
        return "-" if value is None else self.pattern.format(value / self.scale)

    def show(self, run: Run) -> str:
        """A run's value as text."""
        return self.format(getattr(run.metrics, self.metric))


COLUMNS = (
    Column("Throughput", "throughput", "{:.3f}"),
    Column("Best", "best_throughput", "{:.3f}"),
    Column("Link fairness", "link_fairness", "{:.3f}"),
    Column("Flow fairness", "flow_fairness", "{:.3f}"),
    Column("Moves /min", "reallocations_per_minute", "{:.2f}"),
    Column("Loss", "loss", "{:.1%}"),
    Column("CPU", "controller_cpu_percent", "{:.1f}%"),
    Column("Memory", "controller_memory_bytes", "{:.0f} MB", 1e6),
)
HIGHLIGHTS = (
    Column("Peak utilisation", "max_utilisation", "{:.3f}"),
    Column("Best peak", "best_max_utilisation", "{:.3f}"),
    Column("Completion", "completion_s", "{:.3f} s"),
    Column("Completion, 99%", "completion_p99_s", "{:.3f} s"),
    Column("Delay", "delay_ms", "{:.1f} ms"),
)
ON_THE_PAGE_TOO = (
    *HIGHLIGHTS,
    Column("Throughput, as sent", "throughput_as_sent", "{:.3f}"),
    Column("Reordered", "reordering", "{:.3%}"),
    Column("Link fairness, normalised", "link_fairness_normalised", "{:.3f}"),
    Column("Flow fairness, normalised", "flow_fairness_normalised", "{:.3f}"),
)


def leading(usual: Sequence[Column], highlights: Collection[str]) -> list[Column]:
    """The columns of a terminal's table. A scenario's highlights replace the fairness indicators."""
    if not highlights:
        return list(usual)
    kept = [column for column in usual if column.metric in ("throughput", "reallocations_per_minute", "loss")]
    return [column for column in HIGHLIGHTS if column.metric in highlights] + kept


def one_draw(result: Result) -> str:
    """The warning that goes with every single run's figures."""
    text = f"This is one draw, with seed {result.seed}."
    if hashing := [run.strategy for run in result.runs if run.strategy in ("ecmp", "hedera")]:
        names = " and ".join(hashing)
        text += f" With another seed the flows hash differently, and {names} can fare much better or worse."
    return f"{text} `flowkeel campaign` gives means over seeds."


def table(result: Result) -> Table:
    """Each run's means, for the terminal."""
    shown = Table(
        TableColumn("Strategy", overflow="fold"),
        title=Text(result.heading),
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        collapse_padding=True,
    )
    measured = [c for c in COLUMNS if result.backend == "mininet" or not c.metric.startswith("controller")]
    columns = leading(measured, result.highlights)
    for column in columns:
        shown.add_column(column.heading.replace(" ", "\n"), justify="right")
    for run in result.runs:
        cells = [column.show(run) for column in columns] if run.status == "ok" else ["[red]failed"]
        shown.add_row(Text(run.strategy), *cells)
    return shown


def write(result: Result, folder: Path) -> Path:
    """Write summary.csv, figure.png, figure.pdf and report.html, and return the last."""
    rows = [
        {"strategy": run.strategy, "status": run.status, **run.metrics.model_dump(), "error": run.error}
        for run in result.runs
    ]
    write_csv(folder / "summary.csv", rows)
    series = {
        run.strategy: read_series(folder / run.directory / "seconds.csv")
        for run in result.runs
        if run.status == "ok"
    }
    files = {
        name: folder / run.directory / completion.FILE
        for run in result.runs
        if (name := run.strategy) in series
    }
    completions = {name: completion.read(file) for name, file in files.items() if file.exists()}
    columns = [
        c
        for c in COLUMNS + ON_THE_PAGE_TOO
        if any(getattr(run.metrics, c.metric) is not None for run in result.runs)
    ]
    first = leading(columns, result.highlights)
    picture = None
    if series:
        lengths = {len(each["second"]) for each in series.values()}
        if len(lengths) > 1:
            raise InputError(f"{folder}: a run's seconds.csv has lost rows; restore it")
        figure = draw(result, series, completions)
        save_figure(figure, folder / "figure.png", dpi=110)
        save_figure(figure, folder / "figure.pdf")
        picture = b64encode((folder / "figure.png").read_bytes()).decode()
    template = Environment(loader=PackageLoader("testbed.reporting"), autoescape=True).get_template(
        "report.html"
    )
    page = folder / "report.html"
    write_atomically(
        page,
        template.render(
            result=result,
            columns=list(dict.fromkeys(first + columns)) or COLUMNS,
            completions=completions,
            picture=picture,
            one_draw=one_draw(result),
        ),
    )
    return page
