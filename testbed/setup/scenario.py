"""The scenario file. docs/testbed.md describes each key."""

import math
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, model_validator

from flowkeel.errors import InputError
from flowkeel.settings import Rate, Settings, Version, fold, validate
from testbed.setup.wiring import MAX_QUEUE_MS, MIN_LIMIT_BPS, Wiring

MAX_FLOWS = 10_000
"""Of flows that run at the same time, and of those that iperf3 sends."""
MAX_ALL_FLOWS = 200_000
MAX_DELAY_MS = 2000
MAX_DURATION_S = 86_400


Name = Annotated[str, BeforeValidator(fold), Field(pattern=r"^[\w-]{1,64}$")]
Seconds = Annotated[float, Field(gt=0, le=MAX_DURATION_S)]
LinkNames = Annotated[
    tuple[Annotated[str, BeforeValidator(fold)], ...],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
]


Backend = Literal["mininet", "model"]
Transport = Annotated[Literal["udp", "tcp"], BeforeValidator(fold)]
PayloadBytes = Annotated[int, Field(ge=16, le=1472)]


class Limit(Settings):
    """What some link directions do to packets: a token bucket, a delay, a loss, or several of these.

    The bucket is on the sending port, and its defaults are the thesis's.
    """

    links: Annotated[LinkNames, Field(min_length=1)]
    rate: Annotated[Rate, Field(ge=MIN_LIMIT_BPS)] | None = None
    burst_bytes: Annotated[int, Field(ge=1600, le=2**30)] | None = None
    queue_ms: Annotated[float, Field(gt=0, le=MAX_QUEUE_MS)] = 70.0
    delay_ms: Annotated[float, Field(ge=0, le=MAX_DELAY_MS)] | None = None
    jitter_ms: Annotated[float, Field(ge=0, le=MAX_DELAY_MS)] | None = None
    loss_percent: Annotated[float, Field(ge=0, le=100)] | None = None

    @model_validator(mode="after")
    def _does_something(self) -> "Limit":
        if (self.rate, self.delay_ms, self.jitter_ms, self.loss_percent) == (None,) * 4:
            raise InputError("give rate, delay_ms, jitter_ms or loss_percent")
        return self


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
    shortest_flow_s: Annotated[float, Field(ge=0, le=MAX_DURATION_S)] | None = None
    sizes: str | tuple[tuple[float, float], ...] | None = None
    """A file, or what it holds: bytes, and the share of the flows up to that size."""
    size_scale: Annotated[float, Field(gt=0, le=1e6)] = 1.0


class Matrix(Settings):
    """Demands between the topology's nodes: one matrix, or a series of them."""

    file: str
    scale: Annotated[float, Field(gt=0, le=1e15)] | None = None
    best_max_utilisation: Annotated[float, Field(gt=0, le=100)] | None = None
    flows_per_pair: Annotated[int, Field(ge=1, le=1000)] = 4
    step_s: Seconds | None = None
    protocol: Transport = "udp"
    warm_up_s: Annotated[float, Field(ge=0, le=MAX_DURATION_S)] = 0.0
    mininet_scale: Annotated[float, Field(gt=0, le=1)] | None = None
    packed: Annotated[str | None, Field(repr=False)] = None
    """The file's demands once it has been read, so that a campaign's runs need no file. See matrix.pack."""

    @model_validator(mode="after")
    def _one_scale(self) -> "Matrix":
        if self.scale and self.best_max_utilisation:
            raise InputError("give either scale or best_max_utilisation")
        return self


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
    new_flows: Annotated[Literal["forward", "hold"], BeforeValidator(fold)] = "hold"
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
    matrix: Matrix | None = None
    emulate_latency: bool = False
    bfd: bool = False
    generator: Annotated[Literal["auto", "iperf3", "flowkeel"], BeforeValidator(fold)] = "auto"

    @property
    def real_warm_up_s(self) -> int:
        """Whole seconds before time 0, in which a workload's first flows run but nothing counts.

        A run with random arrivals starts in the steady state, so its first flows arrive at once. That never
        happens again, and would count against a strategy that needs a report or two to sort them out.
        """
        seconds = self.matrix.warm_up_s if self.matrix else 0.0
        if workload := self.workload:
            all_at_once = (workload.mean_interarrival_s or workload.mean_duration_s) and not workload.sizes
            usual_s = 2 * self.nms.interval_s if all_at_once else 0
            seconds = max(seconds, usual_s if workload.warm_up_s is None else workload.warm_up_s)
        return math.ceil(seconds / self.speedup)

    @property
    def real_duration_s(self) -> float:
        """How long a run's traffic lasts by the clock, with its warm-up."""
        return self.real_warm_up_s + self.duration_s / self.speedup

    def real_s(self, scenario_s: float) -> float:
        """A moment of the scenario, in real seconds from the start of the warm-up."""
        return self.real_warm_up_s + scenario_s / self.speedup

    @property
    def highlights(self) -> list[str]:
        """The metrics beyond the thesis's that this scenario's tables and figures should show."""
        wanted = {
            ("max_utilisation", "best_max_utilisation"): self.matrix,
            ("completion_s", "completion_p99_s"): self.workload and self.workload.sizes,
            ("delay_ms",): any(limit.delay_ms for limit in self.limits),
        }
        return [name for names, applies in wanted.items() if applies for name in names]

    @property
    def title(self) -> str:
        """Its name and length, and any compression in time, for tables and figures."""
        if self.speedup == 1:
            return f"{self.name} ({self.duration_s:g} s)"
        real_s = self.duration_s / self.speedup
        return f"{self.name}, compressed {self.speedup:g}x in time ({self.duration_s:g} s in {real_s:g} s)"
