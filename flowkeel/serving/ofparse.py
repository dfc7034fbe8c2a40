"""Parses what switches send: with os-ken, except where it is too slow or can be made to loop forever."""

import struct
from collections.abc import Iterator
from socket import AF_INET, AF_INET6, inet_ntop
from typing import Any, NamedTuple

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

_LEFT_TO_OS_KEN = {
    ofp.OFPT_ERROR,
    ofp.OFPT_ECHO_REQUEST,
    ofp.OFPT_FEATURES_REPLY,
    ofp.OFPT_PORT_STATUS,
    ofp.OFPT_BARRIER_REPLY,
    ofp.OFPT_ROLE_REPLY,
}
_PAIR = struct.Struct("!HH")
_RULE = struct.Struct("!HBxIIH10xQ8xQ2xH")
_PACKET_IN = struct.Struct("!8x IHBBQ 2xH II")  # through the match's first field, if that has four bytes
_SOURCE_PORTS = (ofp.OFPXMT_OFB_TCP_SRC, ofp.OFPXMT_OFB_UDP_SRC, ofp.OFPXMT_OFB_SCTP_SRC)


class RuleStats(NamedTuple):
    """One entry of a flow statistics reply, its match and instructions still packed."""

    table: int
    priority: int
    cookie: int
    duration_s: float
    byte_count: int
    match: bytes
    instructions: bytes


class Match(NamedTuple):
    """The exact-match fields of a rule for IP traffic. A field that the rule leaves open is 0 or empty."""

    src: str
    dst: str
    protocol: int
    src_port: int
    dst_port: int
    vlan: int | None
    src_mac: str
    dst_mac: str
    in_port: int


def _elements(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Walk type-length-value elements that are padded to 8 bytes."""
    start = 0
    while start < len(data):
        kind, length = _PAIR.unpack_from(data, start)
        if not 4 <= length <= len(data) - start:
            raise ValueError("an element's length is impossible")
        yield kind, data[start + 4 : start + length]
        start += (length + 7) & ~7


def _rules(raw: bytes) -> Iterator[RuleStats]:
    start = ofp.OFP_MULTIPART_REPLY_SIZE
    while start < len(raw):
        length, table, seconds, nanos, priority, cookie, count, match_length = _RULE.unpack_from(raw, start)
        match_start, end = start + 48, start + length
        after = match_start + ((match_length + 7) & ~7)
        if not match_start < after <= end <= len(raw):
            raise ValueError("a rule's length is impossible")
        match = raw[match_start + 4 : match_start + match_length]
        yield RuleStats(table, priority, cookie, seconds + nanos / 1e9, count, match, raw[after:end])
        start = end


def _packet_in(datapath: Any, raw: bytes) -> Any:
    *head, match_length, first_field, port = _PACKET_IN.unpack_from(raw)
    match_start = ofp.OFP_PACKET_IN_SIZE - ofp.OFP_MATCH_SIZE
    start = match_start + ((match_length + 7) & ~7) + 2
    if match_length < 4 or start > len(raw):
        raise ValueError("a match's length is impossible")
    if first_field != ofp.OXM_OF_IN_PORT or match_length < 12:
        fields = exact_fields(raw[match_start + 4 : match_start + match_length])
        port = int.from_bytes(fields.get(ofp.OFPXMT_OFB_IN_PORT, b"")[:4])
    return parser.OFPPacketIn(datapath, *head, {"in_port": port}, raw[start : start + head[1]])


def parse_message(datapath: Any, version: int, kind: int, xid: int, raw: bytes) -> Any:
    """An os-ken message, or None for a kind that no app here asks for. Raises on a malformed one.

    The body of a flow statistics reply is a list of RuleStats, and the news of a removed rule has no match.
    A packet-in's match is a dictionary with the input port alone, which is 0 if the switch names none.
    """
    if kind == ofp.OFPT_PACKET_IN:
        return _packet_in(datapath, raw)
    if kind == ofp.OFPT_HELLO:
        message = parser.OFPHello(datapath)
        for element, bitmap in _elements(raw[ofp.OFP_HEADER_SIZE :]):
            if element == ofp.OFPHET_VERSIONBITMAP:
                bits = int.from_bytes(bitmap[:4])
                message.elements.append(
                    parser.OFPHelloElemVersionBitmap([v for v in range(32) if bits >> v & 1])
                )
        message.set_headers(version, kind, len(raw), xid)
        return message
    if kind == ofp.OFPT_FLOW_REMOVED:
        message = parser.OFPFlowRemoved(
            datapath, *struct.unpack_from(ofp.OFP_FLOW_REMOVED_PACK_STR0, raw, ofp.OFP_HEADER_SIZE)
        )
        message.set_headers(version, kind, len(raw), xid)
        return message
    if kind == ofp.OFPT_MULTIPART_REPLY:
        part, flags = _PAIR.unpack_from(raw, ofp.OFP_HEADER_SIZE)
        if part == ofp.OFPMP_FLOW:
            message = parser.OFPFlowStatsReply(datapath, body=list(_rules(raw)), flags=flags)
            message.set_headers(version, kind, len(raw), xid)
            return message
        if part not in (ofp.OFPMP_PORT_DESC, ofp.OFPMP_PORT_STATS):
            return None
    elif kind not in _LEFT_TO_OS_KEN:
        return None
    return parser.msg_parser(datapath, version, kind, len(raw), xid, raw)


def exact_fields(packed: bytes) -> dict[int, bytes]:
    """By number, the fields of a match that have no mask."""
    fields: dict[int, bytes] = {}
    start = 0
    while start + 4 <= len(packed):
        end = start + 4 + packed[start + 3]
        if packed[start] == 0x80 and not packed[start + 2] & 1:  # a basic field without a mask
            fields[packed[start + 2] >> 1] = packed[start + 4 : end]
        start = end
    return fields


def unpack_match(packed: bytes) -> Match | None:
    """None unless the rule matches exact IP addresses and a protocol."""
    fields = exact_fields(packed)
    family, source = (
        (AF_INET, ofp.OFPXMT_OFB_IPV4_SRC)
        if ofp.OFPXMT_OFB_IPV4_SRC in fields
        else (AF_INET6, ofp.OFPXMT_OFB_IPV6_SRC)
    )
    try:  # each destination field has the number after its source field
        src, dst = inet_ntop(family, fields[source]), inet_ntop(family, fields[source + 1])
        protocol = fields[ofp.OFPXMT_OFB_IP_PROTO][0]
    except (LookupError, ValueError):
        return None
    ports = next((field for field in _SOURCE_PORTS if field in fields), -2)
    tag = int.from_bytes(fields.get(ofp.OFPXMT_OFB_VLAN_VID, b""))
    return Match(
        src,
        dst,
        protocol,
        int.from_bytes(fields.get(ports, b"")[:2]),
        int.from_bytes(fields.get(ports + 1, b"")[:2]),
        tag & 0xFFF if tag & ofp.OFPVID_PRESENT else None,
        fields.get(ofp.OFPXMT_OFB_ETH_SRC, b"").hex(":"),
        fields.get(ofp.OFPXMT_OFB_ETH_DST, b"").hex(":"),
        int.from_bytes(fields.get(ofp.OFPXMT_OFB_IN_PORT, b"")),
    )


def action_target(instructions: bytes, kind: int = ofp.OFPAT_OUTPUT) -> int | None:
    """The port of a rule's first output action, or the group of its first group action."""
    try:
        for instruction, body in _elements(instructions):
            if instruction == ofp.OFPIT_APPLY_ACTIONS:
                for action, value in _elements(body[4:]):
                    if action == kind:
                        return int.from_bytes(value[:4])
    except (ValueError, struct.error):
        pass
    return None
