"""A cost plan, as `plan_cost` returns it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PlannedController:
    """A controller to buy, and the switches that it serves. Load and capacity are in packets per second."""

    site: str
    type: str
    price: float
    switches: tuple[str, ...]
    load: float
    capacity: float
    ports_used: int
    ports: int


@dataclass(frozen=True)
class PlannedLink:
    """From a switch, or in the mesh from a site, to a site."""

    source: str
    site: str
    mesh: bool
    type: str
    metres: float
    price: float


@dataclass(frozen=True)
class CostPlan:
    """What to buy and how to cable it. No plan costs less than `bound`."""

    cost: float
    bound: float
    optimal: bool
    gap: float
    """(cost - bound) / cost."""
    controllers: tuple[PlannedController, ...]
    links: tuple[PlannedLink, ...]
    seconds: float
