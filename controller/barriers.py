"""Waiting until switches have done what they were told."""

from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

from controller.messages import Barrier, Disconnect, Output

TIMEOUT_S = 5.0


@dataclass(slots=True)
class _Waiter:
    remaining: int
    then: Callable[[float], None]


class _Sent(NamedTuple):
    token: int
    waiters: list[_Waiter]


class Barriers:
    """Calls back once switches have confirmed their rules. All who wait in one batch share one barrier."""

    def __init__(self, out: list[Output]) -> None:
        self._out = out
        self._token = 0
        self._wanted: dict[int, list[_Waiter]] = {}
        self._sent: dict[int, deque[_Sent]] = {}
        self._waited_s: dict[int, float] = {}

    def after(self, switches: Collection[int], then: Callable[[float], None]) -> None:
        """Call `then(now)` once each switch has done all sent so far; never, if one of them goes away."""
        waiter = _Waiter(len(switches), then)
        for switch in switches:
            self._wanted.setdefault(switch, []).append(waiter)

    def send(self) -> None:
        """Close the batch with one barrier for each switch that somebody waits on."""
        for switch, waiters in self._wanted.items():
            self._token = (self._token + 1) & 0xFFFFFFFF
            self._sent.setdefault(switch, deque()).append(_Sent(self._token, waiters))
            self._out.append(Barrier(switch, self._token))
        self._wanted.clear()

    def on_done(self, switch: int, token: int, now: float) -> None:
        """A switch has answered a barrier. Call those who waited for no other switch."""
        sent = self._sent.get(switch)
        if not sent or sent[0].token != token:
            return
        self._waited_s.pop(switch, None)
        for waiter in sent.popleft().waiters:
            waiter.remaining -= 1
            if not waiter.remaining:
                waiter.then(now)

    def forget(self, switch: int) -> None:
        """A switch has gone. Those who wait on it are never called."""
        for table in (self._wanted, self._sent, self._waited_s):
            table.pop(switch, None)

    def tick(self, elapsed_s: float) -> None:
        """Give up on a switch that confirms nothing for TIMEOUT_S."""
        for switch in [switch for switch, sent in self._sent.items() if sent]:
            self._waited_s[switch] = self._waited_s.get(switch, 0.0) + elapsed_s
            if self._waited_s[switch] > TIMEOUT_S:
                self._out.append(Disconnect(switch, f"it has confirmed nothing for {TIMEOUT_S:g} s"))
                self.forget(switch)
