"""A cluster's cores, on simulated switches and an etcd in memory."""

import random
from collections import Counter

import pytest

from controller.cluster import succession
from controller.entries import FLAGS
from controller.forwarding import leftovers
from controller.messages import RuleChange
from controller.planning.intents import Intent
from controller.topology.discovery import Role
from controller.topology.rivals import Rivals
from testbed.setup.wiring import Wiring
from tests.controller.forwarding.test_faults import Wandering
from tests.support import packets
from tests.support.clustered import SimulatedCluster

NAMES = ("a", "b", "c")
TWO_SOURCES = Wiring(
    hosts=["h1", "h2", "h3"],
    links=[
        ["h1", "s1"],
        ["h2", "s2"],
        ["h3", "s5"],
        *([f"s{a}", f"s{b}"] for a in (1, 2, 5) for b in (3, 4)),
    ],
)
SITES = {1: ("a", "c", "b"), 2: ("b", "a"), 3: ("b", "a"), 4: ("c", "b"), 5: ("c", "a")}
AT_HOME = {switch: [sites[0]] for switch, sites in SITES.items()}


def placed(strategy="first", **options):
    return SimulatedCluster(TWO_SOURCES, NAMES, strategy, preferences=SITES, **options)


def run(net, seconds, frames):
    """Send each (sender, receiver, frame) every tick. Each must arrive once."""
    for _ in range(round(seconds * 10)):
        net.received.clear()
        for src, _, frame in frames:
            net.send(src, frame, settle=False)
        net.wait(0.1)
        assert [net.received[dst].count(frame) for _, dst, frame in frames] == [1] * len(frames)


def flow(src, dst, port=40000):
    return src, dst, packets.udp(src, dst, port)


def test_the_owner_of_a_flows_first_switch_writes_its_whole_path():
    net, flows = placed(), [flow(1, 3), flow(2, 3), flow(3, 1)]
    assert net.owners() == AT_HOME
    run(net, 0.2, flows)
    assert [net.writers(frame) for *_, frame in flows] == [["a"], ["b"], ["c"]]
    assert [net.trace(src, frame) for src, _, frame in flows] == [[1, 3, 5], [2, 3, 5], [5, 3, 1]]
    assert {name for name, message in net.writes if not isinstance(message, RuleChange)} == {"a"}


def test_a_dead_members_switches_go_to_their_next_site_within_3_s_and_come_back():
    net, old, new = placed(), flow(1, 3), flow(1, 3, 1)
    run(net, 0.2, [old])
    net.writes.clear()
    net.kill("a")
    run(net, 2.8, [old, new])
    assert net.owners() == AT_HOME | {1: ["c"]}
    assert net.writers(old[2]) == net.writers(new[2]) == ["c"]
    net.launch("a")
    run(net, 2.5, [old, new])
    assert net.owners() == AT_HOME
    assert net.writers(old[2]) == net.writers(new[2]) == ["a"]
    assert {each.rule.key.src_port for _, each in net.writes if isinstance(each, RuleChange)} == {1}


def slow_succession(monkeypatch, **options):
    """Member a dies with 40 flows, which take its successor seconds to read."""
    monkeypatch.setattr(succession, "RULES_EACH_TICK", 8)
    monkeypatch.setattr(leftovers, "REVIEWED_EACH_TICK", 8)
    net, old = placed(**options), [flow(1, 3, port) for port in range(100, 140)]
    run(net, 0.2, old)
    net.kill("a")
    net.writes.clear()
    return net, old


def test_new_flows_do_not_wait_until_a_dead_members_flows_are_read(monkeypatch):
    (net, old), new = slow_succession(monkeypatch), flow(1, 3, 1)
    run(net, 2.8, [*old, new])
    assert (net.writers(new[2]), net.writers(old[0][2])) == (["c"], [])
    assert net.members["c"].core.is_reading_flows()
    run(net, 4, [*old, new])
    assert [net.writers(frame) for *_, frame in old] == [["c"]] * len(old)
    assert not net.members["c"].core.is_reading_flows()
    assert {each.rule.key.src_port for _, each in net.writes if isinstance(each, RuleChange)} == {1}


@pytest.mark.parametrize("ends_again", [False, True])
def test_a_flow_that_starts_again_before_its_old_rules_are_read_leaves_none_behind(monkeypatch, ends_again):
    net, (again, *_) = slow_succession(monkeypatch, idle_timeout_s=60)
    first_rule = next(iter(net.tables[1]))
    net._remove(1, first_rule)
    net.set_port(net.cable(1, 3), up=False)
    net.wait(2.8)
    run(net, 0.1, [again])
    assert net.trace(1, again[2]) == [1, 4, 5]
    if ends_again:
        net._remove(1, first_rule)
    net.wait(7)
    holders = [
        switch
        for switch, table in net.tables.items()
        if any(rule.key.src_port == 100 for rule, _ in table.values())
    ]
    assert holders == ([] if ends_again else [1, 4, 5])


def test_a_member_that_wakes_with_work_half_done_writes_nothing():
    net, frames = placed(), [flow(1, 3, port) for port in range(1, 9)]
    for src, _, frame in frames:
        net.send(src, frame, settle=False)
    while not net.members["a"].core.routes.busy:
        net.step()
    net.members["a"].is_frozen = net.members["a"].is_cut_off = True
    run(net, 4, [])
    run(net, 1, frames)
    net.writes.clear()
    net.members["a"].is_frozen = False
    run(net, 3, frames)
    assert net.writes == []
    assert net.owners() == AT_HOME | {1: ["c"]}


def test_a_member_that_is_cut_off_from_etcd_is_relieved_by_way_of_the_switch():
    net, frames = placed(), [flow(1, 3)]
    net.members["a"].is_cut_off = True
    for port in range(50):
        frames.append(flow(1, 3, port))
        run(net, 0.1, frames)
        assert all(len(owners) <= 1 for owners in net.owners().values())
    assert [net.writers(frame) for *_, frame in frames] == [["c"]] * len(frames)


@pytest.mark.parametrize("outage", ["no quorum", "out of reach", "wiped"])
def test_without_etcd_the_last_owners_go_on(outage):
    net = placed()
    net.etcd.commit({}, {"intents/x": '{"id": "x", "min_bps": 5}'})
    net.wait(0.2)
    net.etcd.has_quorum = outage != "no quorum"
    for member in net.members.values():
        member.is_cut_off = outage != "no quorum"
    for port in range(50):
        run(net, 0.1, [flow(2, 1, port)])
        assert net.writers(flow(2, 1, port)[2]) == ["b"]
    if outage == "wiped":
        net.etcd.keys, net.etcd.last = {}, 1
    net.etcd.has_quorum = True
    for member in net.members.values():
        member.is_cut_off = False
        for _ in range(3):
            net.wait(0.1)
            assert net.owners() == AT_HOME
    net.wait(2)
    assert "intents/x" in net.etcd.keys
    net.kill("b")
    net.wait(3)
    assert net.owners() == AT_HOME | {2: ["a"], 3: ["a"]}


@pytest.mark.parametrize("new_flows", ["forward", "hold"])
@pytest.mark.parametrize("seed", range(3))
def test_a_rolling_restart_loses_no_packet_even_of_new_flows(new_flows, seed):
    net, ports = placed(new_flows=new_flows, seed=seed), iter(range(1, 9999))
    for name in NAMES:
        net.stop(name)
        net.received.clear()
        sent = Counter()
        for tick in range(40):
            if tick == 15:
                assert name not in net.members
                net.launch(name)
            net.tick()
            for src, dst, frame in [flow(1, 3), flow(2, 1), flow(1, 2, next(ports)), flow(3, 2, next(ports))]:
                net.send(src, frame, settle=False)
                sent[dst, frame] += 1
                for _ in range(net.rng.randrange(30)):
                    net.step()
            net.settle()
        assert Counter((dst, frame) for dst in (1, 2, 3) for frame in net.received[dst]) == sent
        assert net.owners() == AT_HOME
    assert not any(member.core.state.lost for member in net.members.values())


@pytest.mark.parametrize("strategy", ["nms", "adaptive"])
def test_two_members_do_not_both_move_onto_the_same_spare_capacity(strategy):
    net, flows = placed(), [flow(1, 3, 1), flow(2, 3, 2)]
    run(net, 0.2, flows)
    net.etcd.commit({}, {"strategy": f'{{"name": "{strategy}", "reallocate": true}}'})
    moves = []
    for via in "bcabc":
        run(net, 3, flows)
        moves.append(net.report({1: 600e3, 2: 600e3}, via=via))
    assert moves == [1, 0, 0, 0, 0]
    assert sorted(net.trace(src, frame)[1] for src, _, frame in flows) == [3, 4]
    seen = net.members["c"].core.planner.loads.flows.values()
    assert sorted((each.path[0].peer, each.rate_bps) for each in seen) == [(3, 6e5), (4, 6e5)]


def test_one_members_intent_leaves_free_what_anothers_is_promised():
    net, flows = placed(), [flow(1, 3, 1), flow(2, 3, 2)]
    run(net, 0.2, flows)
    net.etcd.commit({}, {"intents/x": Intent(id="x", min_bps=600e3).model_dump_json(exclude_none=True)})
    for _ in range(3):
        run(net, 3, flows)
        net.report({1: 1e3, 2: 1e3})
        assert sorted(net.trace(src, frame)[1] for src, _, frame in flows) == [3, 4]


def upset(net, rng):
    name, switch = rng.choice(NAMES), rng.choice(list(net.tables))
    member, fault = (
        net.members.get(name),
        rng.choice(["kill", "stop", "freeze", "freeze", "cut", "cut", "quorum", "plug", "link"]),
    )
    if member is None:
        net.launch(name, rng.sample(list(net.tables), len(net.tables) - rng.randrange(2)))
    elif fault == "kill":
        net.kill(name)
    elif fault == "stop" and not (member.is_frozen or member.is_cut_off) and net.etcd.has_quorum:
        net.stop(name)
    elif fault == "freeze" or member.is_frozen:
        member.is_frozen = not member.is_frozen
    elif fault == "cut" or member.is_cut_off:
        member.is_cut_off = not member.is_cut_off
    elif fault == "quorum" or not net.etcd.has_quorum:
        net.etcd.has_quorum = not net.etcd.has_quorum
    elif fault == "plug":
        net.unplug(member, switch) if switch in member.roles else net.plug(name, switch)
    else:
        net.set_port(next(iter(net.down), rng.choice(list(net.cables))), up=bool(net.down))


def heal(net):
    net.etcd.has_quorum = True
    for where in list(net.down):
        net.set_port(where, up=True)
    for member in net.members.values():
        member.is_frozen = member.is_cut_off = False
    net.wait(2)
    for name in NAMES:
        if name not in net.members:
            net.launch(name)
        for switch in net.tables.keys() - net.members[name].roles.keys():
            net.plug(name, switch)


@pytest.mark.parametrize("seed", range(6))
def test_crashes_pauses_and_reordering_leave_one_writer_no_loop_and_no_stray_rule(seed):
    """The simulation itself asserts that there is no second writer and no loop."""
    rng = random.Random(seed)
    net = SimulatedCluster(
        "torus:3x3", NAMES, "wandering", seed, extra={"wandering": Wandering(seed)}, idle_timeout_s=1
    )
    flows = [flow(*rng.sample(range(1, 10), 2), port) for port in range(1, 7)]
    for tick in range(250):
        net.tick()
        if rng.random() < 0.2:
            flows[rng.randrange(len(flows))] = flow(*rng.sample(range(1, 10), 2), 100 + tick)
        if rng.random() < 0.15:
            net.report(settle=False)
        for src, _, frame in flows:
            net.send(src, frame, settle=False)
            for _ in range(rng.randrange(20)):
                net.step()
        if rng.random() < 0.08:
            upset(net, rng)
        if tick % 2:  # so a message may take up to 0.2 s
            net.settle()
    heal(net)
    net.wait(0.5)
    run(net, 10, flows)

    assert Counter(name for owners in net.owners().values() for name in owners) == dict.fromkeys(NAMES, 3)
    assert [net.writers(frame) for *_, frame in flows] == [net.owners()[src] for src, *_ in flows]
    assert net.rule_count() == sum(len(net.trace(src, frame)) for src, _, frame in flows)
    assert all(
        len({cookie & ~FLAGS for _, cookie in each.entries.values()}) == 1 for each in net.base.values()
    )
    net.wait(1.5)
    assert net.rule_count() == 0


def test_members_that_reach_different_switches_settle_on_one_keeper_of_the_base():
    net = placed()
    net.etcd.has_quorum = False
    net.unplug(net.members["b"], 1)
    net.wait(5)
    assert sum(member.core.base.writes for member in net.members.values()) == 1
    assert len({cookie & ~FLAGS for _, cookie in net.base[3].entries.values()}) == 1


def test_a_member_does_not_take_the_cable_to_a_switch_that_it_cannot_reach_for_a_hosts():
    net = placed()
    net.unplug(net.members["b"], 1)
    for up in (False, True):
        net.set_port(net.cable(1, 3), up)
        net.wait(2)
    assert net.members["b"].core.discovery.role(net.cable(3, 1)) is Role.TRUNK


def test_a_cluster_writes_nothing_beside_a_single_controller_that_started_first():
    net, answers = SimulatedCluster("linear:1", []), []
    older = Rivals(b"single controller", answers)
    older.greet(1, net.now - 60)
    answers.clear()  # its next greeting is a second away
    net.launch("a")
    leave = net._leave

    def heard_by_both(where, frame, hops):
        older.on_frame(1, frame, net.now)
        for each in (frame, *(answer.frame for answer in answers)):
            leave(where, each, hops)
        answers.clear()

    net._leave = heard_by_both
    net.wait(1.5)
    assert (net.writes, net.owners()) == ([], {1: []})


def test_a_member_waits_out_its_own_old_lease_through_an_outage_of_etcd():
    net = placed()
    net.kill("a")
    net.launch("a")
    net.wait(0.3)
    net.etcd.has_quorum = False
    net.wait(7)
    net.etcd.has_quorum = True
    net.wait(5)
    assert net.owners() == AT_HOME
