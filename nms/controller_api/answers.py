"""The parts of the controller's answers that the NMS relies on."""

from pydantic import BaseModel, ConfigDict

from flowkeel.report import Dpid, IpAddress, IpProtocol
from nms.rates import FiveTuple


class _Answer(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class SwitchAnswer(_Answer):
    """A switch in the controller's topology."""

    id: Dpid
    owner: str | None = None


class LinkAnswer(_Answer):
    """A link direction in the controller's topology."""

    switch: Dpid
    port: int
    peer: Dpid
    peer_port: int


class HostAnswer(_Answer):
    """A host in the controller's topology."""

    mac: str
    addresses: list[str]
    switch: Dpid
    port: int
    segment: int | None = None


class SegmentPort(_Answer):
    """A switch's port on a segment. One that is not in use would close a loop."""

    switch: Dpid
    port: int
    in_use: bool


class SegmentAnswer(_Answer):
    """The ports that share a bridge."""

    ports: list[SegmentPort]


class ClusterAnswer(_Answer):
    """A cluster, as the member called `name` sees it."""

    name: str
    members: list[str]
    lost: list[str]
    """Those whose lease ran out without a clean stop, and that have not returned."""
    etcd: bool


class TopologyAnswer(_Answer):
    """The answer to GET /api/v1/topology."""

    switches: list[SwitchAnswer] = []
    links: list[LinkAnswer] = []
    segments: list[SegmentAnswer] = []
    hosts: list[HostAnswer] = []
    cluster: ClusterAnswer | None = None


class FlowAnswer(_Answer):
    """A flow with its path: the switches that it passes, and the port by which it leaves each."""

    src: IpAddress
    dst: IpAddress
    protocol: IpProtocol
    src_port: int
    dst_port: int
    path: list[Dpid]
    ports: list[int]

    @property
    def five_tuple(self) -> FiveTuple:
        """The key under which the NMS keeps this flow's rate."""
        return FiveTuple(self.src, self.dst, self.protocol, self.src_port, self.dst_port)


class FlowsAnswer(_Answer):
    """The answer to GET /api/v1/flows."""

    flows: list[FlowAnswer]


class EventAnswer(_Answer):
    """One of the controller's events."""

    id: int
    time: float
    kind: str
    reason: str
    flow: dict[str, str | int | None] | None = None


class EventsAnswer(_Answer):
    """The answer to GET /api/v1/events."""

    events: list[EventAnswer]


class IntentAnswer(_Answer):
    """An intent. Its other fields are kept as they come, for the dashboard."""

    model_config = ConfigDict(extra="allow")
    id: str
    state: str


class IntentsAnswer(_Answer):
    """The answer to GET /api/v1/intents."""

    intents: list[IntentAnswer]


class StrategyAnswer(_Answer):
    """The answer to GET /api/v1/strategy."""

    name: str
    reallocate: bool
    available: list[str]
