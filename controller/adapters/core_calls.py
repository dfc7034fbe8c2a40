"""Lets other threads call on the core, which lives on the event loop's thread."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol, TypeVar

from controller.core import Core
from flowkeel.errors import RunError
from flowkeel.serving.daemon import clock

T = TypeVar("T")


class StoppingError(RunError):
    """A request has come, or is still under way, while the process ends."""

    def __init__(self) -> None:
        super().__init__("the controller is stopping")


class OnCore(Protocol):
    """Runs a function of the core and the time on the core's thread, and returns its result."""

    def __call__(self, function: Callable[[Core, float], T], /) -> T:
        """Wait for the core's thread to run `function`."""


class CoreCalls:
    """An `OnCore` for the running loop. `flush` follows each call."""

    def __init__(self, core: Core, flush: Callable[[], None]) -> None:
        self._core, self._flush, self._loop = core, flush, asyncio.get_running_loop()
        self._waiting: set[Future[Any]] = set()
        self._lock, self._is_closed = threading.Lock(), False

    def __call__(self, function: Callable[[Core, float], T], /) -> T:
        """Raises StoppingError unless `function` has its turn before `close`."""
        answer: Future[T] = Future()
        with self._lock:
            if self._is_closed:
                raise StoppingError
            self._waiting.add(answer)
            self._loop.call_soon_threadsafe(self._run, function, answer)
        return answer.result()

    def _run(self, function: Callable[[Core, float], T], answer: Future[T]) -> None:
        if self._is_closed:
            return
        self._waiting.remove(answer)
        try:
            try:
                result = function(self._core, clock())
            finally:
                self._flush()
        except Exception as error:
            answer.set_exception(error)
        else:
            answer.set_result(result)

    def close(self) -> None:
        """Call this on the loop's thread, before the loop ends."""
        with self._lock:
            self._is_closed = True
        while self._waiting:
            self._waiting.pop().set_exception(StoppingError())
