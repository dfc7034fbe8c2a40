"""Rules that are on the switches but belong to no known flow: after a restart, or a lost connection.

They keep forwarding untouched until they can be read back into a flow, or have proved useless.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from controller.forwarding.routes import Route
from controller.graph import Link
from controller.messages import (
    COOKIE_EGRESS,
    COOKIE_INGRESS,
    Endpoint,
    Output,
    Rule,
    RuleChange,
    flow_cookie,
    receiver,
)
from controller.strategy import FlowKey
from controller.topology.discovery import Discovery, Role

REPLACE_AFTER_S = 2.0
"""A path that cannot be followed for this long gives way to a new one, if there is one."""
GIVE_UP_AFTER_S = 60.0
REVIEW_INTERVAL_S = 0.25
REVIEWED_EACH_TICK = 1_500
"""New flows are served between two such shares."""


@dataclass(slots=True)
class _Leftover:
    since: float
    home: int | None = None
    """The flow's first switch, if that is known."""
    rules: dict[Endpoint, Rule] = field(default_factory=dict)


class Leftovers:
    """Keeps the rules that were found on switches, by flow, until `review` adopts or deletes them."""

    def __init__(self, discovery: Discovery, out: list[Output]) -> None:
        self._discovery, self._out = discovery, out
        self._flows: dict[FlowKey, _Leftover] = {}
        self._first_rules: dict[tuple[int, int], FlowKey] = {}  # by switch and cookie
        self._due: list[FlowKey] = []
        self._review_at = 0.0

    def __len__(self) -> int:
        return len(self._flows)

    def __contains__(self, key: FlowKey) -> bool:
        return key in self._flows

    def add(self, switch: int, rules: Iterable[Rule], now: float) -> None:
        """Note rules that a switch holds."""
        for rule in rules:
            if (leftover := self._flows.get(rule.key)) is None:
                leftover = self._flows[rule.key] = _Leftover(now)
            leftover.rules[Endpoint(switch, rule.in_port)] = rule
            if rule.cookie & COOKIE_INGRESS:
                self._first_rules[switch, rule.cookie] = rule.key
                leftover.home = switch

    def is_under_review(self) -> bool:
        """Whether a review has begun that takes more ticks."""
        return bool(self._due)

    def leave_to_others(self, is_ours: Callable[[FlowKey, int | None], bool]) -> None:
        """Forget, without deleting them, the rules of flows that are not ours, by their keys and homes."""
        self._flows = {key: each for key, each in self._flows.items() if is_ours(key, each.home)}

    def forget_switch(self, switch: int) -> None:
        """It will list its rules again when it returns."""
        for leftover in self._flows.values():
            leftover.rules = {where: rule for where, rule in leftover.rules.items() if where.switch != switch}

    def forget_rule(self, switch: int, cookie: int) -> None:
        """A switch has removed a rule. If that was a flow's first, delete the flow's other rules."""
        if key := self._first_rules.pop((switch, cookie), None):
            self.delete(key)

    def delete(self, key: FlowKey) -> None:
        """Delete whatever is left of a flow from the switches."""
        if leftover := self._flows.pop(key, None):
            rules = leftover.rules
            for where in sorted(rules, key=lambda where: -rules[where].cookie):  # the flow's first rule first
                self._out.append(RuleChange(where.switch, "delete", rules[where]))

    def review(self, now: float, reachable: Callable[[int, str], bool]) -> Iterator[Route]:
        """Yield the flows whose rules form a whole path, and delete those that never will.

        Call this every tick. `reachable` tells whether a switch has a path to a MAC address.
        """
        if not self._due:
            if not self._flows or now < self._review_at:
                return
            self._due, self._review_at = list(reversed(self._flows)), now + REVIEW_INTERVAL_S
        for _ in range(min(len(self._due), REVIEWED_EACH_TICK)):
            key = self._due.pop()
            if (leftover := self._flows.get(key)) is None:
                continue
            age_s = now - leftover.since
            first = next(
                (where for where, rule in leftover.rules.items() if rule.cookie & COOKIE_INGRESS), None
            )
            found = self._follow(key, leftover, first) if first else None
            if isinstance(found, Route):
                del self._flows[key]
                for where in leftover.rules.keys() - found.rules.keys():
                    self._out.append(RuleChange(where.switch, "delete", leftover.rules[where]))
                yield found
            elif (
                found is False
                or age_s > GIVE_UP_AFTER_S
                or (first and age_s > REPLACE_AFTER_S and reachable(first.switch, key.dst_mac))
            ):
                self.delete(key)
        if not self._due:
            self._first_rules = {rule: key for rule, key in self._first_rules.items() if key in self._flows}

    def _may_have_hosts(self, where: Endpoint) -> bool:
        return self._discovery.role(where) in (Role.NEW, Role.EDGE) or self._discovery.cabling.is_shared(
            where
        )

    def _follow(self, key: FlowKey, leftover: _Leftover, ingress: Endpoint) -> Route | bool:
        """The route; False if it is broken; True if it leads over a link that is not known yet."""
        path: list[Link] = []
        where = ingress
        while where in leftover.rules and len(path) < len(leftover.rules):
            rule = leftover.rules[where]
            leaves_by = Endpoint(where.switch, rule.out_port)
            if leaves_by not in self._discovery.ports:
                return False
            if rule.cookie & COOKIE_EGRESS:
                if not all(map(self._may_have_hosts, (ingress, leaves_by))):
                    return False
                route = Route(
                    key, flow_cookie(leftover.rules[ingress].cookie), ingress, leaves_by, tuple(path)
                )
                route.rules = route.hops()
                route.backups = {hop: leftover.rules[hop].backup for hop in route.rules}
                return route
            link = self._discovery.links.get(leaves_by)
            if link is None:
                return True
            path.append(link)
            where = receiver(link)
        return False
