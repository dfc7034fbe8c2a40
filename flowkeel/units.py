"""Rates, socket addresses and switch ids, as people write them."""

import math
import re
from typing import NamedTuple

from flowkeel.errors import InputError

MAX_RATE_BPS = 1e15
MS_PER = {"ms": 1.0, "msec": 1.0, "us": 1e-3, "\u03bcs": 1e-3, "usec": 1e-3, "ns": 1e-6, "s": 1e3, "sec": 1e3}
METRES_PER = {"m": 1.0, "km": 1e3, "mi": 1609.344, "miles": 1609.344, "ft": 0.3048}

_RATE = re.compile(r"(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)\s*([kmgt]?)\s*(bits?(?:/s)?|bps|b/s)?", re.IGNORECASE)
_PREFIXES = {"T": 1e12, "G": 1e9, "M": 1e6, "k": 1e3, "": 1.0}
_FACTORS = {prefix.lower(): factor for prefix, factor in _PREFIXES.items()}


def parse_rate(value: object) -> float:
    """Read a positive rate in bit/s.

    >>> parse_rate("200k"), parse_rate("1 Mbit/s"), parse_rate("1,5Mbps")
    (200000.0, 1000000.0, 1500000.0)
    """
    match = _RATE.fullmatch(str(value).strip())
    if not match:
        raise InputError(f"{value!r} is not a rate; write bit/s, such as 200k, 1M or 1 Mbit/s")
    number, prefix, unit = match.groups()
    if unit in ("Bps", "B/s"):
        raise InputError(f"{value!r} is in bytes; write bit/s, such as 8 Mbit/s")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", number):
        raise InputError(f"the comma in {value!r} could mark thousands or decimals; drop it or use a point")
    rate = float(number.replace(",", ".")) * _FACTORS[prefix.lower()]
    if not (math.isfinite(rate) and 1 <= rate <= MAX_RATE_BPS):
        raise InputError(f"{value!r} is out of range; a rate is from 1 bit/s to 1000 Tbit/s")
    return rate


def format_rate(bps: float) -> str:
    """Write a rate for people.

    >>> format_rate(205_700)
    '205.7 kbit/s'
    """
    for prefix, factor in _PREFIXES.items():
        if abs(bps) >= factor:
            return f"{bps / factor:.4g} {prefix}bit/s"
    return "0 bit/s"


class Address(NamedTuple):
    """A host and a port to listen on or connect to."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(value: object) -> Address:
    """Read HOST:PORT, [IPV6]:PORT, or a port alone, which means loopback."""
    if isinstance(value, Address):
        return value
    host, _, port = str(value).strip().rpartition(":")
    if not re.fullmatch(r"[0-9]{1,5}", port) or int(port) > 65535:
        raise InputError(f"{value!r} is not an address; write HOST:PORT, such as 127.0.0.1:6653")
    return Address(host.strip("[]") or "127.0.0.1", int(port))


def format_dpid(dpid: int) -> str:
    """A switch's datapath id as 16 hexadecimal digits."""
    return f"{dpid:016x}"
