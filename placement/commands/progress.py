"""Shows on stderr what a search is doing, and that the compiler is at work when it is."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator

import click

_NOTICE = (
    "Compiling this kind of search for this machine. That takes 5 to 20 s, happens only once, "
    "and is not part of the time limit."
)


@contextlib.contextmanager
def progress_bar(compiles: bool = True) -> Iterator[Callable[[str, float], None] | None]:
    """A search's progress callback, or None where stderr is not a terminal."""
    with contextlib.ExitStack() as stack:
        bar = None
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

            columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
            bar = Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4)
            waiting = stack.enter_context(bar).add_task("preparing", total=None)
            working = bar.add_task("", total=1, visible=False)

        @functools.cache
        def notify() -> None:
            if bar:
                bar.console.print(_NOTICE, highlight=False)
            else:
                click.echo(_NOTICE, err=True)

        def announce() -> None:
            notify()
            if bar:
                bar.update(working, visible=False)
                bar.update(waiting, description="compiling", visible=True)

        def show(name: str, done: float) -> None:
            assert bar
            bar.update(waiting, visible=False)
            bar.update(working, description=name, completed=done, visible=True)

        if compiles:
            from placement.kernels.jit import on_compiling

            stack.enter_context(on_compiling(announce))
        yield show if bar else None
