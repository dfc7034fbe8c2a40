"""When this member may write the flows that start at a switch, so that no two ever do at once.

etcd says who should own a switch, but a member that is frozen or cut off does not hear of it. So the switch
decides. Its owner is its OpenFlow master, and the other members are equal controllers.

- The owner renews its right every RENEW_S: it greets all controllers through the switch, and asks to be
  master again. If the switch agrees, the right lasts for RIGHT_S from the time of asking.
- A successor asks with a later generation, after which the switch refuses the old owner. It starts once the
  old owner has said farewell, or has not greeted for longer than a right lasts.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import partial
from math import inf
from struct import Struct

from controller.barriers import Barriers
from controller.entries import CONTROLLER
from controller.forwarding.arrivals import Duty
from controller.messages import AskRole, Output, PacketOut, RoleAnswer
from controller.topology.frames import ETH_LLDP

RENEW_S, RIGHT_S = 0.5, 1.5
SILENCE_S = RIGHT_S + 0.5
"""The margin is for rules that are still on their way."""
FAREWELL_S = 1.0
"""A successor waits this long for a farewell before it has the switch demote the old owner."""
LAPSED_TICKS = 10
"""A switch is given up once its right has been out for this many ticks of a running process."""

_HEADER = bytes.fromhex("0180c200000e 020000000000") + ETH_LLDP.to_bytes(2) + b"\0\0flowkeel owner 1 "
_GREETING = Struct("!Q??17x")  # the generation; whether this is a farewell; whether the sender keeps the base


class Phase(Enum):
    """How far this member has come with one switch."""

    WATCHING = "watching"
    CLAIMING = "claiming"
    HOLDING = "holding"
    LEAVING = "leaving"


@dataclass(slots=True)
class _Seat:
    switch: int
    phase: Phase = Phase.WATCHING
    since: float = 0.0
    """When the phase began or, while watching, when the switch was last not meant for us."""
    generation: int = 0
    latest: int = 0
    """The generation that the switch has last told of."""
    heard: dict[int, float] = field(default_factory=dict)
    """When each other owner last greeted, or may have, by generation."""
    last_heard: int = 0
    """The generation of the latest greeting or farewell of another."""
    asked: dict[int, float] = field(default_factory=dict)
    """The time of each renewal that has no answer yet, by token."""
    deaf_until: int | None = None
    """The token whose answer shows that the switch sends us packets. A demoted master gets none."""
    refused_at: float = -inf
    renew_at: float = 0.0
    until: float = 0.0
    lapsed_ticks: int = 0

    def is_quiet(self, now: float) -> bool:
        return self.deaf_until is None and all(now - at >= SILENCE_S for at in self.heard.values())


class Tenure:
    """Claims, renews and gives up the switches."""

    def __init__(self, out: list[Output], barriers: Barriers) -> None:
        self.held: set[int] = set()
        self.gained: set[int] = set()
        self.lost: set[int] = set()
        """Those that are held since just now, and were until just now. Whoever follows them empties both."""
        self.keepers: dict[int, float] = {}
        """When another member last said that it keeps the base, by the switch that gives it that job."""
        self._keeps_by: int | None = None
        self._out, self._barriers = out, barriers
        self._seats: dict[int, _Seat] = {}
        self._terms: Mapping[int, int] = {}
        self._as_of = self._all_valid_until = -inf
        self._token = 0

    def add_switch(self, switch: int, now: float) -> None:
        """Start listening for a switch's owner."""
        seat = self._seats[switch] = _Seat(switch, since=now)
        seat.deaf_until = self._ask(seat, None)

    def remove_switch(self, switch: int, now: float) -> None:
        """A switch's connection has closed."""
        if seat := self._seats.pop(switch, None):
            self._enter(seat, Phase.WATCHING, now)

    def assign(self, terms: Mapping[int, int], as_of: float, now: float) -> None:
        """What etcd said at `as_of`: the generation for each of our switches, and 0 for one with no owner."""
        is_news, self._terms, self._as_of = terms != self._terms, terms, as_of
        for seat in self._seats.values() if is_news else ():
            self._advance(seat, now)

    def keep_base_by(self, switch: int | None) -> None:
        """Say in our greetings through this held switch, from now on, that we keep the base."""
        is_news, self._keeps_by = switch != self._keeps_by, switch
        if is_news and switch is not None:
            self._greet(self._seats[switch], is_farewell=False)

    def duty(self, switch: int, now: float) -> Duty:
        """What to do with a switch's frames."""
        seat = self._seats.get(switch)
        if seat is None or seat.phase is Phase.WATCHING:
            return Duty.WATCHES
        if seat.phase is Phase.HOLDING:
            return Duty.PLACES if now < seat.until else Duty.WAITS
        if seat.phase is Phase.LEAVING:
            return Duty.RELAYS if now < seat.until else Duty.WATCHES
        return Duty.WAITS if seat.is_quiet(now) else Duty.WATCHES

    def is_in_doubt(self, now: float) -> bool:
        """Whether the right to some held switch has run out."""
        if now >= self._all_valid_until:
            self._all_valid_until = min((self._seats[switch].until for switch in self.held), default=inf)
        return now >= self._all_valid_until

    def on_answer(self, answer: RoleAnswer, now: float) -> None:
        """Take in a switch's answer to a request for a role."""
        seat = self._seats.get(answer.switch)
        if seat is None:
            return
        if answer.token == seat.deaf_until:
            seat.deaf_until, seat.latest = None, answer.generation or 0
            if seat.latest not in (0, seat.generation, seat.last_heard):  # its greetings have passed us by
                seat.heard[seat.latest] = now
        elif (asked_at := seat.asked.pop(answer.token, None)) is None:
            return
        elif answer.is_granted:
            seat.until, seat.lapsed_ticks = asked_at + RIGHT_S, 0
        else:
            self.on_demotion(seat.switch, now)
        self._advance(seat, now)

    def on_demotion(self, switch: int, now: float) -> None:
        """A switch has a later master. Only fresh word from etcd lets us claim it again."""
        seat = self._seats.get(switch)
        if seat and seat.deaf_until is None:
            seat.refused_at, seat.until = now, 0.0
            self._leave(seat, now)

    def on_frame(self, switch: int, frame: bytes, now: float) -> bool:
        """Take in a frame that some controller sent through a switch. Returns whether it is a greeting."""
        if not frame.startswith(_HEADER) or len(frame) < len(_HEADER) + _GREETING.size:
            return False
        generation, is_farewell, keeps_base = _GREETING.unpack_from(frame, len(_HEADER))
        if (seat := self._seats.get(switch)) is None:
            return True
        if generation == seat.generation:
            if is_farewell and seat.phase is Phase.LEAVING:
                self._enter(seat, Phase.WATCHING, now)
        elif is_farewell:
            seat.heard.pop(generation, None)
            seat.last_heard = generation
        else:
            seat.heard = {each: at for each, at in seat.heard.items() if now - at < SILENCE_S}
            seat.heard[generation], seat.last_heard = now, generation
            if keeps_base:
                self.keepers[switch] = now
            if generation > seat.generation and seat.phase is Phase.HOLDING:
                self.on_demotion(switch, now)  # a switch that has no roles would never tell us
        self._advance(seat, now)
        return True

    def tick(self, now: float) -> None:
        """Renew the rights that are due, and give up those that do not come back."""
        for seat in self._seats.values():
            if seat.phase is Phase.HOLDING and now >= seat.until:
                seat.lapsed_ticks += 1
                if seat.lapsed_ticks > LAPSED_TICKS:
                    self._leave(seat, now)
            self._advance(seat, now)

    def is_claiming(self) -> bool:
        """Whether some switch will soon be held."""
        return any(seat.phase is Phase.CLAIMING for seat in self._seats.values())

    def is_idle(self) -> bool:
        """Whether every switch has been handed over."""
        return all(seat.phase is Phase.WATCHING for seat in self._seats.values())

    def _advance(self, seat: _Seat, now: float) -> None:
        term = self._terms.get(seat.switch)
        if seat.phase is Phase.LEAVING and now - seat.since > RIGHT_S:
            self._enter(seat, Phase.WATCHING, now)
        if seat.phase is Phase.WATCHING:
            if not term or seat.deaf_until is not None or self._as_of <= seat.refused_at:
                seat.since = now
            elif seat.is_quiet(now) or now - seat.since >= FAREWELL_S:
                # The switch may have seen another etcd, whose numbers were higher. Only a claim that was
                # refused, and that etcd has confirmed since, may outbid it.
                is_confirmed = seat.refused_at > -inf and term <= seat.latest
                seat.generation = (seat.latest + term) % 2**64 if is_confirmed else term
                seat.refused_at, seat.renew_at, seat.until = -inf, now, 0.0
                self._enter(seat, Phase.CLAIMING, now)
        if seat.phase in (Phase.WATCHING, Phase.LEAVING):
            return
        if term is None:
            self._leave(seat, now)
            return
        if now >= seat.renew_at:
            seat.renew_at = now + RENEW_S
            self._greet(seat, is_farewell=False)
            seat.asked[self._ask(seat, seat.generation)] = now
        if seat.phase is Phase.CLAIMING and now < seat.until and seat.is_quiet(now):
            self._enter(seat, Phase.HOLDING, now)

    def _enter(self, seat: _Seat, phase: Phase, now: float) -> None:
        if phase is Phase.HOLDING:
            self.held.add(seat.switch)
            self.gained.add(seat.switch)
            self._all_valid_until = -inf
        elif seat.phase is Phase.HOLDING:
            self.held.remove(seat.switch)
            self.gained.discard(seat.switch)
            self.lost.add(seat.switch)
        seat.phase, seat.since, seat.lapsed_ticks = phase, now, 0

    def _leave(self, seat: _Seat, now: float) -> None:
        """Say farewell once every switch has done what we sent."""
        seat.asked.clear()
        if seat.phase is not Phase.HOLDING:
            seat.until = 0.0
        self._enter(seat, Phase.LEAVING, now)
        self._barriers.after(list(self._seats), partial(self._say_farewell, seat, now))
        seat.deaf_until = self._ask(seat, None)

    def _say_farewell(self, seat: _Seat, since: float, _: float) -> None:
        if seat.phase is Phase.LEAVING and seat.since == since and self._seats.get(seat.switch) is seat:
            self._greet(seat, is_farewell=True)

    def _greet(self, seat: _Seat, is_farewell: bool) -> None:
        frame = _HEADER + _GREETING.pack(seat.generation, is_farewell, seat.switch == self._keeps_by)
        self._out.append(PacketOut(seat.switch, (CONTROLLER,), frame))

    def _ask(self, seat: _Seat, generation: int | None) -> int:
        self._token = (self._token + 1) & 0xFFFFFFFF
        self._out.append(AskRole(seat.switch, self._token, generation))
        return self._token
