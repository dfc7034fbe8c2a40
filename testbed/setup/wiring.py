"""A topology written out, and how a topology file or a Mininet script becomes one."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from ipaddress import IPv4Interface
from typing import Annotated, Any

from pydantic import AfterValidator, Field, ValidationInfo

from flowkeel.errors import InputError, naming
from flowkeel.networks import datapaths
from flowkeel.networks.formats import sndlib
from flowkeel.networks.formats.blueprint import Blueprint
from flowkeel.networks.network import CAPACITY_KEYS, Network, prepare
from flowkeel.networks.topology import MAX_SWITCHES
from flowkeel.report import Dpid
from flowkeel.settings import Settings
from flowkeel.sources import read_topology

MIN_LIMIT_BPS, MAX_LIMIT_BPS = 10**4, 10**10
MAX_QUEUE_MS = 1000

RawLimit = dict[str, Any]
"""A `[[limits]]` table."""


def _node_name(name: str, info: ValidationInfo) -> str:
    if info.data.get("exact_names"):
        if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_-]{0,63}", name):
            raise InputError(f"{name[:70]!r} cannot name a node; use up to 64 letters, digits, _ and -")
        return name
    if not re.fullmatch(r"[a-z][a-z0-9]{0,7}", name := name.strip().lower()):
        raise InputError(f"{name[:50]!r} cannot name a node; use a letter and up to 7 more letters or digits")
    return name


def _address(text: str) -> str:
    return str(IPv4Interface(text if "/" in text else f"{text}/8"))


_Node = Annotated[str, AfterValidator(_node_name)]
_Port = Annotated[int, Field(ge=0, lt=0xFF00)]


class Wiring(Settings):
    """A topology written out. Each name in `links` that is not a host is a switch."""

    exact_names: bool = False
    """Names keep their letter case, and may be as long as in Mininet."""
    hosts: tuple[_Node, ...]
    links: tuple[tuple[_Node, _Node], ...]
    labels: dict[str, str] = Field(default_factory=dict)
    """What a topology file calls each switch."""
    addresses: dict[_Node, Annotated[str, AfterValidator(_address)]] = Field(default_factory=dict)
    macs: dict[_Node, Annotated[str, Field(pattern=r"^[0-9A-Fa-f]?[02468aceACE](:[0-9A-Fa-f]{1,2}){5}$")]] = (
        Field(default_factory=dict)
    )
    dpids: dict[_Node, Dpid] = Field(default_factory=dict)
    ports: tuple[tuple[_Port, _Port], ...] = ()
    """The two ports of each of `links`, if they are not simply counted up."""
    warnings: tuple[str, ...] = ()


class _Names:
    """Gives each link the names by which `[[limits]]` tells its two directions from parallel ones."""

    def __init__(self) -> None:
        self._seen: Counter[frozenset[str]] = Counter()

    def limits(
        self, a: str, b: str, there: Mapping[str, object], back: Mapping[str, object]
    ) -> Iterator[RawLimit]:
        self._seen[frozenset((a, b))] += 1
        number = self._seen[frozenset((a, b))]
        named = {f"{a}<->{b}": there} if there == back else {f"{a}->{b}": there, f"{b}->{a}": back}
        for name, options in named.items():
            if given := {key: value for key, value in options.items() if value}:
                yield {"links": f"{name}.{number}", **given}


def _rate(bps: float | None, link: str, keep_fast: bool) -> float | None:
    if bps and bps < MIN_LIMIT_BPS:
        raise InputError(f"the capacity of {link} is {bps:g} bit/s, and the least is 10k; write it like 10M")
    return bps if bps and (keep_fast or bps <= MAX_LIMIT_BPS) else None  # no emulated link is faster anyway


def _from_blueprint(blueprint: Blueprint, keep_fast: bool) -> tuple[dict[str, object], list[RawLimit]]:
    names, limits = _Names(), list[RawLimit]()
    for cable in blueprint.cables:
        there, back = (
            options._replace(
                rate=(rate := _rate(options.rate, f"{cable.a} - {cable.b}", keep_fast)),
                queue_ms=rate and options.queue_ms and min(options.queue_ms, MAX_QUEUE_MS),
            )._asdict()
            for options in (cable.from_a, cable.from_b)
        )
        limits += names.limits(cable.a, cable.b, there, back)
    return {
        "exact_names": True,
        "hosts": list(blueprint.hosts),
        "links": [(cable.a, cable.b) for cable in blueprint.cables],
        "ports": [(cable.port_a, cable.port_b) for cable in blueprint.cables],
        "addresses": {name: host.address for name, host in blueprint.hosts.items()},
        "macs": {name: host.mac for name, host in blueprint.hosts.items() if host.mac},
        "dpids": datapaths.given_by(blueprint),
        "warnings": blueprint.warnings,
    }, limits


def _from_network(
    network: Network, keep_fast: bool, delays: bool
) -> tuple[dict[str, object], list[RawLimit]]:
    """Switch sN is the Nth node, and has host hN on it."""
    if delays and network.unit != "ms":
        raise InputError(
            f"emulate_latency needs latencies or coordinates, but its distances are in {network.unit}"
        )
    numbers = range(1, len(network.names) + 1)
    links, names, limits = [(f"h{number}", f"s{number}") for number in numbers], _Names(), list[RawLimit]()
    for link in (link for link in network.links if link.a != link.b):
        links.append((f"s{link.a + 1}", f"s{link.b + 1}"))
        called = f"{network.names[link.a]} - {network.names[link.b]}"
        there, back = (
            {"rate": _rate(bps, called, keep_fast), "delay_ms": delays and round(link.latency, 3)}
            for bps in (link.capacity_bps, link.reverse_bps or link.capacity_bps)
        )
        limits += names.limits(*links[-1], there, back)
    labels = {f"s{number}": name for number, name in zip(numbers, network.names, strict=True)}
    return {"hosts": [f"h{number}" for number in numbers], "links": links, "labels": labels}, limits


def from_source(
    spec: str, with_matrix: bool, emulate_latency: bool
) -> tuple[dict[str, object], list[RawLimit]]:
    """A scenario's `topology` table, and the limits that the file gives its links.

    Beside a matrix every capacity counts, because Mininet then runs the network scaled down.
    """
    graph = read_topology(spec)
    with naming(spec):
        if len(graph) > MAX_SWITCHES:
            raise InputError(f"it has {len(graph):,} nodes; the testbed's limit is {MAX_SWITCHES:,}")
        if "blueprint" in graph.graph:
            return _from_blueprint(graph.graph["blueprint"], with_matrix)
        keys = (*CAPACITY_KEYS, sndlib.CAPACITY_KEY) if with_matrix else CAPACITY_KEYS
        return _from_network(prepare(graph, capacity_keys=keys), with_matrix, emulate_latency)
