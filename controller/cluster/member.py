"""The core of a cluster's member.

Every member is connected to every switch, and sees the whole network. It writes the whole path of each flow
that starts at one of its own switches. The owner of the lowest switch also writes the base entries.
"""

from collections.abc import Mapping, Sequence
from hashlib import sha256
from typing import Any

from controller.cluster.state import ClusterState, Presence
from controller.cluster.succession import Succession
from controller.cluster.survey import Survey
from controller.cluster.tenure import RENEW_S, Tenure
from controller.cluster.turns import Turns
from controller.core import Core
from controller.entries import CONTROLLER
from controller.forwarding.arrivals import Duty
from controller.messages import (
    COOKIE_INGRESS,
    Demoted,
    Endpoint,
    EntryChange,
    Output,
    PacketIn,
    Pass,
    RoleAnswer,
    Rule,
    RuleChange,
    RuleRemoved,
    RulesListed,
    Standing,
    Sweep,
    SwitchUp,
    Tick,
    flow_cookie,
)
from controller.planning.planner import MovePlan
from controller.strategy import FlowKey, Strategy
from controller.topology.discovery import SETTLE_S
from controller.topology.frames import ETH_IPV4, ETH_IPV6

ETCD_SILENCE_S = 1.5
"""etcd counts as out of reach after this long without an answer. A change of its leader is over sooner."""

_IP_TYPES = ETH_IPV4.to_bytes(2), ETH_IPV6.to_bytes(2)


class MemberCore(Core):
    """Takes the same inputs as a single controller's core, and the state in etcd."""

    shares_switches = True

    def __init__(self, strategies: Mapping[str, Strategy], strategy: str, name: str, **options: Any) -> None:
        """The options are those of `Core`."""
        super().__init__(strategies, strategy, **options)
        self.name, self.state, self.state_at = name, ClusterState(), 0.0
        self.presence = Presence()
        """What to tell the cluster. Any thread may read this."""
        self.turns = Turns(self.planner, self.steering)
        self._urgent: list[Output] = []
        self._backlog: list[Output] = []
        self.tenure = Tenure(self._urgent, self._barriers)
        self.arrivals.duty = self.tenure.duty
        self.discovery.watched = self.rivals.speaks_on = self.tenure.held
        self.rivals.is_mute = True  # until we can greet in the cluster's name
        self._survey: Survey | None = None
        self._succession: Succession | None = None
        self._unread: set[int] = set()
        """Switches that we hold, and whose flows wait for the next succession."""
        self._settling: dict[int, float] = {}
        self._lowest: int | None = None
        self._is_leaving = self._may_keep_base = False
        self._is_base_surveyed_alone = False
        """Whether nobody else has written a base entry since our survey of them began."""
        self._handlers |= {
            RoleAnswer: self._role_answer,
            Demoted: self._demoted,
            RulesListed: self._rules_listed,
        }

    def drain(self, now: float) -> list[Output]:
        """What to send, in order. While a right is in doubt, only what can renew it goes out."""
        self._backlog += super().drain(now)
        out = self._urgent.copy()
        self._urgent.clear()
        if not self.tenure.is_in_doubt(now):
            out, self._backlog = out + self._backlog, []
        return out

    def may_have_flows(self) -> bool:
        """A member that has no switch yet spares itself and the switches the list of all flows."""
        return not self.tenure.is_idle()

    def is_reading_flows(self) -> bool:
        """Whether it has yet to adopt some flows that it has taken over."""
        return bool(self._unread or self._succession) or self.leftovers.is_under_review()

    def has_etcd(self, now: float) -> bool:
        """Whether the state is recent."""
        return now - self.state_at < ETCD_SILENCE_S

    def follow(self, state: ClusterState, as_of: float, now: float) -> None:
        """Take in what etcd held at `as_of`."""
        before, self.state, self.state_at = self.state, state, as_of
        if state is not before:
            self._follow_settings(before, now)
            for name in state.members.keys() - before.members.keys():
                self.events.add(now, "member-up", f"member {name} has joined")
            for name in before.members.keys() - state.members.keys():
                self.events.add(
                    now, "member-down", f"member {name} {'is lost' if name in state.lost else 'has left'}"
                )
        unowned = dict.fromkeys(self.tenure.held - state.owners.keys(), 0)
        self.tenure.assign({} if self._is_leaving else {**unowned, **state.terms}, as_of, now)
        self._follow_tenure(now)
        self._find_lowest(now)

    def leave(self, now: float) -> None:
        """Give up all switches."""
        self._is_leaving = True
        self.follow(self.state, self.state_at, now)

    def _follow_settings(self, before: ClusterState, now: float) -> None:
        state, planner = self.state, self.planner
        if state.identity and state.identity != before.identity:
            self.discovery.secret = key = bytes.fromhex(state.identity.probe_key)
            self.rivals.stand_for(state.identity.founded_at, sha256(key).digest())
            self.rivals.is_mute = False
            for switch in self.discovery.switches:
                self.rivals.greet(switch, now)
        wanted = state.strategy
        if (
            wanted
            and wanted.name in planner.strategies
            and (wanted.name, wanted.reallocate) != (planner.name, planner.reallocate)
        ):
            planner.use(wanted.name, wanted.reallocate, now)
        if state.intents != before.intents or not before.identity:
            self.set_intents(state.intents, now)

    def _find_lowest(self, now: float) -> None:
        """The owner of the lowest switch keeps the base. Without etcd, we judge which that is by what we see.

        Members that reach different switches may disagree. One that hears another stops. If both do,
        the one with the lower switch starts afresh.
        """
        tenure, known = self.tenure, self.state.owners.keys() | self.state.terms.keys()
        known = known if self.has_etcd(now) else known & self.discovery.switches
        lowest = self._lowest = min(known, default=self._lowest)
        others = {switch for switch, at in tenure.keepers.items() if now - at < 2 * RENEW_S} - {lowest}
        is_ours = lowest in tenure.held
        is_ours = is_ours and all(switch > (lowest or 0) for switch in others)
        tenure.keep_base_by(lowest if is_ours else None)
        self._may_keep_base = is_ours and not others
        if not self._may_keep_base:
            self._stop_keeping_base()

    def _stop_keeping_base(self) -> None:
        self._is_base_surveyed_alone = False
        if self.base.writes:
            self.base.stand_back()
            self._backlog = [each for each in self._unsent() if not isinstance(each, EntryChange | Sweep)]

    def _unsent(self) -> list[Output]:
        self._backlog += self._out
        self._out.clear()
        return self._backlog

    # Giving switches up

    def _hand_over(self, now: float) -> None:
        """Leave the flows that start at the lost switches as they are, and send nothing more for them."""
        lost, held = self.tenure.lost.copy(), self.tenure.held
        if not lost:
            return
        self.tenure.lost.clear()
        for route in [route for route in self.routes.by_key.values() if route.ingress.switch in lost]:
            self.steering.hand_over(route, now)
        self.leftovers.leave_to_others(lambda key, first: self._home_of(key, first) in held)
        self._unread -= lost
        if self._succession:
            self._succession.gained -= lost
        changes = [each for each in self._unsent() if isinstance(each, RuleChange)]
        ended = {
            each.rule.key for each in changes if each.rule.cookie & COOKIE_INGRESS and each.switch in held
        }

        def is_void(each: Output) -> bool:
            if isinstance(each, RuleChange):
                return each.rule.key not in self.routes.by_key and each.rule.key not in ended
            return isinstance(each, Pass) and each.switch in lost

        self._backlog = [each for each in self._backlog if not is_void(each)]
        self._find_lowest(now)
        for switch in sorted(lost):
            self.events.add(now, "owner", f"member {self.name} gives up switch {switch:x}")

    def _home_of(self, key: FlowKey, first_switch: int | None) -> int | None:
        """Rules that have lost their first one belong to the switch of the flow's sender."""
        where = self.hosts.locate(key.src_mac) if first_switch is None else None
        return where.switch if where else first_switch

    def _demoted(self, message: Demoted, now: float) -> None:
        self.tenure.on_demotion(message.switch, now)
        self._hand_over(now)
        if route := self.routes.by_cookie.get(flow_cookie(message.cookie)):
            self.steering.end(
                route, f"switch {message.switch:x} refused its rule during a change of owner", now
            )
        if tables := self.base.tables.get(message.switch):
            tables.doubt_groups()
        self._stop_keeping_base()  # entries may have been refused too; a survey will follow

    def _let_go(self, switch: int, cause: str, now: float) -> None:
        self.tenure.remove_switch(switch, now)
        self._hand_over(now)
        self._settling.pop(switch, None)
        self._backlog = [each for each in self._backlog if each.switch != switch]
        super()._let_go(switch, cause, now)
        if self._succession:
            self._succession.remove_switch(switch)
        if self._survey:
            self._survey.remove_switch(switch)
            self._finish_survey(now)

    # Taking switches over

    def _switch_up(self, message: SwitchUp, now: float) -> None:
        super()._switch_up(message, now)
        self.tenure.add_switch(message.switch, now)
        self._settling[message.switch] = now + SETTLE_S
        if self._survey:
            self._survey.add_switch(message.switch)
        if self._succession and self._succession.has_lists:
            self._succession.take({message.switch: message.rules})

    def _take_rules(self, switch: int, rules: Sequence[Rule], now: float) -> None:
        ours = [rule for rule in rules if rule.key in self.routes.by_key or rule.key in self.leftovers]
        super()._take_rules(switch, ours, now)

    def _follow_tenure(self, now: float) -> None:
        """New flows are placed at once, since reading those that stand may take many seconds."""
        self._hand_over(now)
        if gained := sorted(self.tenure.gained):
            self.tenure.gained.clear()
            self._unread.update(gained)
            for switch in gained:
                self.events.add(now, "owner", f"member {self.name} takes over switch {switch:x}")
            self._find_lowest(now)
            self.arrivals.tick(now)
            self._update_presence(now)

    def _survey_if_due(self, now: float) -> None:
        if self._survey:
            return
        if self._may_keep_base and not self.base.writes and not self.tenure.is_claiming():
            self._is_base_surveyed_alone = True
            self._survey = Survey("base", self.discovery.switches, self._out)
        elif self._unread and not self._succession:
            self._succession = Succession(self._unread, self._home_of, self.routes, self.leftovers, self._out)
            self._survey, self._unread = Survey("flows", self.discovery.switches, self._out), set()

    def _rules_listed(self, message: RulesListed, now: float) -> None:
        if self._survey:
            self._survey.take(message)
            self._finish_survey(now)

    def _rule_removed(self, message: RuleRemoved, now: float) -> None:
        if self._succession:
            self._succession.on_removed(message)
        super()._rule_removed(message, now)

    def _finish_survey(self, now: float) -> None:
        survey = self._survey
        if survey is None or not survey.is_whole():
            return
        self._survey = None
        if survey.which == "base":
            self._take_base({switch: each.standing for switch, each in survey.listed.items()}, now)
        elif self._succession:
            self._succession.take({switch: each.rules for switch, each in survey.listed.items()})
        self._survey_if_due(now)

    def _take_base(self, listed: Mapping[int, Standing], now: float) -> None:
        for switch, standing in listed.items():
            for mac, port in standing.hosts:
                if mac not in self.hosts.known and (where := Endpoint(switch, port)) in self.discovery.ports:
                    self.hosts.learn(mac, where, None, now)
        if self._is_base_surveyed_alone and self._lowest in self.tenure.held and not self.base.writes:
            self.base.take_over(listed, now)

    def _review_leftovers(self, now: float) -> None:
        """A flow must not be judged while some of its rules are still to come."""
        if self._succession and self._succession.advance(now):
            self._succession = None
        if not (self._succession and self._succession.has_lists):
            super()._review_leftovers(now)

    def _packet_in(self, message: PacketIn, now: float) -> None:
        if message.port != CONTROLLER:
            if message.switch in self.tenure.held or not self._is_no_news(message, now):
                self.arrivals.take(message, now)
        elif self.tenure.on_frame(message.switch, message.frame, now):
            self._follow_tenure(now)
        elif not self.rivals.is_mute:  # before that, our own cluster would look like a rival
            super()._packet_in(message, now)

    def _is_no_news(self, message: PacketIn, now: float) -> bool:
        """Every member gets every new flow's packets. Those of another's settled hosts need no parsing."""
        switch, port, frame, _ = message
        if frame[12:14] not in _IP_TYPES or frame[0] & 1 or self.tenure.duty(switch, now) is not Duty.WATCHES:
            return False
        host = self.hosts.known.get(frame[6:12].hex(":"))
        return host is not None and host.where == (switch, port) and bool(host.addresses) and not host.bond

    def _role_answer(self, message: RoleAnswer, now: float) -> None:
        self.tenure.on_answer(message, now)
        self._follow_tenure(now)

    def _tick(self, message: Tick, now: float) -> None:
        self.tenure.tick(now)
        self._follow_tenure(now)
        self._find_lowest(now)
        self._survey_if_due(now)
        super()._tick(message, now)
        self._update_presence(now)
        if self.planner.loads.foreign and not self.planner.loads.is_fresh(now):
            self.planner.loads.set_foreign((), now)

    def _update_presence(self, now: float) -> None:
        """A member that has just started takes no switch from the others before it has found the links."""
        if not self.discovery.is_incomplete or len(self.state.members) < 2:
            self._settling = {switch: until for switch, until in self._settling.items() if now < until}
        serves = self.discovery.switches - self._settling.keys()
        if serves != self.presence.serves or self.tenure.held != self.presence.holds:
            self.presence = Presence.model_construct(
                serves=frozenset(serves), holds=frozenset(self.tenure.held)
            )

    def apply(self, plan: MovePlan, now: float) -> int:
        """Our strategy plans for the whole network, so its plan moves nothing before all members have it."""
        self.turns.propose(plan, now)
        return 0
