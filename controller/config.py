"""The controller's settings, from a TOML file and the command line."""

import ssl
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from controller.core import DEFAULT_IDLE_TIMEOUT_S, DEFAULT_MAX_FLOWS, NewFlows
from flowkeel.errors import InputError
from flowkeel.serving.client import check_url
from flowkeel.settings import Listen, Settings, Version
from flowkeel.units import Address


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


def tls_context(config: ControllerConfig) -> ssl.SSLContext | None:
    """TLS for OpenFlow, which admits only switches whose certificate `tls_ca` signed."""
    files = {"tls_cert": config.tls_cert, "tls_key": config.tls_key, "tls_ca": config.tls_ca}
    if not any(files.values()):
        return None
    for key, file in files.items():
        if file is None:
            raise InputError(f"{key}: TLS needs all of tls_cert, tls_key and tls_ca")
        if not file.is_file():
            raise InputError(f"{key}: {file} is not a file")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.verify_mode = ssl.CERT_REQUIRED
    try:
        context.load_cert_chain(str(config.tls_cert), config.tls_key, password="")
    except OSError as error:
        raise InputError(
            f"tls_cert, tls_key: give a PEM certificate and its unencrypted key ({error})"
        ) from None
    try:
        context.load_verify_locations(config.tls_ca)
    except OSError as error:
        raise InputError(f"tls_ca: {config.tls_ca} holds no PEM certificate ({error})") from None
    return context
