"""The scenario file. docs/testbed.md describes each key."""

import math
import re
from typing import Annotated, Any, Literal

import tomli_w
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from flowkeel.errors import InputError
from flowkeel.settings import Rate, Settings, Version, fold, validate
from testbed.setup.wiring import MAX_LIMIT_BPS, MIN_LIMIT_BPS

MAX_FLOWS = 10_000
MAX_DURATION_S = 86_400


def _node_name(name: str) -> str:
    """An interface is named NODE-ethN, and Linux allows 15 characters."""
    if not re.fullmatch(r"[a-z][a-z0-9]{0,7}", name):
        raise InputError(f"{name[:50]!r} cannot name a node; use a letter and up to 7 more letters or digits")
    return name


Name = Annotated[str, BeforeValidator(fold), AfterValidator(_node_name)]
Seconds = Annotated[float, Field(gt=0, le=MAX_DURATION_S)]
LinkNames = Annotated[
    tuple[Annotated[str, BeforeValidator(fold)], ...],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
]


Transport = Annotated[Literal["udp", "tcp"], BeforeValidator(fold)]
PayloadBytes = Annotated[int, Field(ge=16, le=1472)]


class Wiring(Settings):
    """A topology written out. Each name in `links` that is not a host is a switch."""

    hosts: tuple[Name, ...]
    links: tuple[tuple[Name, Name], ...]
    labels: dict[str, str] = Field(default_factory=dict)
    """What a topology file calls each switch."""


class Limit(Settings):
    """A token bucket on the sending port of each link direction. The defaults are the thesis's."""

    links: Annotated[LinkNames, Field(min_length=1)]
    rate: Annotated[Rate, Field(ge=MIN_LIMIT_BPS, le=MAX_LIMIT_BPS)]
    burst_bytes: Annotated[int, Field(ge=1600, le=2**30)] | None = None
    queue_ms: Annotated[float, Field(gt=0, le=1000)] = 70.0

    @model_validator(mode="before")
    @classmethod
    def _refuse_netem(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key.lower().startswith(("delay", "loss", "jitter")):
                raise InputError(f"{key} needs tc's netem, which the testbed does not use; remove it")
        return data


class FlowGroup(Settings):
    """A `[[flows]]` table: `count` equal flows from one host to another."""

    src: Name
    dst: Name
    rate: Rate
    protocol: Transport = "udp"
    count: Annotated[int, Field(ge=1, le=MAX_FLOWS)] = 1
    start_s: Annotated[float, Field(ge=0)] = 0.0
    duration_s: Seconds | None = None
    payload_bytes: PayloadBytes = 1470


class Workload(Settings):
    """Flows that are drawn at random (Lange, 4.2.4). With neither mean time, they last the whole run."""

    pattern: Annotated[
        Literal["pair", "uniform", "permutation", "stride", "hotspot"], BeforeValidator(fold)
    ] = "pair"
    src: Name | None = None
    dst: Name | None = None
    stride: Annotated[int, Field(ge=1)] = 1
    hotspots: Annotated[int, Field(ge=1)] = 1
    hotspot_share: Annotated[float, Field(ge=0, le=1)] = 0.5
    protocol: Transport = "udp"
    payload_bytes: PayloadBytes = 1470
    flow_rate: Rate | None = None
    rate_cv: Annotated[float, Field(ge=0, le=10)] = 0.0
    offered_load: Annotated[float, Field(gt=0, le=10)] | None = None
    mean_flows: Annotated[float, Field(gt=0, le=MAX_FLOWS)] | None = None
    mean_interarrival_s: Seconds | None = None
    mean_duration_s: Seconds | None = None
    warm_up_s: Annotated[float, Field(ge=0, le=MAX_DURATION_S)] | None = None


class Failure(Settings):
    """Cables between switches that go down, in both directions."""

    links: Annotated[LinkNames, Field(min_length=1)]
    start_s: Annotated[float, Field(ge=0)]
    duration_s: Seconds | None = None


class Capture(Settings):
    """The `[capture]` table. A key that is left out is worked out from the flows."""

    source: LinkNames = ()
    paths: LinkNames = ()
    sink: LinkNames = ()


class NmsSettings(Settings):
    """The `[nms]` table."""

    interval_s: Annotated[float, Field(ge=0.5, le=MAX_DURATION_S)] = 10.0
    distortion_percent: Annotated[float, Field(ge=0, le=100)] = 0.0


class ControllerSettings(Settings):
    """The `[controller]` table."""

    reallocate: bool = True
    idle_timeout_s: Annotated[int, Field(ge=1, le=60_000)] = 5


def _topology(value: object) -> object:
    """Choose the union's member here, so that an error in a table is not reported as 'not a string'."""
    return validate(Wiring, value, "the table") if isinstance(value, dict) else value


class Scenario(Settings):
    """One experiment as its user wrote it. Its times are scenario seconds, before any speedup."""

    version: Version = 1
    name: Annotated[str, Field(min_length=1, max_length=100)] = "scenario"
    topology: Annotated[str | Wiring, BeforeValidator(_topology)]
    duration_s: Seconds
    speedup: Annotated[float, Field(ge=1, le=1000)] = 1.0
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    tcp_congestion: Annotated[str, BeforeValidator(fold), Field(pattern=r"^[a-z0-9_]{1,15}$")] = "cubic"
    nms: NmsSettings = NmsSettings()
    controller: ControllerSettings = ControllerSettings()
    capture: Capture = Capture()
    limits: tuple[Limit, ...] = ()
    flows: tuple[FlowGroup, ...] = ()
    workload: Workload | None = None
    failures: Annotated[tuple[Failure, ...], Field(max_length=1000)] = ()

    @property
    def real_warm_up_s(self) -> int:
        """Whole seconds before time 0, in which a workload's first flows run but nothing counts.

        A run with random arrivals starts in the steady state, so its first flows arrive at once. That never
        happens again, and would count against a strategy that needs a report or two to sort them out.
        """
        workload = self.workload
        if workload is None:
            return 0
        usual_s = 2 * self.nms.interval_s if workload.mean_interarrival_s or workload.mean_duration_s else 0
        return math.ceil((usual_s if workload.warm_up_s is None else workload.warm_up_s) / self.speedup)

    @property
    def real_duration_s(self) -> float:
        """How long a run's traffic lasts by the clock, with its warm-up."""
        return self.real_warm_up_s + self.duration_s / self.speedup

    def to_toml(self) -> str:
        """The scenario as a file, with every default filled in."""
        return tomli_w.dumps(self.model_dump(mode="json", exclude_none=True))

    @property
    def title(self) -> str:
        """Its name and length, and any compression in time, for tables and figures."""
        if self.speedup == 1:
            return f"{self.name} ({self.duration_s:g} s)"
        real_s = self.duration_s / self.speedup
        return f"{self.name}, compressed {self.speedup:g}x in time ({self.duration_s:g} s in {real_s:g} s)"
