"""What a scenario's limits do to each link direction."""

from collections.abc import Iterable
from typing import NamedTuple

from flowkeel.errors import naming
from testbed.setup.layout import Direction, Layout
from testbed.setup.scenario import Limit


class Shaper(NamedTuple):
    """The token bucket on one link direction."""

    rate_bps: float
    burst_bytes: int
    queue_ms: float

    @classmethod
    def of(cls, limit: Limit) -> "Shaper":
        """A scenario's limit, with a burst chosen for it if it gives none."""
        tokens_for_4_ms = round(limit.rate / 8 / 250)  # with less, a fast link would not reach its rate
        return cls(limit.rate, limit.burst_bytes or max(10_240, tokens_for_4_ms), limit.queue_ms)


def select_all(layout: Layout, names: Iterable[str], key: str) -> list[Direction]:
    """The directions that these names mean, each once. `key` is for the error message."""
    with naming(key):
        return list(dict.fromkeys(direction for name in names for direction in layout.select(name)))


def plan_limits(layout: Layout, limits: Iterable[Limit]) -> dict[Direction, Shaper]:
    """A later limit on the same link replaces an earlier one."""
    return {
        direction: Shaper.of(limit)
        for limit in limits
        for direction in select_all(layout, limit.links, "limits")
    }
