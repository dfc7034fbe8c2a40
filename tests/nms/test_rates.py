import random
import statistics

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowkeel.report import Report
from flowkeel.serving.ofparse import parse_message
from nms.config import NmsConfig
from nms.measurement import measure, to_report
from nms.rates import MAX_PLAUSIBLE_BPS, FiveTuple, PortMeter, RuleMeter, RuleRate, flow_rates
from nms.sources import PortReading, Reading
from tests.nms.test_sources import Gate
from tests.support.emulated import message, udp_rule

FLOW = FiveTuple("10.0.0.1", "10.0.0.2", 17, 40001, 5201)


def rule(age_s, byte_count):
    return parse_message(
        None, 4, 19, 0, message(19, b"\0\1" + bytes(6) + udp_rule(40001, age_s, byte_count))
    ).body


def test_port_rates_are_unknown_at_first_and_when_a_counter_resets_wraps_or_is_unsupported():
    meter = PortMeter()
    counts = [100, 2600, 50, 2**64 - 1, 2**32 - 10, 15, 265]
    rates = [meter.update({1: count}, 2.0 * step)[1] for step, count in enumerate(counts, 1)]
    assert rates == [None, 10_000, None, None, None, None, 1000]


@given(st.lists(st.integers(0, 2**64 - 1), min_size=2, max_size=6))
def test_no_counter_gives_a_negative_or_huge_rate(counts):
    meter = PortMeter()
    rates = [meter.update({1: count}, float(step))[1] for step, count in enumerate(counts, 1)]
    assert all(rate is None or 0 <= rate <= MAX_PLAUSIBLE_BPS for rate in rates)


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        (rule(50, 1000), rule(60, 11_000), [8000]),
        ([], rule(4, 4000), [8000]),
        ([], rule(0.2, 1500), []),
        ([], rule(500, 4000), []),
        (rule(50, 50_000), rule(2, 60_000), []),
        (rule(1, 1000), rule(3, 60_000), []),
        (rule(50, 1000), rule(60, 2**64 - 1), []),
    ],
    ids=["steady", "new", "too young", "old but unseen", "rewritten", "rewritten early", "unsupported"],
)
def test_rule_rates(before, after, expected):
    meter = RuleMeter()
    meter.update(before, 100)
    assert [(rate.flow, rate.bps) for rate in meter.update(after, 110)] == [(FLOW, bps) for bps in expected]


def test_a_flows_rate_is_its_rate_before_loss_and_a_move_does_not_inflate_it():
    assert flow_rates([RuleRate(FLOW, 200, 10), RuleRate(FLOW, 120, 10), RuleRate(FLOW, 260, 1.1)]) == {
        FLOW: 200
    }


def test_capacity_comes_from_the_link_then_the_default_then_the_port():
    readings = {
        Gate(): Reading(
            [PortReading(1, 1, 1e10, 5), PortReading(1, 2, 1e10, None), PortReading(1, 3, None, 5)]
        )
    }
    links = [{"switch": "1", "port": 1, "capacity": "1M"}]
    for config, expected in (
        (NmsConfig(links=links), [1e6, 1e10]),
        (NmsConfig(links=links, capacity="5M"), [1e6, 5e6, 5e6]),
    ):
        report = Report.model_validate(to_report(measure(readings, config, 1.0), config, random.Random(1)))
        assert [link.capacity_bps for link in report.links] == expected
        assert report.links[1].used_bps is None


def test_distortion_is_uniform_bounded_and_seeded():
    config = NmsConfig(distortion_percent=20)
    measurement = measure(
        {Gate(): Reading([PortReading(1, 1, 1e6, 1e5)], [RuleRate(FLOW, 1e5, 10)])}, config, 1.0
    )
    rng = random.Random(1)
    reports = [to_report(measurement, config, rng) for _ in range(2000)]
    for rates in ([r["links"][0]["used_bps"] for r in reports], [r["flows"][0]["rate_bps"] for r in reports]):
        assert 80_000 <= min(rates) < 80_500
        assert 119_500 < max(rates) <= 120_000
        assert statistics.mean(rates) == pytest.approx(1e5, rel=0.01)
    assert reports[0] == to_report(measurement, config, random.Random(1))
    assert (reports[0]["links"][0]["capacity_bps"], measurement.links[0]["used_bps"]) == (1e6, 1e5)
