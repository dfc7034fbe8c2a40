"""Where to put controllers. See docs/placement.md.

Names load when first used, so that importing this package does not wait for numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flowkeel.sources import read_topology
    from placement.concordance import agreement
    from placement.decision import decide
    from placement.front import Front, Placement, front_distance
    from placement.optimum import best
    from placement.problem import Problem
    from placement.search import pareto

__all__ = [
    "Front",
    "Placement",
    "Problem",
    "agreement",
    "best",
    "decide",
    "front_distance",
    "pareto",
    "read_topology",
]

_HOMES = {
    "read_topology": "flowkeel.sources",
    "agreement": "placement.concordance",
    "decide": "placement.decision",
    "Front": "placement.front",
    "Placement": "placement.front",
    "front_distance": "placement.front",
    "best": "placement.optimum",
    "Problem": "placement.problem",
    "pareto": "placement.search",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
