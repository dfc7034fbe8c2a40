"""Work that may be slow, on a thread of its own, so that measuring never waits."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

log = logging.getLogger("flowkeel.nms")

T = TypeVar("T")


class Worker(Generic[T]):
    """Does `work` on each item in turn, and counts its successes and failures."""

    def __init__(
        self, name: str, work: Callable[[T], object], expected: type[Exception], backlog: int
    ) -> None:
        """At most `backlog` items wait; a new one pushes out the oldest. `work` may raise `expected`."""
        self.done = self.failed = 0
        self.problem: str | None = None
        self.last_s = 0.0
        """How long the last item took."""
        self._name, self._work, self._expected = name, work, expected
        self._waiting: deque[T] = deque(maxlen=backlog)
        self._changed, self._working = threading.Condition(), False
        threading.Thread(target=self._run, name=name, daemon=True).start()

    def offer(self, item: T) -> None:
        """Queue an item, without waiting."""
        with self._changed:
            self._waiting.append(item)
            self._changed.notify_all()

    def wait_until_idle(self, timeout_s: float) -> None:
        """Wait until every item is done, or the time is up."""
        with self._changed:
            self._changed.wait_for(lambda: not (self._waiting or self._working), timeout_s)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._working = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._waiting)
                item, self._working = self._waiting.popleft(), True
            began, problem = time.monotonic(), None
            try:
                self._work(item)
            except self._expected as error:
                problem = str(error)
            except Exception as error:  # a fault of ours; the next item may fare better
                log.exception("%s failed", self._name)
                problem = f"{self._name} failed ({type(error).__name__}); see the log"
            if problem != self.problem:
                log.log(
                    logging.WARNING if problem else logging.INFO, "%s", problem or f"{self._name} works again"
                )
            self.problem, self.last_s = problem, time.monotonic() - began
            self.failed += problem is not None
            self.done += problem is None
