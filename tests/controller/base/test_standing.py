"""Forwarding that needs no controller, on simulated tables."""

import itertools
import random

import networkx as nx
import pytest

from controller.adapters import status
from controller.messages import EntryChange, PacketOut
from testbed.setup.wiring import Wiring
from tests.controller.forwarding.test_faults import Wandering, keep_sending
from tests.support import packets
from tests.support.simulated import SimulatedNetwork
from tests.support.tables import is_probe


def two_connected(seed):
    """Rings that hang together, some cables doubled, and hosts on four of the switches."""
    rng = random.Random(seed)
    count = rng.randint(4, 9)
    graph = nx.MultiGraph(nx.cycle_graph(range(1, rng.randint(3, count) + 1)))
    for switch in range(len(graph) + 1, count + 1):
        graph.add_edges_from((switch, rng.randint(1, switch - 1)) for _ in range(2))
    links = [[f"s{a}", f"s{b}"] for a, b in graph.edges()]
    links += [[f"h{host}", f"s{switch}"] for host, switch in enumerate(rng.sample(list(graph), 4), 1)]
    return Wiring(hosts=[f"h{host}" for host in range(1, 5)], links=links)


def arrivals(net, src, frame):
    net.received.clear()
    net.send(src, frame)
    return {host: frames for host, frames in net.received.items() if host != "lldp"}


def assert_all_reached(net, port=40000):
    for src in net.host_at:
        others = [host for host in net.host_at if host != src]
        assert arrivals(net, src, packets.arp(src, 99)) == {dst: [packets.arp(src, 99)] for dst in others}
        for dst in others:
            frame = packets.udp(src, dst, port)
            assert arrivals(net, src, frame) == {dst: [frame]}


@pytest.mark.parametrize("seed", range(12))
def test_with_no_controller_any_cable_may_fail_and_no_failure_makes_a_loop(seed):
    net = SimulatedNetwork(two_connected(seed), "wandering", seed, extra={"wandering": Wandering(seed)})
    assert_all_reached(net, port=1)  # these flows have rules of their own, along any path
    net.new_core()
    for cable in [end for end, other in net.cables.items() if end < other]:
        net.set_port(cable, up=False)
        assert_all_reached(net, port=1)
        assert_all_reached(net, port=2)
        net.set_port(cable, up=True)
    whole_switches = [[end for end in net.cables if end[0] == switch] for switch in net.tables]
    for cables in [*whole_switches, *(net.rng.sample(sorted(net.cables), 3) for _ in range(4))]:
        net.down = {*cables, *map(net.cables.get, cables)}
        for src, dst in itertools.permutations(net.host_at, 2):
            for frame in (packets.udp(src, dst, 1), packets.udp(src, dst, 2), packets.arp(src, dst)):
                assert all(len(frames) == 1 for frames in arrivals(net, src, frame).values())


@pytest.mark.parametrize("seed", range(10))
def test_no_broadcast_doubles_while_the_tree_is_mended_and_no_frame_while_a_host_is_learnt(seed):
    net, sent = SimulatedNetwork(two_connected(seed), seed=seed, connect=False), 0
    net.start(announce=False)
    for round_ in range(12):
        cable = net.rng.choice(sorted(net.cables))
        net.set_port(cable, up=round_ < 3)
        for _ in range(15):
            src, dst = net.rng.sample(list(net.host_at), 2)
            frame, sent = packets.udp(src, dst, payload=b"%d" % sent), sent + 1
            net.send(src, frame if sent % 2 else b"\xff" * 6 + frame[6:], settle=False)
            for _ in range(net.rng.randint(0, 25)):
                net.step()
        net.settle()
        assert_all_reached(net) if round_ else None
        net.set_port(cable, up=True)
        net.wait(0.3)
        assert all(len(set(net.received[host])) == len(net.received[host]) for host in net.host_at)


def test_base_paths_are_shortest_and_multicast_passes_the_controller_by():
    net = SimulatedNetwork("torus:4x4")
    packet_ins, peer = net.packet_ins, nx.Graph((a[0], b[0]) for a, b in net.cables.items())
    multicast = bytes.fromhex("01005e000009") + packets.udp(1, 2)[6:]
    net.trunk_frames = 0
    assert (len(arrivals(net, 1, multicast)), net.trunk_frames) == (15, 15)
    for dst in range(2, 17):
        net.trunk_frames, frame = 0, packets.ethernet(packets.mac(1), packets.mac(dst), 0x88B5, bytes(50))
        assert arrivals(net, 1, frame) == {dst: [frame]}
        assert net.trunk_frames == nx.shortest_path_length(peer, 1, dst)
    assert net.packet_ins == packet_ins


@pytest.mark.parametrize(("new_flows", "waits"), [("forward", False), ("hold", True)])
def test_whether_a_first_packet_waits_for_the_controller(new_flows, waits):
    net, frame = SimulatedNetwork("diamond", new_flows=new_flows), packets.udp(1, 2)
    net.stalled = set(net.tables)
    assert arrivals(net, 1, frame) == ({} if waits else {2: [frame]})
    net.stalled.clear()
    net.settle()
    assert (net.received[2], net.trace(1, frame)) == ([frame], [1, 2, 3])


@pytest.mark.parametrize("seed", range(4))
def test_a_restart_loses_nothing_and_leaves_the_same_entries(seed):
    net = SimulatedNetwork(two_connected(seed), seed=seed)

    def entries():
        return {
            switch: {entry for entry, _ in tables.entries.values()} for switch, tables in net.base.items()
        }

    before = entries()
    net.new_core()
    for port, switch in enumerate(net.rng.sample(list(net.tables), len(net.tables))):
        net.connect(switch)
        net.wait(0.7)
        assert_all_reached(net, port)
    assert (entries(), len(net.core.hosts.known), net.events("host-moved")) == (before, 4, [])
    assert all(tables.is_whole for tables in net.core.base.tables.values())


def test_an_upgrade_adopts_rules_that_have_no_detours_and_gives_them_some():
    net, frame = SimulatedNetwork("diamond"), packets.udp(1, 2)
    net.send(1, frame)
    for switch, table in net.tables.items():  # as a8e4289 left them
        net.base[switch].__init__()
        table.update({match: (rule._replace(backup=0), timeout) for match, (rule, timeout) in table.items()})
    net.new_core()
    net.connect(*net.tables)
    assert (keep_sending(net, 3), len(net.events("adopt")), net.events("place")) == (0, 1, [])
    net.new_core()
    net.set_port(net.cable(2, 3), up=False)
    assert keep_sending(net, 1) == 0


@pytest.mark.parametrize("lost", [[1], [2], [2, 3], [1, 3]], ids=str)
def test_a_switch_that_has_lost_its_connection_keeps_its_hosts(lost):
    net = SimulatedNetwork("ring:5")
    for switch in lost:
        net.disconnect(switch)
    net.wait(12)
    assert_all_reached(net)
    net.connect(*lost)
    for port in range(4):
        net.wait(0.2)
        assert_all_reached(net, port)


@pytest.mark.parametrize(
    ("lack", "words"), [({"has_groups": False}, "has no detours"), ({"room": 14}, "needs the controller")]
)
def test_a_switch_that_lacks_groups_or_room_forwards_all_the_same(lack, words):
    net = SimulatedNetwork("ring:4", connect=False)
    vars(net.base[2]).update(lack)
    net.start()
    for port in range(2):
        assert_all_reached(net, port)
        (problem,) = status.health(net.core, net.now)["problems"]
        assert f"switch 0000000000000002 {words}" in problem
        net.wait(11)
    vars(net.base[2]).update(room=1000)
    net.wait(21)
    assert bool(status.health(net.core, net.now)["problems"]) == ("has_groups" in lack)
    assert_all_reached(net, 9)


def test_a_settled_network_is_sent_nothing_but_probes():
    net = SimulatedNetwork("fattree:4")
    net.sent.clear()
    net.wait(6)
    net.send(1, packets.arp(1, 2))
    assert not any(isinstance(message, EntryChange) for message in net.sent)
    assert all(is_probe(message.frame) for message in net.sent if isinstance(message, PacketOut))
