"""`python -m flowkeel`, in a folder whose files have the names of packages that we import."""

import json
import subprocess
import sys

import pytest

from tests.testbed.campaign.support import write

HIDING = ("controller", "nms", "placement", "testbed", "click", "numpy", "signal", "socket", "random")


@pytest.fixture
def in_a_ryu_users_folder(tmp_path):
    for name in HIDING:
        (tmp_path / f"{name}.py").write_text(f"raise SystemExit('the user\\'s {name}.py was imported')")

    def call(*arguments):
        command = [sys.executable, "-m", "flowkeel", *map(str, arguments)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)
        assert (done.returncode, "was imported" in done.stderr) == (0, False), done.stderr
        return done.stdout

    return call


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("controller --check", "valid"),
        ("nms --check", "valid"),
        ("run case-study --check", "valid"),
        ("place evaluate diamond --site s1", "avg-latency"),
    ],
)
def test_each_part_starts(in_a_ryu_users_folder, command, words):
    assert words in in_a_ryu_users_folder(*command.split())


def test_a_campaign_s_workers_start(in_a_ryu_users_folder, tmp_path):
    said = in_a_ryu_users_folder("campaign", write(tmp_path), "--backend=model", "--repetitions=1", "--json")
    assert [(run["status"], run["attempts"]) for run in json.loads(said)["runs"]] == [("ok", 1)] * 2


def test_a_strategy_can_still_import_from_the_current_folder(in_a_ryu_users_folder, tmp_path):
    (tmp_path / "common.py").write_text("from controller.strategies.thesis import First")
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "one.py").write_text("import common\nclass Mine(common.First): pass")
    assert "valid" in in_a_ryu_users_folder("controller", "--strategy", "mine/one.py:Mine", "--check")
