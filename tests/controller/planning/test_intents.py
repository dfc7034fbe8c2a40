import cProfile
import pstats
import random
from ipaddress import ip_address, ip_network

import pytest

from controller import FlowKey
from controller.planning.intents import Intent
from flowkeel.selector import SelectorIndex
from tests.support.fluid import Fluid


def with_intent(topology="ring:3", strategy="first", **fields):
    net = Fluid(strategy, topology)
    net.planner.set_intents([Intent(id="video", min_bps="500k", **fields)], net.now)
    net.report()
    return net


def state(net, name="video"):
    return net.planner.intents.status()[name][0]


def kinds(net):
    return [event.kind for event in net.events.after(0, 999) if event.intent]


def test_a_violation_moves_the_flow_to_a_longer_path_and_back():
    net = with_intent()
    key = net.add(4e5, dst=2)
    assert (net.report(), len(net.flows[key].path), state(net)) == (0, 1, "met")
    net.background[net.link(1, 2)] = 5.5e5
    assert (net.report(), len(net.flows[key].path), state(net), net.report()) == (1, 2, "met", 0)
    net.background.clear()
    assert (net.report(), len(net.flows[key].path), kinds(net)) == (1, 1, [])


def test_a_new_flow_starts_on_a_path_that_has_the_bandwidth():
    net = with_intent(src_port=2)
    net.background[net.link(1, 2)] = 6e5
    net.report()
    assert [len(net.flows[net.add(1e5, dst=2)].path) for _ in range(2)] == [1, 2]


def test_without_such_a_path_it_goes_best_effort_and_warns_once():
    net = with_intent()
    key = net.add(1e5, dst=2)
    net.background.update({net.link(1, 2): 6e5, net.link(3, 2): 6e5})
    assert ([net.report() for _ in range(3)], state(net), kinds(net)) == (
        [0, 0, 0],
        "unmet",
        ["intent-unmet"],
    )
    assert not net.flows[key].pinned
    del net.background[net.link(3, 2)]
    assert (net.report(), state(net), kinds(net)) == (1, "met", ["intent-unmet", "intent-met"])


def test_tiny_new_flows_among_large_ones_raise_no_warning_and_move_nothing():
    net = with_intent("linear:2", src_port=9)
    net.add(4e5, dst=2)
    net.report()
    for _ in range(7):
        net.add(100, dst=2)
    key = net.add(100, dst=2)
    assert (key.src_port, net.flows[key].pinned, state(net), kinds(net)) == (9, True, "met", [])


def test_two_intents_are_not_promised_the_same_bandwidth():
    net = Fluid("first")
    net.planner.set_intents([Intent(id=f"i{n}", min_bps="600k", src_port=n) for n in (1, 2, 3)], net.now)
    net.report()
    keys = [net.add(1e3) for _ in range(3)]
    assert net.report() == 0
    assert {net.flows[key].path[0].peer for key in keys[:2]} == {2, 4}
    assert [state(net, f"i{n}") for n in (1, 2, 3)] == ["met", "met", "unmet"]
    net.end(keys[0])
    net.report()
    assert [state(net, f"i{n}") for n in (1, 2, 3)] == ["idle", "met", "met"]


def test_the_strategy_moves_only_flows_that_no_intent_holds():
    net = with_intent("diamond", "nms")
    for _ in range(2):
        net.add(3e5)
    assert (net.report(), net.split()) == (0, [2])
    net.planner.set_intents([], net.now)
    assert (net.report(), net.split()) == (1, [1, 1])


def test_an_intent_takes_hold_of_a_running_flow_at_once():
    net = Fluid("first")
    key = net.add(2e5)
    net.add(7e5)
    net.report()
    assert net.planner.set_intents([Intent(min_bps="500k", src_port=1)], net.now) == [key]
    assert net.flows[key].path[0].peer == 4


def test_without_reports_nothing_is_promised():
    net = Fluid("first")
    net.planner.set_intents([Intent(id="video", min_bps="500k")], net.now)
    net.add(1e5)
    assert (state(net), kinds(net)) == ("unknown", [])


@pytest.mark.parametrize(
    ("fields", "matches"),
    [
        ({}, True),
        ({"src": "10.0.0.0/24", "protocol": "UDP", "dst_port": 5201}, True),
        ({"dst": "10.0.0.1"}, False),
        ({"src": "fd00::/8"}, False),
        ({"protocol": "tcp"}, False),
        ({"src_port": 0}, False),
    ],
)
def test_matching(fields, matches):
    found = SelectorIndex([Intent(min_bps=1, **fields)]).first(
        FlowKey("10.0.0.1", "10.0.0.2", 17, 40000, 5201)
    )
    assert (found is not None) is matches


def matches(intent, key):
    return all(
        wanted is None
        or (ip_address(value) in ip_network(wanted) if isinstance(value, str) else value == wanted)
        for wanted, value in zip(
            (intent.src, intent.dst, intent.protocol, intent.src_port, intent.dst_port), key, strict=False
        )
    )


@pytest.mark.parametrize("seed", range(20))
def test_after_any_changes_each_flow_follows_the_largest_intent_that_it_matches(seed):
    rng, net, intents = random.Random(seed), Fluid("first"), {}
    hosts = ("10.0.0.1", "10.0.0.2", "10.0.1.1", "::a00:1", "fd00::1")
    choices = {"protocol": (6, 17), "src_port": (0, 1, 2), "dst_port": (0, 5201)}
    choices |= dict.fromkeys(("src", "dst"), (*hosts, "10.0.0.0/24", "0.0.0.0/0", "::/0", "fd00::/8"))
    for _ in range(40):
        net.add(1e3, protocol=rng.choice((6, 17)), hosts=rng.sample(hosts, 2))
    net.report()
    for step in range(30):
        name = rng.choice("abcdefgh")
        intents.pop(name, None)
        if rng.random() < 0.7:
            fields = {
                field: rng.choice(choices[field]) for field in rng.sample(list(choices), rng.randrange(3))
            }
            intents[name] = Intent(id=name, min_bps=1000 * rng.randint(1, 9) + step, **fields)
        net.planner.set_intents(intents.values(), net.now)
        by_size = sorted(intents.values(), key=lambda intent: -intent.min_bps)
        owners = [next((each.id for each in by_size if matches(each, key)), None) for key in net.flows]
        counts = {name: count for name, (_, count) in net.planner.intents.status().items()}
        assert counts == {name: owners.count(name) for name in intents}
        assert [flow.pinned for flow in net.flows.values()] == [owner is not None for owner in owners]


def test_the_work_of_one_change_does_not_grow_with_flows_times_intents():
    def calls(count):
        net = Fluid("first")
        intents = [Intent(min_bps="1k", src_port=port) for port in range(1, count + 1)]
        for _ in range(2000):
            net.add(1)
        net.report()
        net.planner.set_intents(intents, net.now)
        with cProfile.Profile() as profile:
            net.planner.set_intents([*intents, Intent(min_bps="2k", src_port=2000)], net.now)
        return pstats.Stats(profile).total_calls

    assert calls(100) < 1.2 * calls(1)
