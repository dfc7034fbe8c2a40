from controller import Link
from controller.planning.loads import Loads
from flowkeel.report import Report

LINK = Link(1, 2, 2, 1)


def test_a_link_whose_rate_becomes_unknown_keeps_its_background_load_until_it_is_known_again():
    loads, seen = Loads(), []
    for now, used_bps in enumerate((None, 9e5, None, None, 1e5)):
        link = {"switch": "1", "port": 2, "capacity_bps": 1e6, "used_bps": used_bps}
        loads.update(Report(time=now, links=[link]), {(1, 2): LINK}, now)
        seen.append(loads.links[LINK].used_bps)
    assert seen == [0, 9e5, 9e5, 9e5, 1e5]
