"""Requests to the other members' REST APIs."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import NamedTuple, TypeVar

import requests

from controller.adapters.core_calls import StoppingError
from flowkeel.errors import RunError
from flowkeel.serving.client import open_session

PREFIX = "/api/v1/member/"
CONNECT_TIMEOUT_S = 1.0

_Answer = TypeVar("_Answer")
_session = lru_cache(maxsize=64)(open_session)


class PeerError(RunError):
    """A member gave no answer that can be used."""


class Peer(NamedTuple):
    """Another member. All have the same token."""

    name: str
    url: str
    token: str | None

    def __repr__(self) -> str:
        return f"Peer({self.name!r})"

    def ask(
        self, route: str, query: Mapping[str, int | str], timeout_s: float, body: str | None = None
    ) -> str:
        """GET a route that is meant for members or, with a body, POST to it."""
        try:
            response = _session(self.url, self.token).request(
                "GET" if body is None else "POST",
                self.url + PREFIX + route,
                params=query,
                data=body and body.encode(),
                timeout=(CONNECT_TIMEOUT_S, timeout_s),
                allow_redirects=False,
            )
        except requests.RequestException:
            raise PeerError(f"member {self.name} does not answer at {self.url}") from None
        if response.status_code == 401:
            raise PeerError(f"member {self.name} has another token; give all members the same")
        if response.status_code != 200:
            raise PeerError(
                f"member {self.name} answers {response.status_code}: {response.text[:200].strip()}"
            )
        return response.content.decode(errors="replace")


_Asked = TypeVar("_Asked")


def ask_all(
    asked: Iterable[_Asked], ask: Callable[[_Asked], _Answer]
) -> tuple[dict[_Asked, _Answer], list[str]]:
    """Ask all at once. Returns the answers, and what went wrong with the others."""
    answers, faults = {}, []
    with ThreadPoolExecutor(32) as pool:
        try:
            futures = [(each, pool.submit(ask, each)) for each in asked]
        except RuntimeError:  # Python starts no thread once it is shutting down
            raise StoppingError from None
        for each, future in futures:
            try:
                answers[each] = future.result()
            except PeerError as error:
                faults.append(str(error))
    return answers, faults
