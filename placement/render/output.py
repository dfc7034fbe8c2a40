"""Terminal tables and output files, for every placement command."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from flowkeel.table import write_csv
from flowkeel.text import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1


def number(value: float) -> str:
    """A number for a table: four significant digits, or a whole number from 1,000 up."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Numbers are set right. Text is never read as markup."""
    listed = list(rows)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading, cell in zip(headings, listed[0], strict=True):
        table.add_column(Text(heading), justify="left" if isinstance(cell, str) else "right", overflow="fold")
    for row in listed:
        table.add_row(*(Text(number(cell) if isinstance(cell, int | float) else str(cell)) for cell in row))
    Console().print(table)


def proof(optimal: bool, value: float, bound: float) -> str:
    """Say in words whether a value is proven optimal, or how far its bound is."""
    return (
        "proven optimal"
        if optimal
        else f"not proven optimal: the bound is {number(bound)}, {1 - bound / value:.2%} below"
    )


def write_files(
    paths: Sequence[Path],
    result: Mapping[str, Any],
    rows: Callable[[], Sequence[Mapping[str, object]]],
    figure: "Callable[[], Figure]",
    page: Callable[[], str] | None = None,
) -> None:
    """Each path's ending says what it gets. Only what is asked for is made."""
    for path in paths:
        kind = path.suffix.lower()
        if kind == ".json":
            write_atomically(path, json.dumps(result, indent=2, allow_nan=False) + "\n")
        elif kind == ".csv":
            write_csv(path, rows())
        elif kind == ".html" and page:
            write_atomically(path, page())
        else:
            from flowkeel.fonts import save_figure  # here, since it loads matplotlib

            save_figure(figure(), path, dpi=130)
        click.echo(f"Wrote {path}", err=True)
