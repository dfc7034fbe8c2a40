"""A network that was drawn up for Mininet, with its own hosts, addresses, ports and link options."""

import re
from collections import Counter
from collections.abc import Mapping
from ipaddress import IPv4Interface
from typing import Any, NamedTuple

from flowkeel.errors import InputError, naming
from flowkeel.networks.formats.builder import Builder
from flowkeel.units import parse_rate

_MS_PER_UNIT = {
    "s": 1e3,
    "sec": 1e3,
    "ms": 1.0,
    "msec": 1.0,
    "us": 1e-3,
    "usec": 1e-3,
    "": 1e-3,
}  # as tc reads them
_FRAME_BITS = 8 * 1514


class HostOptions(NamedTuple):
    """A host's address with its prefix length, and its MAC address if it was given one."""

    address: str
    mac: str | None


class LinkOptions(NamedTuple):
    """What Mininet's TCLink would do to one direction. The fields are those of a scenario's limits."""

    rate: float | None = None
    queue_ms: float | None = None
    delay_ms: float | None = None
    jitter_ms: float | None = None
    loss_percent: float | None = None


class Cable(NamedTuple):
    """A link between two ports, with the options of the direction from `a` and of that from `b`."""

    a: str
    b: str
    port_a: int
    port_b: int
    from_a: LinkOptions
    from_b: LinkOptions


def _number(value: object, key: str, most: float) -> float:
    try:
        number = float(str(value).strip().removesuffix("%").replace(",", "."))
    except ValueError:
        number = -1
    if not 0 <= number <= most:
        raise InputError(f"{key} is {str(value)[:50]!r}; give a number from 0 to {most:g}")
    return number


def _milliseconds(value: object, key: str) -> float:
    match = re.fullmatch(
        r"(\d+(?:[.,]\d*)?(?:e[+-]?\d+)?|\.\d+)\s*([a-z]*?)(?:(?<=ec)s)?", str(value).strip().lower()
    )
    if not match or match[2] not in _MS_PER_UNIT:
        raise InputError(f"{key} is {str(value)[:50]!r}; write a time with its unit, such as 5ms")
    return _number(match[1], key, 1e12) * _MS_PER_UNIT[match[2]]


def _link_options(given: Mapping[str, Any]) -> LinkOptions:
    options = {key: value for key, value in given.items() if value not in (None, "")}
    megabits = _number(options.get("bw", 0), "bw", 1e9)
    rate = parse_rate(megabits * 1e6) if megabits else None
    packets = _number(options.get("max_queue_size", 0), "max_queue_size", 1e9)
    return LinkOptions(
        rate,
        1000 * packets * _FRAME_BITS / rate if rate and packets else None,
        _milliseconds(options["delay"], "delay") if "delay" in options else None,
        _milliseconds(options["jitter"], "jitter") if "jitter" in options else None,
        _number(options["loss"], "loss", 100) if "loss" in options else None,
    )


class Blueprint:
    """Readers fill one in, in the order in which Mininet would build it, and then call `describe`."""

    def __init__(self) -> None:
        self.hosts: dict[str, HostOptions] = {}
        self.switches: dict[str, int | None] = {}
        """Each switch's datapath id, if it has one or its name holds a number."""
        self.cables: list[Cable] = []
        self.warnings: list[str] = []
        self._ports: Counter[str] = Counter()

    def _claim(self, name: object) -> str:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"a node is named {name!r:.50}; give each a name such as s1")
        if name in self.hosts or name in self.switches:
            raise InputError(f"two nodes are named {name!r}; rename one")
        return name

    def add_host(self, name: object, options: Mapping[str, Any], default_address: str) -> None:
        """Add a host. Like Mininet, this gives an address with no prefix length that of 8."""
        given = str(options.get("ip") or default_address).strip()
        try:
            address = IPv4Interface(given if "/" in given else f"{given}/8")
        except ValueError:
            raise InputError(f"the host {name} has the ip {given[:50]!r}; write it like 10.0.0.1/8") from None
        mac = str(options["mac"]) if options.get("mac") else None
        self.hosts[self._claim(name)] = HostOptions(str(address), mac)

    def add_switch(self, name: object, options: Mapping[str, Any]) -> None:
        """Add a switch, whose datapath id is its option `dpid` or else the first number in its name."""
        name, given = self._claim(name), str(options.get("dpid") or "").replace(":", "").strip()
        if given and not re.fullmatch(r"(0x)?[0-9a-f]{1,16}", given.lower()):
            raise InputError(
                f"the switch {name} has the dpid {given[:50]!r}; give up to 16 hexadecimal digits"
            )
        number = re.search(r"[0-9]{1,18}", name)
        self.switches[name] = int(given, 16) if given else int(number.group()) if number else None
        self._ports[name] = 1

    def add_link(self, a: str, b: str, options: Mapping[str, Any]) -> None:
        """Add a link with the options of Mininet's `addLink`. Ports that it does not give are counted up."""
        ports, directions = [], []
        with naming(f"the link {a} - {b}"):
            for side, end in enumerate((a, b), 1):
                if end not in self.hosts and end not in self.switches:
                    raise InputError(f"{end!r:.50} is not one of the nodes")
                ports.append(
                    int(_number(options.get(f"port{side}", self._ports[end]), f"port{side}", 65_279))
                )
                self._ports[end] += 1
                directions.append(_link_options({**(options.get(f"params{side}") or {}), **options}))
        self.cables.append(Cable(a, b, ports[0], ports[1], directions[0], directions[1]))

    def describe(self, builder: Builder) -> None:
        """Give `builder` the switches and the links between them, and keep the rest for the testbed."""
        if not self.switches:
            raise InputError("it has no switch; add one")
        trunks = [cable for cable in self.cables if cable.a in self.switches and cable.b in self.switches]
        has_delays = any(cable.from_a.delay_ms or cable.from_b.delay_ms for cable in trunks)
        for switch in self.switches:
            builder.node(switch, {})
        for cable in trunks:
            mean_ms = ((cable.from_a.delay_ms or 0) + (cable.from_b.delay_ms or 0)) / 2
            builder.link(
                cable.a,
                cable.b,
                {"latency_ms": mean_ms if has_delays else None, "capacity": cable.from_a.rate},
            )
        builder.warnings += self.warnings
        builder.extras["blueprint"] = self
