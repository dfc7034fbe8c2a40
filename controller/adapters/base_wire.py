"""Packs base entries and groups as OpenFlow 1.3, and reads back what a switch lists."""

import struct
from collections.abc import Iterable
from functools import lru_cache

from os_ken.ofproto import ofproto_v1_3 as ofp

from controller import entries
from controller.entries import DETOUR_TAG, FLAGS, IN_PORT, TAG_VLAN, Action, Entry, Failover, Fields
from controller.messages import AddGroup, EntryChange, Standing, Sweep
from flowkeel.serving.ofparse import RuleStats, exact_fields

_FLOW_MOD = struct.Struct("!BBHI QQBBHHHIIIH2x")
_GROUP_MARK, _PORT_BITS = 0xA << 28, 13
_GROUP_BIT = bytes.fromhex("010000000000")


def _mac(text: str) -> bytes:
    return bytes.fromhex(text.replace(":", ""))


def group_id(group: Failover) -> int:
    """The same for every controller, so that rules can be read back without their groups."""
    kind = 2 * bool(group.tunnel) + group.bounces
    return _GROUP_MARK | (kind << _PORT_BITS | group.port) << _PORT_BITS | group.backup


def group_ports(number: int) -> tuple[int, int] | None:
    """The port and the backup port of a group of ours."""
    ports = divmod(number % 4**_PORT_BITS, 2**_PORT_BITS)
    return ports if number >> 28 << 28 == _GROUP_MARK else None


def match(fields: bytes) -> bytes:
    """A match of packed fields."""
    return struct.pack("!HH", ofp.OFPMT_OXM, 4 + len(fields)) + fields + bytes(-(4 + len(fields)) % 8)


def goto(table: int) -> bytes:
    """The instruction to go on in a later table."""
    return struct.pack("!HHB3x", ofp.OFPIT_GOTO_TABLE, 8, table)


def flow_mod(
    command: int,
    table: int,
    priority: int,
    body: bytes,
    cookie: int = 0,
    mask: int = 0,
    hard_timeout_s: int = 0,
) -> bytes:
    """`body` is the match and the instructions."""
    head = _FLOW_MOD.pack(
        ofp.OFP_VERSION, ofp.OFPT_FLOW_MOD, _FLOW_MOD.size + len(body), 0,
        cookie, mask, table, command, 0, hard_timeout_s, priority,
        ofp.OFP_NO_BUFFER, ofp.OFPP_ANY, ofp.OFPG_ANY, 0,
    )  # fmt: skip
    return head + body


def _match(fields: Fields) -> bytes:
    packed = b""
    if fields.in_port is not None:
        packed += struct.pack("!II", ofp.OXM_OF_IN_PORT, fields.in_port)
    if fields.marks:
        packed += struct.pack("!IQQ", ofp.OXM_OF_METADATA_W, *fields.marks)
    if fields.eth_dst:
        packed += struct.pack("!I6s", ofp.OXM_OF_ETH_DST, _mac(fields.eth_dst))
    if fields.to_group is not None:
        packed += struct.pack("!I6s6s", ofp.OXM_OF_ETH_DST_W, _GROUP_BIT * fields.to_group, _GROUP_BIT)
    if fields.eth_src:
        packed += struct.pack("!I6s", ofp.OXM_OF_ETH_SRC, _mac(fields.eth_src))
    if fields.eth_type:
        packed += struct.pack("!IH", ofp.OXM_OF_ETH_TYPE, fields.eth_type)
    if fields.tag is not None:
        vlan = ofp.OFPVID_PRESENT | TAG_VLAN
        packed += struct.pack("!IH IB", ofp.OXM_OF_VLAN_VID, vlan, ofp.OXM_OF_VLAN_PCP, fields.tag)
    return match(packed)


def _set_field(field: int, value: bytes) -> bytes:
    return struct.pack("!HHI8s", ofp.OFPAT_SET_FIELD, 16, field, value)


def _action(action: Action) -> bytes:
    kind, value = action
    if isinstance(value, Failover):
        return struct.pack("!HHI", ofp.OFPAT_GROUP, 8, group_id(value))
    if isinstance(value, str):
        return _set_field(ofp.OXM_OF_ETH_DST, _mac(value))
    if kind == "output":
        return struct.pack("!HHIH6x", ofp.OFPAT_OUTPUT, 16, value, ofp.OFPCML_NO_BUFFER)
    if kind == "untag":
        return struct.pack("!HH4x", ofp.OFPAT_POP_VLAN, 8)
    return (
        struct.pack("!HHH2x", ofp.OFPAT_PUSH_VLAN, 8, 0x8100)
        + _set_field(ofp.OXM_OF_VLAN_VID, (ofp.OFPVID_PRESENT | TAG_VLAN).to_bytes(2))
        + _set_field(ofp.OXM_OF_VLAN_PCP, value.to_bytes(1))
    )


@lru_cache(maxsize=1024)
def _body(entry: Entry) -> bytes:
    body, actions = _match(entry.fields), b"".join(map(_action, entry.actions))
    if actions:
        body += struct.pack("!HH4x", ofp.OFPIT_APPLY_ACTIONS, 8 + len(actions)) + actions
    if entry.marks:
        body += struct.pack("!HH4xQQ", ofp.OFPIT_WRITE_METADATA, 24, *entry.marks)
    return body + (goto(entry.goto) if entry.goto else b"")


def _group_mod(group: Failover) -> bytes:
    def bucket(watched: int, *actions: Action) -> bytes:
        packed = b"".join(map(_action, actions))
        return struct.pack("!HHII4x", 16 + len(packed), 0, watched, ofp.OFPG_ANY) + packed

    mark = Action("address", group.tunnel) if group.tunnel else Action("tag", DETOUR_TAG)
    body = struct.pack("!HBxI", ofp.OFPGC_ADD, ofp.OFPGT_FF, group_id(group))
    body += bucket(group.port, Action("output", group.port))
    body += bucket(group.backup, mark, Action("output", IN_PORT if group.bounces else group.backup))
    return struct.pack("!BBHI", ofp.OFP_VERSION, ofp.OFPT_GROUP_MOD, 8 + len(body), 0) + body


def pack(message: EntryChange | Sweep | AddGroup) -> bytes:
    """One of the core's outputs as the bytes to send."""
    if isinstance(message, AddGroup):
        return _group_mod(message.group)
    if isinstance(message, Sweep):
        return flow_mod(ofp.OFPFC_DELETE, ofp.OFPTT_ALL, 0, match(b""), message.cookie, 2**64 - 1 - FLAGS)
    entry = message.entry
    if message.action == "delete":
        return flow_mod(ofp.OFPFC_DELETE_STRICT, entry.table, entry.priority, _match(entry.fields))
    return flow_mod(ofp.OFPFC_ADD, entry.table, entry.priority, _body(entry), message.cookie)


def read_back(listed: Iterable[RuleStats]) -> Standing:
    """`listed` are a switch's base entries."""
    cookies, ports, hosts = set(), [], []
    for stats in listed:
        cookies.add(stats.cookie & ~FLAGS)
        if stats.cookie & (entries.NAMES_PORT | entries.NAMES_HOST):
            fields = exact_fields(stats.match)
            port, mac = (
                int.from_bytes(fields.get(ofp.OFPXMT_OFB_IN_PORT, b"")),
                fields.get(ofp.OFPXMT_OFB_ETH_SRC),
            )
            if stats.cookie & entries.NAMES_PORT:
                ports.append((port, stats.cookie & FLAGS))
            elif mac and len(mac) == 6:
                hosts.append((mac.hex(":"), port))
    return Standing(frozenset(cookies), ports, hosts)
