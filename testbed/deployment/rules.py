"""Asks the switches themselves whether flows have got paths of their own, and ends those flows."""

import re
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor

from controller.graph import Graph, Link
from controller.messages import COOKIE_INGRESS
from testbed.deployment.probes import UDP_PORT, FirstPacket
from testbed.setup.layout import Layout
from testbed.system import tools

_OFCTL = "ovs-ofctl", "-O", "OpenFlow13", "--no-names"
_PROBES = f"table=0,udp,tp_dst={UDP_PORT}"


def _on_each(switches: Iterable[str], command: str, match: str) -> list[str]:
    """Each switch's answer. Calls go side by side, since each waits for several rounds of Open vSwitch."""
    with ThreadPoolExecutor(16) as threads:
        return list(threads.map(lambda switch: tools.call([*_OFCTL, command, switch, match]), switches))


def delete_first_rules(switches: Iterable[str]) -> None:
    """Delete the first rule of each flow that starts at these switches. Its controller then ends the flow."""
    first = f"cookie={COOKIE_INGRESS:#x}/{COOKIE_INGRESS:#x}"
    _on_each(switches, "del-flows", f"{_PROBES},{first}")


def with_own_path(layout: Layout, packets: Iterable[FirstPacket]) -> list[FirstPacket]:
    """The packets that arrived, and whose flow has a rule on just the switches of its first shortest path.

    Any other was lost, or took a base path, or went a way that the prediction does not describe.
    """
    ids, holders = layout.dpids, defaultdict[int, set[int]](set)
    for dpid, listing in zip(ids.values(), _on_each(ids, "dump-flows", _PROBES), strict=True):
        for port in re.findall(r"\btp_src=(\d+)", listing):
            holders[int(port)].add(dpid)
    graph = Graph(Link(ids[d.src], d.src_port, ids[d.dst], d.dst_port) for d in layout.trunks)
    dpids = list(ids.values())

    def is_in_place(packet: FirstPacket) -> bool:
        src, dst = (dpids[end] for end in packet.pair)
        return holders[packet.src_port] == {src, *(link.peer for link in graph.paths(src, dst)[0])}

    return [packet for packet in packets if packet.arrived_at is not None and is_in_place(packet)]
