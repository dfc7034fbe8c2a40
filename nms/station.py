"""The running NMS: it passes each measurement on to the controller, the history and the alerts."""

import logging
import random
import time
from pathlib import Path

from flowkeel.serving.daemon import clock
from flowkeel.serving.webhook import Webhook
from flowkeel.text import Json
from flowkeel.units import format_dpid
from nms.alerts import MAX_CLOSED, MAX_OPEN, Alerts, link_name
from nms.config import NmsConfig
from nms.controller_api.client import ControllerApi, ControllerError
from nms.history import History, HistoryError
from nms.measurement import Measurement, to_report
from nms.watcher import Watcher
from nms.worker import Worker

log = logging.getLogger("flowkeel.nms")

STALE_AFTER_INTERVALS = 3
MAX_UNSTORED = 10
CLOSING_S = 0.5


class Station:
    """Holds the latest measurement, and the workers that report it, store it and follow the controller."""

    def __init__(
        self, config: NmsConfig, controller: ControllerApi, history_file: Path, webhook_token: str | None
    ) -> None:
        self.config, self.controller = config, controller
        self.latest = Measurement()
        self.read_s = self._taken_at = 0.0
        self.stale_after_s = STALE_AFTER_INTERVALS * config.interval_s + 1
        self.history = History(history_file, 3600 * config.raw_hours, 86_400 * config.retention_days)
        self.watcher = Watcher(controller, config.flows)
        self.alerts = Alerts(
            self.history.alerts(MAX_CLOSED), config.congestion_percent, config.congestion_s, self._announce
        )
        self._webhook = (
            Webhook(config.webhook_url, webhook_token, "webhook_url") if config.webhook_url else None
        )
        self._rng, self._polled_at = random.Random(config.seed), 0.0
        # Only the newest report waits: a controller that was away gets the present state, not a backlog.
        self.reporting = Worker[Json]("Reporting", self._report, ControllerError, 1)
        self.storing = Worker[tuple[Measurement, float]](
            "The history", self._store, HistoryError, MAX_UNSTORED
        )
        self._noting = Worker[Json]("The history of alerts", self.history.put_alert, HistoryError, MAX_OPEN)
        self._polling = Worker[None]("Following the controller", self._poll, ControllerError, 1)

    def _report(self, report: Json) -> None:
        self.controller.send("POST", "reports", report)

    def _store(self, item: tuple[Measurement, float]) -> None:
        measurement, span_s = item
        self.history.add(measurement.time or 0, span_s, measurement.links, measurement.flows)

    def _poll(self, _: None) -> None:
        try:
            events = self.watcher.poll()
        finally:
            self.alerts.on_controller(self.watcher.state, time.time())
        if events:
            try:
                self.history.add_events((event.time, event.kind, event.reason) for event in events)
            except HistoryError as error:
                log.warning("%s", error)

    def _announce(self, alert: Json) -> None:
        is_open = alert["closed"] is None
        text = f"{'Alert' if is_open else 'Over'}: {alert['message']}"
        log.log(logging.WARNING if is_open else logging.INFO, "%s", " ".join(text.splitlines()))
        self._noting.offer(alert)
        if self._webhook:
            self._webhook.send(alert | {"state": "open" if is_open else "closed", "text": text})

    def take(self, measurement: Measurement, read_s: float) -> None:
        """Make this the latest measurement, and pass it on. This never waits for a worker."""
        # The history goes by the wall clock. Reports and spans must not, as that can step backwards.
        now, before, self._taken_at = measurement.time or 0, self._taken_at, clock()
        self.latest, self.read_s = measurement, read_s
        if measurement.links:
            self.reporting.offer(to_report(measurement, self.config, self._rng) | {"time": self._taken_at})
            self.storing.offer((measurement, self._taken_at - before if before else self.config.interval_s))
        self.alerts.on_measurement(measurement, now)

    def refresh(self, max_age_s: float) -> None:
        """Ask the controller for its state, unless that was done so recently."""
        if time.monotonic() - self._polled_at >= max_age_s:
            self._polled_at = time.monotonic()
            self._polling.offer(None)

    def dismiss(self, alert_id: int) -> bool:
        """Close an alert and forget its switch, link or member. Returns whether such an alert was open."""
        alert = self.alerts.dismiss(alert_id, time.time())
        subject = alert["subject"] if alert and alert["kind"] != "member-down" else None
        for link in self.watcher.state.lost_links:
            if subject in (format_dpid(link.switch), link_name(link.model_dump())):
                self.watcher.forget_link(link.switch, link.port)
        self.alerts.on_controller(self.watcher.state, time.time())
        return alert is not None

    def problems(self) -> list[str]:
        """What /healthz lists."""
        latest = self.latest
        found = [
            f"{device['name']} {device[key]}"
            for device in latest.devices
            for key in ("problem", "warning")
            if device[key]
        ]
        if not latest.devices:
            found.append("no switch has been measured; add this NMS to the switches as a second controller")
        elif not any(link["capacity_bps"] for link in latest.links):
            found.append("no link has a known capacity, so reports are empty; set capacity")
        if latest.time and (age_s := clock() - self._taken_at) > self.stale_after_s:
            found.append(f"the last measurement is {age_s:.0f} s old")
        others = (
            self.reporting.problem or self.watcher.state.problem or self.watcher.intent_problem,
            self.storing.problem or self._noting.problem,
        )
        return found + [problem for problem in (*others, self._webhook and self._webhook.problem) if problem]

    def close(self) -> None:
        """Give the history a moment to store what is still waiting."""
        for worker in (self.storing, self._noting):
            worker.wait_until_idle(CLOSING_S)
