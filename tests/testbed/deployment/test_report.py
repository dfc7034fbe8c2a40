"""The comparison and its page, from made-up measurements."""

import csv
import json

import pytest

from flowkeel.placement_file import Siting
from placement import Problem, read_topology
from testbed.deployment import planning, report
from testbed.deployment.comparison import Reckoning
from testbed.deployment.records import Observations, SiteOutage, Timing
from tests.placement.support import MARKUP
from tests.support.browser import open_page
from tests.testbed.deployment.support import AWKWARD_LINE, WITH_BOTH, WITHOUT_A

OVERHEADS = [2 + hops / 2 for hops in (2, 4 / 3, 4 / 3, 2)]
"""2 ms, and half a millisecond for each hop of a switch's mean path."""


@pytest.fixture
def problem(tmp_path):
    (tmp_path / "line.csv").write_text(AWKWARD_LINE)
    return Problem(read_topology(tmp_path / "line.csv"))


def reckon(problem, measured_ms, repeated=0, stolen_share=0.0):
    plan = planning.make_plan(problem, Siting(sites=["a", MARKUP]), 1)
    after = [Timing(pair, 200) for pair in plan.flows if pair.src < 2]
    observed = Observations(
        calibration=[Timing(pair, 2 + abs(pair.src - pair.dst) / 2) for pair in plan.flows],
        timings=[Timing(pair, measured_ms + pair.src) for pair in plan.flows],
        outages=[SiteOutage(site="a", takeover_s=1.5, timings=after)],
        gap_s=0.01,
        stolen_share=stolen_share,
        repeated=repeated,
    )
    return Reckoning(problem, plan, observed)


def column(rows, key):
    return [row[key] for row in rows]


@pytest.mark.parametrize("measured_ms", [90, 500])
def test_the_prediction_is_the_round_trips_and_the_calibration_whatever_is_measured(problem, measured_ms):
    result = reckon(problem, measured_ms).to_json()
    expected = list(map(sum, zip(WITH_BOTH, OVERHEADS, strict=True)))
    assert column(result["switches"], "predicted_ms") == pytest.approx(expected)
    assert column(result["switches"], "measured_ms") == [measured_ms + src for src in range(4)]
    assert (result["predicted_ms"], result["measured_ms"]) == pytest.approx(
        (sum(expected) / 4, measured_ms + 1.5)
    )
    objective = problem.evaluate(result["sites"], ["setup-latency"])["setup-latency"]
    assert result["predicted_ms"] - result["overhead_ms"] == pytest.approx(objective)
    assert ["off the predicted" in text for text in result["warnings"]] == [True] * (measured_ms == 500)


def test_a_host_that_takes_the_cores_away_gets_a_warning(problem):
    (warning,) = reckon(problem, 90, stolen_share=0.08).to_json()["warnings"]
    assert "took 8% of its cores' time" in warning


def test_a_failure_changes_the_figures_of_its_own_switches(problem):
    (failure,) = reckon(problem, 90).to_json()["failures"]
    assert column(failure["switches"], "site") == [MARKUP, MARKUP]
    assert failure["predicted_ms"] == pytest.approx(sum([*WITHOUT_A, *WITH_BOTH[2:], *OVERHEADS]) / 4)
    assert failure["measured_ms"] == (200 + 200 + 92 + 93) / 4


def test_the_files_keep_names_as_text_and_the_page_loads_nothing(problem, tmp_path, capsys):
    reckoning, file = reckon(problem, 90, repeated=3), tmp_path / "report.html"
    result = reckoning.to_json() | {"topology": MARKUP, "report": str(file), "versions": {}}
    report.write(problem, result, reckoning.rows(), tmp_path)
    report.show(result)
    assert "[/b]" in capsys.readouterr().out
    assert json.loads((tmp_path / "deployment.json").read_text()) == result
    with (tmp_path / "flows.csv").open() as rows:
        assert column(csv.DictReader(rows), "failed_site") == [""] * 108 + ["a"] * 54
    with open_page(file.as_uri()) as page:
        page.goto(file.as_uri())
        assert page.title() == f"Flowkeel: Deployment of {MARKUP}"
        assert page.locator("#switches tr th:first-child").all_inner_texts()[1:] == [MARKUP, "c", "a", "b"]
        assert page.locator("#failures td").all_inner_texts()[:4] == ["2", "1.5 s", "90.5 ms", "200.0 ms"]
        assert "3 flow(s) were lost" in page.locator(".failed").inner_text()
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 1000)") == [True]
