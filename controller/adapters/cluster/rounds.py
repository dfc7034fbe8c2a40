"""One report's way through a cluster. The member that receives it leads a round of three steps.

1. `open`: each member gets the report, and tells its flows.
2. `take_in`: each gets the others' flows, and works out the loads of the whole network.
3. `turn`: one after another, each is told what those before it have moved, and moves its own flows.

A later round ends an earlier one. So no two members ever plan for the same spare capacity.
"""

import json
import threading
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from hashlib import blake2b
from typing import NamedTuple, Protocol

from pydantic import ConfigDict, TypeAdapter, ValidationError

from controller.adapters.cluster.peers import Peer, PeerError, ask_all
from controller.adapters.report_body import read_report
from controller.adapters.supervision import OnCore, rebalance
from controller.cluster.member import MemberCore
from controller.graph import Link
from controller.planning.loads import FlowRates, Intake
from controller.planning.planner import PATIENCE_S
from controller.strategy import Flow
from flowkeel.errors import InputError
from flowkeel.serving.daemon import clock
from flowkeel.text import lines_of

TIMEOUT_S, TIMEOUT_PER_BYTE_S = 1.5, 2e-6

_FINITE = ConfigDict(allow_inf_nan=False)
_flow, _promise = TypeAdapter(Flow, config=_FINITE), TypeAdapter(tuple[Link, float], config=_FINITE)


class Share(NamedTuple):
    """What a member tells the others. It is lines of JSON, so that reading it never stops other threads."""

    flows: str = ""
    """Each with its age in the place of `since`, as clocks differ."""
    promises: str = ""
    """The bit/s that its intents keep free on each link."""
    moves: int = 0

    def to_text(self) -> str:
        """The body of a request or an answer."""
        return f"{self.moves};{self.promises};{self.flows}"

    @classmethod
    def from_text(cls, text: str) -> "Share":
        """The reverse."""
        parts = text.split(";", 2)
        if len(parts) < 3 or not (parts[0].isascii() and parts[0].isdigit() and len(parts[0]) < 10):
            raise InputError("body: this route is for the members of a cluster")
        return cls(parts[2], parts[1], int(parts[0]))

    def read(self, now: float) -> tuple[list[Flow], dict[Link, float]]:
        """The flows, and the sum of the promises."""
        promised: defaultdict[Link, float] = defaultdict(float)
        try:
            for link, bps in map(_promise.validate_json, lines_of(self.promises)):
                promised[link] += bps
            flows = map(_flow.validate_json, lines_of(self.flows))
            return [flow._replace(since=now - flow.since) for flow in flows], dict(promised)
        except ValidationError:
            raise InputError("body: this route is for the members of a cluster") from None


def _lines(rows: Iterable[object]) -> str:
    return "".join(json.dumps(row, separators=(",", ":")) + "\n" for row in rows)


class Participant(Protocol):
    """A member, this or another. `number` names the round, and is the time at which it began."""

    def open(self, number: int, report: str) -> Share:
        """Accept the report, and tell all own flows."""

    def take_in(self, number: int, others: Share) -> Share:
        """Work out the loads. The answer is empty."""

    def turn(self, number: int, others: Share) -> Share:
        """Move flows, and tell those that have changed since the round began."""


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

    def __init__(self, core: MemberCore, on_core: OnCore) -> None:
        self._core, self._on_core = core, on_core
        self._round: _Round | None = None
        self._lock = threading.Lock()

    def _share(self, since: float, moves: int = 0) -> Share:
        flows, promised, now = self._on_core(
            lambda core, now: (core.planner.loads.own(), self._core.promised_bps(), now)
        )
        changed = (flow._replace(since=now - flow.since) for flow in flows if flow.since >= since)
        return Share(_lines(changed), _lines(promised.items()), moves)

    def _current(self, number: int) -> _Round:
        if self._round is None or self._round.number != number:
            raise PeerError("a later report has come")
        return self._round

    def open(self, number: int, report: str) -> Share:
        """A report that comes again, because its sender got no answer, is taken in only once."""
        digest = blake2b(report.encode()).digest()
        with self._lock:
            parsed, rates = read_report(report)
            last = self._round
            if last and last.report_time == parsed.time and number < last.number:
                raise PeerError("a later report has come")
            is_known = last is not None and last.digest == digest and last.intake is None
            intake = None if is_known else self._on_core(lambda core, now: core.begin_report(parsed, now))
            self._round = _Round(number, parsed.time, digest, clock(), intake, rates)
            return self._share(0.0)

    def take_in(self, number: int, others: Share) -> Share:
        """Work out the loads. The answer is empty."""
        with self._lock:
            current = self._current(number)
            if intake := current.intake:
                intake.draft.set_foreign(others.read(intake.now)[0], intake.now)
                draft = intake.run(current.rates)
                self._on_core(lambda _, now: self._core.take_draft(draft, now))
                current.intake, current.rates = None, {}
            else:
                flows, _ = others.read(clock())
                self._on_core(lambda core, now: core.planner.loads.set_foreign(flows, now))
            return Share()

    def turn(self, number: int, others: Share) -> Share:
        """Move flows, and tell those that have changed since the round began."""
        with self._lock:
            current, (moved, promised) = self._current(number), others.read(clock())
            work = self._on_core(lambda _, now: self._core.take_turn(moved, promised, now))
            return self._share(current.opened_at, rebalance(work, self._on_core) if work else 0)


class PeerPart(NamedTuple):
    """Another member's part."""

    peer: Peer
    timeout_s: float

    def _ask(self, step: str, number: int, body: str, more_s: float = 0.0) -> Share:
        timeout_s = self.timeout_s + TIMEOUT_PER_BYTE_S * len(body) + more_s
        return Share.from_text(self.peer.ask(f"round/{step}", {"round": number}, timeout_s, body))

    def open(self, number: int, report: str) -> Share:
        """Pass the report on."""
        return self._ask("open", number, report)

    def take_in(self, number: int, others: Share) -> Share:
        """Pass the others' flows on."""
        return self._ask("take-in", number, others.to_text(), self.timeout_s)

    def turn(self, number: int, others: Share) -> Share:
        """Give it its turn."""
        return self._ask("turn", number, others.to_text(), self.timeout_s + PATIENCE_S)


def _of_others(shares: dict[Participant, Share], own: Participant) -> Share:
    others = [share for each, share in shares.items() if each is not own]
    return Share("".join(share.flows for share in others), "".join(share.promises for share in others))


def lead(own: Participant, everybody: Sequence[Participant], report: str) -> tuple[int, list[str]]:
    """Returns how many flows moved, and what went wrong. The turns go in the order of `everybody`.

    The flows of a member that does not answer count as other traffic. If one falls silent in its turn, it
    may still be moving flows, so the rest wait for the next report.
    """
    number = int(clock() * 1e6)
    shares = {own: own.open(number, report)}  # a bad report stops here
    answers, faults = ask_all(
        (each for each in everybody if each is not own), lambda each: each.open(number, report)
    )
    shares |= answers
    ready, more = ask_all(shares, lambda each: each.take_in(number, _of_others(shares, each)))
    shares = {each: share._replace(flows="") for each, share in shares.items()}
    try:
        for each in filter(ready.__contains__, everybody):
            shares[each] = each.turn(number, _of_others(shares, each))
    except PeerError as error:
        more.append(str(error))
    return sum(share.moves for share in shares.values()), faults + more
