import csv
import json
import subprocess
import sys

import pytest

from tests.placement.support import MARKUP, place, place_json


def test_pareto_gives_the_fixed_fields():
    found = place_json(
        "pareto", "os3e", "-k", 4, "--objectives", "avg-latency,max-latency,imbalance", "--agreement"
    )
    assert (found["exact"], found["evaluated"], len(found["front"]), found["unit"]) == (
        True,
        46_376,
        10,
        "ms",
    )
    assert found["choice"] in found["front"]
    sites = [word for site in found["choice"]["sites"] for word in ("--site", site)]
    values = place_json("evaluate", "os3e", *sites, "--normalise")["objectives"]
    assert values["max-latency"] * found["diameter"] == pytest.approx(
        found["choice"]["objectives"]["max-latency"]
    )


def test_weights_allowed_sites_and_an_objective_from_files(tmp_path):
    (tmp_path / "weights.csv").write_text("Node;Weight\ns1;10,5\ns2;1\ns3;1\ns4;1\n", encoding="utf-16")
    (tmp_path / "sites.txt").write_text("s2\n\nS3\n")
    (tmp_path / "mine.py").write_text(
        "def rent(sites, problem):\n    return -problem.names.index(sites[0])\n"
    )
    options = (
        "linear:4",
        "-k",
        1,
        "--node-weights",
        tmp_path / "weights.csv",
        "--allowed-sites",
        tmp_path / "sites.txt",
    )
    found = place_json("best", *options)
    assert (found["sites"], found["value"], found["bound"], found["optimal"]) == (["s2"], 1, 1, True)
    found = place_json(
        "pareto", *options, "--objectives", f"avg-latency,{tmp_path}/mine.py:rent", "--weights", "rent=1"
    )
    assert (len(found["front"]), found["choice"]["sites"]) == (2, ["s3"])


@pytest.mark.parametrize(
    "command", [("pareto", "-k", "1-2"), ("best", "-k", 2), ("evaluate", "--site", "=1+1", "--site", MARKUP)]
)
def test_every_output_keeps_names_as_text(tmp_path, awkward, command):
    files = [tmp_path / f"out.{kind}" for kind in ("csv", "json", "png", "pdf", "html")]
    done = place(command[0], awkward, *command[1:], *(word for file in files for word in ("--out", file)))
    assert (done.exit_code, "[/b]" in done.stdout) == (0, True)
    assert [file.read_bytes()[1:4] for file in files[2:]] == [b"PNG", b"PDF", b"!do"]
    with files[0].open() as file:
        assert {MARKUP, "'=1+1"} <= {cell for row in csv.reader(file) for cell in row}
    assert json.loads(files[1].read_text())["version"] == 1


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (("pareto", "os3e", "-k", 35), 2, "34 nodes"),
        (("pareto", "os3e", "-k", "four"), 2, "-k four"),
        (("pareto", "os3e", "-k", "5-3"), 2, "smaller number first"),
        (("pareto", "os3f", "-k", 2), 2, "did you mean 'os3e'"),
        (("pareto", "os3e", "-k", 2, "--out", "a.docx"), 2, ".csv"),
        (("pareto", "os3e", "-k", 2, "--weights", "speed=1"), 2, "speed"),
        (("pareto", "os3e", "-k", 2, "--at-most", "max-latency=1"), 1, "threshold"),
        (("evaluate", "os3e", "--site", "Chicgo"), 2, "did you mean 'Chicago'"),
    ],
)
def test_errors(arguments, code, words):
    done = place(*arguments)
    assert (done.exit_code, done.stdout, words in done.stderr) == (code, "", True)


def test_an_input_is_never_overwritten(awkward):
    before = awkward.read_bytes()
    assert (place("best", awkward, "-k", 1, "--out", awkward).exit_code, awkward.read_bytes()) == (2, before)


def test_help_waits_for_no_numerical_library():
    script = (
        "import sys, flowkeel.cli; flowkeel.cli.main(['place', 'pareto', '-h'], standalone_mode=False); "
        "print(*sys.modules)"
    )
    assert not {"numpy", "numba", "networkx"} & set(
        subprocess.check_output([sys.executable, "-c", script], text=True).split()
    )
