"""A cluster's faults, with real etcd and real switches. Each test runs in a sandbox of its own."""

import re
import signal
import time

import pytest

from tests.support.real import RealCluster, Stream
from tests.support.service import eventually

pytestmark = pytest.mark.sandboxed

SITES = {"s1": "a", "s2": "a", "s3": "b", "s4": "b"}
WITHOUT_A = {"b": [1, 2, 3, 4]}


def rules(real, port):
    """Those of a flow, on all switches, without their counters."""
    listed = (real.run(s, f"ovs-ofctl -O OpenFlow13 dump-flows {s} udp,tp_dst={port}") for s in SITES)
    return [re.findall(r"cookie=(\w+).*priority=100,(.*)", each) for each in listed]


def test_a_member_that_dies_or_freezes_and_a_rolling_restart_lose_no_packet(tmp_path):
    with RealCluster(tmp_path, "diamond", SITES, "--strategy", "first") as real:
        members, b = real.members, real.controller
        with Stream(real, "h1", "h2", 9000, 200) as there, Stream(real, "h2", "h1", 9001, 200) as back:
            eventually(lambda: (real.path(there), real.path(back)) == ([1, 2, 3], [3, 2, 1]))
            assert {event["flow"]["dst_port"]: event["member"] for event in b.events("place")} == {
                9000: "a",
                9001: "b",
            }
            before = eventually(lambda: sum(map(len, found := rules(real, 9000))) == 3 and found)

            members["a"].stop()
            killed_at = time.time()
            with Stream(real, "h1", "h2", 9002, 200) as new:
                eventually(lambda: real.path(new))
            placed_at = next(
                event["time"] for event in b.events("place") if event["flow"]["dst_port"] == 9002
            )
            assert placed_at - killed_at < 3
            assert "member a is lost" in real.health()["problems"]
            members.start("a")
            members.wait_for_owners(real.home)

            members["a"].process.send_signal(signal.SIGSTOP)
            with Stream(real, "h1", "h2", 9003, 200) as unseen:  # its first packets wait in a's socket
                members.wait_for_owners(WITHOUT_A)
                by_b = eventually(lambda: sum(map(len, found := rules(real, 9003))) == 3 and found)
                members["a"].process.send_signal(signal.SIGCONT)
                eventually(lambda: members.owners("a") == members.owners("b") == real.home)
                assert rules(real, 9003) == by_b
                assert [e["member"] for e in b.events("place") if e["flow"]["dst_port"] == 9003] == ["b"]

            for name, other in ("ab", "ba"):
                members[name].__exit__()
                members.wait_for_owners({other: [1, 2, 3, 4]})
                members.start(name)
                members.wait_for_owners(real.home)
            eventually(lambda: real.health()["status"] == "ok")
            assert (real.path(there), real.path(back)) == ([1, 2, 3], [3, 2, 1])
            assert rules(real, 9000) == before
        assert [each.is_whole() for each in (there, back, new, unseen)] == [True] * 4


def test_without_a_quorum_flows_are_still_placed_and_writes_are_refused(tmp_path):
    def post(member, name):
        return member.request("POST", "/api/v1/intents", json={"id": name, "dst_port": 1, "min_bps": 5})

    with RealCluster(tmp_path, "diamond", SITES, etcd_servers=3) as real:
        a, b = real.members["a"], real.members["b"]
        real.etcd.kill(0)
        eventually(lambda: post(a, "kept").ok)
        real.etcd.kill(1)
        refused = post(b, "refused")
        assert (refused.status_code, "nothing was changed" in refused.json()["error"]) == (503, True)
        assert all("etcd is out of reach" in each.get("/healthz")["problems"][0] for each in (a, b))
        with Stream(real, "h1", "h2", 9000) as there, Stream(real, "h2", "h1", 9001) as back:
            eventually(lambda: real.path(there) and real.path(back))
        assert there.is_whole()
        assert real.members.owners("b") == real.home
        real.etcd.start(0)
        eventually(lambda: real.health()["status"] == "ok")
        assert [[row["id"] for row in each.get("/api/v1/intents")["intents"]] for each in (a, b)] == [
            ["kept"]
        ] * 2
