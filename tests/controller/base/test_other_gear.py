"""Bridges, bonds and other controllers, on simulated tables."""

import random

import pytest

from controller.adapters import status
from controller.entries import CONTROLLER
from controller.messages import PacketIn, PacketOut
from controller.topology.rivals import Rivals
from testbed.setup.wiring import Wiring
from tests.controller.base.test_standing import arrivals, assert_all_reached
from tests.support import packets
from tests.support.simulated import SimulatedNetwork


def with_bridges(switches, cables, bridges, strategy="ecmp", seed=1):
    """Host N is on switch N. A bridge is its switches and its further hosts."""
    numbers = range(1, switches + 1)
    net = SimulatedNetwork(f"linear:{switches}", strategy, seed, connect=False)
    for end in list(net.cables):
        net.ports[end[0]].remove(end[1])
    net.cables.clear()
    for a, b in cables:
        ends = [(switch, max(net.ports[switch]) + 1) for switch in (a, b)]
        net.cables |= {ends[0]: ends[1], ends[1]: ends[0]}
        for switch, port in ends:
            net.ports[switch].add(port)
    for members, hosts in bridges:
        net.add_bridge(members, hosts)
    assert set(numbers) == set(net.tables)
    return net


def assert_reached(net, rounds=2):
    """A host on a bridge also overhears what crosses it, until the bridge has learnt the receiver."""
    for port in range(rounds):
        assert_all_reached(net, port)
    assert net.events("host-moved") == []


CASES = {
    "the only link": (2, [], [([1, 2], [11])]),
    "beside a cable": (2, [(1, 2)], [([1, 2], [11, 12])]),
    "two side by side": (2, [], [([1, 2], [11]), ([1, 2], [12])]),
    "in a chain": (3, [], [([1, 2], [11]), ([2, 3], [12])]),
    "three switches on one": (3, [], [([1, 2, 3], [11, 12])]),
    "the same, with cables too": (3, [(1, 2), (2, 3)], [([1, 2, 3], [11])]),
    "the same, with one cable": (3, [(1, 2)], [([1, 2, 3], [11])]),
    "two ports of one switch": (2, [(1, 2)], [([1, 1], [11])]),
    "closing a ring": (5, [(1, 2), (2, 3), (3, 4), (4, 5)], [([1, 5], [11])]),
    "a ring of them": (5, [], [([n, n % 5 + 1], [10 + n]) for n in range(1, 6)]),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("seed", range(2))
def test_every_frame_arrives_once_on_a_network_with_bridges(case, seed):
    net = with_bridges(*CASES[case], seed=seed)
    net.start(announce=False)
    for src in random.Random(seed).sample(list(net.host_at), len(net.host_at)):
        assert list(map(len, arrivals(net, src, packets.arp(src, 99)).values())) == [1] * (
            len(net.host_at) - 1
        )
        net.wait(0.3)
    assert_reached(net)
    shown = status.topology(net.core)
    assert len(shown["segments"]) == len(CASES[case][2])
    assert sum(host["segment"] is not None for host in shown["hosts"]) == len(net.host_at) - CASES[case][0]
    net.new_core()
    assert_all_reached(net, 7)


def test_flows_use_a_bridged_link_beside_a_cable():
    net = with_bridges(2, [(1, 2)], [([1, 2], [])])
    net.start()
    for port in range(12):
        assert_all_reached(net, port)
        assert_all_reached(net, port)
    assert len({flow.path for flow in net.core.planner.loads.flows.values()}) == 4


def test_a_bridge_is_plugged_in_later_and_then_loses_a_switch():
    net = with_bridges(3, [(1, 2), (2, 3)], [])
    net.start()
    first, _ = net.add_bridge([1, 3], [11])
    net.wait(1)
    net.send(11, packets.arp(11, 0))
    net.wait(0.3)
    assert_reached(net)
    net.set_port(first, up=False)
    net.wait(1)
    net.send(11, packets.arp(11, 0))
    assert_all_reached(net, 5)
    assert status.topology(net.core)["segments"] == []


def test_broadcasts_stay_in_their_own_part():
    wiring = Wiring(hosts=["h1", "h2", "h3"], links=[["h1", "s1"], ["h2", "s1"], ["h3", "s2"], ["s1", "s2"]])
    net = SimulatedNetwork(wiring, connect=False)
    net.cables.clear()
    net.start()
    assert list(arrivals(net, 1, packets.arp(1, 3))) == [2]
    assert arrivals(net, 1, packets.udp(1, 3)) == {}


def test_a_host_with_a_bond_does_not_flap_and_outlives_either_port():
    net = SimulatedNetwork("ring:4", connect=False)
    ports = [net.host_at[1], net.host_at.pop(2)]
    net.start()
    for number in range(200):
        net.inject(ports[number % 2], packets.udp(1, 3, payload=b"%d" % number))
        net.wait(0.1)
    assert (len(set(net.received[3])), len(net.received[3]), len(net.events("host-moved"))) == (200, 200, 1)
    assert net.packet_ins < 30
    net.host_at[2] = ports[1]
    assert len(arrivals(net, 3, packets.arp(3, 1)).keys() & {1, 2}) == 1
    net.set_port(net.core.hosts.locate(packets.mac(1)), up=False)
    net.settle()
    assert len(arrivals(net, 3, packets.udp(3, 1)).keys() & {1, 2}) == 1


def greeting(started_at):
    out = []
    Rivals(bytes(16), out).greet(1, started_at)
    return out[0].frame


def test_of_two_controllers_the_later_stands_by_until_the_other_goes():
    net = SimulatedNetwork("linear:2")
    for switch in net.tables:
        net.core.handle(PacketIn(switch, CONTROLLER, greeting(0)), net.now)
    net.settle()
    net.sent.clear()
    net.send(1, packets.udp(1, 2))
    net.wait(3)
    assert all(isinstance(message, PacketOut) and message.ports == (CONTROLLER,) for message in net.sent)
    assert (
        "another controller on 2 switch(es); it started first"
        in status.health(net.core, net.now)["problems"][0]
    )
    net.wait(1)
    net.connect(*net.tables.keys() - net.connected)
    net.wait(1)
    net.send(1, packets.udp(1, 2))
    assert (net.trace(1, packets.udp(1, 2)), status.health(net.core, net.now)["problems"]) == ([1, 2], [])


def test_a_later_controller_or_a_host_cannot_make_this_one_stand_by():
    net = SimulatedNetwork("linear:2")
    net.send(1, greeting(0))
    assert status.health(net.core, net.now)["problems"] == []
    net.core.handle(PacketIn(1, CONTROLLER, greeting(net.now)), net.now)
    health = status.health(net.core, net.now)
    assert (health["switches"], health["problems"][0].endswith("it stands by")) == (2, True)
