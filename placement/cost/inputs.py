"""Switches, candidate sites and the catalogue, and their files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import Field, model_validator

from flowkeel.errors import InputError
from flowkeel.settings import Rate, Settings, Version, read_toml, validate
from flowkeel.table import Table, assume_header, find_header
from flowkeel.text import read_text
from flowkeel.units import METRES_PER

MAX_TABLE_BYTES = 16 * 2**20
MAX_VALUE = 1e12

_ALIASES = {
    **dict.fromkeys(("id", "switch", "site", "device", "node", "label"), "name"),
    **dict.fromkeys(
        ("pps", "packets", "packets_s", "packets_per_s", "packetspersecond"), "packets_per_second"
    ),
    "x_m": "x",
    "y_m": "y",
}
_ALIASES_IN_KM = _ALIASES | {"x_km": "x", "y_km": "y", "x": "", "y": "", "x_m": "", "y_m": ""}
_PACKET_RATES = {"": 1.0, "pps": 1.0, "packets/s": 1.0, "k": 1e3, "kpps": 1e3, "mpps": 1e6}

_Name = Annotated[str, Field(min_length=1, max_length=100, coerce_numbers_to_str=True)]
_Amount = Annotated[float, Field(ge=0, le=MAX_VALUE)]
_Positive = Annotated[float, Field(gt=0, le=MAX_VALUE)]


class Site(NamedTuple):
    """A place where a controller can stand, or a wireless device. x and y are in metres."""

    name: str
    x: float
    y: float


class Switch(NamedTuple):
    """A switch that needs a controller. x and y are in metres, and its packets go to that controller."""

    name: str
    x: float
    y: float
    packets_per_second: float


class ControllerType(Settings):
    """A controller that can be bought. `available` is how many of it there are."""

    name: _Name
    price: _Amount
    ports: Annotated[int, Field(ge=1, le=10**6)]
    packets_per_second: _Positive
    available: Annotated[int, Field(ge=0, le=10**6)] = 10**6


class LinkType(Settings):
    """A cable that can be bought. Its bandwidth is in bit/s."""

    name: _Name
    price_per_metre: _Amount
    bandwidth: Rate


class Catalog(Settings):
    """The controllers and links that can be bought, and the constants of the cost model.

    The defaults are Tables I to III of Sallahi and St-Hilaire, who give no signal speed.
    """

    version: Version = 1
    controllers: Annotated[tuple[ControllerType, ...], Field(min_length=1, max_length=32)] = tuple(
        ControllerType(
            name=f"type {number}", price=price, ports=ports, packets_per_second=rate, available=stock
        )
        for number, (price, ports, rate, stock) in enumerate(
            ((1200, 8, 2500, 20), (2500, 32, 4000, 15), (6500, 64, 8000, 10), (12000, 128, 15000, 6)), 1
        )
    )
    links: Annotated[tuple[LinkType, ...], Field(min_length=1, max_length=32)] = (
        LinkType(name="100 Mbit/s", price_per_metre=0.25, bandwidth=1e8),
        LinkType(name="1 Gbit/s", price_per_metre=0.63, bandwidth=1e9),
        LinkType(name="10 Gbit/s", price_per_metre=29, bandwidth=1e10),
    )
    packet_bytes: _Positive = 150
    max_latency_ms: _Positive = 250
    processing_ms: _Amount = 0.001
    signal_km_per_ms: _Positive = 200

    @model_validator(mode="after")
    def _names_differ(self) -> "Catalog":
        for kind, types in (("controllers", self.controllers), ("links", self.links)):
            if len({each.name for each in types}) < len(types):
                raise InputError(f"two {kind} have the same name; rename one")
        return self


def read_catalog(path: Path) -> Catalog:
    """Read a catalogue from a TOML file."""
    return validate(Catalog, read_toml(path), str(path))


def _read(path: Path, columns: Sequence[str]) -> tuple[list[str], list[tuple[float, ...]]]:
    text = read_text(path, MAX_TABLE_BYTES)
    header, metres = find_header(text, columns, _ALIASES), 1.0
    if header is None and (header := find_header(text, columns, _ALIASES_IN_KM)):
        metres = METRES_PER["km"]
    table = Table(text, str(path), columns, _ALIASES, header or assume_header(text, str(path), columns))
    units = dict.fromkeys(("x", "y"), METRES_PER | {"": metres}) | {"packets_per_second": _PACKET_RATES}
    numbers = {column: table.numbers(column, units=units[column]) for column in columns[1:]}
    for row, rate in enumerate(numbers.get("packets_per_second", ())):
        if rate < 0:
            raise table.fault(row, "packets_per_second", f"{rate:g} is negative; give 0 or more")
    return table.unique_texts("name"), list(zip(*numbers.values(), strict=True))


def read_switches(path: Path) -> list[Switch]:
    """Read a CSV file with the columns name, x, y and packets_per_second."""
    return [Switch(name, *row) for name, row in zip(*_read(path, Switch._fields), strict=True)]


def read_sites(path: Path) -> list[Site]:
    """Read a CSV file with the columns name, x and y."""
    return [Site(name, *row) for name, row in zip(*_read(path, Site._fields), strict=True)]
