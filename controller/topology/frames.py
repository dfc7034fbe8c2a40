"""Reads the headers of an Ethernet frame the way a switch's flow table does."""

import struct
from socket import AF_INET6, inet_ntoa, inet_ntop
from typing import NamedTuple

from controller.entries import TAG_VLAN
from controller.strategy import FlowKey
from flowkeel.report import SCTP, TCP, UDP

ETH_IPV4, ETH_ARP, ETH_IPV6, ETH_LLDP, ETH_BDDP = 0x0800, 0x0806, 0x86DD, 0x88CC, 0x8942
_VLAN_TYPES = (0x8100, 0x88A8)
_HEADER_BYTES = {TCP: 20, UDP: 8, SCTP: 12}
_IPV6_OPTIONS, _IPV6_FRAGMENT, _IPV6_AUTHENTICATION = (0, 43, 60), 44, 51

_SHORT = struct.Struct("!H").unpack_from
_TWO_SHORTS = struct.Struct("!HH").unpack_from
_IPV4 = struct.Struct("!BxH2xHxB2x4s4s").unpack_from
_IPV6 = struct.Struct("!4xHBx16s16s").unpack_from


class Frame(NamedTuple):
    """The headers of a frame that the controller acts on."""

    src_mac: str
    dst_mac: str
    eth_type: int
    to_group: bool
    """Broadcast or multicast."""
    src_ip: str | None = None
    key: FlowKey | None = None
    """For IP traffic alone."""


def tagged(data: bytes, tag: int) -> bytes:
    """A frame with one of our tags pushed onto it."""
    return data[:12] + struct.pack("!HH", _VLAN_TYPES[0], tag << 13 | TAG_VLAN) + data[12:]


def untagged(data: bytes) -> tuple[bytes, int | None]:
    """A frame without our tag, and that tag, if it had one."""
    if data[12:14] != b"\x81\x00" or int.from_bytes(data[14:16]) & 0xFFF != TAG_VLAN:
        return data, None
    return data[:12] + data[16:], data[14] >> 5


def parse(data: bytes) -> Frame | None:
    """None for a frame that is truncated or malformed."""
    try:
        return _parse(data)
    except (struct.error, IndexError, ValueError):
        return None


def _parse(data: bytes) -> Frame:
    (eth_type,), start, vlan = _SHORT(data, 12), 14, None
    if data[6] & 1:
        raise ValueError("the source is a group address")
    if eth_type in _VLAN_TYPES:
        tag, eth_type = _TWO_SHORTS(data, 14)
        start, vlan = 18, tag & 0xFFF
    src_mac, dst_mac, to_group = data[6:12].hex(":"), data[:6].hex(":"), bool(data[0] & 1)
    if eth_type == ETH_IPV4:
        src, dst, protocol, start, fragment = _ipv4(data, start)
    elif eth_type == ETH_IPV6:
        src, dst, protocol, start, fragment = _ipv6(data, start)
    elif eth_type == ETH_ARP:
        if len(data) < start + 28:
            raise ValueError("a short ARP packet")
        return Frame(src_mac, dst_mac, eth_type, to_group, inet_ntoa(data[start + 14 : start + 18]))
    else:
        return Frame(src_mac, dst_mac, eth_type, to_group)
    src_port = dst_port = 0  # Open vSwitch matches every fragment, the first too, as having ports 0
    if protocol in _HEADER_BYTES and not fragment:
        if len(data) < start + _HEADER_BYTES[protocol]:
            raise ValueError("a short transport header")
        src_port, dst_port = _TWO_SHORTS(data, start)
    key = FlowKey(src, dst, protocol, src_port, dst_port, vlan, src_mac, dst_mac)
    return Frame(src_mac, dst_mac, eth_type, to_group, src, key)


def _ipv4(data: bytes, start: int) -> tuple[str, str, int, int, bool]:
    first, length, fragment, protocol, src, dst = _IPV4(data, start)
    header = (first & 15) * 4
    if first >> 4 != 4 or not 20 <= header <= length <= len(data) - start:
        raise ValueError("a bad IPv4 header")
    return inet_ntoa(src), inet_ntoa(dst), protocol, start + header, bool(fragment & 0x3FFF)


def _ipv6(data: bytes, start: int) -> tuple[str, str, int, int, bool]:
    length, protocol, src, dst = _IPV6(data, start)
    if data[start] >> 4 != 6 or start + 40 + length > len(data):
        raise ValueError("a bad IPv6 header")
    start, fragment = start + 40, False
    while True:
        if protocol in _IPV6_OPTIONS:
            size = (data[start + 1] + 1) * 8
        elif protocol == _IPV6_AUTHENTICATION:
            size = (data[start + 1] + 2) * 4
        elif protocol == _IPV6_FRAGMENT:
            size, (position,) = 8, _SHORT(data, start + 2)
            fragment = bool(position & 0xFFF9)
            if position & 0xFFF8:  # later fragments match as protocol 44
                break
        else:
            break
        protocol, start = data[start], start + size
    return inet_ntop(AF_INET6, src), inet_ntop(AF_INET6, dst), protocol, start, fragment
