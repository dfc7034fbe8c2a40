"""The strategies that a user has named for a run."""

from collections.abc import Sequence
from pathlib import Path

from controller import strategies
from flowkeel.errors import InputError


def resolve_strategies(specs: Sequence[str]) -> dict[str, str]:
    """Check that each loads. Returns what to give the controller, by the strategy's name."""
    found: dict[str, str] = {}
    for spec in specs:
        name, _ = strategies.load(spec)
        if name in found:
            raise InputError(f"the strategy {name} is given twice")
        found[name] = str(Path(spec).absolute()) if ".py:" in spec else name
    return found
