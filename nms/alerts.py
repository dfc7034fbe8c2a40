"""Decides which alerts are open. It does no I/O."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping

from flowkeel.text import Json
from flowkeel.units import format_dpid, format_rate
from nms.controller_api.answers import ClusterAnswer
from nms.measurement import Measurement
from nms.watcher import ControllerState

MAX_CLOSED = 1000
MAX_OPEN = 10_000
CLEAR_SHARE = 0.9
"""Congestion ends below this share of its threshold, so that a link near it does not flap."""
SILENT_CYCLES = 2


def link_name(link: Mapping[str, object]) -> str:
    """The subject of an alert about a link direction: `SWITCH:PORT`."""
    return f"{link['switch']}:{link['port']}"


def _spoken(link: str) -> str:
    switch, port = link.split(":")
    return f"port {port} of switch {switch}"


class Alerts:
    """The open and the latest closed alerts. Any thread may call it."""

    def __init__(
        self,
        stored: Iterable[Json],
        threshold_percent: float,
        sustained_s: float,
        tell: Callable[[Json], None],
    ) -> None:
        """`stored` are those of an earlier process. `tell` gets each alert as it opens and as it closes."""
        stored = list(stored)
        self._open = {(alert["kind"], alert["subject"]): alert for alert in stored if alert["closed"] is None}
        self._closed = deque((alert for alert in stored if alert["closed"] is not None), MAX_CLOSED)
        self._last_id: int = max((alert["id"] for alert in stored), default=0)
        self._threshold, self._sustained_s, self._tell = threshold_percent / 100, sustained_s, tell
        self._lock = threading.Lock()
        self._measurement, self._controller = Measurement(), ControllerState()
        self._congested_since: dict[str, float] = {}
        self._silent_cycles: dict[str, int] = {}
        self._seen_switches: set[str] = set()
        self._seen_links: set[str] = set()
        self._forgotten_members: set[str] = set()
        self._warned_at = 0.0

    def all(self) -> list[Json]:
        """The open alerts and the latest closed ones, oldest first."""
        with self._lock:
            return sorted((*self._closed, *self._open.values()), key=lambda alert: alert["id"])

    def _set(self, kind: str, subject: str, message: str | None, now: float) -> None:
        """Open an alert or, given no message, close it."""
        alert = self._open.get((kind, subject))
        if message and not alert and len(self._open) < MAX_OPEN:
            self._last_id += 1
            alert = {"id": self._last_id, "kind": kind, "subject": subject, "message": message, "opened": now}
            self._open[kind, subject] = alert = alert | {"closed": None}
            self._tell(alert)
        elif alert and not message:
            del self._open[kind, subject]
            self._closed.append(alert | {"closed": now})
            self._tell(self._closed[-1])

    def _subjects(self, kind: str) -> set[str]:
        return {subject for each, subject in self._open if each == kind}

    def _set_all(self, kind: str, messages: Mapping[str, str], now: float) -> None:
        for subject in sorted(self._subjects(kind) | messages.keys()):
            self._set(kind, subject, messages.get(subject), now)

    def on_measurement(self, measurement: Measurement, now: float) -> None:
        """Open and close the alerts about congestion, silent sources and outages."""
        with self._lock:
            began = self._measurement.time or now
            self._measurement = measurement
            self._review_congestion(began, now)
            problems = {each["name"]: each["problem"] for each in measurement.devices if each["problem"]}
            self._silent_cycles = {name: self._silent_cycles.get(name, 0) + 1 for name in problems}
            lasting = {n for n, cycles in self._silent_cycles.items() if cycles >= SILENT_CYCLES}
            silent = lasting | (self._subjects("source-silent") & problems.keys())
            self._set_all("source-silent", {name: f"{name} {problems[name]}" for name in silent}, now)
            self._review_outages(now)

    def _review_congestion(self, began: float, now: float) -> None:
        already, messages, since = self._subjects("congestion"), {}, {}
        for link in self._measurement.links:
            name, used, capacity = link_name(link), link["used_bps"], link["capacity_bps"]
            if used is None or not capacity:
                if name in already:  # unknown is no reason to close it
                    messages[name] = "unchanged"
            elif used >= capacity * self._threshold * (CLEAR_SHARE if name in already else 1):
                since[name] = self._congested_since.get(name, began)
                if name in already or now - since[name] >= self._sustained_s:
                    load = f"{used / capacity:.0%} of {format_rate(capacity)}"
                    messages[name] = f"{_spoken(name)} is congested: it carries {load}"
        self._congested_since = since
        self._set_all("congestion", messages, now)

    def _review_outages(self, now: float) -> None:
        """What was once seen, by us or by the controller, is down until it is seen again."""
        measurement, controller = self._measurement, self._controller
        theirs = {format_dpid(switch.id) for switch in controller.topology.switches}
        self._seen_switches |= measurement.switches
        present = measurement.switches | (theirs - self._seen_switches)
        lost = {link_name(link.model_dump()): format_dpid(link.switch) for link in controller.lost_links}
        gone = (self._seen_switches | self._subjects("switch-down") | set(lost.values())) - present
        self._set_all("switch-down", {switch: f"switch {switch} has disconnected" for switch in gone}, now)

        linked = {link_name(link.model_dump()) for link in controller.topology.links}
        measured = set(map(link_name, measurement.links))
        self._seen_links |= measured
        up = (measured | (linked - self._seen_links)) - {
            name for name, switch in lost.items() if switch in theirs
        }
        down = (self._seen_links | self._subjects("link-down") | lost.keys()) - up
        messages = {
            name: f"the link at {_spoken(name)} is down" for name in down if name.split(":")[0] not in gone
        }
        self._set_all("link-down", messages, now)

    def _review_cluster(self, cluster: ClusterAnswer | None, now: float) -> None:
        lost, cut_off = set(cluster.lost if cluster else ()), None
        if cluster and not cluster.etcd:
            cut_off = f"cluster member {cluster.name} cannot reach etcd, so it cannot store changes"
            # It cannot tell who has returned.
            lost |= (self._subjects("member-down") | self._forgotten_members) - set(cluster.members)
        self._set("etcd-unreachable", "etcd", cut_off, now)
        self._forgotten_members &= lost
        messages = {name: f"cluster member {name} is lost" for name in lost - self._forgotten_members}
        self._set_all("member-down", messages, now)

    def on_controller(self, state: ControllerState, now: float) -> None:
        """Open and close the alerts that follow from the controller's state."""
        with self._lock:
            self._controller = state
            self._set("controller-unreachable", "controller", state.problem, now)
            if not state.problem and (state.time or 0) > self._warned_at:  # a warning may be newer than this
                unmet = {
                    each.id: f"no path has room for intent {each.id}"
                    for each in state.intents
                    if each.state == "unmet"
                }
                self._set_all("intent-unmet", unmet, now)
            if state.time and not state.problem:
                self._review_cluster(state.topology.cluster, now)
            self._review_outages(now)

    def on_warning(self, intent: str, reason: str | None, time: float, now: float) -> None:
        """The controller says that an intent is unmet or, with no reason, met again."""
        with self._lock:
            self._warned_at = now
            self._set("intent-unmet", intent, reason, time)

    def dismiss(self, alert_id: int, now: float) -> Json | None:
        """Close an alert and forget its subject, as for a switch that is gone for good."""
        with self._lock:
            alert = next((alert for alert in self._open.values() if alert["id"] == alert_id), None)
            if alert:
                self._forget(alert["kind"], alert["subject"])
                self._set(alert["kind"], alert["subject"], None, now)
            return alert

    def _forget(self, kind: str, subject: str) -> None:
        if kind == "member-down":
            self._forgotten_members.add(subject)
        else:
            self._seen_switches.discard(subject)
            self._seen_links = {
                name for name in self._seen_links if subject not in (name, name.split(":")[0])
            }
