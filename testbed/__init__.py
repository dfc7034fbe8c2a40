"""Experiments on Mininet, or in a fluid model. See docs/tutorial.md.

Names load when first used, so that the commands and the sandboxes do not wait for what they do not need.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from testbed.api import Results, load_scenario, read_results, run_campaign, run_scenario
    from testbed.setup.scenario import Scenario

__all__ = ["Results", "Scenario", "load_scenario", "read_results", "run_campaign", "run_scenario"]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("testbed.api"), name)
