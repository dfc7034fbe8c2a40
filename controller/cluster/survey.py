"""Has all switches list their rules, a few switches at a time."""

from collections.abc import Iterable
from typing import Literal

from controller.messages import AskRules, Output, RulesListed

LISTED_AT_ONCE = 20_000
"""A switch answers nothing else while it lists, so new flows would wait behind more rules than this."""


class Survey:
    """It starts with one switch, and asks more at once for as long as their lists are short."""

    def __init__(self, which: Literal["flows", "base"], switches: Iterable[int], out: list[Output]) -> None:
        self.which, self._out = which, out
        self.listed: dict[int, RulesListed] = {}
        self._unasked = sorted(switches, reverse=True)
        self._asked: set[int] = set()
        self._longest = 1
        self._ask()

    def is_whole(self) -> bool:
        """Whether every switch has answered."""
        return not self._asked and not self._unasked

    def take(self, answer: RulesListed) -> None:
        """Keep a switch's answer."""
        if answer.switch in self._asked:
            self._asked.remove(answer.switch)
            self.listed[answer.switch], self._longest = answer, max(self._longest, answer.length)
            self._ask()

    def add_switch(self, switch: int) -> None:
        """A switch has connected."""
        self._unasked.append(switch)
        self._ask()

    def remove_switch(self, switch: int) -> None:
        """A switch has gone."""
        self._unasked = [each for each in self._unasked if each != switch]
        self._asked.discard(switch)
        self.listed.pop(switch, None)
        self._ask()

    def _ask(self) -> None:
        at_once = max(1, min(2 * len(self.listed), LISTED_AT_ONCE // self._longest))
        while self._unasked and len(self._asked) < at_once:
            self._asked.add(switch := self._unasked.pop())
            self._out.append(AskRules(switch, self.which))
