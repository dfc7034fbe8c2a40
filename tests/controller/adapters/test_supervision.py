"""Strategies that hang, in the controller as a process."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from tests.support import packets, strategies
from tests.support.emulated import Fabric
from tests.support.service import Service, eventually

LINKS = [
    {"switch": "1", "port": port, "capacity_bps": 1e6, "used_bps": bps} for port, bps in ((2, 9e5), (3, 0))
]
FLOW = {"src": "10.0.0.1", "dst": "10.0.0.2", "protocol": "udp", "src_port": 40001, "dst_port": 5201}


@contextlib.contextmanager
def with_one_flow(folder, strategy):
    with (
        Service("controller", folder, "--strategy", f"{strategies.__file__}:{strategy}") as controller,
        Fabric("diamond", controller.port) as fabric,
    ):
        fabric.introduce_hosts(controller)
        fabric.send(1, packets.udp(1, 2, 40001))
        fabric.until(lambda: fabric.packet_outs)
        yield controller, fabric


def report(controller):
    body = {"time": 1, "links": LINKS, "flows": [FLOW | {"rate_bps": 2e5}]}
    return controller.session.post(f"{controller.url}/api/v1/reports", json=body, timeout=20).json()


def problems(controller):
    return "; ".join(controller.get("/healthz")["problems"])


@pytest.mark.parametrize("strategy", ["Stuck", "Spinning"])
def test_rest_outlives_a_rebalance_that_hangs_and_a_swap_cures_it(tmp_path, strategy):
    with with_one_flow(tmp_path, strategy) as (controller, fabric), fabric.in_background():
        with ThreadPoolExecutor(8) as senders:
            assert list(senders.map(report, [controller] * 8)) == [{"moves": 0}] * 8
        assert controller.get("/healthz")["reports_accepted"] == 8
        assert f"strategy {strategy} has not returned from rebalance for" in problems(controller)
        assert len(controller.events("strategy-error")) == 1

        controller.request("PUT", "/api/v1/strategy", json={"name": "nms"}).raise_for_status()
        assert (report(controller), problems(controller)) == ({"moves": 1}, "")
        process = psutil.Process(controller.process.pid)
        eventually(lambda: process.cpu_percent(0.5) < 20)


def test_a_slow_rebalance_still_moves_its_flows_when_it_is_done(tmp_path):
    with with_one_flow(tmp_path, "Slow") as (controller, fabric), fabric.in_background():
        assert report(controller) == {"moves": 0}
        eventually(lambda: controller.events("move"))
        assert (problems(controller), controller.events("strategy-error")) == ("", [])


def test_a_place_that_hangs_is_interrupted_and_is_not_waited_for_again(tmp_path):
    with with_one_flow(tmp_path, "StuckPlacing") as (controller, fabric):
        for port in range(1, 11):
            fabric.send(1, packets.udp(1, 2, port))
        fabric.until(lambda: len(fabric.packet_outs) == 11)
        first, *others = controller.events("strategy-error")
        assert "place was still at" in first["reason"]
        assert ["left alone" in each["reason"] for each in others] == [True] * 10
        assert "strategy StuckPlacing is failing" in problems(controller)
