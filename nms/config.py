"""The NMS's settings, from a TOML file and the command line."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, SecretStr, model_validator

from flowkeel.errors import InputError
from flowkeel.report import Dpid, SwitchPort
from flowkeel.selector import Selector
from flowkeel.serving.client import check_url
from flowkeel.settings import Listen, Rate, Settings, Version, fold
from flowkeel.units import Address, parse_address

SNMP_PORT = 161
MAX_SNMP_DEVICES = 1000
MAX_DECLARED_FLOWS = 1000


class LinkCapacity(Settings):
    """The capacity of the link direction that leaves a switch by a port."""

    switch: Dpid
    port: SwitchPort
    capacity: Rate


class SnmpLink(Settings):
    """An interface that carries what an OpenFlow switch sends from a port, and perhaps more."""

    interface: Annotated[int, Field(strict=True, ge=1, lt=2**31)] | Annotated[str, Field(min_length=1)]
    """Its ifIndex or ifName."""
    direction: Annotated[Literal["in", "out"], BeforeValidator(fold)] = "out"
    switch: Dpid
    port: SwitchPort


def _agent_address(value: object) -> Address:
    text = str(value).strip()
    has_port = isinstance(value, Address) or "]:" in text or text.count(":") == 1
    return parse_address(text if has_port else f"{text}:{SNMP_PORT}")


def _protocol_name(value: object) -> object:
    name = str(value).strip().lower().replace("-", "")
    return {"sha1": "sha", "aes128": "aes"}.get(name, name)


_Password = Annotated[SecretStr, Field(min_length=8)]


class SnmpDevice(Settings):
    """`community` means v2c, and `user` v3."""

    address: Annotated[Address, PlainValidator(_agent_address)]
    name: Annotated[str, Field(pattern=r"^[^\x00-\x1f]{1,100}$")] | None = None
    community: Annotated[SecretStr, Field(min_length=1)] | None = None
    user: Annotated[str, Field(min_length=1, max_length=32)] | None = None
    auth: Annotated[
        Literal["md5", "sha", "sha224", "sha256", "sha384", "sha512"], BeforeValidator(_protocol_name)
    ] = "sha"
    auth_password: _Password | None = None
    privacy: Annotated[
        Literal["des", "aes", "aes192", "aes256", "aes192c", "aes256c"], BeforeValidator(_protocol_name)
    ] = "aes"
    privacy_password: _Password | None = None
    context: str = ""
    timeout_s: Annotated[float, Field(ge=0.1, le=20)] = 2.0
    window_s: Annotated[float, Field(ge=0, le=3600)] = 30.0
    links: Annotated[tuple[SnmpLink, ...], Field(min_length=1)]

    @model_validator(mode="after")
    def _check_credentials(self) -> "SnmpDevice":
        if (self.community is None) == (self.user is None):
            raise InputError("give either community, for v2c, or user, for v3")
        if self.auth_password and not self.user:
            raise InputError("auth_password is for v3; give user instead of community")
        if self.privacy_password and not self.auth_password:
            raise InputError("privacy_password needs auth_password too")
        return self


class DeclaredFlow(Selector):
    """Traffic whose rate the user states, or for which they want a minimum bandwidth."""

    id: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,49}$")]
    rate: Rate | None = None
    min_rate: Rate | None = None

    @model_validator(mode="after")
    def _check_rates(self) -> "DeclaredFlow":
        if not (self.rate or self.min_rate):
            raise InputError("give rate, min_rate or both")
        return self


def _split_addresses(text: str) -> list[str]:
    """A comma inside a URL's path stays there, unless a scheme or a port shows that an address follows."""
    found: list[str] = []
    for part in text.split(","):
        if found and re.search(r"[^:/]/[^/]", found[-1]) and not re.search(r"://|:\d|^\s*$", part):
            found[-1] += f",{part}"
        elif part.strip():
            found.append(part)
    return found


def _controller_urls(value: object) -> str | tuple[str, ...]:
    texts: Sequence[Any] = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(text, str) for text in texts):
        raise InputError('give a URL in quotes, or a list such as ["http://a:8080", "http://b:8080"]')
    urls = tuple(dict.fromkeys(check_url(part) for text in texts for part in _split_addresses(text)))
    if not urls:
        raise InputError("give at least one URL, such as http://127.0.0.1:8080")
    return urls if len(urls) > 1 else urls[0]


class NmsConfig(Settings):
    """The NMS's settings. docs/nms.md describes each key."""

    version: Version = 1
    controller: Annotated[str | tuple[str, ...], BeforeValidator(_controller_urls)] = "http://127.0.0.1:8080"
    listen: Listen = Address("127.0.0.1", 8081)
    openflow: Listen = Address("127.0.0.1", 6652)
    interval_s: Annotated[float, Field(ge=0.1, le=86400)] = 10.0
    capacity: Rate | None = None
    links: tuple[LinkCapacity, ...] = ()
    snmp: Annotated[tuple[SnmpDevice, ...], Field(max_length=MAX_SNMP_DEVICES)] = ()
    flows: Annotated[tuple[DeclaredFlow, ...], Field(max_length=MAX_DECLARED_FLOWS)] = ()
    distortion_percent: Annotated[float, Field(ge=0, le=100)] = 0.0
    seed: int = 1
    history_file: Path | None = None
    raw_hours: Annotated[float, Field(gt=0, le=1e6)] = 1.0
    retention_days: Annotated[float, Field(gt=0, le=1e5)] = 30.0
    congestion_percent: Annotated[float, Field(gt=0, le=100)] = 90.0
    congestion_s: Annotated[float, Field(ge=0)] = 30.0
    webhook_url: Annotated[str, AfterValidator(check_url)] | None = None
    webhook_token_file: Path | None = None
    read_only: bool = False
    token_file: Path | None = None
    controller_token_file: Path | None = None

    @property
    def controller_urls(self) -> tuple[str, ...]:
        """The controller's address, or those of a cluster's members."""
        return (self.controller,) if isinstance(self.controller, str) else self.controller

    @model_validator(mode="after")
    def _check_names(self) -> "NmsConfig":
        for key, names in (
            ("flows", [flow.id for flow in self.flows]),
            ("snmp", [device.name or str(device.address) for device in self.snmp]),
        ):
            if twice := next((name for index, name in enumerate(names) if name in names[:index]), None):
                raise InputError(f"{key}: {twice!r} is there twice; give each its own name")
        return self
