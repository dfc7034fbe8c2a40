"""The controller as a process, with emulated switches on real sockets."""

import contextlib
import random
import signal
import socket
import struct
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

from tests.support import emulated, packets
from tests.support.emulated import Fabric, message
from tests.support.service import Service, eventually, flowkeel


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    with Service("controller", tmp_path_factory.mktemp("controller")) as service:
        yield service


GARBAGE = {
    "http": b"GET / HTTP/1.1\r\n\r\n",
    "length 0": struct.pack("!BBHI", 4, 2, 0, 0),
    "hello with an empty element": message(0, struct.pack("!HH4x", 9, 0)),
    "rule of length 0": message(19, struct.pack("!HH4x", 1, 0) + bytes(56)),
    "short packet-in": message(10, bytes(3)),
}


def test_garbage_disconnects_only_its_sender(controller):
    with Fabric(f"linear:{2 + len(GARBAGE)}", controller.port) as fabric:
        fabric.introduce_hosts(controller)
        offenders = list(fabric.switches.values())[2:]
        for switch, garbage in zip(offenders, GARBAGE.values(), strict=True):
            switch.send(garbage)
        fabric.until(lambda: all(switch.closed for switch in offenders), 4)
        fabric.send(1, packets.udp(1, 2))
        assert fabric.until(lambda: fabric.packet_outs) == [packets.udp(1, 2)]
        assert controller.get("/healthz")["switches"] == 2


def test_random_messages_never_raise(controller):
    rng = random.Random(1)
    for _ in range(150):
        with Fabric("linear:1", controller.port) as fabric:
            switch = fabric.switches[1]
            fabric.until(lambda switch=switch: switch.kinds[emulated.PACKET_OUT])
            kind = rng.choice([0, 1, 6, 10, 11, 12, 19, 21, 25, rng.randrange(256)])
            body = bytes(
                rng.choice([0, 0, 1, 4, 13, rng.randrange(256)]) for _ in range(rng.choice([4, 24, 72, 120]))
            )
            switch.send(message(kind, body) + message(emulated.ECHO))
            fabric.until(lambda switch=switch: switch.closed or switch.kinds[emulated.ECHO + 1])
    assert "Traceback" not in controller.log


def test_a_switch_that_stops_reading_is_dropped_and_delays_no_other(controller):
    with (
        Fabric("linear:3", controller.port) as fabric,
        socket.create_connection(("127.0.0.1", controller.port)),
    ):
        fabric.introduce_hosts(controller)
        fabric.selector.unregister(fabric.switches[3].sock)
        for port in range(3000):
            fabric.send(1, packets.udp(1, 3, port, payload=bytes(1000)))
        fabric.send(1, packets.udp(1, 2))
        fabric.until(lambda: packets.udp(1, 2) in fabric.packet_outs)
        assert controller.get("/healthz")["switches"] == 3
        fabric.until(lambda: controller.get("/healthz")["switches"] == 2)


def test_a_switch_that_lists_no_rules_joins_all_the_same(controller):
    with Fabric("linear:2", controller.port) as fabric:
        fabric.switches[2].rules = list
        fabric.introduce_hosts(controller)
        assert "does not list its rules" in controller.log


def test_an_auxiliary_connection_brings_packets_and_evicts_nothing(tmp_path):
    with Service("controller", tmp_path) as controller, Fabric("linear:2", controller.port) as fabric:
        fabric.introduce_hosts(controller)
        second = fabric.connect_auxiliary(1)
        with second.sock:
            fabric.until(lambda: second.kinds[emulated.FEATURES])
            second.send(emulated.packet_in(fabric.host_at[1][1], packets.udp(1, 2)))
            assert fabric.until(lambda: fabric.packet_outs) == [packets.udp(1, 2)]
            fabric.run_for(0.3)
            fabric.selector.unregister(second.sock)
        fabric.run_for(0.3)
        assert (fabric.switches[1].closed, second.closed, second.kinds[emulated.FLOW_MOD]) == (
            False,
            False,
            0,
        )
        assert (controller.events("switch-down"), controller.get("/healthz")["flows"]) == ([], 1)


def test_of_two_switches_with_one_id_the_first_is_served_for_as_long_as_it_answers(tmp_path):
    with Service("controller", tmp_path) as controller, Fabric("linear:1", controller.port) as first:
        first.introduce_hosts(controller)
        with Fabric("linear:1", controller.port) as second, second.in_background():
            (problem,) = first.until(lambda: controller.get("/healthz")["problems"])
            assert ("0000000000000001" in problem, len(controller.events("switch-up"))) == (True, 1)
            first.switches[1].sock.shutdown(socket.SHUT_RDWR)
            eventually(lambda: second.switches[1].kinds[emulated.FLOW_MOD])
            assert controller.get("/healthz")["problems"] == []
        with Fabric("linear:1", controller.port) as hanging:
            hanging.until(lambda: hanging.switches[1].kinds[emulated.FLOW_MOD])
            with Fabric("linear:1", controller.port) as restarted:
                restarted.until(lambda: restarted.switches[1].kinds[emulated.FLOW_MOD], 4)


def test_an_openflow_1_0_switch_is_told_so(controller):
    with socket.create_connection(("127.0.0.1", controller.port), timeout=10) as sock:
        sock.sendall(struct.pack("!BBHI", 1, 0, 8, 0))
        with sock.makefile("rb") as answer:
            assert b"unsupported version 0x1" in answer.read()


@pytest.mark.parametrize("name", ["controller", "nms"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_it_cleanly(tmp_path, name, number):
    with Service(name, tmp_path) as service, Fabric("diamond", service.port) as fabric:
        fabric.run_for(0.3)
        service.get("/healthz")
        service.process.send_signal(number)
        assert service.process.wait(timeout=2) == 0


def test_requests_that_meet_the_stop_are_refused_plainly(tmp_path):
    statuses = []

    def ask_until_gone():
        with contextlib.suppress(requests.RequestException):
            while True:
                statuses.append(service.request("GET", "/healthz").status_code)

    with Service("controller", tmp_path) as service, ThreadPoolExecutor(6) as pool:
        for _ in range(6):
            pool.submit(ask_until_gone)
        eventually(lambda: len(statuses) > 50)
        service.process.terminate()
        assert service.process.wait(timeout=5) == 0
    assert set(statuses) <= {200, 503}
    assert "ERROR" not in service.log


def test_an_intent_survives_kill_9_and_its_warning_reaches_the_nms(tmp_path):
    with Service("controller", tmp_path) as first:
        first.request("POST", "/api/v1/intents", json={"id": "video", "min_bps": "2M"}).raise_for_status()
    with contextlib.ExitStack() as stack:
        nobody = stack.enter_context(socket.socket())  # so the NMS has only the warning to go by
        nobody.bind(("127.0.0.1", 0))
        nms = stack.enter_context(
            Service("nms", tmp_path, "--controller", f"127.0.0.1:{nobody.getsockname()[1]}")
        )

        def alerts():
            return [alert for alert in nms.get("/api/v1/alerts")["alerts"] if alert["kind"] == "intent-unmet"]

        second = stack.enter_context(
            Service("controller", tmp_path, "--warning-url", f"{nms.url}/api/v1/alerts")
        )
        fabric = stack.enter_context(Fabric("linear:2", second.port))
        fabric.introduce_hosts(second)
        link = {"switch": "1", "port": 2, "capacity_bps": 1e6, "used_bps": 0}
        second.request("POST", "/api/v1/reports", json={"time": 1, "links": [link]})
        fabric.send(1, packets.udp(1, 2))
        assert fabric.until(lambda: fabric.packet_outs) == [packets.udp(1, 2)]
        (alert,) = fabric.until(alerts)
        assert (alert["subject"], alert["closed"]) == ("video", None)
        second.request("DELETE", "/api/v1/intents/video")
        eventually(lambda: alerts()[0]["closed"])


def test_a_port_in_use(controller):
    done = flowkeel("controller", "--listen", controller.port)
    assert (done.returncode, "--listen" in done.stderr, "Traceback" in done.stderr) == (1, True, False)


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ('stratgy = "ecmp"', "did you mean 'strategy'"),
        ('api = "0.0.0.0:8080"', "needs a token"),
        ('listen = "nowhere"', "listen: 'nowhere' is not an address"),
        ("idle_timeout_s = 0", "idle_timeout_s"),
        ('tls_cert = "c.toml"', "tls_key: TLS needs all"),
        ('tls_cert = "c.toml"\ntls_key = "c.toml"\ntls_ca = "c.toml"', "PEM"),
        ('token_file = "absent"', "cannot read"),
        ('warning_url = "ftp://x"', "warning_url"),
        ("version = 2", "upgrade"),
    ],
)
def test_check_refuses_a_bad_config(tmp_path, config, words):
    (tmp_path / "c.toml").write_text(config)
    done = flowkeel("controller", "--config", tmp_path / "c.toml", "--check")
    assert (done.returncode, words in done.stderr, done.stderr.count("\n")) == (2, True, 1), done.stderr


def test_paths_in_a_config_are_relative_to_it_and_options_override_it(tmp_path):
    (tmp_path / "token").write_text("s3cret\n")
    (tmp_path / "mine.py").write_text(
        "from controller.strategies.thesis import First\nclass Mine(First): pass\n"
    )
    (tmp_path / "c.toml").write_text('strategy = "mine.py:Mine"\ntoken_file = "token"\nreallocate = true')
    with Service(
        "controller", tmp_path, "--config", tmp_path / "c.toml", "--no-reallocate", token="s3cret"
    ) as service:
        assert {"name": "Mine", "reallocate": False}.items() <= service.get("/api/v1/strategy").items()
        assert "s3cret" not in service.log
