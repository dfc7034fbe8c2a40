"""Outgoing HTTP."""

from urllib.parse import urlsplit

import requests

from flowkeel.errors import InputError
from flowkeel.serving.daemon import is_loopback


def check_url(url: str) -> str:
    """An http or https URL, without a closing slash. HOST:PORT alone means http."""
    url = url.strip()
    url = url if "://" in url else f"http://{url}"
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and " " not in url
    except ValueError:
        valid = False
    if not valid:
        raise InputError("give an http or https URL, such as http://127.0.0.1:8080")
    if "@" in parts.netloc:
        raise InputError("a password in a URL would reach the log; use a token")
    return url.rstrip("/")


def open_session(url: str, token: str | None = None) -> requests.Session:
    """A session for requests to `url`, which sends the bearer token with each."""
    session = requests.Session()
    session.trust_env = not is_loopback(urlsplit(url).hostname or "")  # no proxy for this machine
    if token:
        session.headers["Authorization"] = f"Bearer {token}"
    return session
