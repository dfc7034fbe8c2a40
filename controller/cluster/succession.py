"""Finds the flows that earlier owners have left at a member's new switches, while it places new ones."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from controller.forwarding.leftovers import Leftovers
from controller.forwarding.routes import Routes
from controller.messages import COOKIE_INGRESS, Output, Rule, RuleChange, RuleRemoved
from controller.strategy import FlowKey

RULES_EACH_TICK = 10_000


class Succession:
    """Passes the rules of those flows to `leftovers`. Make it before any switch is asked for its list."""

    def __init__(
        self,
        gained: set[int],
        home_of: Callable[[FlowKey, int | None], int | None],
        routes: Routes,
        leftovers: Leftovers,
        out: list[Output],
    ) -> None:
        """`home_of` gets a flow and the switch of its first rule, if it has one."""
        self.gained = gained
        self.has_lists = False
        self._home_of, self._routes, self._leftovers, self._out = home_of, routes, leftovers, out
        self._unread: dict[int, Iterator[Rule]] = {}
        self._unsorted: dict[int, list[Rule]] = {}
        self._first: dict[FlowKey, int] = {}
        self._removed: list[RuleRemoved] = []
        self._opened: set[FlowKey] = set()
        routes.on_open = self._opened.add

    def take(self, lists: dict[int, Iterable[Rule]]) -> None:
        """The lists of all switches; or later, that of one which has connected since."""
        self.has_lists = True
        self._unread |= {switch: iter(rules) for switch, rules in lists.items()}

    def remove_switch(self, switch: int) -> None:
        """It will list its rules again when it returns."""
        self._unread.pop(switch, None)
        self._unsorted.pop(switch, None)

    def on_removed(self, message: RuleRemoved) -> None:
        """A rule has gone that may be in the lists."""
        if message.switch in self.gained:
            self._removed.append(message)

    def advance(self, now: float) -> bool:
        """Do one tick's share of the work. Returns whether all is done."""
        room = RULES_EACH_TICK
        while room and self._unread:
            room -= self._read(next(iter(self._unread)), room)
        while room and self._unsorted:
            room -= self._sort(next(iter(self._unsorted)), room, now)
        if self._unread or self._unsorted or not self.has_lists:
            return False
        for switch, cookie in self._removed:
            self._leftovers.forget_rule(switch, cookie)
        self._routes.on_open = None
        return True

    def _read(self, switch: int, room: int) -> int:
        rules = list(islice(self._unread[switch], room))
        if len(rules) < room:
            del self._unread[switch]
        self._unsorted.setdefault(switch, []).extend(rules)
        self._first.update((rule.key, switch) for rule in rules if rule.cookie & COOKIE_INGRESS)
        return len(rules)

    def _sort(self, switch: int, room: int, now: float) -> int:
        rules, ours = self._unsorted[switch][-room:], []
        del self._unsorted[switch][-room:]
        if len(rules) < room:
            del self._unsorted[switch]
        for rule in rules:
            if self._home_of(rule.key, self._first.get(rule.key)) not in self.gained:
                continue
            if route := self._routes.by_key.get(rule.key):
                if (switch, rule.in_port) not in route.rules:
                    self._out.append(RuleChange(switch, "delete", rule))
            elif rule.key not in self._opened:
                ours.append(rule)
            elif rule.key not in self._leftovers:  # we have placed it anew meanwhile, and it has ended
                self._out.append(RuleChange(switch, "delete", rule))
        self._leftovers.add(switch, ours, now)
        return len(rules)
