"""Keeps a strategy that hangs from taking the REST API or the switches with it."""

import contextlib
import ctypes
import signal
import threading
import time
from collections.abc import Iterable
from concurrent.futures import Future
from types import FrameType

import psutil

from controller.adapters.core_calls import OnCore, StoppingError
from controller.core import Core
from controller.graph import Path
from controller.planning.planner import MovePlan, Rebalancing
from controller.strategy import Choice, Flow, Move, Strategy, View

POLL_S = 0.25
MOVES_PER_TURN = 200
"""The core books this many moves at a time, and serves the switches in between."""
MAX_PLACE_S = 5.0
PLACE_AGAIN_AFTER_S = 60.0
"""A `place` that has hung is not called for this long, since each call would stop the controller again."""


def rebalance(work: Rebalancing, on_core: OnCore) -> int:
    """Run a strategy's `rebalance` on a thread of its own, and return how many flows it moved.

    If it is overdue, this returns 0 without it. Its moves are then made whenever they come.
    """
    moves: Future[int] = Future()

    def see_through() -> None:
        try:
            moves.set_result(_see_through(work, on_core))
        except StoppingError as error:
            moves.set_exception(error)

    threading.Thread(target=see_through, daemon=True).start()
    with contextlib.suppress(TimeoutError):
        return moves.result(work.patience_s)
    return 0


def _cpu_s(thread: threading.Thread) -> float:
    return sum(t.user_time + t.system_time for t in psutil.Process().threads() if t.id == thread.native_id)


def _see_through(work: Rebalancing, on_core: OnCore) -> int:
    plans: list[MovePlan] = []
    deadline = time.monotonic() + work.budget_s
    worker = threading.Thread(
        target=lambda: plans.append(work.run(lambda: time.monotonic() > deadline)),
        name="rebalance",
        daemon=True,
    )

    def is_abandoned(core: Core, now: float) -> bool:
        planner = core.planner
        return not planner.rebalances_with(work.name) and planner.overdue_s(work.name, now) is not None

    worker.start()
    worker.join(POLL_S)
    stopped, used_s = False, _cpu_s(worker)
    while worker.is_alive():
        stopped = stopped or on_core(is_abandoned)
        before_s, used_s = used_s, _cpu_s(worker)
        if stopped and used_s > before_s:
            # This ends an endless loop, which would use a core for ever. A blocked thread is left alone:
            # under a debugger or coverage, Python 3.11's other threads spin while its exception is pending.
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(worker.ident or 0), ctypes.py_object(SystemExit)
            )
        worker.join(POLL_S)
    plan = plans[0] if plans and not stopped else MovePlan(work.name, [])
    return sum(_apply(part, on_core) for part in plan.parts(MOVES_PER_TURN))


def _apply(plan: MovePlan, on_core: OnCore) -> int:
    return on_core(lambda core, now: core.apply(plan, now))


class PlaceTimeout(SystemExit):
    """Raised inside a `place` that hangs. A strategy's own `except Exception` does not catch it."""


class TimedStrategy(Strategy):
    """A user's strategy, whose `place` is interrupted if it hangs. `place` must run on the main thread."""

    def __init__(self, strategy: Strategy) -> None:
        self._strategy = strategy
        self._placing_since: float | None = None
        self._barred_until = 0.0
        threading.Thread(target=self._watch, name="place", daemon=True).start()

    def place(self, view: View, flow: Flow) -> Choice | Path:
        """The strategy's own answer, unless that takes over MAX_PLACE_S or has lately done so."""
        now = time.monotonic()
        if now < self._barred_until:
            raise PlaceTimeout(f"place has hung, and is left alone for {self._barred_until - now:.0f} s more")
        self._placing_since = now
        try:
            return self._strategy.place(view, flow)
        finally:
            self._placing_since = None

    def rebalance(self, view: View) -> Iterable[Move]:
        """The strategy's own moves."""
        return self._strategy.rebalance(view)

    def _is_overdue(self) -> bool:
        since = self._placing_since
        return since is not None and time.monotonic() - since > MAX_PLACE_S

    def _watch(self) -> None:
        while True:
            time.sleep(POLL_S)
            if self._is_overdue():
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGALRM)

    def interrupt(self, frame: FrameType | None) -> None:
        """Call this on SIGALRM. A signal reaches into a sleep or a blocked call as well as into a loop."""
        if self._is_overdue():
            self._placing_since, self._barred_until = None, time.monotonic() + PLACE_AGAIN_AFTER_S
            where = f" at {frame.f_code.co_filename}:{frame.f_lineno}" if frame else ""
            raise PlaceTimeout(f"place was still{where} after {MAX_PLACE_S:g} s")


def with_time_limits(strategies: dict[str, Strategy], trusted: Iterable[str]) -> dict[str, Strategy]:
    """The same strategies, with all but the trusted ones timed. Call this on the main thread."""
    timed = {name: TimedStrategy(strategies[name]) for name in strategies.keys() - trusted}

    def on_alarm(_: int, frame: FrameType | None) -> None:
        for each in timed.values():
            each.interrupt(frame)

    if timed:
        signal.signal(signal.SIGALRM, on_alarm)
    return strategies | timed
