"""The NMS as a process, with emulated switches on real sockets."""

import time

import pytest
from openapi_spec_validator import validate

from tests.support import emulated
from tests.support.emulated import Fabric, udp_rule
from tests.support.service import Service, flowkeel


def test_it_reads_only_and_reports_every_flow_of_a_reply_in_parts(tmp_path):
    start = time.monotonic()

    def rules():
        age_s = time.monotonic() - start
        entries = [udp_rule(port, age_s, round(age_s * 1000 * port)) for port in range(1, 1001)]
        return [[], entries[:400], [], entries[400:], []]

    with (
        Service("controller", tmp_path) as controller,
        Service(
            "nms", tmp_path, "--controller", controller.url, "--interval", 0.5, "--capacity", "1M"
        ) as nms,
        Fabric("linear:2", nms.port) as fabric,
    ):
        fabric.switches[1].rules = rules
        fabric.until(lambda: controller.get("/healthz")["reports_accepted"] >= 2)
        flows = nms.get("/api/v1/flows")["flows"]
        assert {flow["src_port"]: flow["rate_bps"] for flow in flows} == pytest.approx(
            {port: 8000 * port for port in range(1, 1001)}, rel=0.01
        )
        link = {"switch": "0000000000000001", "port": 1, "capacity_bps": 1e6, "used_bps": 0}
        assert nms.get("/api/v1/links")["links"][0] == link
        assert nms.get("/healthz")["status"] == "ok"
        assert "flowkeel_nms_flows 1000.0" in nms.request("GET", "/metrics").text
        validate(nms.get("/openapi.json"))
        for switch in fabric.switches.values():
            assert switch.roles[-1] == (3, 77), "the slave role, with the switch's generation id"
            assert not switch.kinds[emulated.FLOW_MOD] + switch.kinds[emulated.PACKET_OUT]

        controller.stop()
        fabric.selector.unregister(fabric.switches[2].sock)
        problems = fabric.until(lambda: len(found := nms.get("/healthz")["problems"]) == 2 and found)
        assert ("0000000000000002" in problems[0], "unreachable" in problems[1]) == (True, True)
        assert [link["used_bps"] for link in nms.get("/api/v1/links")["links"]] == [0, 0, None, None]


@pytest.mark.parametrize(
    ("option", "value"),
    [("--capacity", "fast"), ("--interval", "nan"), ("--distortion", "-1"), ("--controller", "ftp://x")],
)
def test_a_bad_option(option, value):
    done = flowkeel("nms", option, value, "--check")
    assert (done.returncode, option[2:] in done.stderr, done.stderr.count("\n")) == (2, True, 1)
