"""Makes requests to the controller."""

import threading
from typing import Any

import requests
from pydantic import ValidationError

from flowkeel.serving.client import open_session
from flowkeel.settings import Model

TIMEOUT_S = 3
REPORT_TIMEOUT_S = 30


class ControllerError(Exception):
    """The controller did not answer, or refused a request. The message holds no token."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status
        """None if it did not answer."""


class ControllerApi:
    """Makes requests to one controller. Any thread may use it."""

    def __init__(self, url: str, token: str | None) -> None:
        self.url, self._token, self._own = url, token, threading.local()

    def send(self, method: str, route: str, body: object = None, **query: object) -> bytes:
        """Make a request to a route below /api/v1, and return the answer's body."""
        if not hasattr(self._own, "session"):
            self._own.session = open_session(self.url, self._token)
        timeout_s = REPORT_TIMEOUT_S if route == "reports" else TIMEOUT_S
        try:
            response = self._own.session.request(
                method,
                f"{self.url}/api/v1/{route}",
                query,
                json=body,
                timeout=(TIMEOUT_S, timeout_s),
                allow_redirects=False,
            )
        except requests.RequestException as error:
            raise ControllerError(
                f"the controller at {self.url} is unreachable ({type(error).__name__})"
            ) from None
        if response.status_code >= 300:
            text = response.text.replace(self._token, "***") if self._token else response.text
            message = f"the controller refused {method} {route}: {response.status_code} {text[:200].strip()}"
            raise ControllerError(message, response.status_code)
        return bytes(response.content)

    def get(self, route: str, model: type[Model], **query: Any) -> Model:
        """Fetch a route below /api/v1, and check that the answer fits `model`."""
        try:
            return model.model_validate_json(self.send("GET", route, **query))
        except ValidationError:
            raise ControllerError(f"what answers at {self.url} is not a Flowkeel controller") from None
