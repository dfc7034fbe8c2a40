"""What goes into the core and what comes out of it, free of OpenFlow's encoding."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from controller.graph import Link
from controller.strategy import FlowKey

COOKIE_MASK = 0xFFFF << 48
COOKIE_MARK = 0xF10E << 48
"""The top of the cookie of every flow rule of ours. Rules without it are never touched."""
COOKIE_INGRESS = 1 << 47
COOKIE_EGRESS = 1 << 46
"""These mark a flow's first and last rules, so that its path can be read back from the switches."""
COOKIE_SERIAL = COOKIE_EGRESS - 1


def flow_cookie(rule_cookie: int) -> int:
    """The part of a cookie that all the rules of one flow share."""
    return rule_cookie & ~(COOKIE_INGRESS | COOKIE_EGRESS)


class Endpoint(NamedTuple):
    """A port of a switch."""

    switch: int
    port: int


def sender(link: Link) -> Endpoint:
    """The port by which packets enter a link."""
    return Endpoint(link.switch, link.port)


def receiver(link: Link) -> Endpoint:
    """The port at which packets leave a link."""
    return Endpoint(link.peer, link.peer_port)


class Port(NamedTuple):
    """What a switch says of one of its ports."""

    number: int
    mac: str
    up: bool


class Rule(NamedTuple):
    """A flow's rule on one switch: its packets that come in at `in_port` leave by `out_port`."""

    key: FlowKey
    in_port: int
    out_port: int
    cookie: int


# From the switches


class SwitchUp(NamedTuple):
    """A switch has connected, and has listed its ports and rules."""

    switch: int
    ports: Sequence[Port]
    rules: Sequence[Rule] = ()
    """Our flow rules that it already holds."""


class SwitchDown(NamedTuple):
    """A switch's connection has closed."""

    switch: int


class PortChange(NamedTuple):
    """A port has come up, gone down, or been added or removed."""

    switch: int
    port: Port


class PacketIn(NamedTuple):
    """A switch has sent up a frame that arrived at `port`."""

    switch: int
    port: int
    frame: bytes


class BarrierDone(NamedTuple):
    """A switch has done all that was sent to it before the barrier with this token."""

    switch: int
    token: int


class PortCounts(NamedTuple):
    """A switch's answer to AskPortCount."""

    switch: int
    received: Mapping[int, int]
    """Packets received, by port."""


class RuleRemoved(NamedTuple):
    """A flow's first rule has idled out or been deleted."""

    switch: int
    cookie: int


class RuleRefused(NamedTuple):
    """A switch did not take a rule, most often because its table is full."""

    switch: int
    cookie: int
    cause: str


class Tick(NamedTuple):
    """Sent about ten times a second."""


Input = (
    SwitchUp
    | SwitchDown
    | PortChange
    | PacketIn
    | BarrierDone
    | PortCounts
    | RuleRemoved
    | RuleRefused
    | Tick
)


# To the switches


class RuleChange(NamedTuple):
    """A `modify` keeps the rule's counters and age, so an NMS sees no jump when a flow moves."""

    switch: int
    action: Literal["add", "modify", "delete"]
    rule: Rule
    idle_timeout_s: int = 0


class PacketOut(NamedTuple):
    """Send a frame out of these ports."""

    switch: int
    ports: Sequence[int]
    frame: bytes


class Barrier(NamedTuple):
    """Ask a switch to confirm that it has done all that was sent to it so far."""

    switch: int
    token: int


class AskPortCount(NamedTuple):
    """Ask how many packets a port has received."""

    switch: int
    port: int


class Disconnect(NamedTuple):
    """Close a switch's connection, and log why."""

    switch: int
    reason: str


Output = RuleChange | PacketOut | Barrier | AskPortCount | Disconnect
