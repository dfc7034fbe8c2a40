import struct

from hypothesis import given
from hypothesis import strategies as st

from controller.messages import PacketIn
from controller.topology import frames
from tests.support import packets
from tests.support.simulated import SimulatedNetwork, header_of


def test_truncated_frames_and_foreign_lldp_are_counted_and_not_relayed():
    net = SimulatedNetwork("diamond")
    for frame in (packets.udp(1, 2)[:30], b"\x02\x00"):
        net.core.handle(PacketIn(1, 1, frame), net.now)
    net.send(1, packets.ethernet(packets.mac(1), "01:80:c2:00:00:0e", 0x88CC, b"x"))
    assert (
        net.core.arrivals.outcomes["malformed"],
        net.core.arrivals.outcomes["foreign-lldp"],
        net.received[2],
    ) == (2, 1, [])


@given(st.integers(0, 65535), st.integers(0, 65535), st.none() | st.integers(0, 4095), st.booleans())
def test_the_parser_agrees_with_dpkt(src_port, dst_port, vlan, is_tcp):
    frame = (packets.tcp if is_tcp else packets.udp)(1, 300, src_port, dst_port, vlan=vlan)
    assert frames.parse(frame).key == header_of(frame)


def test_ipv6_extension_headers_and_fragments():
    datagram = struct.pack("!HHHH", 7, 9, 8, 0)
    options, first, later = (
        bytes([17, 0]) + bytes(6),
        struct.pack("!BxH4x", 17, 1),
        struct.pack("!BxH4x", 17, 8),
    )
    assert frames.parse(packets.ipv6(1, 2, 0, options + datagram)).key[2:5] == (17, 7, 9)
    assert frames.parse(packets.ipv6(1, 2, 44, first + datagram)).key[2:5] == (17, 0, 0)
    assert frames.parse(packets.ipv6(1, 2, 44, later + datagram)).key[2:5] == (44, 0, 0)


@given(st.sampled_from([packets.tcp(1, 2), packets.arp(1, 2), packets.ipv6(1, 2, 0, bytes(24))]), st.data())
def test_every_damaged_frame_is_accounted_for(frame, data):
    net = SimulatedNetwork("linear:2")
    damaged = bytearray(frame[: data.draw(st.integers(0, len(frame)))])
    for _ in range(min(len(damaged), 3)):
        damaged[data.draw(st.integers(0, len(damaged) - 1))] = data.draw(st.integers(0, 255))
    before = net.core.arrivals.outcomes.total()
    net.core.handle(PacketIn(1, 1, bytes(damaged)), net.now)
    assert net.core.arrivals.outcomes.total() == before + 1
