"""Posts reports to the controller, on a thread of its own so that measuring never waits."""

import logging
import threading
from typing import Any

import requests

from flowkeel.client import open_session

log = logging.getLogger("flowkeel.nms")

TIMEOUT_S = 10


class Publisher:
    """Only the newest report waits: a controller that was away gets the present state, not a backlog."""

    def __init__(self, controller: str, token: str | None) -> None:
        self.sent = 0
        self.failed = 0
        self.problem: str | None = None
        self._url = f"{controller}/api/v1/reports"
        self._session = open_session(controller, token)
        self._waiting: dict[str, Any] | None = None
        self._changed = threading.Condition()

    def start(self) -> None:
        threading.Thread(target=self._run, name="publisher", daemon=True).start()

    def offer(self, report: dict[str, Any]) -> None:
        with self._changed:
            self._waiting = report
            self._changed.notify()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting is not None)
                report, self._waiting = self._waiting, None
            problem = self._post(report)
            if problem != self.problem:
                log.log(
                    logging.WARNING if problem else logging.INFO,
                    problem or "The controller takes reports again",
                )
            self.problem = problem
            self.failed += problem is not None
            self.sent += problem is None

    def _post(self, report: object) -> str | None:
        try:
            response = self._session.post(self._url, json=report, timeout=TIMEOUT_S, allow_redirects=False)
        except requests.RequestException as error:
            return f"the controller at {self._url} is unreachable ({type(error).__name__})"
        if response.status_code >= 300:
            return f"the controller refused the report: {response.status_code} {response.text[:200].strip()}"
        return None
