"""`flowkeel place`. Each command imports numpy and numba only once its options have been checked."""

import click

from placement.commands.pareto import pareto
from placement.commands.single import best, evaluate


@click.group(commands=[evaluate, pareto, best])
def place() -> None:
    """Find where controllers should go. Needs no root.

    TOPOLOGY is a file, a built-in (os3e, diamond, fattree:4, ...) or zoo:NAME.
    """
