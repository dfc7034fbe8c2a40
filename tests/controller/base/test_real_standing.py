"""Forwarding without the controller, and with other gear, on real switches."""

import time

import pytest

from testbed.setup.wiring import Wiring
from tests.support.real import CONTROLLER_PORT, NMS_PORT, Real, Stream
from tests.support.service import Service, eventually

pytestmark = pytest.mark.sandboxed


def test_with_the_controller_killed_arp_and_flows_survive_any_one_cut_and_a_silent_link(tmp_path):
    with Real(tmp_path, "ring:4", connect=False) as real:
        real.network.start_bfd()
        real.network.connect([CONTROLLER_PORT])
        real.wait_for_links(8)
        assert real.network.mininet.pingAll(timeout=3) == 0
        with Stream(real, "h1", "h2", size=1472, per_second=200) as stream:
            silent = next(d for d in real.layout.trunks if (d.src, d.dst) == ("s1", "s2")).src_interface
            real.run("s1", f"tc qdisc add dev {silent} root pfifo limit 0")
            eventually(
                lambda: any("port is down" in e["reason"] for e in real.controller.events("link-down"))
            )
            real.run("s1", f"tc qdisc del dev {silent} root")
            eventually(lambda: real.path(stream) == [1, 2])
            real.without_controller()
            for cable in (d for d in real.layout.trunks if d.src < d.dst):
                real.network.set_down([cable])
                stream.wait_for_packets(20)
                for host, target in (("h1", "h3"), ("h2", "h1"), ("h4", "h3"), ("h2", "h4")):
                    real.run(host, "ip neigh flush all")
                    real.ping(host, target, "-c 2 -s 1472")
                real.network.set_down([])
                eventually(lambda: real.run("s1", "ovs-appctl bfd/show").count("Forwarding: true") == 8)
        assert len(set(stream.received)) == len(stream.received)


def test_a_shared_bridge_the_switchs_own_port_and_a_second_controller(tmp_path):
    """s4 is a plain learning bridge on the other three, which also has the host h4."""
    cables = "h1 s1, h2 s2, h3 s3, h4 s4, s1 s2, s1 s4, s2 s4, s3 s4"
    wiring = Wiring(hosts=["h1", "h2", "h3", "h4"], links=[cable.split() for cable in cables.split(",")])
    (other := tmp_path / "other").mkdir()
    with (
        Real(tmp_path, wiring, connect=False) as real,
        Service("controller", other, openflow_port=NMS_PORT) as second,
    ):
        real.run("s4", "ovs-vsctl set-fail-mode s4 standalone")
        for switch in ("s1", "s2", "s3"):
            targets = f"tcp:127.0.0.1:{CONTROLLER_PORT} tcp:127.0.0.1:{NMS_PORT}"
            real.run(switch, f"ovs-vsctl set-controller {switch} {targets}")
        real.run("s2", "ip address add 10.0.0.200/24 dev s2")
        real.run("s2", "ip link set s2 up")
        eventually(lambda: real.health()["switches"] == 3 and second.get("/healthz")["switches"] == 0)
        time.sleep(1.5)
        for host in range(1, 5):
            for target in (f"h{host % 4 + 1}", f"h{(host + 1) % 4 + 1}", "10.0.0.200"):
                real.ping(f"h{host}", target, "-c 3")
        topology = real.controller.get("/api/v1/topology")
        assert [[port["in_use"] for port in each["ports"]].count(True) for each in topology["segments"]] == [
            2
        ]
        assert [host["segment"] for host in topology["hosts"] if "10.0.0.4" in host["addresses"]] == [0]
        assert real.controller.events("host-moved") == []
        assert real.health()["problems"] == ["there is another controller on 3 switch(es); it stands by"]
