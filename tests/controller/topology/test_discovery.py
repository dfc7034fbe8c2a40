import struct

import pytest

from controller.adapters import status
from controller.messages import Endpoint, PacketOut, Tick
from controller.topology.loops import MAX_ECHOES, Echoes
from tests.support import packets
from tests.support.simulated import SimulatedNetwork


def test_a_storm_ends_even_if_no_link_is_discovered():
    """The switches flood without the controller, so the cables are full for as long as it takes to react.

    What it can promise is to close the looping ports, and only those, without waiting for any timer. The
    simulation fails if a frame is still going round, or has gone MAX_HOPS far.
    """
    net = SimulatedNetwork("torus:3x3", connect=False)
    net.loses_lldp = set(net.cables)
    net.connect(*net.tables)
    net.wait(1)
    net.send(1, packets.arp(1, 99))
    assert set(net.core.discovery.suspended) == set(net.cables)
    before = net.trunk_frames
    net.send(2, packets.arp(2, 99))
    assert net.trunk_frames == before
    assert "frames loop through it" in status.health(net.core, net.now)["problems"][0]
    net.loses_lldp.clear()
    net.wait(6)
    net.received.clear()
    net.send(1, packets.arp(1, 99))
    assert [len(net.received[host]) for host in range(2, 10)] == [1] * 8


def test_the_senders_port_is_not_blamed_for_a_loop_if_its_copy_comes_late():
    echoes, frame = Echoes(), packets.arp(1, 99)
    verdicts = [echoes.is_looping(frame, Endpoint(2, port), 0) for port in [2, 3] * (MAX_ECHOES + 1)]
    assert (verdicts[-1], echoes.is_looping(frame, Endpoint(1, 1), 0)) == (True, False)


def test_a_frame_on_an_undiscovered_trunk_locates_no_host_and_one_on_a_new_host_port_is_kept():
    net = SimulatedNetwork("diamond", connect=False)
    net.connect(2, 3)
    net.settle()
    net.inject(net.cable(2, 1), packets.arp(1, 2))
    net.send(2, packets.arp(2, 1))
    net.connect(1, 4)
    net.wait(1)
    assert list(net.core.hosts.known) == [packets.mac(2)]
    assert net.received[1] == [packets.arp(2, 1)]


def test_a_late_switch_is_used_and_corrects_a_host_seen_behind_it():
    net = SimulatedNetwork("linear:3", connect=False)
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
    net = SimulatedNetwork("diamond")
    chatter = packets.ipv6(9, 9, 58, bytes(8), dst_mac="33:33:00:00:00:02", src_mac=net.port(1, 1).mac)
    net.inject((1, 1), chatter)
    net.settle()
    net.received.clear()
    frame = packets.ipv6(1, 2, 17, struct.pack("!HHHH", 1, 2, 8, 0))
    net.send(1, frame)
    assert (len(net.core.hosts.known), net.received[2], net.trace(1, frame)) == (2, [frame], [1, 2, 3])


def test_traffic_follows_a_host_that_moves():
    net = SimulatedNetwork("ring:4")
    frame = packets.udp(1, 2)
    net.send(1, frame)
    net.host_at[2] = net.host_at.pop(3)
    net.send(2, packets.arp(2, 2))
    net.send(1, frame)
    assert (net.trace(1, frame), net.rule_count(), len(net.events("host-moved"))) == ([1, 2, 3], 3, 1)


def test_a_host_cannot_forge_or_replay_lldp():
    net = SimulatedNetwork("diamond")
    net.wait(5)
    links = dict(net.core.discovery.links)
    probes = [frame for frame in net.received["lldp"] if b"dpid:0000000000000001" in frame]
    net.send(1, probes[-1])
    net.send(1, probes[-1].replace(b"dpid:0000000000000001", b"dpid:0000000000000003"))
    net.wait(11)
    net.send(2, probes[-1])
    assert (net.core.discovery.links, net.core.arrivals.outcomes["foreign-lldp"]) == (links, 3)


def test_probes_are_spread_over_the_second_and_each_link_gets_one():
    net = SimulatedNetwork("fattree:4")
    net.wait(2)
    counts = []
    for step in range(1, 11):
        net.core.handle(Tick(), net.now + step / 10)
        probes = [out for out in net.core.drain(net.now + step / 10) if isinstance(out, PacketOut)]
        counts.append(sum((probe.switch, *probe.ports) in net.cables for probe in probes))
    assert sum(counts) == pytest.approx(len(net.cables), rel=0.15)
    assert max(counts) < len(net.cables) / 3
