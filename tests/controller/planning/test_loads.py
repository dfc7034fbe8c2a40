import random

import pytest

from controller import Link
from controller.planning.loads import Loads
from flowkeel.report import TCP, UDP, Report
from tests.support.fluid import Fluid

LINK = Link(1, 2, 2, 1)


def test_a_link_whose_rate_becomes_unknown_keeps_its_background_load_until_it_is_known_again():
    loads, seen = Loads(), []
    for now, used_bps in enumerate((None, 9e5, None, None, 1e5)):
        link = {"switch": "1", "port": 2, "capacity_bps": 1e6, "used_bps": used_bps}
        loads.update(Report(time=now, links=[link]), {(1, 2): LINK}, now)
        seen.append(loads.links[LINK].used_bps)
    assert seen == [0, 9e5, 9e5, 9e5, 1e5]


def test_a_second_connection_to_the_same_port_leaves_the_first_as_it_is():
    net = Fluid("adaptive")
    net.add(2e5, protocol=TCP, hosts=("10.0.0.8", "10.0.0.9"))
    net.report()
    first, second = (net.add(3e5, protocol=TCP) for _ in range(2))
    assert [net.flows[key].demand_bps for key in (first, second)] == [2e5, 2e5]
    net.report()
    net.end(first)
    assert net.planner.place(first, 1, 3, net.now).demand_bps == 3e5


def test_the_measured_load_leaves_out_guesses_until_a_report_replaces_them():
    net = Fluid("first")
    net.add(4e5)
    net.report()
    net.add(100)
    link, seen = net.link(1, 2), []
    for _ in range(2):
        view = net.planner.loads.view(net.now, net.planner.graph)
        seen.append((view.expected_bps(link), view.measured_bps(link)))
        net.report()
    assert seen == [(8e5, 4e5), (400_100, 400_100)]


@pytest.mark.parametrize("seed", range(20))
def test_a_draft_that_catches_up_counts_every_flow_where_it_now_is(seed):
    rng, net = random.Random(seed), Fluid("ecmp", "torus:3x3")
    planner, keys = net.planner, []

    def start():
        keys.append(net.add(1, None, rng.choice((TCP, UDP)), *rng.sample(range(1, 10), 2)))

    for _ in range(20):
        start()
    net.report()
    rates, draft = {key.five_tuple: rng.uniform(1e3, 1e5) for key in keys}, planner.loads.draft()
    for _ in range(30):
        action, flow = rng.random(), net.flows[rng.choice(keys)]
        if action < 0.4:
            start()
        elif action < 0.6:
            keys.remove(flow.key)
            net.end(flow.key)
        elif action < 0.8:
            planner.move(flow.key, planner.graph.paths(flow.src_switch, flow.dst_switch)[-1], "", net.now)
        else:
            planner.loads.pin(flow.key, True)
    draft.update(Report(time=0, links=[]), {}, net.now, rates)
    view = planner.loads.catch_up(draft, net.now).view(net.now, planner.graph)

    expected = {key: (f.path, f.pinned, rates.get(key.five_tuple)) for key, f in net.flows.items()}
    assert {key: (f.path, f.pinned, f.rate_bps) for key, f in view.flows.items()} == expected
    for link in planner.graph.links:
        here = [flow for flow in view.flows.values() if link in flow.path]
        assert view.flow_count(link) == len(here)
        assert view.expected_bps(link) == pytest.approx(sum(flow.demand_bps for flow in here), abs=1e-3)
        assert view.measured_bps(link) == pytest.approx(sum(flow.rate_bps or 0 for flow in here), abs=1e-3)


def test_a_plan_in_parts_is_under_way_until_its_last_part():
    net = Fluid("nms")
    for _ in range(10):
        net.add(1e5, via=2)
    net.planner.reallocate = False
    net.report()
    net.planner.reallocate = True
    *first, last = net.planner.rebalancing(net.now).run().parts(2)
    assert [len(net.planner.apply(part, net.now)) for part in first] == [2, 2]
    assert net.planner.rebalancing(net.now) is None
    assert (len(net.planner.apply(last, net.now)), net.split()) == (1, [5, 5])
    assert net.planner.rebalancing(net.now)
