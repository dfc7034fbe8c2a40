"""What a newcomer meets, with nothing compiled yet."""

import os

import pytest

from tests.support.service import flowkeel


@pytest.fixture
def first_run(tmp_path):
    def run(words):
        cache = {"XDG_CACHE_HOME": str(tmp_path)}
        done = flowkeel("place", *words.split(), env=os.environ | cache, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return done.stderr.count("Compiling"), any(tmp_path.rglob("*.nbi"))

    return run


@pytest.mark.parametrize(
    "words",
    [
        "pareto os3e -k 4 --objectives avg-latency,max-latency,imbalance --out front.html",
        "pareto os3e -k 2-5",
        "best os3e -k 4 --objective max-latency",
        "evaluate os3e --site Denver --site Atlanta",
    ],
)
def test_a_small_search_waits_for_no_compiler(first_run, words):
    assert first_run(words) == (0, False)


def test_the_compiler_is_announced_once_and_only_when_it_runs(first_run):
    assert [first_run("best os3e -k 12 --objective max-latency") for _ in range(2)] == [(1, True), (0, True)]
