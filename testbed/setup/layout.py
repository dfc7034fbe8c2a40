"""A topology with the ports, interface names, addresses and datapath ids that the testbed gives it."""

import re
import zlib
from collections import Counter
from collections.abc import Iterable
from ipaddress import IPv4Address, IPv4Interface
from typing import NamedTuple

import networkx as nx

from flowkeel.errors import InputError, suggest
from flowkeel.networks import datapaths, topology
from flowkeel.networks.topology import MAX_SWITCHES, Topology
from flowkeel.units import format_dpid
from testbed.setup.wiring import Wiring

FIRST_ADDRESS = IPv4Address("10.0.0.1")
MAX_INTERFACE_NAME = 15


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
        """The sending interface, named as Mininet would unless that is too long for Linux."""
        name = f"{self.src}-eth{self.src_port}"
        return name if len(name) <= MAX_INTERFACE_NAME else f"{self.src[:6]}-{zlib.crc32(name.encode()):08x}"


def _each_once(values: Iterable[object], what: str) -> None:
    if twice := [value for value, uses in Counter(values).items() if uses > 1]:
        raise InputError(f"two {what} {twice[0]}; change one")


def _from_wiring(wiring: Wiring) -> Topology:
    ends = Counter(name for link in wiring.links for name in link)
    hosts = dict.fromkeys(wiring.hosts)
    for a, b in wiring.links:
        if a == b or (a in hosts and b in hosts):
            raise InputError(f"the link {a}-{b} must join two switches, or a switch and a host")
    for host in hosts:
        if ends[host] != 1:
            raise InputError(
                f"the host {host} has {ends[host]} links; give it exactly one, as the testbed runs no routers"
            )
    switches = datapaths.in_order(name for name in ends if name not in hosts)
    if "lo" in switches:
        raise InputError("a switch cannot be named lo, which is the loopback interface")
    if too_long := [name for name in switches if len(name) > MAX_INTERFACE_NAME]:
        raise InputError(
            f"the switch name {too_long[0]} has over {MAX_INTERFACE_NAME} characters; shorten it"
        )
    _each_once((name.lower() for name in (*switches, *hosts)), "nodes are named, in some letter case,")
    if wiring.ports and len(wiring.ports) != len(wiring.links):
        raise InputError("ports: give one pair of ports for each link")
    if len(switches) > MAX_SWITCHES:
        raise InputError(f"there are {len(switches):,} switches; the limit is {MAX_SWITCHES:,}")
    return Topology(tuple(switches), tuple(hosts), wiring.links)


class Layout:
    """Numbers a topology's switches, hosts and ports, in the same way for every back end."""

    def __init__(self, spec: str | Wiring) -> None:
        found = topology.built_in(spec) if isinstance(spec, str) else _from_wiring(spec)
        given = Wiring(hosts=(), links=()) if isinstance(spec, str) else spec
        self.dpids = datapaths.number(found.switches, given.dpids)
        self.interfaces = {
            name: IPv4Interface(given.addresses.get(name, f"{FIRST_ADDRESS + number}/8"))
            for number, name in enumerate(found.hosts)
        }
        """Each host's address with its prefix length."""
        self.addresses = {name: str(interface.ip) for name, interface in self.interfaces.items()}
        self.macs = {
            name: ":".join(part.zfill(2) for part in given.macs[name].lower().split(":"))
            if name in given.macs
            else (0x02 << 40 | number).to_bytes(6).hex(":")
            for number, name in enumerate(found.hosts, 1)
        }
        self.labels = given.labels
        self._spellings = {name.lower(): name for name in (*found.switches, *found.hosts)}
        next_port = Counter(found.switches)  # a switch's ports start at 1, a host's at 0
        self.cables: list[Direction] = []
        for index, (a, b) in enumerate(found.links):
            port_a, port_b = given.ports[index] if given.ports else (next_port[a], next_port[b])
            self.cables.append(Direction(a, port_a, b, port_b))
            next_port.update((a, b))
        self.directions = [direction for cable in self.cables for direction in (cable, cable.reverse())]
        _each_once(self.addresses.values(), "hosts have the address")
        _each_once(self.macs.values(), "hosts have the MAC address")
        _each_once(map(format_dpid, self.dpids.values()), "switches have the datapath id")
        _each_once((f"port {d.src_port} of {d.src}" for d in self.directions), "links end at")
        if zero := next((d.src for d in self.directions if d.src in self.dpids and not d.src_port), None):
            raise InputError(f"a link ends at port 0 of the switch {zero}, whose ports count from 1")
        self.trunks = [d for d in self.directions if d.src in self.dpids and d.dst in self.dpids]
        self.uplinks = {d.src: d for d in self.directions if d.src in self.addresses}
        self._between: dict[tuple[str, str], list[Direction]] = {}
        for direction in self.directions:
            self._between.setdefault((direction.src, direction.dst), []).append(direction)
        parts = nx.connected_components(nx.Graph(found.links))
        self.part_of = {name: number for number, part in enumerate(parts) for name in part}

    def spell(self, name: str) -> str:
        """A node's name as the topology has it, since a scenario may give it in any letter case."""
        return self._spellings.get(name.lower(), name)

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
        match = re.fullmatch(r"([\w-]+?)\s*(<->|->)\s*([\w-]+)(?:\.([1-9][0-9]{0,5}))?", name)
        if not match:
            raise InputError(f"cannot read {name!r}; write s1->s2, s1<->s2, trunks or all")
        src, arrow, dst, which = match.groups()
        found = self._between.get((self.spell(src), self.spell(dst)), [])
        found = found[int(which) - 1 : int(which)] if which else found
        if not found:
            raise InputError(
                f"there is no link {name!r}; {suggest(name, (f'{a}->{b}' for a, b in self._between))}"
            )
        return found + [direction.reverse() for direction in found if arrow == "<->"]
