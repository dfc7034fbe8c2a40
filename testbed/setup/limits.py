"""What a scenario's limits do to each link direction."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from flowkeel.errors import InputError, naming
from testbed.setup.layout import Direction, Layout
from testbed.setup.scenario import Limit


class Shaper(NamedTuple):
    """The token bucket on one link direction."""

    rate_bps: float
    burst_bytes: int
    queue_ms: float


class Impairment(NamedTuple):
    """What one link direction does to the packets that its bucket has let through."""

    delay_ms: float = 0.0
    jitter_ms: float = 0.0
    """A packet's delay lies within this much of `delay_ms`."""
    loss_percent: float = 0.0


class Limits(NamedTuple):
    """The link directions that have a bucket, and those that delay or lose packets."""

    shapers: Mapping[Direction, Shaper]
    impairments: Mapping[Direction, Impairment]


def select_all(layout: Layout, names: Iterable[str], key: str) -> list[Direction]:
    """The directions that these names mean, each once. `key` is for the error message."""
    with naming(key):
        return list(dict.fromkeys(direction for name in names for direction in layout.select(name)))


def plan_limits(layout: Layout, limits: Iterable[Limit], rate_scale: float = 1.0) -> Limits:
    """Each link's limit. A later one replaces the rate, delay, jitter or loss that it names, and no more."""
    shapers: dict[Direction, Shaper] = {}
    impairments: dict[Direction, Impairment] = {}
    for limit in limits:
        given = limit.model_dump(include=set(Impairment._fields), exclude_none=True)
        for direction in select_all(layout, limit.links, "limits"):
            if limit.rate:
                rate_bps = limit.rate * rate_scale
                tokens_for_4_ms = round(rate_bps / 8 / 250)  # with less, a fast link would not reach its rate
                shapers[direction] = Shaper(
                    rate_bps, limit.burst_bytes or max(10_240, tokens_for_4_ms), limit.queue_ms
                )
            if given:
                impairments[direction] = impairments.get(direction, Impairment())._replace(**given)
    for direction, impairment in impairments.items():
        if impairment.jitter_ms > impairment.delay_ms:
            raise InputError(
                f"limits: the jitter of {layout.label(direction)} is above its delay; raise delay_ms"
            )
    return Limits(shapers, {direction: each for direction, each in impairments.items() if any(each)})
