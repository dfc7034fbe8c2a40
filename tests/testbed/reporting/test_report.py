"""Reports, rebuilt from a stored result folder of format 1."""

import json

import pytest

from flowkeel import InputError
from testbed.analysis import results
from testbed.analysis.folders import claim_folder
from testbed.reporting import report
from tests.support.service import flowkeel

SECONDS = "second,offered_bps,delivered_bps,s2->s3_bps,throughput\n0,800000,400000.5,400000,0.5\n1,0,0,0,\n"
FORMAT_1 = {
    "version": 1,
    "backend": "mininet",
    "title": "<script>alert(1)</script> $\\bad{$ [/red]",
    "seed": 1,
    "speedup": 1.0,
    "max_bps": 2e6,
    "created": "2026-12-20T06:00:00+00:00",
    "datapath": "user",
    "versions": {"flowkeel": "0.1.0"},
    "runs": [
        {
            "strategy": "nms",
            "directory": "nms",
            "status": "ok",
            "error": None,
            "metrics": {"throughput": 0.5},
        },
        {"strategy": "=ecmp", "directory": "ecmp", "status": "failed", "error": "the NMS died"},
    ],
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "result.json").write_text(json.dumps(FORMAT_1))
    (tmp_path / "nms").mkdir()
    (tmp_path / "nms" / "seconds.csv").write_text(SECONDS)
    return tmp_path


def test_a_failed_run_has_no_numbers_and_fails_the_command(folder):
    done = flowkeel("report", folder, "--json")
    good, bad = json.loads(done.stdout)["runs"]
    assert (done.returncode, good["throughput"], bad["throughput"], bad["error"]) == (
        1,
        0.5,
        None,
        "the NMS died",
    )
    assert "the NMS died" in done.stderr
    assert (folder / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_users_text_stays_text(folder):
    assert "[/red]" in flowkeel("report", folder).stdout
    page = (folder / "report.html").read_text()
    assert ("<script>" in page, "&lt;script&gt;" in page) == (False, True)
    assert "\n'=ecmp,failed" in (folder / "summary.csv").read_text()


def test_a_table_that_a_spreadsheet_saved(folder):
    file = folder / "nms" / "seconds.csv"
    clean = results.read_series(file)
    file.write_text(
        "My run\n" + SECONDS.upper().replace(",", ";").replace(".", ",") + ";;;;\n", encoding="utf-16"
    )
    assert str(results.read_series(file)) == str(clean)


def test_damaged_results_name_the_file(folder):
    (folder / "nms" / "seconds.csv").write_text(SECONDS + "2,x\n")
    with pytest.raises(InputError, match=r"seconds\.csv, line 4"):
        report.write(results.load(folder), folder)
    (folder / "result.json").write_text(json.dumps(FORMAT_1 | {"version": 2}))
    with pytest.raises(InputError, match="upgrade"):
        results.load(folder)


def test_results_are_never_overwritten(folder):
    with pytest.raises(InputError, match="not empty"):
        claim_folder(folder, "any")
