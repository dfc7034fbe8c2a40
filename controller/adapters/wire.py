"""Packs the core's outputs as OpenFlow 1.3.

os-ken's message classes give the same bytes, as the tests check, but take too long for the three
messages that every new flow needs; benchmarks/setup_rate.py measures both.
"""

import struct
from functools import lru_cache
from socket import AF_INET6, inet_aton, inet_pton

from os_ken.ofproto import ofproto_v1_3 as ofp

from controller.adapters import base_wire
from controller.base.pipeline import HOSTS
from controller.entries import BASE_MARK, Failover
from controller.messages import (
    COOKIE_MARK,
    COOKIE_MASK,
    AddGroup,
    AskRole,
    AskRules,
    Barrier,
    EntryChange,
    PacketOut,
    Pass,
    Request,
    RuleChange,
    Sweep,
)
from controller.strategy import FlowKey
from controller.topology.frames import ETH_IPV4, ETH_IPV6
from flowkeel.report import SCTP, TCP, UDP

FLOW_PRIORITY = 100
PASS_PRIORITY, PASS_S = 99, 5
MAX_MESSAGE_BYTES = 0xFFFF

_HEADER = struct.Struct("!BBHI")
_FLOW_MOD = struct.Struct("!BBHI QQBBHHHIIIH2x HH II")  # through the match's header and its in_port
_APPLY_OUTPUT = struct.Struct("!HH4x HHIH6x")
_APPLY_GROUP = struct.Struct("!HH4x HHI")
_PACKET_OUT = struct.Struct("!BBHI IIH6x")
_OUTPUT = struct.Struct("!HHIH6x")
_ASK_PORT = struct.Struct("!BBHI HH4x I4x")
_ASK_RULES = struct.Struct("!BBHI HH4x B3xII4xQQ HH4x")
_ASK_ROLE = struct.Struct("!BBHI I4xQ")
_ETHERNET = struct.Struct("!I6s I6s IH IH IB")
_IPV4, _IPV6, _PORTS = struct.Struct("!I4sI4s"), struct.Struct("!I16sI16s"), struct.Struct("!IHIH")

_COMMANDS = {"add": ofp.OFPFC_ADD, "modify": ofp.OFPFC_MODIFY_STRICT, "delete": ofp.OFPFC_DELETE_STRICT}
_PORT_FIELDS = {
    TCP: (ofp.OXM_OF_TCP_SRC, ofp.OXM_OF_TCP_DST),
    UDP: (ofp.OXM_OF_UDP_SRC, ofp.OXM_OF_UDP_DST),
    SCTP: (ofp.OXM_OF_SCTP_SRC, ofp.OXM_OF_SCTP_DST),
}


@lru_cache(maxsize=4096)
def _match_fields(key: FlowKey) -> bytes:
    if ":" in key.src:
        eth_type = ETH_IPV6
        src, dst = inet_pton(AF_INET6, key.src), inet_pton(AF_INET6, key.dst)
        addresses = _IPV6.pack(ofp.OXM_OF_IPV6_SRC, src, ofp.OXM_OF_IPV6_DST, dst)
    else:
        eth_type = ETH_IPV4
        addresses = _IPV4.pack(
            ofp.OXM_OF_IPV4_SRC, inet_aton(key.src), ofp.OXM_OF_IPV4_DST, inet_aton(key.dst)
        )
    fields = _ETHERNET.pack(
        *(ofp.OXM_OF_ETH_DST, bytes.fromhex(key.dst_mac.replace(":", ""))),
        *(ofp.OXM_OF_ETH_SRC, bytes.fromhex(key.src_mac.replace(":", ""))),
        *(ofp.OXM_OF_ETH_TYPE, eth_type),
        *(ofp.OXM_OF_VLAN_VID, ofp.OFPVID_NONE if key.vlan is None else ofp.OFPVID_PRESENT | key.vlan),
        *(ofp.OXM_OF_IP_PROTO, key.protocol),
    )
    names = _PORT_FIELDS.get(key.protocol)
    ports = _PORTS.pack(names[0], key.src_port, names[1], key.dst_port) if names else b""
    return fields + (addresses + ports if eth_type == ETH_IPV4 else ports + addresses)  # by field number


def _flow_mod(change: RuleChange) -> bytes:
    _, action, (key, in_port, out_port, cookie, backup), idle_timeout_s = change
    tail = _match_fields(key)
    match_length = 12 + len(tail)
    tail += bytes(-match_length % 8)
    if action != "delete" and backup:
        group = base_wire.group_id(Failover(out_port, backup, backup == in_port))
        tail += _APPLY_GROUP.pack(ofp.OFPIT_APPLY_ACTIONS, 16, ofp.OFPAT_GROUP, 8, group)
    elif action != "delete":
        tail += _APPLY_OUTPUT.pack(ofp.OFPIT_APPLY_ACTIONS, 24, ofp.OFPAT_OUTPUT, 16, out_port, 0)
    head = _FLOW_MOD.pack(
        ofp.OFP_VERSION, ofp.OFPT_FLOW_MOD, _FLOW_MOD.size + len(tail), 0,
        cookie, 0, 0, _COMMANDS[action], idle_timeout_s, 0, FLOW_PRIORITY,
        ofp.OFP_NO_BUFFER, ofp.OFPP_ANY, ofp.OFPG_ANY, ofp.OFPFF_SEND_FLOW_REM,
        ofp.OFPMT_OXM, match_length, ofp.OXM_OF_IN_PORT, in_port,
    )  # fmt: skip
    return head + tail


def _pass(message: Pass) -> bytes:
    fields = struct.pack("!II", ofp.OXM_OF_IN_PORT, message.port) + _match_fields(message.key)
    body = base_wire.match(fields) + base_wire.goto(HOSTS)
    return base_wire.flow_mod(ofp.OFPFC_ADD, 0, PASS_PRIORITY, body, hard_timeout_s=PASS_S)


def _packet_out(message: PacketOut) -> bytes:
    _, ports, frame = message
    length = _PACKET_OUT.size + _OUTPUT.size * len(ports) + len(frame)
    if length > MAX_MESSAGE_BYTES:
        half = len(ports) // 2
        return b"".join(
            _packet_out(message._replace(ports=part)) for part in (ports[:half], ports[half:]) if half
        )
    actions = b"".join([_OUTPUT.pack(ofp.OFPAT_OUTPUT, 16, port, 0) for port in ports])
    head = _PACKET_OUT.pack(
        ofp.OFP_VERSION, ofp.OFPT_PACKET_OUT, length, 0, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, len(actions)
    )
    return head + actions + frame


def _ask_rules(message: AskRules) -> bytes:
    cookie = BASE_MARK if message.which == "base" else COOKIE_MARK
    mask = COOKIE_MASK & ~(COOKIE_MARK ^ BASE_MARK) if message.which == "both" else COOKIE_MASK
    return _ASK_RULES.pack(
        ofp.OFP_VERSION, ofp.OFPT_MULTIPART_REQUEST, _ASK_RULES.size, 0, ofp.OFPMP_FLOW, 0,
        ofp.OFPTT_ALL, ofp.OFPP_ANY, ofp.OFPG_ANY, cookie, mask, ofp.OFPMT_OXM, 4,
    )  # fmt: skip


def _ask_role(message: AskRole) -> bytes:
    role = ofp.OFPCR_ROLE_EQUAL if message.generation is None else ofp.OFPCR_ROLE_MASTER
    return _ASK_ROLE.pack(
        ofp.OFP_VERSION, ofp.OFPT_ROLE_REQUEST, _ASK_ROLE.size, message.token, role, message.generation or 0
    )


def pack(message: Request) -> bytes:
    """One of the core's outputs as the bytes to send. A very long packet-out becomes several messages."""
    if isinstance(message, RuleChange):
        return _flow_mod(message)
    if isinstance(message, PacketOut):
        return _packet_out(message)
    if isinstance(message, Barrier):
        return _HEADER.pack(ofp.OFP_VERSION, ofp.OFPT_BARRIER_REQUEST, _HEADER.size, message.token)
    if isinstance(message, Pass):
        return _pass(message)
    if isinstance(message, EntryChange | Sweep | AddGroup):
        return base_wire.pack(message)
    if isinstance(message, AskRole):
        return _ask_role(message)
    if isinstance(message, AskRules):
        return _ask_rules(message)
    kind = ofp.OFPT_MULTIPART_REQUEST
    return _ASK_PORT.pack(ofp.OFP_VERSION, kind, _ASK_PORT.size, 0, ofp.OFPMP_PORT_STATS, 0, message.port)
