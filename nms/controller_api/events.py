"""Reads the controller's events once each, through restarts and changes of member."""

from collections import deque
from collections.abc import Iterable
from math import inf

from nms.controller_api.answers import EventAnswer, EventsAnswer
from nms.controller_api.client import ControllerApi

KINDS = "move,reroute,strategy,member-up,member-down,owner"
REMEMBERED = 20_000
"""Twice as many events as a controller keeps."""
SEEN_BY_ALL, AT_ONCE_S = frozenset({"strategy", "member-up", "member-down"}), 2.0
"""Each member logs these itself, within about this time of the others."""


def _identity(event: EventAnswer) -> int:
    """The same at every member. One failure reroutes many flows, with one time and one reason."""
    return hash((event.time, event.kind, event.reason, *sorted((event.flow or {}).items())))


class EventReader:
    """Each member numbers the events itself, and from 1 after a restart, so an id alone marks no place."""

    def __init__(self, controller: ControllerApi) -> None:
        self._controller = controller
        self._source: tuple[str, str | None] | None = None
        self._last: EventAnswer | None = None
        self._times: dict[int, float] = {}
        """Of the events already read, by identity."""
        self._forgotten_until = -inf
        self._seen_by_all: deque[tuple[object, EventAnswer]] = deque(maxlen=1000)

    def _after(self, event_id: int) -> list[EventAnswer]:
        return self._controller.get("events", EventsAnswer, after=event_id, kinds=KINDS).events

    def read(self, member: str | None) -> list[EventAnswer]:
        """The events that no earlier call has returned. `member` is the name of the one that answers now."""
        source, last = (self._controller.url, member), self._last
        # Asking for the last event again shows whether the numbering is still the same.
        events = self._after(last.id - 1) if last and source == self._source else []
        if events[:1] != [last] or self._controller.url != source[0]:
            events = self._after(0)
        self._source, self._last = source, events[-1] if events else None
        new = [event for event in self._new_among(events) if not self._is_anothers_copy(event)]
        self._seen_by_all.extend((source, event) for event in new if event.kind in SEEN_BY_ALL)
        return new

    def _is_anothers_copy(self, event: EventAnswer) -> bool:
        return event.kind in SEEN_BY_ALL and any(
            by != self._source and known.reason == event.reason and abs(known.time - event.time) < AT_ONCE_S
            for by, known in self._seen_by_all
        )

    def _new_among(self, events: Iterable[EventAnswer]) -> list[EventAnswer]:
        new = [e for e in events if e.time > self._forgotten_until and _identity(e) not in self._times]
        self._times.update((_identity(event), event.time) for event in new)
        if len(self._times) > 2 * REMEMBERED:
            self._forgotten_until = sorted(self._times.values())[-REMEMBERED - 1]
            self._times = {key: time for key, time in self._times.items() if time > self._forgotten_until}
        return new
