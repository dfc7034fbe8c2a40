"""One report's way through a cluster. The member that receives it leads a round of four steps.

1. `open`: each member gets the report, and tells its flows.
2. `take-in`: each gets the others' flows, and works out the loads of the whole network.
3. `turn`: one after another, each enforces the intents for its flows, knowing what those before it have done.
   The last one then runs the strategy on all flows, as a single controller would.
4. `carry-out`: each gets that plan, and moves its own flows.

A later round ends an earlier one. So no two members ever plan for the same spare capacity.
"""

import json
import threading
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from hashlib import blake2b
from typing import NamedTuple, Protocol, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from controller.adapters.cluster.peers import Peer, PeerError, ask_all
from controller.adapters.core_calls import OnCore
from controller.adapters.garbage import free_in_steps, renewing_flows
from controller.adapters.report_body import read_report
from controller.adapters.supervision import rebalance
from controller.cluster.turns import Turns
from controller.graph import Link
from controller.planning.loads import FlowRates, Intake
from controller.planning.planner import PATIENCE_S, MovePlan
from controller.strategy import Flow
from flowkeel.errors import InputError
from flowkeel.serving.daemon import clock
from flowkeel.text import lines_of

TIMEOUT_S, TIMEOUT_PER_BYTE_S = 1.5, 2e-6
OPEN, TAKE_IN, TURN, LAST_TURN, CARRY_OUT = "open", "take-in", "turn", "last-turn", "carry-out"

_Row = TypeVar("_Row")
_FINITE = ConfigDict(allow_inf_nan=False)
_flow, _plan = TypeAdapter(Flow, config=_FINITE), TypeAdapter(MovePlan, config=_FINITE)
_promise = TypeAdapter(tuple[Link, float], config=_FINITE)
_NOT_FOR_USERS = "body: this route is for the members of a cluster"


def _lines(rows: Iterable[object]) -> str:
    return "".join(json.dumps(row, separators=(",", ":")) + "\n" for row in rows)


def _rows(kind: TypeAdapter[_Row], lines: str) -> list[_Row]:
    try:
        return [kind.validate_json(line) for line in lines_of(lines)]
    except ValidationError:
        raise InputError(_NOT_FOR_USERS) from None


class Share(NamedTuple):
    """What a member tells the others. It is lines of JSON, so that reading it never stops other threads."""

    flows: str = ""
    """Each with its age in the place of `since`, as clocks differ."""
    promises: str = ""
    """The bit/s that its intents keep free on each link."""
    plan: str = ""
    moves: str = ""
    """The number that it has made."""

    def to_text(self) -> str:
        """The body of a request or an answer. JSON never holds a bare form feed."""
        return "\f".join(self)

    @classmethod
    def from_text(cls, text: str) -> "Share":
        """The reverse."""
        if text.count("\f") != len(cls._fields) - 1:
            raise InputError(_NOT_FOR_USERS)
        return cls(*text.split("\f"))

    def read_flows(self, now: float) -> list[Flow]:
        """With `since` on our clock."""
        return [flow._replace(since=now - flow.since) for flow in _rows(_flow, self.flows)]

    def read_promises(self) -> dict[Link, float]:
        """Their sum for each link."""
        promised: defaultdict[Link, float] = defaultdict(float)
        for link, bps in _rows(_promise, self.promises):
            promised[link] += bps
        return dict(promised)


class Participant(Protocol):
    """A member, this or another."""

    def step(self, name: str, number: int, body: str) -> Share:
        """`number` names the round, and is when it began. `body` is first the report, and then a share."""


@dataclass(slots=True)
class _Round:
    number: int
    report_time: float
    digest: bytes
    opened_at: float
    intake: Intake | None
    """None once the report has been taken in."""
    rates: FlowRates


class OwnPart:
    """This member's part in each round."""

    def __init__(self, turns: Turns, on_core: OnCore) -> None:
        self._turns, self._on_core = turns, on_core
        self._round: _Round | None = None
        self._lock = threading.Lock()

    def step(self, name: str, number: int, body: str) -> Share:
        """Raises PeerError if a later round has begun."""
        with self._lock:
            if name == OPEN:
                return self._open(number, body)
            others = Share.from_text(body)
            if self._round is None or self._round.number != number:
                raise PeerError("a later report has come")
            if name == TAKE_IN:
                return self._take_in(self._round, others)
            if name == CARRY_OUT:
                return Share(moves=str(sum(map(self._carry_out, _rows(_plan, others.plan)))))
            return self._turn(self._round, others, plans=name == LAST_TURN)

    def _share(self, since: float) -> Share:
        flows, promised, now = self._on_core(
            lambda core, now: (core.planner.loads.own(), self._turns.promised_bps(), now)
        )
        changed = (flow._replace(since=now - flow.since) for flow in flows if flow.since >= since)
        return Share(_lines(changed), _lines(promised.items()))

    def _open(self, number: int, report: str) -> Share:
        """A report that comes again, because its sender got no answer, is taken in only once."""
        (parsed, rates), digest, last = read_report(report), blake2b(report.encode()).digest(), self._round
        if last and last.report_time == parsed.time and number < last.number:
            raise PeerError("a later report has come")
        is_known = last is not None and last.digest == digest and last.intake is None
        intake = None if is_known else self._on_core(lambda core, now: core.begin_report(parsed, now))
        self._round = _Round(number, parsed.time, digest, clock(), intake, rates)
        return self._share(0.0)

    def _take_in(self, current: _Round, others: Share) -> Share:
        if intake := current.intake:
            intake.draft.set_foreign(others.read_flows(intake.now), intake.now)
            draft = intake.run(current.rates)
            with renewing_flows(self._on_core):
                self._on_core(lambda _, now: self._turns.take_draft(draft, now))
            current.intake = None
            free_in_steps(current.rates)
        else:
            flows = others.read_flows(clock())
            self._on_core(lambda core, now: core.planner.loads.set_foreign(flows, now))
        return Share()

    def _turn(self, current: _Round, others: Share, plans: bool) -> Share:
        moved, promised = others.read_flows(clock()), others.read_promises()
        self._on_core(lambda _, now: self._turns.take_turn(moved, promised, now))
        if not plans:
            return self._share(current.opened_at)
        if work := self._on_core(lambda core, now: core.planner.rebalancing(now)):
            rebalance(work, self._on_core)
        return Share(plan=_lines(self._on_core(lambda *_: self._turns.take_proposed())))

    def _carry_out(self, plan: MovePlan) -> int:
        return self._on_core(lambda _, now: self._turns.carry_out(plan, now))


class PeerPart(NamedTuple):
    """Another member's part."""

    peer: Peer
    report_bytes: int

    def step(self, name: str, number: int, body: str) -> Share:
        """Raises PeerError if the member does not answer in time."""
        timeout_s = TIMEOUT_S + TIMEOUT_PER_BYTE_S * (self.report_bytes + len(body))
        timeout_s += PATIENCE_S if name == LAST_TURN else 0
        return Share.from_text(self.peer.ask(f"round/{name}", {"round": number}, timeout_s, body))


def lead(own: Participant, everybody: Sequence[Participant], report: str) -> tuple[int, list[str]]:
    """Returns how many flows the strategy moved, and what went wrong. `everybody` gives the turns' order.

    The flows of a member that does not answer count as other traffic. If one falls silent in its turn, it
    may still be moving flows, so the rest wait for the next report.
    """
    number = int(clock() * 1e6)
    shares = {own: own.step(OPEN, number, report)}  # a bad report stops here

    def of_others(member: Participant) -> str:
        others = [share for each, share in shares.items() if each is not member]
        return Share("".join(s.flows for s in others), "".join(s.promises for s in others)).to_text()

    answers, faults = ask_all((e for e in everybody if e is not own), lambda e: e.step(OPEN, number, report))
    shares |= answers
    answers, more = ask_all(shares, lambda each: each.step(TAKE_IN, number, of_others(each)))
    ready, faults, last = [each for each in everybody if each in answers], faults + more, Share()
    shares = {each: share._replace(flows="") for each, share in shares.items()}
    try:
        for each in ready:
            last = shares[each] = each.step(LAST_TURN if each is ready[-1] else TURN, number, of_others(each))
    except PeerError as error:
        faults.append(str(error))
    answers, more = ask_all(
        ready if last.plan else (), lambda each: each.step(CARRY_OUT, number, last.to_text())
    )
    return sum(int(share.moves) for share in answers.values()), faults + more
