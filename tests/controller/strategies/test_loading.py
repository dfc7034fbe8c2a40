"""Users' own strategies."""

from pathlib import Path

import pytest

from controller import strategies
from flowkeel import InputError
from tests.support.fluid import Fluid

ROOT = Path(__file__).parents[3]


def test_the_example_strategy_loads_and_works():
    net = Fluid(f"{ROOT}/examples/fewest_flows.py:FewestFlows")
    for _ in range(6):
        net.add(1)
    assert (net.planner.name, net.split()) == ("FewestFlows", [3, 3])


def test_a_strategy_loads_from_an_entry_point(tmp_path, monkeypatch):
    info = tmp_path / "plug-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: plug\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[flowkeel.strategies]\nmine = tests.support.strategies:Restless\nbad = nowhere:X\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    name, loaded = strategies.load("mine")
    assert (name, type(loaded[name]).__name__, "bad" in loaded) == ("mine", "Restless", False)
    with pytest.raises(InputError, match="nowhere"):
        strategies.load("bad")


@pytest.mark.parametrize(
    ("source", "spec", "words"),
    [
        ("", "ecpm", "did you mean 'ecmp'"),
        ("", "nms:margin=5", "write nms:margin_percent=5"),
        ("", "nms:margin_percent=101", "from 0 to 100"),
        ("", "{}", "name the class"),
        ("", "{}x.py:A", "no file"),
        ("def (", "{}:A", "SyntaxError"),
        ("class Mine: pass", "{}:Mien", "did you mean 'Mine'"),
        ("class Mine: pass", "{}:Mine", "not a subclass"),
        ("import controller\nclass Mine(controller.Strategy): pass", "{}:Mine", "place"),
    ],
)
def test_a_strategy_that_cannot_load_says_why(tmp_path, source, spec, words):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match=words):
        strategies.load(spec.format(tmp_path / "mine.py"))
