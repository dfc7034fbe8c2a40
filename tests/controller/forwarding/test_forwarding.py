"""Discovery and forwarding, against simulated flow tables."""

import struct

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.adapters import status
from controller.messages import PacketIn, RuleRemoved
from controller.topology import frames
from testbed.setup.scenario import Wiring
from tests.support import packets
from tests.support.simulated import Network, header_of

PARALLEL = Wiring(hosts=["h1", "h2"], links=[["h1", "s1"], ["s1", "s2"], ["s1", "s2"], ["s2", "h2"]])


@pytest.mark.parametrize("strategy", ["first", "ecmp", "nms", "hedera", "adaptive"])
@pytest.mark.parametrize("topology", ["diamond", "torus:3x3", "fattree:4", "linear:1", PARALLEL], ids=str)
def test_every_first_packet_arrives_over_a_shortest_path(topology, strategy):
    net = Network(topology, strategy)
    assert {(*a, *b) for a, b in net.cables.items()} == set(net.core.discovery.links.values())
    assert {host.where for host in net.core.hosts.known.values()} == set(net.host_at.values())
    peer = nx.Graph((a[0], b[0]) for a, b in net.cables.items())
    for dst in list(net.host_at)[1:]:
        frame = packets.udp(1, dst)
        net.send(1, frame)
        assert net.received[dst] == [frame]
        assert (
            len(net.trace(1, frame))
            == nx.shortest_path_length(peer, net.host_at[1][0], net.host_at[dst][0]) + 1
        )


@pytest.mark.parametrize("seed", range(20))
def test_a_burst_that_beats_the_rules_is_delivered_once_and_placed_once(seed):
    net = Network("fattree:4", seed=seed)
    burst = [packets.udp(1, 16, payload=b"%d" % number) for number in range(30)]
    for frame in burst:
        net.send(1, frame, settle=False)
    net.settle()
    assert sorted(net.received[16]) == sorted(burst)
    assert len(net.events("place")) == 1


def test_an_idle_flow_ends_and_leaves_no_rule():
    net = Network("diamond", idle_timeout_s=2)
    for _ in range(5):
        net.send(1, packets.udp(1, 2))
        net.wait(1)
    assert (net.rule_count(), net.events("end")) == (3, [])
    net.wait(1.2)
    assert (net.rule_count(), len(net.events("end")), net.core.planner.loads.flows) == (0, 1, {})


def test_a_packet_that_overtakes_the_news_of_its_rule_s_expiry_leaves_no_orphan():
    net, frame = Network("diamond"), packets.udp(1, 2)
    net.send(1, frame)
    net.wait(2)
    ((rule, _),) = net.tables[1].values()
    net.tables[1].clear()
    net.core.handle(PacketIn(1, rule.in_port, frame), net.now)
    net.core.handle(RuleRemoved(1, rule.cookie), net.now)
    net.settle()
    net.send(1, frame)
    assert net.trace(1, frame) == [1, 2, 3]


def test_arp_for_an_absent_host_reaches_each_host_once_and_crosses_no_link():
    net = Network("torus:3x3")
    frame = packets.arp(1, 99)
    net.send(1, frame)
    assert [net.received[host] for host in range(1, 10)] == [[]] + [[frame]] * 8
    assert net.trunk_frames == 0


def test_no_storm_even_if_no_link_is_ever_discovered():
    net = Network("torus:3x3", connect=False)
    net.loses_lldp = set(net.cables)
    net.connect(*net.tables)
    net.wait(1)
    net.send(1, packets.arp(1, 99))
    assert net.trunk_frames == len(net.cables)
    assert list(net.core.hosts.known) == [packets.mac(1)]


def test_a_frame_on_an_undiscovered_trunk_locates_no_host_and_one_on_a_new_host_port_is_kept():
    net = Network("diamond", connect=False)
    net.connect(2, 3)
    net.settle()
    net.inject(net.cable(2, 1), packets.arp(1, 2))
    net.send(2, packets.arp(2, 1))
    net.connect(1, 4)
    net.wait(1)
    assert list(net.core.hosts.known) == [packets.mac(2)]
    assert net.received[1] == [packets.arp(2, 1)]


def test_a_late_switch_is_used_and_corrects_a_host_seen_behind_it():
    net = Network("linear:3", connect=False)
    net.connect(1, 2)
    net.wait(1)
    net.inject(net.cable(2, 3), packets.arp(3, 1))
    net.wait(2)
    net.connect(3)
    net.wait(1)
    assert packets.mac(3) not in net.core.hosts.known
    net.send(3, packets.arp(3, 1))
    net.send(1, packets.udp(1, 3))
    assert net.trace(1, packets.udp(1, 3)) == [1, 2, 3]


def test_ipv6_is_forwarded_but_a_switch_port_is_no_host():
    net = Network("diamond")
    chatter = packets.ipv6(9, 9, 58, bytes(8), dst_mac="33:33:00:00:00:02", src_mac=net.port(1, 1).mac)
    net.inject((1, 1), chatter)
    frame = packets.ipv6(1, 2, 17, struct.pack("!HHHH", 1, 2, 8, 0))
    net.send(1, frame)
    assert (len(net.core.hosts.known), net.received[2], net.trace(1, frame)) == (2, [frame], [1, 2, 3])


@pytest.mark.parametrize(
    "frames_of_a_packet",
    [
        [packets.udp(1, 2, vlan=7)],
        [packets.udp(1, 2, vlan=0)],
        [packets.ipv4(1, 2, 1, b"\x08" + bytes(7))],
        [packets.udp(1, 2, payload=bytes(16), mf=1), packets.ipv4(1, 2, 17, b"\xff" * 16, offset=3)],
    ],
    ids=["vlan", "priority tag", "icmp", "fragments"],
)
def test_later_packets_hit_the_rule(frames_of_a_packet):
    net = Network("diamond")
    before = net.packet_ins
    for frame in frames_of_a_packet * 3:
        net.send(1, frame)
    assert (net.received[2], net.packet_ins - before) == (frames_of_a_packet * 3, 1)


def test_traffic_follows_a_host_that_moves():
    net = Network("ring:4")
    frame = packets.udp(1, 2)
    net.send(1, frame)
    net.host_at[2] = net.host_at.pop(3)
    net.send(2, packets.arp(2, 2))
    net.send(1, frame)
    assert (net.trace(1, frame), net.rule_count(), len(net.events("host-moved"))) == ([1, 2, 3], 3, 1)


def test_truncated_frames_and_foreign_lldp_are_counted_and_dropped():
    net = Network("diamond")
    for frame in (
        packets.udp(1, 2)[:30],
        b"\x02\x00",
        packets.ethernet(packets.mac(1), "01:80:c2:00:00:0e", 0x88CC, b"x"),
    ):
        net.send(1, frame)
    assert (net.core.packets["malformed"], net.core.packets["foreign-lldp"], net.received[2]) == (2, 1, [])


def test_a_host_cannot_forge_or_replay_lldp():
    net = Network("diamond")
    net.wait(5)
    links = dict(net.core.discovery.links)
    probes = [frame for frame in net.received["lldp"] if b"dpid:0000000000000001" in frame]
    net.send(1, probes[-1])
    net.send(1, probes[-1].replace(b"dpid:0000000000000001", b"dpid:0000000000000003"))
    net.wait(11)
    net.send(2, probes[-1])
    assert (net.core.discovery.links, net.core.packets["foreign-lldp"]) == (links, 3)


def test_past_the_flow_limit_packets_are_relayed_and_health_says_so():
    net = Network("diamond", max_flows=10)
    for port in range(50):
        net.send(1, packets.udp(1, 2, port))
    assert (len(net.received[2]), len(net.core.routes.by_key), net.rule_count()) == (50, 10, 30)
    assert "max_flows" in status.health(net.core, net.now)["problems"][0]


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
    net = Network("linear:2")
    damaged = bytearray(frame[: data.draw(st.integers(0, len(frame)))])
    for _ in range(min(len(damaged), 3)):
        damaged[data.draw(st.integers(0, len(damaged) - 1))] = data.draw(st.integers(0, 255))
    before = net.core.packets.total()
    net.core.handle(PacketIn(1, 1, bytes(damaged)), net.now)
    assert net.core.packets.total() == before + 1
