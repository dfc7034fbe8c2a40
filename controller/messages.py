"""What goes into the core and what comes out of it, free of OpenFlow's encoding."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

from controller.entries import Entry, Failover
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
    backup: int = 0
    """The port for a detour while `out_port` is down, or 0."""


class Standing(NamedTuple):
    """What can be read back from the base entries that a switch holds."""

    cookies: frozenset[int] = frozenset()
    """Without their flags."""
    ports: Sequence[tuple[int, int]] = ()
    """Each port that has an entry, with the entry's flags."""
    hosts: Sequence[tuple[str, int]] = ()
    """Each host's MAC address and port."""


# From the switches


class SwitchUp(NamedTuple):
    """A switch has connected, and has listed its ports and rules."""

    switch: int
    ports: Sequence[Port]
    rules: Sequence[Rule] = ()
    """Our flow rules that it already holds."""
    standing: Standing = Standing()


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
    is_copy: bool = False
    """Whether the switch has forwarded the frame too."""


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
    """A flow's rule has idled out or been deleted."""

    switch: int
    cookie: int


class RuleRefused(NamedTuple):
    """A switch did not take a rule, most often because its table is full."""

    switch: int
    cookie: int
    cause: str


class EntryRefused(NamedTuple):
    """A switch did not take a base entry, or a group. A group has no cookie."""

    switch: int
    cookie: int | None
    cause: str


class RulesListed(NamedTuple):
    """A switch's answer to AskRules."""

    switch: int
    rules: Iterable[Rule]
    """They may be parsed only as they are read, so read them once."""
    standing: Standing
    length: int = 0
    """How many rules and entries the switch has listed."""


class RoleAnswer(NamedTuple):
    """A switch's answer to AskRole."""

    switch: int
    token: int
    is_granted: bool
    generation: int | None = None
    """That of the latest master, if there ever was one. A refusal does not tell."""


class Demoted(NamedTuple):
    """A switch refused a message, because another controller has become its master in our place."""

    switch: int
    cookie: int = 0
    """Of the rule, if the message had one."""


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
    | EntryRefused
    | RulesListed
    | RoleAnswer
    | Demoted
    | Tick
)


# To the switches


class RuleChange(NamedTuple):
    """A `modify` keeps the rule's counters and age, so an NMS sees no jump when a flow moves."""

    switch: int
    action: Literal["add", "modify", "delete"]
    rule: Rule
    idle_timeout_s: int = 0


class Pass(NamedTuple):
    """For a while, let a flow's packets from this port take the base path, and send up no copy."""

    switch: int
    port: int
    key: FlowKey


class EntryChange(NamedTuple):
    """An `add` replaces an entry that has the same table, priority and fields."""

    switch: int
    action: Literal["add", "delete"]
    entry: Entry
    cookie: int


class Sweep(NamedTuple):
    """Delete the base entries that have this cookie, whatever their flags."""

    switch: int
    cookie: int


class AddGroup(NamedTuple):
    """A group's id says all that it does, so it is never changed, and it does no harm if it exists."""

    switch: int
    group: Failover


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


class AskRules(NamedTuple):
    """Ask a switch to list our flows' rules, our base entries, or both."""

    switch: int
    which: Literal["flows", "base", "both"] = "both"


class AskRole(NamedTuple):
    """Ask to be a switch's master, which it refuses if it has seen a later generation.

    With no generation, ask to be one of its equal controllers.
    """

    switch: int
    token: int
    generation: int | None = None


class Disconnect(NamedTuple):
    """Close a switch's connection, and log why."""

    switch: int
    reason: str


Request = (
    RuleChange
    | Pass
    | EntryChange
    | Sweep
    | AddGroup
    | PacketOut
    | Barrier
    | AskPortCount
    | AskRules
    | AskRole
)
Output = Request | Disconnect
