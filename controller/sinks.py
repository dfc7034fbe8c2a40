"""Where events go besides the REST API: the log, a file, and a URL for intents' warnings."""

import json
import logging
import queue
import threading
import time
from pathlib import Path
from typing import TextIO

import requests

from controller.events import Event
from flowkeel.client import open_session
from flowkeel.errors import InputError

log = logging.getLogger("flowkeel.controller")

MAX_WAITING_WARNINGS = 1000
RETRY_DELAYS_S = (1, 5, 25)
REPEAT_LOG_AFTER_S = 10.0

_LEVELS = dict.fromkeys(("switch-up", "host-moved", "strategy", "intent-met"), logging.INFO) | dict.fromkeys(
    ("switch-down", "link-down", "switch-error", "strategy-error", "intent-unmet"), logging.WARNING
)


class Sinks:
    def __init__(self, file: Path | None, warning_url: str | None, warning_token: str | None) -> None:
        self._file: TextIO | None = None
        self._warnings: queue.Queue[Event] | None = None
        self._blamed_at = 0.0
        if file:
            try:
                self._file = file.open("a", encoding="utf-8")
            except OSError as error:
                raise InputError(f"event_log: cannot write {file}: {error.strerror}") from None
        if warning_url:
            self._warnings = queue.Queue(MAX_WAITING_WARNINGS)
            arguments = (self._warnings, warning_url, warning_token)
            threading.Thread(target=_post_warnings, args=arguments, name="warnings", daemon=True).start()

    def take(self, events: list[Event]) -> None:
        verbose = log.isEnabledFor(logging.DEBUG)
        for event in events:
            if verbose or event.kind in _LEVELS:
                self._log(event)
            if event.intent and self._warnings and not self._warnings.full():
                self._warnings.put_nowait(event)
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
        flow = f" {event.flow.key[:5]}" if event.flow else ""
        log.log(_LEVELS.get(event.kind, logging.DEBUG), "%s%s: %s", event.kind, flow, event.reason)


def _post_warnings(warnings: queue.Queue[Event], url: str, token: str | None) -> None:
    session = open_session(url, token)
    while True:
        event = warnings.get()
        for delay_s in (0, *RETRY_DELAYS_S):
            time.sleep(delay_s)
            try:
                session.post(url, json=event.to_json(), timeout=5, allow_redirects=False).raise_for_status()
                break
            except requests.RequestException as error:  # its text holds the URL, which may be a secret
                log.warning("Could not post event %d to warning_url: %s", event.id, type(error).__name__)
