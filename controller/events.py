"""What the controller did and why, and how that is shown as JSON."""

from collections import Counter, deque
from itertools import islice
from typing import Any, NamedTuple

from controller.graph import Link, Path
from controller.strategy import Flow, FlowKey
from flowkeel.report import protocol_name
from flowkeel.units import format_dpid

MAX_EVENTS = 10_000


class Event(NamedTuple):
    """One thing that the controller did or saw. Ids count up from 1 in each process."""

    id: int
    time: float
    kind: str
    reason: str
    flow: Flow | None = None
    old_path: Path | None = None
    intent: str | None = None

    def to_json(self) -> dict[str, Any]:
        """The event as the REST API and the event log show it."""
        shown: dict[str, Any] = {"id": self.id, "time": self.time, "kind": self.kind, "reason": self.reason}
        if self.flow:
            shown["flow"] = key_json(self.flow.key)
            shown["path"] = switches_json(self.flow.src_switch, self.flow.path)
            shown["ports"] = [link.port for link in self.flow.path]
            if self.old_path is not None:
                shown["old_path"] = switches_json(self.flow.src_switch, self.old_path)
        if self.intent:
            shown["intent"] = self.intent
        return shown


class EventLog:
    """The latest events, and a count of all of them by kind."""

    def __init__(self) -> None:
        self.totals: Counter[str] = Counter()
        self.last_id = 0
        self._latest: deque[Event] = deque(maxlen=MAX_EVENTS)
        self._unsent: list[Event] = []

    def add(
        self,
        now: float,
        kind: str,
        reason: str,
        flow: Flow | None = None,
        old_path: Path | None = None,
        intent: str | None = None,
    ) -> None:
        """Record an event. `old_path` is the path that a moved flow has left."""
        self.last_id += 1
        self.totals[kind] += 1
        event = Event(self.last_id, now, kind, reason, flow, old_path, intent)
        self._latest.append(event)
        self._unsent.append(event)

    def after(self, event_id: int, limit: int) -> list[Event]:
        """At most `limit` of the kept events with a higher id, oldest first."""
        skip = max(0, len(self._latest) - (self.last_id - event_id))
        return list(islice(self._latest, skip, skip + limit))

    def take_new(self) -> list[Event]:
        """The events since the last call."""
        new, self._unsent = self._unsent, []
        return new


def key_json(key: FlowKey) -> dict[str, Any]:
    """A flow's five-tuple and VLAN, with the protocol by name."""
    return {
        "src": key.src,
        "dst": key.dst,
        "protocol": protocol_name(key.protocol),
        "src_port": key.src_port,
        "dst_port": key.dst_port,
        "vlan": key.vlan,
    }


def switches_json(first: int, path: Path) -> list[str]:
    """The datapath ids of the switches on a path that starts at `first`."""
    return [format_dpid(first), *(format_dpid(link.peer) for link in path)]


def link_json(link: Link) -> dict[str, Any]:
    """A link direction's two ends."""
    return {
        "switch": format_dpid(link.switch),
        "port": link.port,
        "peer": format_dpid(link.peer),
        "peer_port": link.peer_port,
    }


def describe_link(link: Link) -> str:
    """A link direction for a message, such as `1:2 -> 3:1`."""
    return f"{link.switch:x}:{link.port} -> {link.peer:x}:{link.peer_port}"
