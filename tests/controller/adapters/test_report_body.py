import json
import random

import pytest

from controller.adapters.report_body import FLOWS_AT_ONCE, read_report
from controller.planning.loads import rates_of
from flowkeel import InputError
from flowkeel.report import Report
from flowkeel.serving.rest import parse_body
from tests.controller.adapters.test_api import FLOW, LINK

ODD_VALUES = [None, True, -1, 0, 1.5, 5.0, 10**400, float("nan"), "7", "tcp", "::1", "\ud800", [], [FLOW], {}]


def outcome(read, text):
    try:
        report, rates = read(text)
    except InputError as error:
        return str(error)
    return report.time, report.interval_s, report.links, rates


def whole(text):
    report = parse_body(Report, text)
    return report, rates_of(report.flows)


@pytest.mark.parametrize("seed", range(10))
def test_reading_in_steps_gives_what_reading_it_whole_does(seed):
    rng, kinds = random.Random(seed), set()
    for _ in range(30):
        flows = [FLOW | {"src_port": rng.randrange(900), "rate_bps": n} for n in range(FLOWS_AT_ONCE + 9)]
        body = {"time": 1, "interval_s": 2, "links": [dict(LINK)], "flows": flows}
        part = rng.choice([body, body["links"][0], flows[0], flows[-1]])
        field = rng.choice(list(part))
        part[field] = rng.choice([*ODD_VALUES, *[part[field]] * 5])
        if rng.random() < 0.1:
            del part[field]
        text = json.dumps(body)
        found = outcome(read_report, text)
        assert found == outcome(whole, text)
        kinds.add(type(found))
    assert kinds == {str, tuple}


@pytest.mark.parametrize("text", ["", "[]", "7", "{", "[" * 100_000])
def test_what_is_no_report_is_refused_by_name(text):
    with pytest.raises(InputError, match=r"^body: "):
        read_report(text)
