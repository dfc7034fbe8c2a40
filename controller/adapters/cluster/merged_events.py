"""The events of all members, as one of them shows them."""

from collections import deque
from collections.abc import Mapping

from controller.events import MAX_EVENTS
from flowkeel.text import Json

OWN_KINDS = frozenset({"owner", "strategy-error", "switch-error"})
"""Besides those of flows and intents, the events that only one member sees. All see the rest."""


class MergedEvents:
    """Numbers events in the order in which this member gets to know them."""

    def __init__(self, own_name: str) -> None:
        self._own_name, self._last_id = own_name, 0
        self._latest: deque[Json] = deque(maxlen=MAX_EVENTS)
        self._cursors: dict[str, dict[str, int | str]] = {}

    def cursor(self, name: str) -> Mapping[str, int | str]:
        """The query that asks a member for its new events. Its ids start again with each process."""
        return self._cursors.get(name, {})

    def take(self, answers: Mapping[str, Json]) -> None:
        """Take in the answers to those queries, by member."""
        new = [
            event | {"member": name}
            for name, answer in answers.items()
            for event in answer["events"]
            if name == self._own_name or event["kind"] in OWN_KINDS or "flow" in event or "intent" in event
        ]
        for name, answer in answers.items():
            self._cursors[name] = {"after": answer["last_id"], "process": answer["process"]}
        for event in sorted(new, key=lambda event: event["time"]):
            self._last_id += 1
            self._latest.append(event | {"id": self._last_id})

    def after(self, event_id: int, kinds: set[str], limit: int) -> Json:
        """The answer to GET /api/v1/events."""
        chosen = [e for e in self._latest if e["id"] > event_id and (not kinds or e["kind"] in kinds)]
        return {"events": chosen[:limit], "last_id": self._last_id}
