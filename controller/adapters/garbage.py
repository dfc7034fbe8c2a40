"""Decides when Python searches for garbage, which stops every thread while it lasts.

With 100,000 flows a search of all objects takes most of a second. Left to itself, Python would make one for
each large report, although a report leaves no garbage of the kind that only this search finds.
"""

import gc
import sys
from threading import get_ident

from flask import Flask

CHECK_INTERVAL_S = 5.0


class Housekeeper:
    """Searches the objects made since the last tick, and all objects when their number has doubled."""

    def __init__(self, api: Flask) -> None:
        """Any search waits for a moment at which `api` has no request to answer."""
        gc.disable()
        self._blocks, self._check_at = sys.getallocatedblocks(), 0.0
        self._answering: set[int] = set()
        api.before_request(lambda: self._answering.add(get_ident()))
        api.teardown_request(lambda _: self._answering.discard(get_ident()))

    def tick(self, now: float) -> None:
        """Call this several times a second."""
        if self._answering:
            gc.freeze()  # this makes the new objects old without looking at them; a report's are many
            return
        gc.collect(0)
        if now >= self._check_at:
            self._check_at = now + CHECK_INTERVAL_S
            if sys.getallocatedblocks() > 2 * self._blocks:
                gc.unfreeze()
                gc.collect()
                self._blocks = sys.getallocatedblocks()
