from controller import Link
from controller.planning.loads import Loads
from flowkeel.report import TCP, Report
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
