"""Our own sender's pacing, and when it is chosen."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from flowkeel import InputError
from testbed import backends
from testbed.emulation.sender import Pace
from testbed.setup.flows import PlannedFlow

FLOW = PlannedFlow(1, "h1", "h2", "udp", 1, 2, 8000, 100, 0.0, 30.0)


def test_a_series_pauses_while_its_demand_is_0():
    pace = Pace(FLOW._replace(shares=(1, 0, 2)), [0, 10, 20])
    assert [pace.time_s(sent) for sent in (0, 5000, 10_000, 20_000)] == [0, 5, 20, 25]
    assert [pace.due_bytes(now) for now in (5, 15, 25)] == [5000, 10_000, 20_000]
    assert Pace(FLOW._replace(shares=(1, 0)), [0, 10]).time_s(10_000) == math.inf


@given(st.lists(st.floats(0.01, 10), min_size=3, max_size=3), st.floats(0.1, 30))
def test_what_is_due_by_a_time_is_due_at_that_time(shares, now_s):
    pace = Pace(FLOW._replace(shares=tuple(shares)), [0, 10, 20])
    assert pace.time_s(pace.due_bytes(now_s)) == pytest.approx(now_s)


def test_a_flow_past_iperf3_s_day_is_refused_before_the_run():
    day = {"topology": "diamond", "duration_s": 86_400, "workload": {"flow_rate": "1M", "warm_up_s": 10}}
    with pytest.raises(InputError, match="86,410 s, and iperf3's limit is a day"):
        backends.prepare(testbed.load_scenario(day), "mininet")
    assert backends.prepare(testbed.load_scenario(day, generator="flowkeel"), "mininet").duration_s == 86_410
