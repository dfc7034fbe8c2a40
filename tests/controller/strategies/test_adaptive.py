import itertools
import random
import re
from statistics import geometric_mean

import pytest

from controller.planning.intents import Intent
from flowkeel.report import TCP, UDP
from tests.support.fluid import Fluid

GREEDY = 1e9


def test_it_counts_what_it_placed_and_saw_end_since_the_report():
    net = Fluid("adaptive")
    old = [net.add(2e5, via=via) for via in (2, 2, 4, 4)]
    net.report()
    for _ in range(4):
        net.add(2e5)
    assert net.split() == [4, 4]
    net.end(old[2])
    net.end(old[3])
    assert [net.flows[net.add(2e5)].path[0].peer for _ in range(2)] == [4, 4]


@pytest.mark.parametrize("order", ["cscscscs", "cccscsss", "ccscscss", "csccsscs"])
@pytest.mark.parametrize("reported", [False, True])
def test_it_is_not_skewed_by_control_connections(reported, order):
    net = Fluid("adaptive")
    if reported:
        net.report()
    for kind in order:
        net.add(100, protocol=TCP) if kind == "c" else net.add(2e5)
    streams = [flow.path[0].peer for flow in net.flows.values() if flow.key.protocol != TCP]
    assert set(streams[:2]) == set(streams[2:]) == {2, 4}


@pytest.mark.parametrize("protocol", [UDP, TCP])
def test_it_acts_on_the_first_report_in_which_a_flow_fades(protocol):
    net = Fluid("adaptive")
    keys = [net.add(2e5, via, protocol) for via in (2, 2, 2, 4, 4)]
    assert net.report() + net.report() == 0
    net.demands[keys[-1]] = 1.5e5
    assert net.report() == 1


@pytest.mark.parametrize("seed", range(10))
def test_it_finds_a_fat_tree_s_routing_with_no_shared_link(seed):
    net = Fluid("adaptive", "fattree:6")
    for src, dst in enumerate(random.Random(seed).sample(range(54), 54)):
        net.add(1e6, None, TCP, src // 3 + 1, dst // 3 + 1, (f"10.0.0.{src}", f"10.0.0.{dst}"))
    moves = [net.report() for _ in range(8)]
    assert (set(net.rates().values()), sum(moves[5:])) == ({1e6}, 0)


def test_it_balances_by_count_once_reports_are_stale():
    net = Fluid("adaptive")
    net.background[net.link(1, 2)] = 9e5
    net.report()
    net.now += 31
    for _ in range(6):
        net.add(1e4)
    assert net.split() == [3, 3]
    assert "fewest flows" in net.events.after(0, 99)[-1].reason


def test_it_moves_one_large_flow_rather_than_many_small():
    net = Fluid("adaptive")
    large = net.add(4e5, via=2)
    for _ in range(10):
        net.add(4e4, via=2)
    assert (net.report(), net.flows[large].path[0].peer, net.report()) == (1, 4, 0)


@pytest.mark.parametrize(
    "flows", [[(5e5, 2)], [(2e5, 2)] * 3 + [(2e5, 4)] * 2, [(8e5, 2), (500, 2), (500, 2)], [(1e4, 2)] * 3]
)
def test_it_makes_no_move_without_a_real_gain(flows):
    net = Fluid("adaptive")
    for bps, via in flows:
        net.add(bps, via)
    assert net.report() == 0


def test_it_leaves_a_link_to_load_that_it_does_not_control():
    net = Fluid("adaptive")
    for via in (2, 2, 4, 4):
        net.add(2e5, via)
    net.report()
    net.background[net.link(2, 3)] = 8e5
    moves = [net.report() for _ in range(10)]
    assert (moves[0], sum(moves), net.split()) == (0, 2, [4])


def test_flows_that_came_late_in_the_interval_are_not_counted_twice():
    """These reports give the loads of the moment, as declared rates do."""
    net = Fluid("adaptive")
    for _ in range(4):
        net.add(1e5, via=4)
        net.add(1e5, via=4)
        net.now += 5
        net.add(1e5, via=2)
        net.add(1e5, via=2)
        assert net.report(after_s=2) == 0


@pytest.mark.parametrize("flows", [3, 7, 8, 9, 11])
@pytest.mark.parametrize("seed", range(4))
def test_it_does_not_oscillate_under_distortion(flows, seed):
    moves = {}
    for strategy in ("nms", "adaptive"):
        net = Fluid(strategy, seed=seed)
        for _ in range(flows):
            net.add(2.057e5, via=2)
        for _ in range(10):
            net.report(distortion=0.2)
        moves[strategy] = sum(net.report(distortion=0.2) for _ in range(100))
    assert moves["adaptive"] <= 2
    assert flows % 2 == 0 or moves["nms"] > 20, "the noise must be enough to unsettle an uneven split"
    assert net.split() == [(flows + 1) // 2, flows // 2]


@pytest.mark.parametrize("seed", range(40))
def test_it_comes_to_rest_near_the_best_split(seed):
    rng, net = random.Random(seed), Fluid("adaptive")
    rates = [rng.uniform(5e4, 3.5e5) for _ in range(rng.randint(4, 9))]
    for bps in rates:
        net.add(bps, via=2)
    sums = [sum(itertools.compress(rates, chosen)) for chosen in itertools.product((0, 1), repeat=len(rates))]
    best = min(max(part, sum(rates) - part) for part in sums)
    near_enough = best + 0.5 * max(rates)
    assert max(net.loads().values()) > near_enough, "the start must need rebalancing"
    moves = [net.report() for _ in range(12)]
    assert sum(moves[6:]) == 0
    assert max(net.loads().values()) <= near_enough


@pytest.mark.parametrize(
    ("demand", "before", "after", "moves"),
    [
        (GREEDY, (3, 1), [2, 2], 1),
        (GREEDY, (2, 1), [2, 1], 0),
        (GREEDY, (8, 0), [4, 4], 4),
        (2e5, (6, 4), [5, 5], 1),
        (2e5, (5, 4), [5, 4], 0),
    ],
)
def test_it_sees_that_tcp_wants_more_than_it_gets(demand, before, after, moves):
    net = Fluid("adaptive")
    for via in [2] * before[0] + [4] * before[1]:
        net.add(demand, via, TCP)
    assert ([net.report() for _ in range(6)], net.split()) == ([moves, 0, 0, 0, 0, 0], after)


@pytest.mark.parametrize("protocol", [UDP, TCP])
def test_it_takes_a_detour_only_while_the_shortest_path_is_full(protocol):
    net = Fluid("adaptive", "ring:3")
    keys = [net.add(6e5, protocol=protocol, dst=2) for _ in range(2)]
    assert (net.report(), sorted(len(flow.path) for flow in net.flows.values())) == (1, [1, 2])
    assert sum(net.report() for _ in range(5)) == 0
    net.end(next(key for key in keys if len(net.flows[key].path) == 1))
    assert (net.report(), [len(flow.path) for flow in net.flows.values()]) == (1, [1])


def lengths(net):
    return sorted(len(flow.path) for flow in net.flows.values())


def test_it_takes_a_detour_however_long_and_says_why():
    net = Fluid("adaptive", "ring:8")
    for _ in range(2):
        net.add(6e5, dst=2)
    assert (net.report(), lengths(net)) == (1, [1, 7])
    assert re.fullmatch(
        r"adaptive: the demand on link 1:\d -> 2:\d is 120% of its capacity; "
        "the links that the flow takes instead reach 60%, on a detour of 6 more hops",
        net.events.after(0, 99)[-1].reason,
    )


def test_two_flows_change_places_where_no_single_move_helps():
    net = Fluid("adaptive")
    for bps, via in ((5e5, 2), (4e5, 2), (3e5, 4), (3e5, 4)):
        net.add(bps, via)
    assert ([net.report() for _ in range(5)], max(net.loads().values())) == ([0, 0, 2, 0, 0], 8e5)


def test_a_flow_that_slows_down_still_counts_for_what_it_sends():
    net = Fluid("adaptive")
    slowing = net.add(7e5, via=2)
    for _ in range(2):
        net.add(4.5e5, via=4)
    assert sum(net.report() for _ in range(3)) == 0
    net.demands[slowing] = 6e5
    assert ([net.report() for _ in range(3)], max(net.loads().values())) == ([0, 0, 0], 9e5)


def test_a_guess_about_new_flows_causes_no_detour():
    net = Fluid("adaptive", "ring:3")
    net.add(4.5e5, dst=2)
    net.report()
    net.now += 9
    for _ in range(10):
        net.add(100, dst=2)
    assert lengths(net) == [1] * 11
    assert (net.report(after_s=0.5), net.report(), lengths(net)) == (0, 0, [1] * 11)


def test_a_new_flow_avoids_a_path_that_was_measured_to_be_full():
    net = Fluid("adaptive", "ring:3")
    net.background[net.link(1, 2)] = 9.7e5
    net.report()
    assert len(net.flows[net.add(1e5, dst=2)].path) == 2


@pytest.mark.parametrize("reported", [False, True])
def test_connections_that_come_in_pairs_are_spread_both_ways(reported):
    """A browser's two connections must not share a path, and nor must all of iperf3's streams."""
    net = Fluid("adaptive")
    if reported:
        net.report()
    via = [net.flows[net.add(2e5, protocol=TCP)].path[0].peer for _ in range(8)]
    assert [set(via[at : at + 2]) for at in range(0, 8, 2)] == [{2, 4}] * 4
    assert sorted(via[1::2]) == [2, 2, 4, 4]


def test_it_leaves_free_what_an_intent_is_promised():
    net = Fluid("adaptive", "ring:3")
    net.planner.set_intents([Intent(id="video", min_bps="800k", src_port=1)], net.now)
    net.report()
    net.add(1e3, src=3, dst=2)
    for _ in range(2):
        net.add(3e5, dst=2)
    assert [net.report() for _ in range(3)] == [0, 0, 0]
    net.planner.set_intents([], net.now)
    assert net.report() == 1


def random_traffic(net, rng, count, switches, peak, protocols=(UDP,)):
    for _ in range(count):
        net.add(rng.lognormvariate(0, 1), None, rng.choice(protocols), *rng.sample(range(1, switches + 1), 2))
    scale(net, peak * 1e6 / max(net.loads().values()))


def scale(net, factor):
    net.demands.update({key: bps * factor for key, bps in net.demands.items()})


def detours(net):
    graph = net.planner.graph
    return sum(len(f.path) > graph.paths(f.src_switch, f.dst_switch).hops for f in net.flows.values())


NETWORKS = [("ring:7", 7), ("torus:3x3", 9), ("grid:3x4", 12), ("fattree:4", 8)]


@pytest.mark.parametrize(("topology", "switches"), NETWORKS)
@pytest.mark.parametrize("seed", range(3))
def test_under_half_full_there_is_no_detour_and_soon_no_move(topology, switches, seed):
    net = Fluid("adaptive", topology, seed)
    random_traffic(net, random.Random(seed), 80, switches, 0.49)
    moves = [net.report() for _ in range(6)]
    assert (detours(net), sum(moves[2:])) == (0, 0)


@pytest.mark.parametrize("seed", range(4))
def test_every_detour_ends_when_the_rush_is_over(seed):
    net = Fluid("adaptive", "ring:7", seed)
    random_traffic(net, random.Random(seed), 80, 7, 1.0)
    net.background[max(net.loads(), key=net.loads().get)] = 3e5
    for _ in range(4):
        net.report()
    assert detours(net)
    net.background.clear()
    scale(net, 0.4)
    moves = [net.report() for _ in range(6)]
    assert (detours(net), sum(moves[3:])) == (0, 0)


@pytest.mark.parametrize(("topology", "switches"), NETWORKS)
@pytest.mark.parametrize("peak", [0.9, 1.6])
@pytest.mark.parametrize("seed", range(3))
def test_the_peak_never_rises_and_the_moves_end(topology, switches, peak, seed):
    net = Fluid("adaptive", topology, seed)
    random_traffic(net, random.Random(seed), 80, switches, peak)
    peaks, moves = [peak * 1e6], []
    for _ in range(8):
        moves.append(net.report())
        peaks.append(max(net.loads().values()))
    assert all(after <= before + 1 for before, after in itertools.pairwise(peaks))
    assert (peaks[-1] < peaks[0], sum(moves[5:])) == (True, 0)


@pytest.mark.parametrize("seed", range(6))
def test_a_mix_of_greedy_and_limited_tcp_comes_to_rest_no_worse_off(seed):
    rng, net = random.Random(seed), Fluid("adaptive", "fattree:4")
    for _ in range(20):
        net.add(
            GREEDY if rng.random() < 0.3 else rng.uniform(5e4, 5e5), None, TCP, *rng.sample(range(1, 9), 2)
        )
    before = geometric_mean(net.rates().values())
    moves = [net.report() for _ in range(16)]
    assert (geometric_mean(net.rates().values()) >= before - 1, sum(moves[10:])) == (True, 0)


def test_an_overload_that_cannot_be_helped_does_not_hide_one_that_can():
    net = Fluid("adaptive", "ring:4")
    net.add(5e7, src=3, dst=1)
    for _ in range(2):
        net.add(6e5, via=2)
    assert (net.report(), sorted(net.loads().values())[-3]) == (1, 6e5)


@pytest.mark.parametrize(("load", "first_moves"), [(0.95, 10), (1.9, 48), (9.0, 10)])
def test_it_moves_few_flows_in_a_report_unless_more_end_an_overload(load, first_moves):
    net = Fluid("adaptive")
    for _ in range(100):
        net.add(load * 1e4, via=2)
    assert [net.report() for _ in range(6)][::5] == [first_moves, 0]
    assert net.split()[0] <= 52


def test_a_surge_must_last_for_a_second_report_to_be_worth_many_moves():
    net = Fluid("adaptive")
    for _ in range(100):
        net.add(4e3, via=2)
    assert net.report() == 0
    scale(net, 1.9 / 0.4)
    assert [net.report() for _ in range(2)] == [10, 38]


def test_when_time_is_up_it_returns_the_best_that_it_has_found():
    peaks = {}
    for late in (True, False):
        net = Fluid("adaptive", "torus:4x4")
        random_traffic(net, random.Random(1), 3000, 16, 0.95)
        peaks[late] = net.report(is_late=lambda late=late: late), max(net.loads().values())
    assert 0 < peaks[True][0] < peaks[False][0]
    assert peaks[False][1] < peaks[True][1] < 9.5e5
