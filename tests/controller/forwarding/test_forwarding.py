"""Discovery and forwarding, against simulated flow tables."""

from itertools import pairwise

import networkx as nx
import pytest

from controller import Strategy
from controller.adapters import status
from controller.messages import PacketIn, RuleRemoved
from testbed.setup.wiring import Wiring
from tests.support import packets
from tests.support.simulated import SimulatedNetwork

PARALLEL = Wiring(hosts=["h1", "h2"], links=[["h1", "s1"], ["s1", "s2"], ["s1", "s2"], ["s2", "h2"]])


@pytest.mark.parametrize("strategy", ["first", "ecmp", "nms", "hedera", "adaptive"])
@pytest.mark.parametrize("topology", ["diamond", "torus:3x3", "fattree:4", "linear:1", PARALLEL], ids=str)
def test_every_first_packet_arrives_over_a_shortest_path(topology, strategy):
    net = SimulatedNetwork(topology, strategy)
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
    net = SimulatedNetwork("fattree:4", seed=seed)
    burst = [packets.udp(1, 16, payload=b"%d" % number) for number in range(30)]
    for frame in burst:
        net.send(1, frame, settle=False)
    net.settle()
    assert sorted(net.received[16]) == sorted(burst)
    assert len(net.events("place")) == 1


def test_an_idle_flow_ends_and_leaves_no_rule():
    net = SimulatedNetwork("diamond", idle_timeout_s=2)
    for _ in range(5):
        net.send(1, packets.udp(1, 2))
        net.wait(1)
    assert (net.rule_count(), net.events("end")) == (3, [])
    net.wait(1.2)
    assert (net.rule_count(), len(net.events("end")), net.core.planner.loads.flows) == (0, 1, {})


def test_a_packet_that_overtakes_the_news_of_its_rule_s_expiry_leaves_no_orphan():
    net, frame = SimulatedNetwork("diamond"), packets.udp(1, 2)
    net.send(1, frame)
    net.wait(2)
    ((rule, _),) = net.tables[1].values()
    net.tables[1].clear()
    net.core.handle(PacketIn(1, rule.in_port, frame), net.now)
    net.core.handle(RuleRemoved(1, rule.cookie), net.now)
    net.settle()
    net.send(1, frame)
    assert net.trace(1, frame) == [1, 2, 3]


def test_arp_for_an_absent_host_reaches_each_host_once_over_a_tree():
    net = SimulatedNetwork("torus:3x3")
    frame, net.trunk_frames = packets.arp(1, 99), 0
    net.send(1, frame)
    assert [net.received[host] for host in range(1, 10)] == [[]] + [[frame]] * 8
    assert net.trunk_frames == 8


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
    net = SimulatedNetwork("diamond")
    before = net.packet_ins
    for frame in frames_of_a_packet * 3:
        net.send(1, frame)
    assert (net.received[2], net.packet_ins - before) == (frames_of_a_packet * 3, 1)


def test_past_the_flow_limit_packets_take_the_base_path_and_health_says_so():
    net = SimulatedNetwork("diamond", max_flows=10)
    for port in range(50):
        net.send(1, packets.udp(1, 2, port))
    assert (len(net.received[2]), len(net.core.routes.by_key), net.rule_count()) == (50, 10, 30)
    assert "max_flows" in status.health(net.core, net.now)["problems"][0]


class LongWayRound(Strategy):
    SWITCHES = (1, 2, 4, 5, 6, 7, 8, 9, 3)

    def place(self, view, flow):
        by_ends = {(link.switch, link.peer): link for link in view.links}
        return tuple(by_ends[ends] for ends in pairwise(self.SWITCHES))


def test_a_packet_on_the_base_path_cannot_loop_through_a_path_that_is_partly_in():
    """Switch 6 is slow, and its base path leads back over 1 and 2."""
    links = [[f"s{a}", f"s{b}"] for a, b in [(1, 2), (2, 3), *pairwise(LongWayRound.SWITCHES[1:]), (6, 1)]]
    wiring = Wiring(hosts=["h1", "h2"], links=[*links, ["h1", "s1"], ["h2", "s3"]])
    net, frame = SimulatedNetwork(wiring, "long", extra={"long": LongWayRound()}), packets.udp(1, 2)
    net.stalled.add(6)
    net.send(1, frame)
    net.send(1, frame)
    assert net.received[2] == [frame, frame]
    net.stalled.clear()
    net.settle()
    assert net.trace(1, frame) == list(LongWayRound.SWITCHES)
