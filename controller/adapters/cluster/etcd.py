"""etcd, through its HTTP gateway. A call goes to the next address if one fails."""

import json
import re
import ssl
from base64 import b64decode, b64encode
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import requests

from controller.cluster.agent import RefusedError, StoreError
from controller.cluster.state import StoredValue
from flowkeel.errors import InputError
from flowkeel.units import Address

try:
    from etcd3gw.client import Etcd3Client
    from etcd3gw.exceptions import ConnectionTimeoutError, Etcd3Exception
except ImportError:
    raise InputError('cluster: this needs etcd3gw; in a clone, run pip install ".[etcd]"') from None

TIMEOUT_S = 1.0
"""Half of a lease, so that there is time to renew that at another address."""
_UNAUTHENTICATED, _DENIED = 16, 7  # gRPC's codes


class Credentials(NamedTuple):
    """What etcd asks of a client, and what the client checks it against."""

    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None
    user: str | None = None
    password: str = ""

    def __repr__(self) -> str:
        return "Credentials(...)"


def _encode(text: str) -> str:
    return b64encode(text.encode()).decode()


def _decode(text: str) -> str:
    return b64decode(text).decode(errors="replace")


def _is_tls_fault(error: BaseException | None) -> bool:
    while error and not isinstance(error, ssl.SSLError | requests.exceptions.SSLError):
        error = error.__context__
    return error is not None and "EOF" not in str(error)


def _explain(error: Exception, address: Address) -> StoreError:
    """The words never quote a request, so they hold no secret."""
    detail, at = str(getattr(error, "detail_text", None) or error), f"etcd at {address}"
    if _is_tls_fault(error):
        cause = re.search(r"\[SSL[^]]*\] ([^(]*)", detail)
        return RefusedError(f"TLS with {at} failed: {cause[1].strip() if cause else 'no reason was given'}")
    if isinstance(error, ConnectionTimeoutError):
        return StoreError(f"{at} does not answer in time, and may have no quorum")
    try:
        answer = json.loads(detail)
        message, code = str(answer["message"])[:200].removeprefix("etcdserver: "), answer["code"]
    except (ValueError, KeyError, TypeError):
        if "CommonName" in detail:
            return RefusedError(
                f"{at} takes a password only with a client certificate that has no common name"
            )
        cause = re.search(r"\[Errno -?\d+\] ([\w ]+)", detail)
        return StoreError(
            f"{at}: {cause[1].lower() if cause else 'no answer from its HTTP gateway; mind etcd:// and etcds://'}"
        )
    is_refusal = code in (_UNAUTHENTICATED, _DENIED) or re.search("auth|user name", message)
    return (RefusedError if is_refusal else StoreError)(f"{at} says: {message}")


class Etcd:
    """The store of one cluster. Any thread may use it."""

    def __init__(
        self, addresses: tuple[Address, ...], prefix: str, uses_tls: bool, access: Credentials
    ) -> None:
        self._addresses, self._prefix, self._access = addresses, prefix, access
        self._clients: list[Etcd3Client] = []
        self._chosen = 0
        for host, port in addresses:
            session = requests.Session()
            session.trust_env = False
            session.verify = str(access.ca) if access.ca else True
            session.cert = (str(access.cert), str(access.key)) if access.cert else None
            protocol = "https" if uses_tls else "http"
            self._clients.append(
                Etcd3Client(host, port, protocol, timeout=TIMEOUT_S, api_path="/v3/", session=session)
            )

    def _post(self, index: int, path: str, body: dict[str, Any]) -> dict[str, Any]:
        client = self._clients[index]
        try:
            answer = client.post(client.get_url(path), json=body)
            answer = answer.get("result", answer)
            int(answer["header"]["revision"])
        except (Etcd3Exception, OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise _explain(error, self._addresses[index]) from None
        return dict(answer)

    def _call_at(self, index: int, path: str, body: dict[str, Any]) -> dict[str, Any]:
        headers, access = self._clients[index].session.headers, self._access
        if access.user is None or "Authorization" in headers:
            try:
                return self._post(index, path, body)
            except RefusedError:
                if access.user is None:
                    raise
                headers.pop("Authorization", None)  # the token has run out
        login = {"name": access.user, "password": access.password}
        headers["Authorization"] = self._post(index, "auth/authenticate", login).get("token", "")
        return self._post(index, path, body)

    def _call(self, path: str, body: dict[str, Any], may_repeat: bool = True) -> dict[str, Any]:
        first, faults = self._chosen, []
        for step in range(len(self._clients) if may_repeat else 1):
            index = (first + step) % len(self._clients)
            try:
                answer = self._call_at(index, path, body)
            except StoreError as error:
                self._chosen = (index + 1) % len(self._clients)
                faults.append(error)
            else:
                return answer
        raise (
            faults[0]
            if len(faults) == 1 or all(isinstance(f, RefusedError) for f in faults)
            else StoreError("; ".join(map(str, faults)))
        )

    def revision(self) -> int:
        """A number that changes with every write."""
        return int(self._call("kv/range", {"key": _encode(self._prefix)})["header"]["revision"])

    def read(self) -> tuple[int, dict[str, StoredValue]]:
        """The revision, and every key."""
        past_slash = self._prefix[:-1] + chr(ord("/") + 1)
        answer = self._call("kv/range", {"key": _encode(self._prefix), "range_end": _encode(past_slash)})
        return int(answer["header"]["revision"]), {
            _decode(row["key"]).removeprefix(self._prefix): StoredValue(
                _decode(row.get("value", "")), int(row["mod_revision"]), int(row.get("lease", 0))
            )
            for row in answer.get("kvs", ())
        }

    def commit(self, expected: Mapping[str, int], changes: Mapping[str, str | None], lease: int = 0) -> bool:
        """Make all changes, if each `expected` key has that revision. 0 and None stand for no key."""
        keys = {key: _encode(self._prefix + key) for key in (*expected, *changes)}
        compare = [
            {"key": keys[key], "target": "MOD", "result": "EQUAL", "mod_revision": revision}
            for key, revision in expected.items()
        ]
        success = [
            {"request_delete_range": {"key": keys[key]}}
            if text is None
            else {"request_put": {"key": keys[key], "value": _encode(text), "lease": str(lease)}}
            for key, text in changes.items()
        ]
        return bool(
            self._call("kv/txn", {"compare": compare, "success": success}, may_repeat=False).get("succeeded")
        )

    def grant(self, seconds: int) -> int:
        """A new lease."""
        return int(self._call("lease/grant", {"TTL": seconds})["ID"])

    def renew(self, lease: int) -> bool:
        """False if it has run out."""
        return int(self._call("lease/keepalive", {"ID": str(lease)}).get("TTL", 0)) > 0

    def revoke(self, lease: int) -> None:
        """End a lease, and delete its keys."""
        self._call("kv/lease/revoke", {"ID": str(lease)}, may_repeat=False)
