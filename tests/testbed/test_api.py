"""The testbed from a notebook."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import testbed
from controller import Choice, Strategy
from flowkeel import InputError, RunError
from tests.support.service import flowkeel

ROOT = Path(__file__).parents[2]
OVERLOAD = ROOT / "examples" / "overload.toml"
ONE_PATH = 2 / (2 * 1.8 * 1512 / 1470)


class ByPort(Strategy):
    def place(self, view, flow):
        return Choice(view.paths(flow).best(lambda link: (link.port + flow.key.dst_port) % 2), "its port")


class Broken(Strategy):
    def place(self, view, flow):
        raise KeyError("mine")


def test_the_tutorial_runs_as_it_is_written(tmp_path):
    script, *cells = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text(), re.DOTALL
    )
    (tmp_path / "campus.py").write_text(script)
    # As in a notebook, the strategy's class is in no file.
    subprocess.run([sys.executable, "-c", "\n".join(cells)], cwd=tmp_path, check=True, timeout=200)
    assert (tmp_path / "throughput.png").read_bytes().startswith(b"\x89PNG")
    runs = pd.DataFrame(testbed.read_results(tmp_path / "campus-results").runs)
    assert len(runs) == 3 * 4 * 5
    means = runs.query("offered_load == 0.9").groupby("strategy").throughput.mean()
    assert means["ecmp"] < 0.9 < 0.97 < min(means["MostRoom"], means["adaptive"])


def test_a_run_gives_the_rows_that_the_command_prints(tmp_path):
    results = testbed.run_scenario(OVERLOAD, ["first", ByPort], backend="model", out=tmp_path / "a")
    runs = pd.DataFrame(results.runs).set_index("strategy")
    assert runs.throughput.to_dict() == pytest.approx({"first": ONE_PATH, "ByPort": 1})
    seconds, flows = pd.DataFrame(results.seconds()), pd.DataFrame(results.flows())
    assert seconds.groupby("strategy").throughput.mean().to_dict() == pytest.approx(runs.throughput.to_dict())
    assert flows.query("strategy == 'first'").loss.tolist() == pytest.approx([1 - ONE_PATH] * 2)
    done = flowkeel("run", OVERLOAD, "--backend", "model", "--strategy", "first", "--json", cwd=tmp_path)
    (run,) = json.loads(done.stdout)["runs"]
    assert (run["backend"], run["throughput"]) == ("model", runs.throughput["first"])
    assert "not measured" in results.report.read_text()


def test_a_failed_run_is_never_silent(tmp_path):
    with pytest.warns(UserWarning, match="the run of Broken failed.*mine"):
        results = testbed.run_scenario(OVERLOAD, [Broken, "first"], backend="model", out=tmp_path / "a")
    assert [run["status"] for run in results.runs] == ["failed", "ok"]
    with pytest.raises(RunError, match="mine"):
        testbed.run_scenario(OVERLOAD, [Broken], backend="model", out=tmp_path / "b")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"strategies": [ByPort()]}, "neither a name nor a subclass"),
        ({"strategies": []}, "at least one"),
        ({"backend": "modle"}, "model"),
        ({"jobs": 0}, "from 1 up"),
        ({"scenario": {"topology": "diamond"}}, "duration_s"),
        ({"scenario": "nosuch.toml"}, "neither a file nor"),
    ],
)
def test_bad_arguments_say_why_and_leave_nothing(tmp_path, arguments, words):
    with pytest.raises(InputError, match=words):
        testbed.run_scenario(**{"scenario": OVERLOAD, "backend": "model", "out": tmp_path / "a"} | arguments)
    assert not (tmp_path / "a").exists()
