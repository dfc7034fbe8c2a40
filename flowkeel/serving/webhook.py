"""Posts JSON to a URL in the background. The URL may be a secret, so it is never logged."""

import logging
import queue
import threading
import time

import requests

from flowkeel.serving.client import open_session

log = logging.getLogger("flowkeel.webhook")

MAX_WAITING = 1000
RETRY_DELAYS_S = (1, 5, 25)


class Webhook:
    """Posts bodies in order, trying each again after a failure. `problem` says why the last one failed."""

    def __init__(self, url: str, token: str | None, setting: str) -> None:
        """`setting` is what to call the URL in the log."""
        self.problem: str | None = None
        self._url, self._setting, self._session = url, setting, open_session(url, token)
        self._waiting: queue.Queue[object] = queue.Queue(MAX_WAITING)
        threading.Thread(target=self._run, name=setting, daemon=True).start()

    def send(self, body: object) -> None:
        """Never waits: past MAX_WAITING, `body` is dropped."""
        if not self._waiting.full():
            self._waiting.put_nowait(body)

    def _run(self) -> None:
        while True:
            body = self._waiting.get()
            for delay_s in (0, *RETRY_DELAYS_S):
                time.sleep(delay_s)
                try:
                    status = self._session.post(
                        self._url, json=body, timeout=5, allow_redirects=False
                    ).status_code
                    cause = f"status {status}" if status >= 300 else None
                except requests.RequestException as error:
                    cause = type(error).__name__
                self.problem = cause and f"could not post to {self._setting}: {cause}"
                if not self.problem:
                    break
                log.warning("%s", self.problem)
