"""Decides when Python searches for garbage, which stops every thread while it lasts.

With 100,000 flows a search of all objects takes most of a second. Left to itself, Python would make one for
each large report, although a report leaves no garbage of the kind that only this search finds.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import get_ident
from typing import Any

from flask import Flask

from controller.adapters.core_calls import OnCore

CHECK_INTERVAL_S = 5.0
BLOCKS_PER_FLOW = 40
"""A flow takes about 25 of Python's blocks of memory, and more on a long path."""


def free_in_steps(items: list[Any] | dict[Any, Any]) -> None:
    """Empty a large collection. Dropping it whole would stop every thread until all its items are freed."""
    take = items.pop if isinstance(items, list) else items.popitem
    while items:
        take()


@contextmanager
def renewing_flows(on_core: OnCore) -> Iterator[None]:
    """Around a step that replaces every flow's record. The old ones are freed afterwards, in steps."""
    outdated = on_core(lambda core, _: list(core.planner.loads.flows.values()))
    yield
    free_in_steps(outdated)


class Housekeeper:
    """Searches the objects made since the last tick, and all objects when their number has doubled.

    Growth that more flows explain does not count.
    """

    def __init__(self, api: Flask) -> None:
        """Any search waits for a moment at which `api` has no request to answer."""
        gc.disable()
        self._blocks, self._flows, self._check_at = sys.getallocatedblocks(), 0, 0.0
        self._answering: set[int] = set()
        api.before_request(lambda: self._answering.add(get_ident()))
        api.teardown_request(lambda _: self._answering.discard(get_ident()))

    def tick(self, now: float, flows: int) -> None:
        """Call this several times a second, with the number of flows."""
        if self._answering:
            gc.freeze()  # this makes the new objects old without looking at them; a report's are many
            return
        gc.collect(0)
        if now >= self._check_at:
            self._check_at = now + CHECK_INTERVAL_S
            if sys.getallocatedblocks() > 2 * self._blocks + BLOCKS_PER_FLOW * max(0, flows - self._flows):
                gc.unfreeze()
                gc.collect()
                self._blocks, self._flows = sys.getallocatedblocks(), flows
