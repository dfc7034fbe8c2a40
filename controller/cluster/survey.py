"""What a member reads from all switches when it takes some of them over."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from controller.messages import COOKIE_INGRESS, Endpoint, Rule, RuleRemoved, RulesListed
from controller.strategy import FlowKey


@dataclass(slots=True)
class Survey:
    """The switches' rules, listed while nobody writes the flows that start at the `gained` switches."""

    gained: set[int]
    may_keep_base: bool
    """Whether it lists the base entries instead, and nobody else has written any since it began."""
    listed: dict[int, RulesListed] = field(default_factory=dict)
    removed: list[RuleRemoved] = field(default_factory=list)
    """Rules that have left the gained switches meanwhile."""

    def hosts(self) -> Iterator[tuple[str, Endpoint]]:
        """Those that the base entries know."""
        for switch, each in self.listed.items():
            yield from ((mac, Endpoint(switch, port)) for mac, port in each.standing.hosts)

    def gained_rules(
        self, home_of: Callable[[FlowKey, int | None], int | None]
    ) -> Iterator[tuple[int, Rule]]:
        """The rules of those flows, with their switches. `home_of` gets the switch of a flow's first rule."""
        every = [(switch, rule) for switch, each in self.listed.items() for rule in each.rules]
        first = {rule.key: switch for switch, rule in every if rule.cookie & COOKIE_INGRESS}
        return ((s, rule) for s, rule in every if home_of(rule.key, first.get(rule.key)) in self.gained)
