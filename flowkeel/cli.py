"""The root command. It finds subcommands through entry points, and imports only the one that is called."""

import io
import json
import sys
import warnings as python_warnings
from collections.abc import Callable, Iterable, Mapping
from importlib.metadata import entry_points
from typing import Any, Protocol, TypeVar

import click

from flowkeel import __version__
from flowkeel.errors import FlowkeelError, InputWarning
from flowkeel.text import assumed_encoding, check_encoding

_Command = TypeVar("_Command", bound=Callable[..., Any])

_GROUP = "flowkeel.commands"

# Kept here so that --help imports no subcommand.
_SUMMARIES = {
    "campaign": "Sweep parameters, strategies and seeds, and write a report.",
    "controller": "Run the OpenFlow 1.3 controller.",
    "demo": "Compare the strategies on Mininet, in about two minutes.",
    "deploy": "Run controllers at chosen sites, and measure them against the prediction.",
    "doctor": "Check that this machine can run the testbed.",
    "history": "Print part of an NMS's history file as CSV.",
    "lab": "Open Mininet's prompt, with the controller and the NMS running.",
    "nms": "Measure link and flow rates, for the controller and a dashboard.",
    "place": "Find where controllers should go.",
    "report": "Rebuild the tables, figures and page of a result folder.",
    "run": "Run a scenario on Mininet or in the model, once for each strategy.",
    "topo": "Look at a topology.",
}

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and nothing else.")


def _assume_encoding(context: click.Context, _: click.Parameter, name: str | None) -> None:
    if name is not None:
        token = assumed_encoding.set(check_encoding(name))
        context.call_on_close(lambda: assumed_encoding.reset(token))


encoding_option = click.option(
    "--encoding",
    metavar="NAME",
    expose_value=False,
    callback=_assume_encoding,
    help="The code page of files that are not Unicode, such as cp1251 or gbk.  [default: a guess]",
)


class Decorator(Protocol):
    """The type of a decorator that adds options to a click command."""

    def __call__(self, command: _Command, /) -> _Command:
        """The same command, with the options added."""


def options(*decorators: Callable[[Any], Any]) -> Decorator:
    """Several click options as one decorator."""

    def add(command: _Command) -> _Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return add


reading_options = options(
    encoding_option,
    click.option(
        "--format",
        "file_format",
        metavar="NAME",
        help="What kind of file it is: csv, edgelist, orlib, matrix, gml, graphml or json.  [default: by "
        "its content]",
    ),
    click.option(
        "--exact-names", is_flag=True, help="Keep apart names that differ only in letter case or spacing."
    ),
)


def warn(warnings: Iterable[str]) -> None:
    """Print warnings on stderr, so that stdout can hold JSON alone."""
    for warning in warnings:
        click.echo(f"Warning: {warning}", err=True)


def print_json(value: Mapping[str, Any]) -> None:
    """Print the one object of `--json`. NaN and infinity are errors, since JSON has neither."""
    click.echo(json.dumps(value, indent=2, allow_nan=False))


def _prepare_output() -> None:
    """Show guesses about files as our own warnings, and let no name fail to print."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    show_others = python_warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
        if issubclass(category, InputWarning):
            warn([str(message)])
        else:
            show_others(message, category, *rest, **named)

    python_warnings.showwarning = show


class _Root(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(entry_points(group=_GROUP).names)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        for entry in entry_points(group=_GROUP, name=cmd_name):
            command: click.Command = entry.load()
            return command
        return None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, _SUMMARIES.get(name, "")) for name in self.list_commands(ctx)])

    def invoke(self, ctx: click.Context) -> Any:
        try:
            _prepare_output()
            return super().invoke(ctx)
        except FlowkeelError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(error.exit_code)
        except MemoryError:
            raise click.ClickException("there is not enough memory for this input") from None
        except BrokenPipeError:
            raise
        except OSError as error:
            raise click.ClickException(str(error)) from None


@click.group(cls=_Root, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="flowkeel %(version)s")
def main() -> None:
    """An NMS-aware OpenFlow controller, its NMS, a Mininet testbed, and controller placement."""
