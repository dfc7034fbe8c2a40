"""Where to put controllers. See docs/placement.md.

Names load when first used, so that importing this package does not wait for numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flowkeel.sources import read_topology
    from placement.ahp.planning import plan_ahp
    from placement.concordance import agreement
    from placement.cost.inputs import Catalog, Site, Switch
    from placement.cost.planning import plan_cost
    from placement.decision import decide
    from placement.front import Front, Placement, front_distance
    from placement.optimum import best
    from placement.problem import Problem
    from placement.search import pareto
    from placement.wireless.overhead import radio_graph
    from placement.wireless.planning import plan_wireless

__all__ = [
    "Catalog",
    "Front",
    "Placement",
    "Problem",
    "Site",
    "Switch",
    "agreement",
    "best",
    "decide",
    "front_distance",
    "pareto",
    "plan_ahp",
    "plan_cost",
    "plan_wireless",
    "radio_graph",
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
    "plan_ahp": "placement.ahp.planning",
    "plan_cost": "placement.cost.planning",
    "Catalog": "placement.cost.inputs",
    "Site": "placement.cost.inputs",
    "Switch": "placement.cost.inputs",
    "plan_wireless": "placement.wireless.planning",
    "radio_graph": "placement.wireless.overhead",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
