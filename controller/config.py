"""The controller's settings, from a TOML file and the command line."""

import re
import ssl
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, Field, PlainValidator

from controller.core import DEFAULT_IDLE_TIMEOUT_S, DEFAULT_MAX_FLOWS, NewFlows
from flowkeel.errors import InputError
from flowkeel.serving.client import check_url
from flowkeel.settings import Listen, Settings, Version
from flowkeel.units import Address, parse_address

ETCD_PORT = 2379


class ClusterUrl(NamedTuple):
    """Where a cluster keeps its state."""

    addresses: tuple[Address, ...]
    prefix: str
    uses_tls: bool


def _cluster_url(value: object) -> ClusterUrl:
    if isinstance(value, ClusterUrl):
        return value
    text = re.sub(r"\s*,\s*(etcds?://)?", ",", str(value).strip(), flags=re.IGNORECASE)
    if "@" in text:
        raise InputError("a password in a URL would reach the log; use etcd_user and etcd_password_file")
    found = re.fullmatch(r"etcd(s?)://([\w.:,\[\]-]+)(?:/([\w.-]*)/?)?", text, re.IGNORECASE | re.ASCII)
    if not found or "" in found[2].split(","):
        raise InputError("write etcd://HOST:PORT, with commas between several addresses; etcds:// uses TLS")
    addresses = (
        each if re.search(r":[^\]]*$", each) else f"{each}:{ETCD_PORT}" for each in found[2].split(",")
    )
    return ClusterUrl(tuple(map(parse_address, addresses)), f"/{found[3] or 'flowkeel'}/", bool(found[1]))


def _member_name(name: str) -> str:
    if not (0 < len(name.strip()) <= 200 and name.isprintable()):
        raise InputError("give up to 200 printable characters")
    return name.strip()


class ControllerConfig(Settings):
    """The controller's settings. docs/controller.md describes each key."""

    version: Version = 1
    strategy: str = "adaptive"
    reallocate: bool = True
    new_flows: NewFlows = "forward"
    listen: Listen = Address("127.0.0.1", 6653)
    api: Listen = Address("127.0.0.1", 8080)
    idle_timeout_s: Annotated[int, Field(ge=1, le=60_000)] = DEFAULT_IDLE_TIMEOUT_S
    max_flows: Annotated[int, Field(ge=1)] = DEFAULT_MAX_FLOWS
    token_file: Path | None = None
    intents_file: Path | None = None
    event_log: Path | None = None
    warning_url: Annotated[str, AfterValidator(check_url)] | None = None
    warning_token_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_ca: Path | None = None
    cluster: Annotated[ClusterUrl, PlainValidator(_cluster_url)] | None = None
    name: Annotated[str, AfterValidator(_member_name)] | None = None
    placement: Path | None = None
    advertise: Annotated[str, AfterValidator(check_url)] | None = None
    etcd_ca: Path | None = None
    etcd_cert: Path | None = None
    etcd_key: Path | None = None
    etcd_user: str | None = None
    etcd_password_file: Path | None = None


def check_cluster_keys(config: ControllerConfig) -> None:
    """Some keys need others, which may come from the file or from the command line."""
    pairs = [("cluster", "name"), ("etcd_cert", "etcd_key"), ("etcd_user", "etcd_password_file")]
    needs = [*pairs, *((b, a) for a, b in pairs)]
    needs += [(key, "cluster") for key in ("placement", "advertise", "etcd_ca", "etcd_cert", "etcd_user")]
    for key, needed in needs:
        if getattr(config, key) is not None and getattr(config, needed) is None:
            raise InputError(f"{needed}: {key} needs this too; add it")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    _load_certificates(context, "etcd", config.etcd_cert, config.etcd_key, config.etcd_ca)


def _load_certificates(
    context: ssl.SSLContext, use: str, cert: Path | None, key: Path | None, ca: Path | None
) -> None:
    for name, file in (("cert", cert), ("key", key), ("ca", ca)):
        if file and not file.is_file():
            raise InputError(f"{use}_{name}: {file} is not a file")
    try:
        if cert:
            context.load_cert_chain(cert, key, password="")
    except OSError as error:
        raise InputError(
            f"{use}_cert, {use}_key: give a PEM certificate and its unencrypted key ({error})"
        ) from None
    try:
        if ca:
            context.load_verify_locations(ca)
    except OSError as error:
        raise InputError(f"{use}_ca: {ca} holds no PEM certificate ({error})") from None


def tls_context(config: ControllerConfig) -> ssl.SSLContext | None:
    """TLS for OpenFlow, which admits only switches whose certificate `tls_ca` signed."""
    files = {"tls_cert": config.tls_cert, "tls_key": config.tls_key, "tls_ca": config.tls_ca}
    if not any(files.values()):
        return None
    for key, file in files.items():
        if file is None:
            raise InputError(f"{key}: TLS needs all of tls_cert, tls_key and tls_ca")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.verify_mode = ssl.CERT_REQUIRED
    _load_certificates(context, "tls", *files.values())
    return context
