"""The interface between the controller and a path strategy."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from controller.graph import Graph, Link, Path, Paths


class FlowKey(NamedTuple):
    """What a flow's rules match: its five-tuple, its VLAN and its two MAC addresses."""

    src: str
    dst: str
    protocol: int
    src_port: int = 0
    dst_port: int = 0
    vlan: int | None = None
    src_mac: str = ""
    dst_mac: str = ""

    @property
    def five_tuple(self) -> tuple[str, str, int, int, int]:
        """The addresses, the protocol and the ports, which is how a report names a flow."""
        return self.src, self.dst, self.protocol, self.src_port, self.dst_port


class Flow(NamedTuple):
    """A flow from the switch of its sender to the switch of its receiver, with its path and its rate."""

    key: FlowKey
    src_switch: int
    dst_switch: int
    path: Path = ()
    rate_bps: float | None = None
    """As last reported; None if the last report did not have it."""
    demand_bps: float = 0.0
    """The reported rate or, for a flow too new to have one, that of flows like it."""
    since: float = 0.0
    """When it took its present path, on the clock of View.now."""
    pinned: bool = False
    """An intent holds it on its path, so a strategy cannot move it."""


class LinkLoad(NamedTuple):
    """One direction of a link, as last reported."""

    capacity_bps: float
    used_bps: float
    background_bps: float
    """The part of `used_bps` that the controller's flows do not explain."""


class Choice(NamedTuple):
    """A path for a new flow, and the reason to give in the event log."""

    path: Path
    reason: str


class Move(NamedTuple):
    """A new path for a running flow, and the reason to give in the event log."""

    flow: Flow
    path: Path
    reason: str


@dataclass(frozen=True, slots=True)
class View:
    """The network, read-only. It is valid during the call that receives it."""

    now: float
    flows: Mapping[FlowKey, Flow]
    loads: Mapping[Link, LinkLoad]
    """The links of the last report, however old that is."""
    fresh: bool
    """False while reports are absent or stale."""
    _graph: Graph
    _demands: Mapping[Link, float]
    _counts: Mapping[Link, int]
    _protocol_counts: Mapping[int, Mapping[Link, int]]
    _blind_guesses: Mapping[int, Mapping[Link, float]]
    _active_counts: Mapping[Link, int]
    _guesses: Mapping[Link, float]
    _reserved: Mapping[Link, float]
    _is_late: Callable[[], bool] = lambda: False

    @property
    def links(self) -> frozenset[Link]:
        """Every link that a path may use."""
        return self._graph.links

    def is_late(self) -> bool:
        """Whether `rebalance` has used up its time, and should return the best that it has found."""
        return self._is_late()

    def paths(self, flow: Flow) -> Paths:
        """The flow's equal-cost shortest paths. There is at least one for a flow that is being placed."""
        return self._graph.paths(flow.src_switch, flow.dst_switch)

    def search(self, flow: Flow, usable: Callable[[Link], bool]) -> Path | None:
        """A shortest path for the flow over the usable links alone, however long."""
        return self._graph.search(flow.src_switch, flow.dst_switch, usable)

    def expected_bps(self, link: Link, protocol: int | None = None) -> float:
        """The link's background load plus the demand of the flows that are on it now.

        Given a protocol, this leaves out new flows of other protocols that were never measured: they
        may be mere control connections.
        """
        load = self.loads.get(link)
        bps = self._demands.get(link, 0.0) + (load.background_bps if load else 0.0)
        for other, guesses in self._blind_guesses.items():
            if protocol not in (None, other):
                bps -= guesses.get(link, 0.0)
        return bps

    def measured_bps(self, link: Link) -> float:
        """The same without any guess: it leaves out every flow that is too new to have been measured."""
        return self.expected_bps(link) - self._guesses.get(link, 0.0)

    def reserved_bps(self, link: Link) -> float:
        """What intents are promised on the link, beyond what their flows send."""
        return self._reserved.get(link, 0.0)

    def flow_count(self, link: Link, protocol: int | None = None) -> int:
        """How many flows are on the link now, of any IP protocol or of one."""
        counts = self._counts if protocol is None else self._protocol_counts.get(protocol)
        return counts.get(link, 0) if counts else 0

    def active_count(self, link: Link) -> int:
        """How many flows on the link have a demand of a fifth of the mean or more, so no mere ACKs."""
        return self._active_counts.get(link, 0)


class Strategy(ABC):
    """Chooses paths. It knows nothing of OpenFlow, and does no I/O.

    `rebalance` runs on a snapshot, on another thread than `place`, and never twice at once.
    """

    @abstractmethod
    def place(self, view: View, flow: Flow) -> Choice | Path:
        """The path for a flow that is new, or that lost its path."""

    def rebalance(self, view: View) -> Iterable[Move]:
        """The flows to move, after a report."""
        return ()
