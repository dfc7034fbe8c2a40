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
    id: Dpid


class LinkAnswer(_Answer):
    switch: Dpid
    port: int
    peer: Dpid
    peer_port: int


class HostAnswer(_Answer):
    mac: str
    addresses: list[str]
    switch: Dpid
    port: int


class TopologyAnswer(_Answer):
    switches: list[SwitchAnswer] = []
    links: list[LinkAnswer] = []
    hosts: list[HostAnswer] = []


class FlowAnswer(_Answer):
    src: IpAddress
    dst: IpAddress
    protocol: IpProtocol
    src_port: int
    dst_port: int
    path: list[Dpid]
    ports: list[int]

    @property
    def five_tuple(self) -> FiveTuple:
        return FiveTuple(self.src, self.dst, self.protocol, self.src_port, self.dst_port)


class FlowsAnswer(_Answer):
    flows: list[FlowAnswer]


class EventAnswer(_Answer):
    id: int
    time: float
    kind: str
    reason: str


class EventsAnswer(_Answer):
    events: list[EventAnswer]
    last_id: int


class IntentAnswer(_Answer):
    model_config = ConfigDict(extra="allow")
    id: str
    state: str


class IntentsAnswer(_Answer):
    intents: list[IntentAnswer]


class StrategyAnswer(_Answer):
    name: str
    reallocate: bool
    available: list[str]


class ControllerError(Exception):
    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status
        """None if it did not answer."""


class ControllerApi:
    """Any thread may use it."""

    def __init__(self, url: str, token: str | None) -> None:
        self.url, self._token, self._own = url, token, threading.local()

    def send(self, method: str, route: str, body: object = None, **query: object) -> bytes:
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
        try:
            return model.model_validate_json(self.send("GET", route, **query))
        except ValidationError:
            raise ControllerError(f"what answers at {self.url} is not a Flowkeel controller") from None
