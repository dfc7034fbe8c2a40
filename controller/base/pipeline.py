"""The entries of the switches' tables. A packet that matches no flow's rule passes them in this order.

| Table | Matches | Does |
|---|---|---|
| PORTS | The input port | Marks what is at its other side |
| SOURCES | The sender | Copies ARP and the frames of unknown hosts to the controller; takes our tags off |
| HOSTS | The destination | Marks its place, or skips to GATES |
| NEW_FLOWS | IP from a host | Copies it to the controller, or hands it over |
| PATHS | The place | Sends it on, with a detour at hand |
| GATES, FLOOD | What is left | Floods it |
"""

from collections.abc import Iterator
from typing import NamedTuple

from controller import entries
from controller.base.flooding import Flooding, Side
from controller.base.paths import Step
from controller.entries import (
    CONTROLLER,
    DETOUR_TAG,
    FLOOD_TAG,
    IN_PORT,
    MAX_PROTECTED_PORT,
    SENDS_COPY,
    Action,
    Entry,
    Failover,
    Fields,
    Marks,
)
from controller.topology.frames import ETH_ARP, ETH_IPV4, ETH_IPV6

PORTS, SOURCES, HOSTS, NEW_FLOWS, PATHS, GATES, FLOOD = range(7)
OWN_PORT = 1 << 40
"""A place's label with this bit is the number of one of the switch's own ports."""

_FROM_HOST, _FROM_SEGMENT, _MAY_FLOOD, _DETOURED, _FLOODED = (1 << bit for bit in range(5))
_LABEL_SHIFT, _LABEL = 8, (2**41 - 1) << 8
_SIDE_MARKS = {Side.HOSTS: _FROM_HOST, Side.CABLE: 0, Side.SEGMENT: _FROM_HOST | _FROM_SEGMENT}
_SIDE_FLAGS = {Side.HOSTS: 0, Side.CABLE: entries.AT_TRUNK}
_UP, _UNTAG, _TAG_DETOUR = (Action("output", CONTROLLER),), (Action("untag"),), Action("tag", DETOUR_TAG)


class Whereabouts(NamedTuple):
    """What one switch knows of one host."""

    label: int
    ports: tuple[int, ...] = ()
    """Those of its ports that are on this switch."""
    on_segments: bool = False
    """Whether the switch has segments, where any host's frames may turn up."""


def _has(bits: int) -> Marks:
    return Marks(bits, bits)


def _for(label: int, bits: int = 0) -> Marks:
    return Marks(label << _LABEL_SHIFT | bits, _LABEL | bits)


def fixed(holds_new_flows: bool) -> Iterator[Entry]:
    """The entries that are the same on every switch."""
    detoured = Marks(_DETOURED, _DETOURED | _FROM_HOST)
    yield Entry(SOURCES, 40, Fields(tag=DETOUR_TAG), _UNTAG, detoured, HOSTS)
    yield Entry(SOURCES, 40, Fields(tag=FLOOD_TAG), _UNTAG, _has(_FLOODED), GATES)
    yield Entry(SOURCES, 30, Fields(marks=Marks(0, _FROM_HOST)), goto=HOSTS)
    yield Entry(SOURCES, 25, Fields(eth_type=ETH_ARP), _UP, goto=HOSTS, flags=SENDS_COPY)
    yield Entry(SOURCES, 0, actions=_UP, goto=HOSTS, flags=SENDS_COPY)
    yield Entry(HOSTS, 0, goto=GATES)
    for eth_type in (ETH_IPV4, ETH_IPV6):
        entry = Entry(NEW_FLOWS, 10, Fields(marks=_has(_FROM_HOST), eth_type=eth_type), _UP)
        yield entry if holds_new_flows else entry._replace(goto=PATHS, flags=SENDS_COPY)
    yield Entry(NEW_FLOWS, 0, goto=PATHS)
    # The switch before knew this frame's host, so our entry for it is on its way.
    yield Entry(GATES, 40, Fields(marks=Marks(0, _FROM_HOST | _FLOODED), to_group=False), _UP)


def for_host(mac: str, known: Whereabouts) -> Iterator[Entry]:
    """The way to a host, and an end to the copies of its frames."""
    yield Entry(HOSTS, 10, Fields(eth_dst=mac), marks=_for(known.label), goto=NEW_FLOWS)
    for port in known.ports:
        yield Entry(SOURCES, 20, Fields(port, eth_src=mac), goto=HOSTS, flags=entries.NAMES_HOST)
    if known.on_segments:
        yield Entry(SOURCES, 15, Fields(marks=_has(_FROM_SEGMENT), eth_src=mac), goto=HOSTS)


def for_place(label: int, step: Step, has_groups: bool) -> Iterator[Entry]:
    """The way to a place. `paths` explains the detours."""
    port, backup, onward = step.port, step.backup, Action("output", step.port)
    # On a segment, a packet at this port is for another switch. On a cable, it is on its way down a detour.
    back = () if step.segment else (_TAG_DETOUR, Action("output", backup or IN_PORT))
    yield Entry(PATHS, 30, Fields(port, _for(label)), back)
    if not step.is_last:
        yield Entry(PATHS, 20, Fields(marks=_for(label, _DETOURED)), (_TAG_DETOUR, onward))
    if backup and has_groups and max(port, backup) <= MAX_PROTECTED_PORT:
        onward = Action("group", Failover(port, backup, bounces=False))
        yield Entry(PATHS, 15, Fields(backup, _for(label)), (Action("group", Failover(port, backup, True)),))
    yield Entry(PATHS, 10, Fields(marks=_for(label)), (onward,))


def _spread(flooding: Flooding, in_port: int | None, but: int | None, has_groups: bool) -> Iterator[Action]:
    for port in sorted(flooding.sends - {but}):
        if port == in_port:
            yield Action("output", IN_PORT)
        elif port in flooding.backups and has_groups:
            backup, address = flooding.backups[port]
            yield Action("group", Failover(port, backup, backup == in_port, address))
        else:
            yield Action("output", port)


def _outputs(ports: frozenset[int] | set[int]) -> tuple[Action, ...]:
    return tuple(Action("output", port) for port in sorted(ports))


def for_flooding(flooding: Flooding, has_groups: bool) -> Iterator[Entry]:
    """The broadcast tree with its tunnels, and the last step to the switch's own hosts."""
    for port, side in flooding.sides.items():
        if side is Side.HOSTS:
            yield Entry(PATHS, 10, Fields(marks=_for(OWN_PORT | port)), (Action("output", port),))
    for port, mac in flooding.echoes:
        yield Entry(GATES, 30, Fields(port, eth_src=mac))
    for mac, ports in flooding.gates_of.items():
        yield Entry(GATES, 20, Fields(marks=_has(_MAY_FLOOD), eth_src=mac), _outputs(ports), goto=FLOOD)
    yield Entry(GATES, 10, Fields(marks=_has(_MAY_FLOOD)), _outputs(flooding.gates), goto=FLOOD)

    for port in {backup for backup, _ in flooding.backups.values() if has_groups} & flooding.accepts:
        yield Entry(FLOOD, 20, Fields(port, to_group=True), tuple(_spread(flooding, port, port, has_groups)))
    yield Entry(FLOOD, 10, Fields(to_group=True), tuple(_spread(flooding, None, None, has_groups)))
    # The tag keeps the frame a flood at switches that have already learnt of its host, or it would double.
    cables = {port for port in flooding.sends if flooding.sides.get(port) is Side.CABLE}
    tagged = (Action("tag", FLOOD_TAG), *_outputs(cables)) if cables else ()
    yield Entry(FLOOD, 10, Fields(to_group=False), _outputs(flooding.sends - cables) + tagged)

    for address, port in flooding.tunnels.items():
        yield Entry(HOSTS, 20, Fields(marks=Marks(0, _FROM_HOST), eth_dst=address), (Action("output", port),))
    for address, (in_port, port) in flooding.tunnel_ends.items():
        actions = Action("address", "ff:ff:ff:ff:ff:ff"), *_spread(flooding, in_port, port, has_groups)
        fields = Fields(marks=Marks(0, _FROM_HOST), eth_dst=address)
        yield Entry(HOSTS, 20, fields, actions if port in flooding.accepts else ())


def for_ports(flooding: Flooding) -> Iterator[Entry]:
    """The entries that lead into all the others. Without them, every frame goes to the controller."""
    for port, side in flooding.sides.items():
        is_open = port in flooding.accepts
        flags = _SIDE_FLAGS.get(side, entries.AT_TRUNK | entries.AT_SEGMENT) | entries.AT_OPEN_PORT * is_open
        entry = Entry(PORTS, 10, Fields(port), flags=entries.NAMES_PORT | flags)
        if side in _SIDE_MARKS:
            entry = entry._replace(marks=Marks(_SIDE_MARKS[side] | _MAY_FLOOD * is_open, 0xFF), goto=SOURCES)
        yield entry
