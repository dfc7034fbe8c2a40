"""The one interface of everything that the NMS reads."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from nms.rates import FiveTuple, RuleRate


class PortReading(NamedTuple):
    """One direction of a link, named by the OpenFlow switch and port that send into it."""

    switch: int
    port: int
    speed_bps: float | None
    used_bps: float | None
    up: bool = True
    shared: bool = False
    """Whether the device also carries traffic that the switch does not send, and no other source sees."""
    measured: bool = True
    """False for a declared rate, which says nothing of other traffic."""


class Reading(NamedTuple):
    """What one device said."""

    ports: Sequence[PortReading] = ()
    rules: Sequence[RuleRate] = ()
    demands: Sequence[tuple[FiveTuple, float]] = ()
    """Flows whose rate is at least this, whatever is measured."""
    problem: str | None = None
    """Why some or all of it is stale."""
    warning: str | None = None
    """Something that is wrong with the device, although its data is good."""


class DeviceError(Exception):
    """A device cannot be read. The message is shown, so it holds no secret."""


class Device(ABC):
    """Something that the NMS can ask for rates, such as a switch or an SNMP agent."""

    name: str
    source: str

    @abstractmethod
    async def read(self) -> Reading:
        """Rates since the last call. It may be slow, but must not block the loop."""

    def ports(self) -> Sequence[PortReading]:
        """What is known of its links while it does not answer."""
        return ()


class Source(ABC):
    """A kind of device, which knows the devices of that kind."""

    @abstractmethod
    def devices(self) -> Iterable[Device]:
        """Those that exist now. A device keeps its identity for as long as its counters do."""
