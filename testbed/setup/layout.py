"""A topology with the ports, interface names, addresses and datapath ids that the testbed gives it."""

import re
from collections import Counter
from ipaddress import IPv4Address
from typing import NamedTuple

import networkx as nx

from flowkeel.errors import InputError, suggest
from flowkeel.networks import topology
from flowkeel.networks.topology import MAX_SWITCHES, Topology
from testbed.setup.scenario import Wiring

FIRST_ADDRESS = IPv4Address("10.0.0.1")


class Direction(NamedTuple):
    """One direction of a cable."""

    src: str
    src_port: int
    dst: str
    dst_port: int

    def reverse(self) -> "Direction":
        """The other direction of the same cable."""
        return Direction(self.dst, self.dst_port, self.src, self.src_port)

    @property
    def src_interface(self) -> str:
        """The name that Mininet gives the sending interface."""
        return f"{self.src}-eth{self.src_port}"


def _from_wiring(wiring: Wiring) -> Topology:
    ends = Counter(name for link in wiring.links for name in link)
    hosts = dict.fromkeys(wiring.hosts)
    for a, b in wiring.links:
        if a == b or (a in hosts and b in hosts):
            raise InputError(f"the link {a}-{b} must join two switches, or a switch and a host")
    for host in hosts:
        if ends[host] != 1:
            raise InputError(f"the host {host} has {ends[host]} links; give it exactly one")
    switches = sorted((name for name in ends if name not in hosts), key=lambda name: (len(name), name))
    if "lo" in switches:
        raise InputError("a switch cannot be named lo, which is the loopback interface")
    if len(switches) > MAX_SWITCHES:
        raise InputError(f"there are {len(switches):,} switches; the limit is {MAX_SWITCHES:,}")
    return Topology(tuple(switches), tuple(hosts), wiring.links)


class Layout:
    """Numbers a topology's switches, hosts and ports, in the same way for every back end."""

    def __init__(self, spec: str | Wiring) -> None:
        found = topology.built_in(spec) if isinstance(spec, str) else _from_wiring(spec)
        self.dpids = {name: number for number, name in enumerate(found.switches, 1)}
        self.addresses = {name: str(FIRST_ADDRESS + number) for number, name in enumerate(found.hosts)}
        next_port = Counter(found.switches)  # a switch's ports start at 1, a host's at 0
        self.cables: list[Direction] = []
        for a, b in found.links:
            self.cables.append(Direction(a, next_port[a], b, next_port[b]))
            next_port.update((a, b))
        self.directions = [direction for cable in self.cables for direction in (cable, cable.reverse())]
        self.trunks = [d for d in self.directions if d.src in self.dpids and d.dst in self.dpids]
        self.uplinks = {d.src: d for d in self.directions if d.src in self.addresses}
        self._between: dict[tuple[str, str], list[Direction]] = {}
        for direction in self.directions:
            self._between.setdefault((direction.src, direction.dst), []).append(direction)
        parts = nx.connected_components(nx.Graph(found.links))
        self.part_of = {name: number for number, part in enumerate(parts) for name in part}

    def label(self, direction: Direction) -> str:
        """`s2->s3`, with a number added for one of several parallel links."""
        parallel = self._between[direction.src, direction.dst]
        suffix = f".{parallel.index(direction) + 1}" if len(parallel) > 1 else ""
        return f"{direction.src}->{direction.dst}{suffix}"

    def select(self, name: str) -> list[Direction]:
        """Read `a->b`, `a<->b`, `trunks` or `all`.

        Parallel links are all included, unless one is named as in `a->b.2`.
        """
        if name in ("trunks", "all"):
            return self.trunks if name == "trunks" else self.directions
        match = re.fullmatch(r"(\w+)\s*(<->|->)\s*(\w+)(?:\.([1-9][0-9]{0,5}))?", name)
        if not match:
            raise InputError(f"cannot read {name!r}; write s1->s2, s1<->s2, trunks or all")
        src, arrow, dst, which = match.groups()
        found = self._between.get((src, dst), [])
        found = found[int(which) - 1 : int(which)] if which else found
        if not found:
            raise InputError(
                f"there is no link {name!r}; {suggest(name, (f'{a}->{b}' for a, b in self._between))}"
            )
        return found + [direction.reverse() for direction in found if arrow == "<->"]
