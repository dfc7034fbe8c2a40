"""The NMS's client of the controller's REST API, and the parts of the answers that it relies on."""

import threading
from typing import Any

import requests
from pydantic import BaseModel, ConfigDict, ValidationError

from flowkeel.report import Dpid, IpAddress, IpProtocol
from flowkeel.serving.client import open_session
from flowkeel.settings import Model
from nms.rates import FiveTuple

TIMEOUT_S = 3
REPORT_TIMEOUT_S = 30


class _Answer(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class SwitchAnswer(_Answer):
    """A switch in the controller's topology."""

    id: Dpid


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


class TopologyAnswer(_Answer):
    """The answer to GET /api/v1/topology."""

    switches: list[SwitchAnswer] = []
    links: list[LinkAnswer] = []
    segments: list[SegmentAnswer] = []
    hosts: list[HostAnswer] = []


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


class EventsAnswer(_Answer):
    """The answer to GET /api/v1/events."""

    events: list[EventAnswer]
    last_id: int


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


class ControllerError(Exception):
    """The controller did not answer, or refused a request. The message holds no token."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status
        """None if it did not answer."""


class ControllerApi:
    """Makes requests to one controller. Any thread may use it."""

    def __init__(self, url: str, token: str | None) -> None:
        self.url, self._token, self._own = url, token, threading.local()

    def send(self, method: str, route: str, body: object = None, **query: object) -> bytes:
        """Make a request to a route below /api/v1, and return the answer's body."""
        if not hasattr(self._own, "session"):
            self._own.session = open_session(self.url, self._token)
        timeout_s = REPORT_TIMEOUT_S if route == "reports" else TIMEOUT_S
        try:
            response = self._own.session.request(
                method,
                f"{self.url}/api/v1/{route}",
                query,
                json=body,
                timeout=(TIMEOUT_S, timeout_s),
                allow_redirects=False,
            )
        except requests.RequestException as error:
            raise ControllerError(
                f"the controller at {self.url} is unreachable ({type(error).__name__})"
            ) from None
        if response.status_code >= 300:
            text = response.text.replace(self._token, "***") if self._token else response.text
            message = f"the controller refused {method} {route}: {response.status_code} {text[:200].strip()}"
            raise ControllerError(message, response.status_code)
        return bytes(response.content)

    def get(self, route: str, model: type[Model], **query: Any) -> Model:
        """Fetch a route below /api/v1, and check that the answer fits `model`."""
        try:
            return model.model_validate_json(self.send("GET", route, **query))
        except ValidationError:
            raise ControllerError(f"what answers at {self.url} is not a Flowkeel controller") from None
