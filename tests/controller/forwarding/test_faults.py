"""Moves, failures and restarts, against simulated flow tables."""

import random

import pytest

from controller import Move, Strategy
from controller.adapters import status
from controller.messages import RuleChange
from controller.planning.feed import OutOfOrderError
from tests.support import packets
from tests.support.simulated import SimulatedNetwork
from tests.support.strategies import Broken, Restless

FRAME = packets.udp(1, 2)


def keep_sending(net, seconds, frames=(FRAME,)):
    """Returns how many packets were lost."""
    before = len(net.received[2])
    for _ in range(round(seconds * 10)):
        for frame in frames:
            net.send(1, frame)
        net.wait(0.1)
    return round(seconds * 10) * len(frames) - (len(net.received[2]) - before)


class Wandering(Strategy):
    """Takes any path at all, so that one path may run backwards along the one before."""

    def __init__(self, seed):
        self.rng = random.Random(seed)

    def place(self, view, flow):
        return view.search(flow, lambda _: self.rng.random() < 0.5) or view.paths(flow)[0]

    def rebalance(self, view):
        return [Move(flow, self.place(view, flow), "wandering") for flow in view.flows.values()]


@pytest.mark.parametrize("seed", range(25))
def test_moves_lose_no_packet_and_never_leave_a_gap(seed):
    net = SimulatedNetwork("torus:4x4", "wandering", seed, extra={"wandering": Wandering(seed)})
    probe = packets.udp(1, 11)
    net.send(1, probe)
    packet_ins, sent = net.packet_ins, [probe]
    for _ in range(30):
        net.report(settle=False)
        for _ in range(net.rng.randint(1, 40)):
            sent.append(packets.udp(1, 11, payload=b"%d" % len(sent)))
            net.send(1, sent[-1], settle=False)
            for _ in range(5):
                net.step()
                assert net.trace(1, probe)
    net.wait(2.5)
    (flow,) = net.core.planner.loads.flows.values()
    assert sorted(net.received[11]) == sorted(sent)
    assert net.packet_ins == packet_ins
    assert net.trace(1, probe) == [1, *(link.peer for link in flow.path)]
    assert net.rule_count() == len(flow.path) + 1
    assert len(net.events("move")) > 15


def test_many_moves_all_complete():
    net = SimulatedNetwork("diamond", "restless", extra={"restless": Restless()})
    frames = [packets.udp(1, 2, port) for port in range(300)]
    for frame in frames:
        net.send(1, frame)
    assert net.report() == 300
    assert all(net.trace(1, frame) == [1, 4, 3] for frame in frames)


def test_what_an_nms_would_measure_is_even_after_rebalancing():
    """The reports come from the switches' tables, so a move that never reached them would be made again."""
    net, rates = SimulatedNetwork("diamond", "nms"), dict.fromkeys(range(1, 7), 1.5e5)
    for port in rates:
        net.send(1, packets.udp(1, 2, port))
    net.wait(1)
    assert net.report(rates) == 3
    net.wait(1)
    assert net.report(rates) == 0
    loads = net.core.planner.loads.links
    assert [loads[link].used_bps for link in sorted(loads) if link.switch == 1] == [4.5e5, 4.5e5]


def test_reallocation_can_be_switched_off():
    net = SimulatedNetwork("diamond", "restless", extra={"restless": Restless()}, reallocate=False)
    net.send(1, FRAME)
    assert (net.report(), net.trace(1, FRAME)) == (0, [1, 2, 3])


def test_a_failed_link_is_left_at_once_and_used_again_when_it_returns():
    net = SimulatedNetwork("diamond")
    net.send(1, FRAME)
    net.set_port(net.cable(2, 3), up=False)
    net.settle()
    assert (net.trace(1, FRAME), len(net.events("reroute"))) == ([1, 4, 3], 1)
    net.set_port(net.cable(2, 3), up=True)
    assert keep_sending(net, 4) == 0
    assert (net.trace(1, FRAME), net.rule_count()) == ([1, 2, 3], 3)


def test_a_cut_network_heals():
    net = SimulatedNetwork("linear:2")
    net.send(1, FRAME)
    net.set_port(net.cable(1, 2), up=False)
    assert keep_sending(net, 1) == 10
    net.set_port(net.cable(1, 2), up=True)
    net.wait(0.1)
    assert keep_sending(net, 1) == 0


def test_a_silent_link_is_noticed():
    net = SimulatedNetwork("diamond")
    net.send(1, FRAME)
    net.silent.add(net.cable(1, 2))
    keep_sending(net, 3)
    assert net.trace(1, FRAME) == [1, 4, 3]


def test_lost_probes_alone_bring_no_link_down():
    net = SimulatedNetwork("diamond")
    net.loses_lldp = set(net.cables)
    net.wait(30)
    assert net.events("link-down") == []


def test_a_switch_that_confirms_nothing_is_dropped_and_holds_up_no_other():
    net = SimulatedNetwork("ring:4", new_flows="hold")
    net.stalled.add(2)
    net.send(1, packets.udp(1, 3))
    net.send(1, packets.udp(1, 4))
    assert (len(net.received[3]), len(net.received[4])) == (0, 1)
    net.wait(5.5)
    assert (net.received[3], net.trace(1, packets.udp(1, 3))) == ([packets.udp(1, 3)], [1, 4, 3])


@pytest.mark.parametrize("delay_s", [0, 1.5])
def test_a_restart_rebuilds_the_flow_table_and_touches_no_rule(delay_s):
    net = SimulatedNetwork("diamond", "ecmp")
    frames = [packets.udp(1, 2, port) for port in range(10)]
    keep_sending(net, 0.5, frames)
    before = {key: flow.path for key, flow in net.core.planner.loads.flows.items()}
    net.new_core()
    net.sent.clear()
    for switch in (3, 1, 4, 2):
        assert keep_sending(net, delay_s / 3, frames) == 0
        net.connect(switch)
    assert keep_sending(net, 3, frames) == 0
    assert {key: flow.path for key, flow in net.core.planner.loads.flows.items()} == before
    assert not any(isinstance(message, RuleChange) for message in net.sent)
    net.wait(6)
    assert (net.rule_count(), len(net.events("end"))) == (0, 10)


def test_a_link_that_failed_while_the_controller_was_away_is_routed_around():
    net = SimulatedNetwork("diamond")
    net.send(1, FRAME)
    net.new_core()
    net.set_port(net.cable(2, 3), up=False)
    net.connect(1, 2, 3, 4)
    net.wait(1)
    net.send(2, packets.arp(2, 1))
    assert (keep_sending(net, 1), net.trace(1, FRAME)) == (0, [1, 4, 3])


@pytest.mark.parametrize("switch", [1, 2, 3])
@pytest.mark.parametrize("topology", ["diamond", "linear:3"])
def test_a_switch_that_reconnects_is_reconciled(topology, switch):
    net = SimulatedNetwork(topology)
    net.host_at[2] = net.host_at.pop(3, net.host_at[2])
    net.wait(1.1)
    net.send(2, packets.arp(2, 2))
    net.send(1, FRAME)
    net.disconnect(switch)
    assert keep_sending(net, 3) == 0
    net.connect(switch)
    assert keep_sending(net, 4) == 0
    assert (len(net.core.routes.by_key), net.rule_count(), len(net.core.leftovers)) == (1, 3, 0)


def test_a_rule_that_vanished_is_put_back():
    net = SimulatedNetwork("diamond")
    keep_sending(net, 1.5)
    net._remove(2, *net.tables[2])
    assert (keep_sending(net, 0.2), net.trace(1, FRAME)) == (0, [1, 2, 3])


@pytest.mark.parametrize(("full", "path"), [(2, [1, 4, 3]), (1, None), (3, None)])
def test_a_full_table_loses_no_packet(full, path):
    net = SimulatedNetwork("diamond")
    net.table_size[full] = 0
    assert (keep_sending(net, 1), net.trace(1, FRAME)) == (0, path)
    assert "the table is full" in status.health(net.core, net.now)["problems"][0]
    net.table_size.clear()
    assert keep_sending(net, 11) == 0
    assert net.trace(1, FRAME)
    assert status.health(net.core, net.now)["status"] == "ok"


def test_a_move_into_a_full_table_is_undone():
    net = SimulatedNetwork("diamond", "restless", extra={"restless": Restless()})
    net.send(1, FRAME)
    net.table_size[4] = 0
    net.report()
    assert (keep_sending(net, 3), net.trace(1, FRAME), net.rule_count()) == (0, [1, 2, 3], 3)
    assert net.events("end") == []


class Lost(Strategy):
    def place(self, view, flow):
        return view.paths(flow)[0][:1]

    def rebalance(self, view):
        return [Move(flow, (), "nowhere") for flow in view.flows.values()]


@pytest.mark.parametrize(("strategy", "words"), [(Broken(), "RuntimeError at "), (Lost(), "no path between")])
def test_a_faulty_strategy_is_logged_and_the_flow_gets_a_path(strategy, words):
    net = SimulatedNetwork("diamond", "faulty", extra={"faulty": strategy})
    net.send(1, FRAME)
    assert (net.report(), net.received[2], net.trace(1, FRAME)) == (0, [FRAME], [1, 2, 3])
    assert [words in event.reason for event in net.events("strategy-error")] == [True, True]


def test_health_says_what_is_wrong_with_the_reports():
    net = SimulatedNetwork("diamond", "adaptive")

    def problems():
        return " ".join(status.health(net.core, net.now)["problems"])

    net.report(interval_s=1)
    assert problems() == ""
    with pytest.raises(OutOfOrderError):
        net.report(time=net.now - 1)
    assert "out of order" in problems()
    assert keep_sending(net, 4) == 0
    assert "stale" in problems()
    net.report(time=net.now - 3, interval_s=1)
    assert "3 s late" in problems()
    net.report(links=[{"switch": "99", "port": 1, "capacity_bps": 1, "used_bps": 0}], interval_s=1)
    assert "port 1 of switch 0000000000000099" in problems()
    assert keep_sending(net, 1, [packets.udp(1, 2, 7)]) == 0


@pytest.mark.parametrize("seed", range(25))
def test_after_any_run_of_faults_every_flow_works_and_then_nothing_is_left(seed):
    net = SimulatedNetwork(
        "torus:3x3", "wandering", seed, extra={"wandering": Wandering(seed)}, idle_timeout_s=2
    )
    rng = random.Random(seed)
    flows = [
        (src, dst, packets.udp(src, dst)) for src, dst in (rng.sample(range(1, 10), 2) for _ in range(8))
    ]
    for _ in range(60):
        switch = rng.randint(1, 9)
        match rng.randrange(7):
            case 0 | 1:
                net.set_port(rng.choice(sorted(net.cables)), up=rng.random() < 0.5)
            case 2:
                net.disconnect(switch) if switch in net.connected else net.connect(switch)
            case 3:
                net.report(settle=False)
            case 4:
                net.table_size = {switch: rng.randint(0, 2)}
            case 5:
                net.wait(rng.random())
        for src, _, frame in rng.sample(flows, 3):
            net.send(src, frame, settle=False)
        for _ in range(rng.randint(0, 30)):
            net.step()
    net.table_size.clear()
    for where in list(net.down):
        net.set_port(where, up=True)
    net.connect(*net.tables.keys() - net.connected)
    for _ in range(13):
        net.wait(1)
        for src, dst, frame in flows:
            net.send(dst, packets.arp(dst, 0))
            net.send(src, frame)
    assert all(net.trace(src, frame) for src, _, frame in flows)
    assert len(net.core.routes.by_key) == len(set(flows))
    net.wait(8)
    assert (net.rule_count(), net.core.routes.by_cookie, net.core.routes.busy) == (0, {}, set())


def test_a_plan_that_a_failure_overtook_is_dropped_without_blame():
    net = SimulatedNetwork("diamond", "restless", extra={"restless": Restless()})
    net.send(1, FRAME)
    plan = net.core.planner.rebalancing(net.now).run()
    net.set_port(net.cable(4, 3), up=False)
    net.settle()
    assert (net.core.apply(plan, net.now), net.events("strategy-error")) == (0, [])
