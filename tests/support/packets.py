"""Frames built by dpkt, which shares no code with the controller's parser."""

import socket
import struct

import dpkt

BROADCAST = "ff:ff:ff:ff:ff:ff"


def mac(host):
    return (0x02 << 40 | host).to_bytes(6).hex(":")


def ip(host):
    return socket.inet_ntoa((0x0A000000 + host).to_bytes(4))


def ethernet(src_mac, dst_mac, eth_type, payload, vlan=None):
    tag = b"" if vlan is None else struct.pack("!HH", 0x8100, vlan)
    return bytes.fromhex((dst_mac + src_mac).replace(":", "")) + tag + eth_type.to_bytes(2) + bytes(payload)


def ipv4(src, dst, protocol, payload, vlan=None, **fields):
    packet = dpkt.ip.IP(
        src=socket.inet_aton(ip(src)), dst=socket.inet_aton(ip(dst)), p=protocol, data=payload
    )
    for name, value in fields.items():
        setattr(packet, name, value)
    return ethernet(mac(src), mac(dst), 0x0800, packet, vlan)


def udp(src, dst, src_port=40000, dst_port=5201, payload=b"data", **fields):
    datagram = dpkt.udp.UDP(sport=src_port, dport=dst_port, ulen=8 + len(payload), data=payload)
    return ipv4(src, dst, 17, datagram, **fields)


def tcp(src, dst, src_port=40000, dst_port=5201, payload=b"data", seq=0, **fields):
    return ipv4(src, dst, 6, dpkt.tcp.TCP(sport=src_port, dport=dst_port, seq=seq, data=payload), **fields)


def ipv6(src, dst, next_header, payload, dst_mac=None, src_mac=None):
    addresses = b"".join(socket.inet_pton(socket.AF_INET6, f"fd00::{host:x}") for host in (src, dst))
    header = struct.pack("!IHBB", 6 << 28, len(payload), next_header, 64) + addresses
    return ethernet(src_mac or mac(src), dst_mac or mac(dst), 0x86DD, header + payload)


def arp(src, wanted):
    sender = bytes.fromhex(mac(src).replace(":", ""))
    request = dpkt.arp.ARP(sha=sender, spa=socket.inet_aton(ip(src)), tpa=socket.inet_aton(ip(wanted)))
    return ethernet(mac(src), BROADCAST, 0x0806, request)
