"""What an NMS sends to the controller: reports, and changes of strategy."""

import random
from functools import lru_cache
from ipaddress import ip_address
from socket import AF_INET, AF_INET6, inet_ntop
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator, StrictBool

from flowkeel.errors import InputError
from flowkeel.settings import Settings
from flowkeel.units import MAX_RATE_BPS, format_dpid

MAX_LINKS = 100_000
MAX_FLOWS = 200_000
MIN_MEASURABLE_AGE_S = 1.0
"""Open vSwitch updates a rule's counters twice a second, so a younger flow is left out of a report."""

ICMP, TCP, UDP, ICMPV6, SCTP = 1, 6, 17, 58, 132
PROTOCOL_NAMES = {ICMP: "icmp", TCP: "tcp", UDP: "udp", ICMPV6: "icmpv6", SCTP: "sctp"}
_PROTOCOL_NUMBERS = {name: number for number, name in PROTOCOL_NAMES.items()}


def protocol_name(number: int) -> str:
    """An IP protocol's name, or its number as text if it has none here."""
    return PROTOCOL_NAMES.get(number) or str(number)


def distort(bps: float, percent: float, rng: random.Random) -> int:
    """Scale a rate by a uniform factor within `percent` of 1 (Lange, 4.2.4)."""
    return round(bps * rng.uniform(1 - percent / 100, 1 + percent / 100) if percent else bps)


def _protocol(value: object) -> int:
    text = str(value).strip().lower()
    if text in _PROTOCOL_NUMBERS:
        return _PROTOCOL_NUMBERS[text]
    if text.isdecimal() and len(text) <= 3 and int(text) <= 255:
        return int(text)
    raise InputError(f"give one of {', '.join(_PROTOCOL_NUMBERS)}, or a protocol number up to 255")


def _dpid(value: object) -> int:
    if isinstance(value, str):
        digits = value.strip().lower().removeprefix("0x").replace(":", "")
        if 0 < len(digits) <= 16 and not digits.strip("0123456789abcdef"):
            return int(digits, 16)
    elif type(value) is int and 0 <= value < 2**64:
        return value
    raise InputError('give a datapath id of up to 16 hexadecimal digits, such as "0000000000000001"')


@lru_cache(maxsize=65536)
def _ip(value: str) -> str:
    try:
        address = ip_address(value.strip())
    except ValueError:
        raise InputError(f"{value!r} is not an IPv4 or IPv6 address") from None
    return inet_ntop(AF_INET if address.version == 4 else AF_INET6, address.packed)


Dpid = Annotated[int, PlainValidator(_dpid, json_schema_input_type=str), PlainSerializer(format_dpid)]
IpProtocol = Annotated[
    int, PlainValidator(_protocol, json_schema_input_type=str | int), PlainSerializer(protocol_name)
]
IpAddress = Annotated[str, Field(max_length=64), AfterValidator(_ip)]
SwitchPort = Annotated[int, Field(strict=True, ge=1, le=0xFFFFFFFF)]
TransportPort = Annotated[int, Field(strict=True, ge=0, le=65535)]
Bps = Annotated[float, Field(strict=True, ge=0, le=MAX_RATE_BPS)]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class LinkReport(_Part):
    """One direction of a link, named by its sending switch and port."""

    switch: Dpid
    port: SwitchPort
    capacity_bps: Annotated[float, Field(strict=True, ge=1, le=MAX_RATE_BPS)]
    used_bps: Bps | None


class FlowReport(_Part):
    """A five-tuple's rate, in frame bits, where it enters the network."""

    src: IpAddress
    dst: IpAddress
    protocol: IpProtocol
    src_port: TransportPort = 0
    dst_port: TransportPort = 0
    rate_bps: Bps


class Report(_Part):
    """The network's whole load at one time. It replaces the report before it."""

    time: Annotated[float, Field(strict=True, ge=0, le=1e11, description="Unix time, in seconds")]
    interval_s: Annotated[float, Field(strict=True, gt=0, le=86400)] | None = None
    links: Annotated[list[LinkReport], Field(max_length=MAX_LINKS, fail_fast=True)]
    flows: Annotated[list[FlowReport], Field(max_length=MAX_FLOWS, fail_fast=True)] = []


class StrategyChange(Settings):
    """A field that is left out stays as it is."""

    name: str | None = None
    reallocate: StrictBool | None = None
