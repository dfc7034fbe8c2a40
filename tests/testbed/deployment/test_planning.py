"""From a user's options and files to a plan. None of this starts a network."""

import json
import sys
from collections import Counter
from itertools import permutations

import pytest
from click.testing import CliRunner

from flowkeel.cli import main
from flowkeel.errors import RunError
from flowkeel.placement_file import Siting, read_siting
from placement import Problem, read_topology
from testbed.deployment import members, planning
from testbed.setup import loading
from testbed.setup.layout import Layout
from tests.placement.support import place
from tests.testbed.deployment.support import LINE


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    header = "source,target,latency_ms\n"
    for name, text in {
        "line.csv": LINE,
        "parts.csv": header + "a,b,1\nc,d,1\n",
        "slow.csv": header + "a,b,4000\n",
        "long.csv": header + "".join(f"n{node},n{node + 1},0.1\n" for node in range(200)),
    }.items():
        (tmp_path / name).write_text(text)


def plan_of(siting, topology="line.csv"):
    return planning.make_plan(Problem(read_topology(topology)), siting, 1)


def test_the_plan_has_each_switch_s_sites_and_delays():
    plan = plan_of(Siting(sites=["D", "a", "c"]))
    assert plan.sites == ["a", "c", "d"]
    assert [(each.site, each.standby, list(each.delays_ms.values())) for each in plan.switches] == [
        ("a", ["c", "d"], [0, 40, 60]),
        ("a", ["c", "d"], [10, 30, 50]),
        ("c", ["d", "a"], [40, 0, 20]),
        ("d", ["c", "a"], [60, 20, 0]),
    ]
    assert plan.owners("c") == ["a", "a", "d", "d"]


def test_the_network_is_that_of_the_lab():
    ours, labs = (
        Layout(plan_of(Siting(sites=["Denver"]), "os3e").wiring()),
        Layout(loading.resolve("os3e")[0]),
    )
    assert (ours.dpids, ours.cables, ours.labels) == (labs.dpids, labs.cables, labs.labels)


@pytest.mark.parametrize(
    "command",
    ["evaluate --site a --site c", "best -k 2", "pareto -k 2", "ahp --site a --site d", "wireless -k 2"],
)
def test_the_json_of_each_placement_command_is_taken(command, tmp_path):
    name, *options = command.split()
    assert place(name, "line.csv", *options, "--out", "out.json").exit_code == 0
    stored, plan = (
        json.loads((tmp_path / "out.json").read_text()),
        plan_of(read_siting(tmp_path / "out.json")),
    )
    stored = stored.get("choice", stored)
    assert plan.sites == stored["sites"]
    assert {each.name: each.site for each in plan.switches} == stored["assignment"]


def test_the_paths_of_ahp_say_who_serves_whom(tmp_path):
    (tmp_path / "ahp.json").write_text(json.dumps({"sites": ["a", "d"], "paths": {"b": ["b", "c", "d"]}}))
    assert [each.site for each in plan_of(read_siting(tmp_path / "ahp.json")).switches] == list("addd")


def test_a_file_s_own_assignment_and_standby_win_over_what_is_nearest(tmp_path):
    given = {"sites": ["a", "c", "d"], "assignment": {"B": "d"}, "standby": {"a": ["d"]}, "other": 1}
    (tmp_path / "own.json").write_text(json.dumps(given), encoding="utf-16")
    a, b, *_ = plan_of(read_siting(tmp_path / "own.json")).switches
    assert (a.site, a.standby, b.site, b.standby) == ("a", ["d", "c"], "d", ["a", "c"])


@pytest.mark.parametrize("switches", [2, 4, 34, 36, 200])
def test_every_switch_opens_as_many_flows_as_any_other(switches):
    flows = planning.choose_flows(switches, 1)
    assert 100 <= len(flows) <= 1200
    assert set(Counter(src for src, _ in flows).values()) == {len(flows) / switches}
    every_pair = set(permutations(range(switches), 2))
    assert set(flows) == every_pair if switches <= 34 else len(set(flows) & every_pair) == len(flows)
    assert planning.choose_flows(switches, 1) == flows != planning.choose_flows(switches, 2)


def refusal(*words):
    done = CliRunner().invoke(main, ["deploy", *words, "--out", "out"], catch_exceptions=False)
    assert (done.exit_code, done.stdout) == (2, "")
    return done.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("os3e", "just one of -k, --site and --placement"),
        ("os3e -k 2 --site Denver", "just one of"),
        ("os3e -k 0", "k is 0"),
        ("os3e -k 11", "11 sites, and one machine can deploy at most 10"),
        ("os3e --site Denvr", "--site: there is no node 'Denvr'; did you mean 'Denver'?"),
        ("os3e --site Denver --site denver", "given twice"),
        ("os3e -k 1 --prompt --json", "both need the output"),
        ("os3e --placement none.json", "none.json: cannot read it"),
        ("ring:5 -k 1", "ring:5: its distances are in hops"),
        ("single,2 -k 1", "it has one switch"),
        ("parts.csv -k 1", "parts.csv: the network is disconnected"),
        ("slow.csv -k 1", "its diameter is 4,000 ms"),
        ("long.csv -k 1", "it has 201 switches"),
    ],
)
def test_bad_input_is_refused_before_anything_is_made(words, message, tmp_path):
    assert message in refusal(*words.split())
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site\na\n", "Invalid JSON"),
        ("[" * 100_000, "Invalid JSON"),
        ('["a"]', "Input should be an object"),
        ('{"sites": []}', "it has no `sites`"),
        ('{"sites": "a"}', "sites: Input should be a valid array"),
        ('{"version": 2, "choice": {"sites": ["a"]}}', "version: this Flowkeel reads version 1, not 2"),
        ('{"sites": ["Denver"]}', "there is no node 'Denver'"),
        ('{"sites": ["a"], "assignment": {"x": "a"}}', "assignment: there is no node 'x'"),
        ('{"sites": ["a"], "standby": {"b": ["c"]}}', "standby: c is not among the sites"),
    ],
    ids=range(9),
)
def test_a_bad_placement_file_is_named(text, message, tmp_path):
    (tmp_path / "bad.json").write_text(text)
    assert f"bad.json: {message}" in refusal("line.csv", "--placement", "bad.json")


def test_what_is_missing_of_etcd_comes_with_its_fix(tmp_path, monkeypatch):
    monkeypatch.setattr(members.tools, "find", lambda _: None)
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    with pytest.raises(RunError, match="apt-get install etcd-server"):
        members.find_etcd()
    (tmp_path / "unpacked").mkdir()
    (tmp_path / "unpacked" / "etcd").touch(0o755)
    monkeypatch.setattr(members, "find_spec", lambda _: None)
    with pytest.raises(RunError, match=r"pip install '\.\[etcd\]'"):
        members.find_etcd()
