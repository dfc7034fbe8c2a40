"""A finished campaign's folder, statistics and page."""

import json
from pathlib import Path

import pytest
from scipy import stats

from flowkeel import InputError
from testbed.campaign import plan
from testbed.campaign.report import CampaignReport
from testbed.campaign.store import Store
from tests.support.service import flowkeel
from tests.testbed.campaign.support import CAMPAIGN, SWEEP, rows, write


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaign")
    done = flowkeel(
        "campaign", write(folder, CAMPAIGN + SWEEP), "--backend", "model", "--out", folder / "out", "--json"
    )
    assert done.returncode == 0, done.stderr
    return folder / "out", json.loads(done.stdout)


def test_every_run_is_labelled_and_strategies_share_their_flows(finished):
    out, found = finished
    assert sorted(
        (run["parameters"]["nms_interval_s"], run["seed"], run["strategy"], run["backend"])
        for run in found["runs"]
    ) == [
        (interval, seed, name, "model")
        for interval in (10, 30)
        for seed in (1, 2, 3)
        for name in ("adaptive", "ecmp")
    ]
    plans = [
        [list(row.values())[:10] for row in rows(Path(run["directory"]) / "flows.csv")]
        for run in found["runs"]
    ]
    assert plans[0] == plans[1] != plans[4]
    page = Path(found["report"]).read_text()
    assert (
        "<b>$x$" in page,
        "&lt;b&gt;$x$: fluid model, not measured" in page,
        "http" in page.replace("base64", " ").split(),
    ) == (False, True, False)
    for name in (
        "means",
        "differences",
        "distributions",
        "sweep-nms_interval_s",
        "distribution-nms_interval_s",
    ):
        assert (out / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (out / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert len(rows(out / "seconds.csv")) == 6 * (140 + 180)


def test_the_intervals_are_scipy_s_over_runs(finished):
    out, found = finished

    def values(strategy, *intervals):
        chosen = [
            r
            for r in found["runs"]
            if r["strategy"] == strategy and r["parameters"]["nms_interval_s"] in intervals
        ]
        return [
            sum(r["throughput"] for r in chosen if r["seed"] == seed) / len(intervals) for seed in (1, 2, 3)
        ]

    def interval(file, strategy, point):
        (row,) = (
            r
            for r in rows(out / file)
            if (r["strategy"], r["nms_interval_s"], r["metric"]) == (strategy, point, "throughput")
        )
        return float(row["ci_low"]), float(row["ci_high"])

    for point, intervals in (("30", (30,)), ("", (10, 30))):
        ecmp, adaptive = values("ecmp", *intervals), values("adaptive", *intervals)
        assert interval("summary.csv", "ecmp", point) == pytest.approx(
            stats.ttest_1samp(ecmp, 0).confidence_interval()
        )
        assert interval("differences.csv", "adaptive", point) == pytest.approx(
            stats.ttest_rel(adaptive, ecmp).confidence_interval()
        )


def test_the_report_is_rebuilt_from_what_is_stored(finished):
    out, found = finished
    page = (out / "report.html").read_text()
    (out / "report.html").unlink()
    assert json.loads(flowkeel("report", out, "--json").stdout) == found
    assert (out / "report.html").read_text() == page


def test_a_folder_with_anything_else_is_never_overwritten(finished, tmp_path):
    out, _ = finished
    file = str(out.parent / "mine.toml")
    for backend, options, words in (
        ("mininet", {}, "backend"),
        ("model", {"seed": 2}, "seeds"),
        ("model", {"duration_s": 60}, "scenario"),
    ):
        with pytest.raises(InputError, match=f"different campaign .*{words}"):
            Store(out, plan.load(file, backend, options))
    same = plan.load(file, "model", {})
    with pytest.raises(InputError, match="not empty"):
        Store(out.parent, same)
    with (
        Store(tmp_path, same).writing(),
        pytest.raises(InputError, match="another command"),
        Store(tmp_path, same).writing(),
    ):
        pass


def test_format_1_opens():
    report = CampaignReport(Store.read(Path(__file__).parent / "campaign-format-1"))
    assert (report.missing, report.whole.mean("first", "throughput").mean) == (
        0,
        pytest.approx(0.6076, abs=1e-4),
    )
