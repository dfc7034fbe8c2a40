"""The rules and groups by which switches forward on their own, free of OpenFlow's encoding."""

from typing import Literal, NamedTuple

IN_PORT, CONTROLLER, LOCAL = 0xFFFFFFF8, 0xFFFFFFFD, 0xFFFFFFFE
"""OpenFlow's reserved ports. LOCAL is the switch's own interface."""
MAX_PROTECTED_PORT = 2**13 - 1
"""A group's id holds the numbers of its two ports."""

TAG_VLAN = 4095
"""IEEE 802.1Q reserves this id, so no host uses it. Our tags have it, and differ in their priority bits."""
DETOUR_TAG, FLOOD_TAG = 0, 1

BASE_MARK = 0xF10F << 48
"""The top of an entry's cookie. Below it are the number of the writing that it is part of, and the flags."""
SENDS_COPY, AT_TRUNK, AT_SEGMENT, AT_OPEN_PORT, NAMES_PORT, NAMES_HOST = (1 << bit for bit in range(6))
FLAGS = 0xFF


class Failover(NamedTuple):
    """A fast-failover group: out by `port`, or else by `backup`."""

    port: int
    backup: int
    bounces: bool
    """Whether the packet came in by `backup`. OpenFlow has an action of its own for sending it back."""
    tunnel: str = ""
    """For a broadcast, the address that it takes on its detour. Any other packet gets DETOUR_TAG."""


class Action(NamedTuple):
    """One thing that an entry does with a packet."""

    kind: Literal["output", "group", "tag", "untag", "address"]
    value: int | str | Failover = 0
    """The port, the group, the tag, nothing, or the new destination."""


class Marks(NamedTuple):
    """Some bits of what one table tells the later ones about a packet."""

    value: int
    mask: int


class Fields(NamedTuple):
    """What an entry matches. None matches anything."""

    in_port: int | None = None
    marks: Marks | None = None
    eth_dst: str | None = None
    to_group: bool | None = None
    eth_src: str | None = None
    eth_type: int | None = None
    tag: int | None = None


class Entry(NamedTuple):
    """A rule that does not belong to one flow. It acts, sets marks, and goes on to a later table or ends."""

    table: int
    priority: int
    fields: Fields = Fields()
    actions: tuple[Action, ...] = ()
    marks: Marks | None = None
    goto: int | None = None
    flags: int = 0
