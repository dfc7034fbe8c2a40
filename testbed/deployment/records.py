"""What a deployment's sandbox is told, and what it tells in return."""

from typing import NamedTuple

from pydantic import BaseModel

from testbed.setup.wiring import Wiring


class Pair(NamedTuple):
    """The first and last switch of a flow, as positions in the plan's `switches`."""

    src: int
    dst: int


class Timing(NamedTuple):
    """How long a new flow's first packet took from host to host."""

    pair: Pair
    ms: float


class PlannedSwitch(BaseModel):
    """A node of the topology, and the sites that are to serve it."""

    name: str
    dpid: int
    site: str
    standby: list[str]
    """The other sites, in the order in which they would take over."""
    delays_ms: dict[str, float]
    """The latency of the shortest path to each site."""


class DeploymentPlan(BaseModel):
    """A network, its controllers, and the flows with which they are measured."""

    sites: list[str]
    switches: list[PlannedSwitch]
    links: list[Pair]
    flows: list[Pair]
    """In the order in which they are opened, which is random."""
    seed: int

    def served_by(self, site: str) -> list[int]:
        """The positions of the switches that a site serves while all sites work."""
        return [number for number, switch in enumerate(self.switches) if switch.site == site]

    def owners(self, failed: str | None = None) -> list[str]:
        """Each switch's site, while all work or after one has failed."""
        return [switch.standby[0] if switch.site == failed else switch.site for switch in self.switches]

    def wiring(self) -> Wiring:
        """The Nth switch is sN, and has the one host hN. Cables have neither a delay nor a limit."""
        numbers = range(1, len(self.switches) + 1)
        trunks = ((f"s{a + 1}", f"s{b + 1}") for a, b in self.links)
        return Wiring(
            hosts=tuple(f"h{number}" for number in numbers),
            links=(*((f"h{number}", f"s{number}") for number in numbers), *trunks),
            labels={f"s{number}": each.name for number, each in enumerate(self.switches, 1)},
            dpids={f"s{number}": each.dpid for number, each in enumerate(self.switches, 1)},
        )


class SiteOutage(BaseModel):
    """What followed the death of one site's controller."""

    site: str
    takeover_s: float
    """Until each of its switches had set up a new flow again."""
    timings: list[Timing]
    """Of the flows from those switches, opened once more."""


class Observations(BaseModel):
    """All that was measured."""

    calibration: list[Timing]
    """Taken first, while the control connections had no delay."""
    timings: list[Timing]
    outages: list[SiteOutage]
    gap_s: float
    """Between two new flows."""
    stolen_share: float
    """Of the cores' time meanwhile, what a virtual machine's host gave to others."""
    repeated: int
    """Flows that were lost or got no path of their own, and were opened again."""
