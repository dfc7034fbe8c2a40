"""The NMS with several controller addresses."""

import pytest
from click.testing import CliRunner

from flowkeel import InputError, settings
from nms import cli, service
from nms.config import NmsConfig
from nms.controller_api import client, events
from nms.controller_api.answers import StrategyAnswer
from nms.controller_api.client import ControllerApi, ControllerError
from nms.watcher import Watcher
from tests.nms.members import Member

A, B = "http://127.0.0.1:1", "http://127.0.0.1:2"


@pytest.fixture
def cluster(monkeypatch):
    with Member() as a, Member() as b, Member() as c:
        monkeypatch.setattr(client, "CHECK_AFTER_S", 0.05)
        yield ControllerApi([a.url, b.url, c.url], "secret"), a, b, c


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(client, "TIMEOUT_S", 0.5)


@pytest.mark.parametrize(
    ("stored", "options", "expected"),
    [
        (f'"{A}/"', [], (A,)),
        (f'["{A}", "127.0.0.1:2", "{A}"]', [], (A, B)),
        (f'"{A}/, {B},"', [], (A, B)),
        (f'"{A}/one,path"', [], (f"{A}/one,path",)),
        (f'["{A}", "{B}"]', ["--controller", B], (B,)),
        (f'"{A}"', ["--controller", B, "--controller", A], (B, A)),
        (f'"{A}"', ["--controller", f"{B}/x,127.0.0.1:1"], (f"{B}/x", A)),
    ],
)
def test_the_ways_to_give_addresses(tmp_path, monkeypatch, stored, options, expected):
    (file := tmp_path / "nms.toml").write_text(f"controller = {stored}")
    monkeypatch.setattr(service, "NmsService", (configs := []).append)
    assert CliRunner().invoke(cli.nms, ["--config", str(file), "--check", *options]).exit_code == 0
    assert configs[0].controller_urls == expected


@pytest.mark.parametrize("value", [[], ",", 8080, [A, 1], [A, "ftp://x"], f"{A},http://me:secret@x"])
def test_bad_addresses(value):
    with pytest.raises(InputError, match=r"^file: controller: (give|a password)") as caught:
        settings.validate(NmsConfig, {"controller": value}, "file")
    assert "secret" not in str(caught.value)


FAULTS = {
    "killed": Member.kill,
    "frozen": lambda member: member.awake.clear(),
    "failing": lambda member: member.refusals.update(GET=(500, "oops"), POST=(503, {"error": "no etcd"})),
    "another token": lambda member: member.refusals.update(GET=(401, {}), POST=(401, {})),
    "no controller": lambda member: member.refusals.update(GET=(200, []), POST=(404, "")),
}


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("fault", FAULTS)
def test_the_same_request_goes_to_the_next_member_and_later_ones_stay_there(cluster, fault):
    api, a, b, c = cluster
    FAULTS[fault](a)
    api.send("POST", "reports", {"time": 1})
    assert a.written == []
    a.asked.clear()
    api.send("POST", "reports", {"time": 2})
    assert (b.written, a.asked, c.asked) == ([("reports", {"time": 1}), ("reports", {"time": 2})], [], [])
    FAULTS[fault](b)
    assert api.get("strategy", StrategyAnswer).name == "ecmp"
    assert (api.url, a.asked, b.tokens | c.tokens) == (c.url, [], {"Bearer secret"})


@pytest.mark.usefixtures("impatient")
def test_a_member_that_is_only_busy_keeps_its_report(cluster):
    api, a, b, _ = cluster
    a.write_s = 0.8
    api.send("POST", "reports", {})
    assert (api.url, len(a.written), b.asked) == (a.url, 1, [])


@pytest.mark.usefixtures("impatient")
def test_a_frozen_member_is_left_no_swap_to_carry_out_when_it_wakes(cluster):
    api, a, b, _ = cluster
    a.awake.clear()
    api.send("PUT", "strategy", {"name": "nms"})
    assert (a.asked, b.written) == (["GET strategy"], [("strategy", {"name": "nms"})])


@pytest.mark.parametrize("status", [400, 409])
def test_a_request_that_is_itself_at_fault_is_not_repeated(cluster, status):
    api, a, b, _ = cluster
    a.refusals["POST"] = status, {"error": "time: too old"}
    with pytest.raises(ControllerError, match="too old"):
        api.send("POST", "reports", {})
    assert b.asked == []


def test_when_all_fail_a_refusal_is_told_before_silence_and_the_first_to_return_is_used(cluster):
    api, a, b, c = cluster
    a.kill()
    b.refusals["PUT"], c.refusals["PUT"] = (502, "proxy"), (503, {"error": "etcd: secret is away"})
    with pytest.raises(ControllerError) as caught:
        api.send("PUT", "strategy", {})
    assert (caught.value.status, caught.value.reason) == (503, "etcd: *** is away")
    c.refusals.clear()
    api.send("PUT", "strategy", {})
    b.kill()
    c.kill()
    with pytest.raises(ControllerError) as caught:
        api.get("strategy", StrategyAnswer)
    assert (api.url, str(caught.value).count("is unreachable")) == (c.url, 3)


def test_an_old_intent_that_is_already_deleted_is_no_problem(cluster):
    api, a, b, _ = cluster
    a.intents, a.refusals["DELETE"] = [{"id": "declared.old", "state": "met"}], (404, {"error": "id: none"})
    (watcher := Watcher(api, ())).poll()
    assert ("DELETE intents/declared.old" in a.asked, watcher.intent_problem, b.asked) == (True, None, [])


def moves(*times):
    return [{"time": time, "kind": "move", "reason": "room"} for time in times]


def times(watcher):
    return [event.time for event in watcher.poll()]


@pytest.mark.parametrize("theirs", [(4, 5), (4, 1, 2, 3, 5), (1, 4, 3, 2, 5), (-1, 0, 1, 2, 3, 4, 5)])
def test_events_are_neither_lost_nor_doubled_when_the_member_changes(cluster, theirs):
    api, a, b, _ = cluster
    watcher, a.events, b.events = Watcher(api, ()), moves(1, 2, 3), moves(*theirs)
    assert (times(watcher), times(watcher)) == ([1, 2, 3], [])
    a.kill()
    assert times(watcher) == [time for time in theirs if time not in (1, 2, 3)]
    b.events += moves(2.5)  # from a member whose clock is behind
    assert times(watcher) == [2.5]


def test_a_swap_that_each_member_has_logged_counts_once(cluster):
    api, a, b, _ = cluster
    watcher = Watcher(api, ())
    a.events, b.events = ([e | {"kind": "strategy"} for e in moves(*at)] for at in ((1, 1.5), (1.1, 1.6, 9)))
    assert times(watcher) == [1, 1.5]
    a.kill()
    assert times(watcher) == [9]


def test_events_after_a_restart_that_has_passed_the_old_numbers(cluster):
    api, a, *_ = cluster
    watcher, a.events = Watcher(api, ()), moves(1, 2)
    watcher.poll()
    a.events = moves(3, 4, 5)
    assert times(watcher) == [3, 4, 5]
    a.events += [moves(6)[0] | {"flow": {"src_port": 1, "vlan": None}}]
    watcher.poll()
    a.events += [moves(6)[0] | {"flow": {"src_port": 2, "vlan": None}}]
    assert times(watcher) == [6], "another flow, moved at the same time for the same reason"


def test_events_too_old_to_be_remembered_do_not_come_again(cluster, monkeypatch):
    api, a, b, _ = cluster
    monkeypatch.setattr(events, "REMEMBERED", 2)
    watcher, a.events, b.events = Watcher(api, ()), moves(*range(9)), moves(*range(10))
    watcher.poll()
    a.kill()
    assert times(watcher) == [9]
