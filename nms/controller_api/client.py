"""Makes requests to the controller, or to whichever member of a cluster answers."""

import contextlib
import logging
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from functools import partial
from typing import Any, NamedTuple, TypeVar

import requests
from pydantic import ValidationError

from flowkeel.serving.client import open_session
from flowkeel.settings import Model

log = logging.getLogger("flowkeel.nms")

TIMEOUT_S = 3.0
WRITE_TIMEOUT_S = 30.0
"""A report waits for the strategy, and a cluster's other writes wait for etcd."""
CHECK_AFTER_S = 1.0
"""While a write waits, a member is asked this often whether it still answers."""
MAX_REASON = 500

T = TypeVar("T")


class ControllerError(Exception):
    """The controller did not answer, or refused a request. The message holds no token."""

    def __init__(self, message: str, status: int | None = None, reason: str | None = None) -> None:
        super().__init__(message)
        self.status = status
        """None if it did not answer."""
        self.reason = reason or message
        """The controller's own words, if it gave any."""


class _Request(NamedTuple):
    method: str
    route: str
    body: object = None
    query: Mapping[str, Any] | None = None

    def is_at_fault(self, error: ControllerError) -> bool:
        """Whether every member would refuse this request alike, so that asking another is of no use."""
        return error.status in (400, 409, 413) or (self.method, error.status) == ("DELETE", 404)


_SIGN_OF_LIFE = _Request("GET", "strategy")


def in_background(work: Callable[[], T]) -> Future[T]:
    """Do `work` on a thread that holds up no stop, so that the caller may give up waiting for it."""
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


class ControllerApi:
    """Stays with one of its addresses while that answers, and tries the others in turn when it does not.

    A request that one member may have carried out can so reach another. Make only requests that are safe
    to repeat: reads, reports (a cluster ignores a second copy), and writes that set or delete a value.
    The token goes to the given addresses alone. Any thread may use this.
    """

    def __init__(self, urls: Sequence[str], token: str | None) -> None:
        self.url = urls[0]
        """The address that is asked first."""
        self._urls, self._token, self._own = tuple(urls), token, threading.local()
        self._changing = threading.Lock()

    def send(self, method: str, route: str, body: object = None) -> None:
        """Write to a route below /api/v1."""
        request = _Request(method, route, body)
        self._with_any(request, partial(self._write, request))

    def get(self, route: str, model: type[Model], **query: Any) -> Model:
        """Fetch a route below /api/v1, and check that the answer fits `model`."""
        request = _Request("GET", route, query=query)

        def fetch(url: str) -> Model:
            try:
                return model.model_validate_json(self._ask(request, url))
            except ValidationError:
                raise ControllerError(f"what answers at {url} is not a Flowkeel controller") from None

        return self._with_any(request, fetch)

    def _with_any(self, request: _Request, attempt: Callable[[str], T]) -> T:
        first = self._urls.index(self.url)
        errors: list[ControllerError] = []
        for url in self._urls[first:] + self._urls[:first]:
            try:
                result = attempt(url)
            except ControllerError as error:
                if request.is_at_fault(error):
                    raise
                errors.append(error)
                continue
            with self._changing:
                if errors and self.url == self._urls[first]:  # or else another thread has moved on
                    self.url = url
                    log.warning("Now using the controller at %s, since %s", url, errors[0])
            return result
        if refusals := [error for error in errors if error.status]:
            raise max(refusals, key=lambda error: error.status == 503)  # a member's own word says the most
        raise ControllerError("; ".join(sorted(map(str, errors))))

    def _write(self, request: _Request, url: str) -> bytes:
        """Wait long for a member that is busy with a write, but not for one that is frozen."""
        if len(self._urls) == 1:
            return self._ask(request, url)
        if request.route != "reports":
            # A frozen member would carry the write out when it wakes, and might undo a later one.
            self._ask(_SIGN_OF_LIFE, url)

        def ask() -> bytes:
            with open_session(url, self._token) as session:
                return self._ask(request, url, session)

        answer = in_background(ask)
        while not wait([answer], CHECK_AFTER_S).done:
            try:
                self._ask(_SIGN_OF_LIFE, url)
            except ControllerError:
                if not answer.done():
                    raise
        return answer.result()

    def _session(self, url: str) -> requests.Session:
        """This thread's session with that address."""
        sessions: dict[str, requests.Session] = vars(self._own).setdefault("sessions", {})
        if url not in sessions:
            sessions[url] = open_session(url, self._token)
        return sessions[url]

    def _ask(self, request: _Request, url: str, session: requests.Session | None = None) -> bytes:
        method, route, body, query = request
        try:
            response = (session or self._session(url)).request(
                method,
                f"{url}/api/v1/{route}",
                query,
                json=body,
                timeout=(TIMEOUT_S, TIMEOUT_S if method == "GET" else WRITE_TIMEOUT_S),
                allow_redirects=False,
            )
        except requests.RequestException as error:
            raise ControllerError(
                f"the controller at {url} is unreachable ({type(error).__name__})"
            ) from None
        if response.status_code >= 300:
            status, reason = response.status_code, self._reason(response)
            raise ControllerError(
                f"the controller at {url} refused {method} {route}: {status} {reason}", status, reason
            )
        return response.content

    def _reason(self, refusal: requests.Response) -> str:
        text = refusal.text
        with contextlib.suppress(ValueError, LookupError, TypeError):
            text = str(refusal.json()["error"])
        return (text.replace(self._token, "***") if self._token else text)[:MAX_REASON].strip()
