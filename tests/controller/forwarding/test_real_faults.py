"""Faults on real switches. Each test runs in a sandbox of its own."""

import socket
import time
from pathlib import Path

import pytest

from tests.support.real import CONTROLLER_PORT, Real, Stream
from tests.support.service import eventually

pytestmark = pytest.mark.sandboxed

RESTLESS = f"{Path(__file__).parents[2]}/support/strategies.py:Restless"


def test_failures_are_routed_around_and_what_returns_is_used(tmp_path):
    faults = [
        ("ip link set s2-eth2 down", "ip link set s2-eth2 up"),
        ("tc qdisc add dev s2-eth2 root pfifo limit 0", "tc qdisc del dev s2-eth2 root"),
    ]
    with Real(tmp_path, "diamond", "--strategy", "first") as real, Stream(real, "h1", "h2") as stream:

        def flows_over(path):
            eventually(lambda: real.path(stream) == path)
            stream.wait_for_packets()

        for fault, repair in faults:
            real.run("s2", fault)
            flows_over([1, 4, 3])
            real.run("s2", repair)
            flows_over([1, 2, 3])
        mininet = real.network.mininet
        mininet["s2"].stop(deleteIntfs=False)
        flows_over([1, 4, 3])
        mininet["s2"].batch = False
        mininet["s2"].start(mininet.controllers)
        flows_over([1, 2, 3])
        assert len(real.controller.events("reroute")) == 3


def test_a_restart_and_a_reconnection_lose_no_packet(tmp_path):
    def age_of_first_rule():
        rule = real.run("s1", "ovs-ofctl -O OpenFlow13 dump-flows s1 udp,tp_dst=9000")
        return float(rule.partition("duration=")[2].partition("s")[0])

    with Real(tmp_path, "diamond") as real:
        with Stream(real, "h1", "h2", 9000) as one, Stream(real, "h1", "h2", 9001) as two:
            paths, started = [real.path(one), real.path(two)], time.monotonic()
            real.controller.stop()
            time.sleep(1)
            real.start_controller()
            eventually(lambda: [real.path(one), real.path(two)] == paths)
            assert (len(real.controller.events("adopt")), real.controller.events("place")) == (2, [])

            for switch in ("s1", "s2"):
                connections = len(real.controller.events("switch-up"))
                real.run(switch, f"ovs-appctl bridge/reconnect {switch}")
                eventually(lambda before=connections: len(real.controller.events("switch-up")) > before)
                eventually(lambda: real.path(one) and real.path(two))
                real.wait_for_links(8)
            assert time.monotonic() - started < age_of_first_rule() + 0.1
        assert (one.is_whole(), two.is_whole()) == (True, True)


def test_100_forced_moves_lose_no_packet(tmp_path):
    with Real(tmp_path, "grid:3x3", "--strategy", RESTLESS) as real:
        real.ping("h1", "h9")
        with Stream(real, "h1", "h9", per_second=1000) as stream:
            paths = set()
            for _ in range(100):
                real.controller.request("POST", "/api/v1/reports", json={"time": time.time(), "links": []})
                stream.wait_for_packets(40)
                paths.add(tuple(real.path(stream)))
        moves = [
            event for event in real.controller.events("move") if event["flow"]["dst_port"] == stream.port
        ]
        assert (len(moves), len(paths), stream.is_whole()) == (100, 6, True)


def test_a_full_link_and_a_flood_of_new_flows_bring_no_link_down(tmp_path):
    (tmp_path / "c.toml").write_text("max_flows = 2000")
    with Real(tmp_path, "diamond", "--config", tmp_path / "c.toml", capacity=2e5) as real:
        with Stream(real, "h1", "h2", per_second=2000, size=30), real.socket("h1") as flood:
            for port in range(10_000, 40_000):
                flood.sendto(b"x", ("10.0.0.2", port))
                if port % 100 == 0:
                    time.sleep(0.02)
            health = real.health()
        assert (health["flows"] <= 2000, "max_flows" in health["problems"][0]) == (True, True)
        assert 'kind="link-down"' not in real.controller.request("GET", "/metrics").text


def test_a_full_table_and_garbage_affect_only_their_switch(tmp_path):
    table = "--id=@t create Flow_Table flow_limit=2 overflow_policy=refuse"
    with Real(tmp_path, "diamond", "--strategy", "first") as real:
        real.run(
            "s2",
            f"ovs-vsctl -- {table} -- set Bridge s2 flow_tables=0=@t",
        )
        with (
            Stream(real, "h1", "h2") as stream,
            socket.create_connection(("127.0.0.1", CONTROLLER_PORT)) as sock,
        ):
            sock.sendall(b"\xff" * 1000)
            eventually(lambda: real.path(stream) == [1, 4, 3])
            stream.wait_for_packets()
        assert stream.is_whole()
        assert "0000000000000002 refuses rules: OFPFMFC_TABLE_FULL" in real.health()["problems"][0]


def test_the_nms_measures_an_intent_moves_and_forwarding_outlives_the_nms(tmp_path):
    with Real(tmp_path, "ring:3", "--strategy", "first", capacity=1e6) as real:
        nms = real.start_nms("--interval", 2, "--capacity", "1M")
        with (
            Stream(real, "h1", "h2", 9000, 25, 958) as video,
            Stream(real, "h1", "h2", 9001, 75, 958) as bulk,
        ):
            sent = nms.get("/healthz")["reports_sent"]
            eventually(lambda: nms.get("/healthz")["reports_sent"] >= sent + 3)
            rates = {flow["dst_port"]: flow["rate_bps"] for flow in nms.get("/api/v1/flows")["flows"]}
            assert rates == pytest.approx({9000: 200_000, 9001: 600_000}, rel=0.25)
            assert nms.get("/api/v1/links")["links"][1]["used_bps"] == pytest.approx(800_000, rel=0.05)
            roles = "ovs-vsctl --bare --columns=role find Controller target=tcp\\:127.0.0.1\\:6652"
            eventually(lambda: real.run("s1", roles).split() == ["slave"] * 3)  # it is written every 5 s

            real.controller.request("POST", "/api/v1/intents", json={"min_bps": "600k", "dst_port": 9000})
            assert (real.path(video), real.path(bulk)) == ([1, 3, 2], [1, 2])
            real.controller.request("PUT", "/api/v1/strategy", json={"name": "adaptive"}).raise_for_status()
            nms.stop()
            eventually(lambda: "stale" in " ".join(real.health()["problems"]))
            real.ping("h3", "h1")
        assert (video.is_whole(), bulk.is_whole()) == (True, True)
