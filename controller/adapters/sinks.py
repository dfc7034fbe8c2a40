"""Where events go besides the REST API: the log, a file, and a URL for intents' warnings."""

import json
import logging
from pathlib import Path
from typing import TextIO

from controller.events import Event
from flowkeel.errors import InputError
from flowkeel.serving.webhook import Webhook

log = logging.getLogger("flowkeel.controller")

REPEAT_LOG_AFTER_S = 10.0

_LEVELS = dict.fromkeys(
    ("switch-up", "host-moved", "strategy", "intent-met", "member-up", "owner"), logging.INFO
) | dict.fromkeys(
    ("switch-down", "link-down", "switch-error", "strategy-error", "intent-unmet", "member-down"),
    logging.WARNING,
)


class Sinks:
    """Passes events on to the log, the event file and the warning URL. A failing one stops no other."""

    def __init__(self, file: Path | None, warning_url: str | None, warning_token: str | None) -> None:
        self._file: TextIO | None = None
        self._blamed_at = 0.0
        if file:
            try:
                self._file = file.open("a", encoding="utf-8")
            except OSError as error:
                raise InputError(f"event_log: cannot write {file}: {error.strerror}") from None
        self._warnings = Webhook(warning_url, warning_token, "warning_url") if warning_url else None

    def take(self, events: list[Event]) -> None:
        """Pass on the events since the last call."""
        verbose = log.isEnabledFor(logging.DEBUG)
        for event in events:
            if verbose or event.kind in _LEVELS:
                self._log(event)
            if event.intent and self._warnings:
                self._warnings.send(event.to_json())
        if self._file:
            try:
                self._file.writelines(json.dumps(event.to_json()) + "\n" for event in events)
                self._file.flush()
            except OSError as error:  # a full disk must not stop forwarding
                log.error("No more events go to %s: %s", self._file.name, error.strerror)
                self._file = None

    def _log(self, event: Event) -> None:
        if event.kind == "strategy-error":  # it can come with every new flow
            if event.time - self._blamed_at < REPEAT_LOG_AFTER_S:
                return
            self._blamed_at = event.time
        flow = f" {event.flow.key.five_tuple}" if event.flow else ""
        log.log(_LEVELS.get(event.kind, logging.DEBUG), "%s%s: %s", event.kind, flow, event.reason)
