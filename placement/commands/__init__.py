"""`flowkeel place`. Each command imports numpy and numba only once its options have been checked."""

import atexit
import gc

import click

from placement.commands.ahp import ahp
from placement.commands.cost import cost, generate
from placement.commands.pareto import pareto
from placement.commands.single import best, evaluate
from placement.commands.wireless import wireless


@click.group(commands=[evaluate, pareto, best, cost, ahp, wireless, generate])
def place() -> None:
    """Find where controllers should go. Needs no root.

    TOPOLOGY is a file, a built-in (os3e, diamond, fattree:4, ...) or zoo:NAME.
    """
    # Searching the libraries' objects for garbage, as they load and at the end, is much of a short command.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
