import asyncio
import socket
import time

import pytest
import tomli_w

from flowkeel import InputError
from flowkeel.settings import validate
from nms.collector import Collector
from nms.config import NmsConfig
from nms.measurement import measure
from nms.rates import PortMeter
from nms.sources import Device, DeviceError, PortReading, Reading, Source
from nms.sources.snmp import Snmp, interface_speed_bps
from tests.support import packets
from tests.support.emulated import Fabric
from tests.support.service import Service, eventually
from tests.support.snmpd import AUTH, COMMUNITY, PRIVACY, free_port, snmpd

LINK = {"interface": "lo", "switch": "1", "port": 2}
V3 = {"user": "watcher", "auth": "SHA-256", "auth_password": AUTH, "privacy_password": PRIVACY}


class Gate(Device, Source):
    """Answers when it is let through."""

    name = source = "gate"

    def __init__(self, is_open=True, fault=None):
        self.open, self.fault, self.asked = asyncio.Event(), fault, 0
        if is_open:
            self.open.set()

    def devices(self):
        return [self]

    def ports(self):
        return [PortReading(1, 1, 100, None)]

    async def read(self):
        self.asked += 1
        await self.open.wait()
        if self.fault:
            raise self.fault
        return Reading([PortReading(1, 1, 100, self.asked)])


def test_a_dead_or_slow_device_is_stale_and_is_not_waited_for_again():
    async def scenario():
        good, slow, broken, mad = (
            Gate(),
            Gate(False),
            Gate(fault=DeviceError("says no")),
            Gate(fault=KeyError("secret")),
        )
        collector = Collector([good, slow, broken, mad])

        async def read(patience_s):
            found = await asyncio.wait_for(collector.read(patience_s), 30)
            assert (found[good].problem, found[broken].problem) == (None, "says no")
            assert found[mad].problem == "gave an answer that makes no sense (KeyError)"
            return found[slow].ports[0].used_bps, found[slow].problem

        assert await read(0.1) == await read(3600) == (None, "does not answer in time")
        slow.open.set()
        slow.open.clear()
        await asyncio.sleep(0.01)
        assert await read(0.01) == (1, "is slow, so its rates are an interval old")
        slow.open.set()
        await asyncio.sleep(0.01)
        assert await read(3600) == (3, None)

    asyncio.run(scenario())


@pytest.mark.parametrize(
    ("switch", "agents", "config", "expected"),
    [
        ((1000, 300), [(1000, 800)], {}, (1000, 800)),
        ((1000, 300), [(10**6, 500_000)], {}, (1000, 300)),
        ((1000, 300), [(10**6, 999_900)], {}, (1000, 900)),
        ((10**9, 300), [(None, 700)], {"capacity": 1000}, (1000, 700)),
        ((10**6, 990), [(1000, 100)], {}, (1000, 990)),  # the agent's longer window lags behind
        ((1000, None), [(1000, 800)], {}, (1000, 800)),
        ((10**6, 990), [(1000, None)], {}, (1000, None)),
        ((1000, 10), [(1000, 20), (1000, None)], {}, (1000, None)),
        ((10**6, 10), [(None, None)], {"capacity": 1000}, (1000, None)),
        ((1000, None), [(10**6, 990)], {}, (1000, None)),
    ],
)
def test_the_fullest_device_gives_a_link_s_rate_and_a_silent_one_may_be_it(switch, agents, config, expected):
    ports = [PortReading(1, 1, *switch), *(PortReading(1, 1, *agent, shared=True) for agent in agents)]
    (link,) = measure({Gate(): Reading([port]) for port in ports}, NmsConfig(**config), 1).links
    assert (link["capacity_bps"], link["used_bps"]) == expected


@pytest.mark.parametrize(("switch", "expected"), [([], 50), ([900], 900), ([10], 50), ([None], None)])
def test_a_declared_rate_does_not_stand_in_for_a_silent_switch(switch, expected):
    ports = [PortReading(1, 1, None, 50, measured=False), *(PortReading(1, 1, 1000, bps) for bps in switch)]
    (link,) = measure({Gate(): Reading([port]) for port in ports}, NmsConfig(), 1).links
    assert link["used_bps"] == expected


@pytest.mark.parametrize(
    ("if_speed", "if_high_speed", "expected"),
    [
        (10**10 % 2**32, 10_000, 1e10),
        (2**32 - 1, 100_000, 1e11),
        (1_544_000, 2, 1_544_000),
        (64_000, 0, 64_000),
        (10**8, None, 1e8),
        (0, 1000, 1e9),
        (2**32 - 1, None, None),
    ],
)
def test_an_interface_s_speed(if_speed, if_high_speed, expected):
    assert interface_speed_bps(if_speed, if_high_speed) == expected


def test_a_fast_port_that_wraps_its_speed_and_then_falls_silent(tmp_path):
    port = free_port()
    device = {"address": f"127.0.0.1:{port}", "community": COMMUNITY, "timeout_s": 0.2, "window_s": 0}
    (tmp_path / "nms.toml").write_text(tomli_w.dumps({"snmp": [device | {"links": [LINK]}]}))
    speeds = f"override .1.3.6.1.2.1.2.2.1.5.1 uinteger {5 * 10**9 % 2**32}\n"
    speeds += "override .1.3.6.1.2.1.31.1.1.1.15.1 uinteger 5000\n"
    with (
        Service("controller", tmp_path) as controller,
        Service(
            "nms",
            tmp_path,
            "--config",
            tmp_path / "nms.toml",
            "--interval",
            0.5,
            "--controller",
            controller.url,
        ) as nms,
        Fabric("linear:2", nms.port) as fabric,
    ):
        fabric.switches[1].sent_bytes = lambda _: round(time.monotonic() * 5e9 / 8)

        def link():
            links = nms.get("/api/v1/links")["links"]
            return next((each for each in links if "snmp" in each["sources"]), {})

        with snmpd(tmp_path, port, speeds):
            fabric.until(lambda: link().get("used_bps") == pytest.approx(5e9, rel=0.1))
            assert link()["capacity_bps"] == 5e9
        silent = fabric.until(lambda: (found := link())["stale"] and found)
        assert silent["used_bps"] is None or silent["used_bps"] > 4e9
        fabric.until(lambda: link()["used_bps"] is None)


def test_a_window_evens_out_a_counter_that_is_refreshed_every_3_s():
    meter = PortMeter(30)
    rates = [meter.update({1: 1000 * (now // 3 * 3)}, now)[1] for now in range(0, 100, 5)]
    assert (rates[:2], set(rates[6:])) == ([None, None], {8000})


@pytest.mark.parametrize(
    ("device", "words"),
    [
        ({}, "either community"),
        (V3 | {"community": "x"}, "either community"),
        (V3 | {"auth_password": "short"}, r"snmp\[0\].auth_password: .*at least 8"),
        ({"user": "u", "privacy_password": PRIVACY}, "needs auth_password"),
        (V3 | {"auth_pasword": AUTH}, "did you mean 'auth_password'"),
    ],
)
def test_a_bad_device_is_refused_without_its_secrets(device, words):
    with pytest.raises(InputError, match=words) as caught:
        validate(NmsConfig, {"snmp": [{"address": "127.0.0.1", "links": [LINK]} | device]}, "nms.toml")
    assert not any(secret in str(caught.value) for secret in ("secret-", "'short"))


def test_real_snmpd_over_v2c_and_v3_with_wrong_settings_and_a_restart(tmp_path):
    port = free_port()
    usual = {"address": f"127.0.0.1:{port}", "links": [LINK], "timeout_s": 0.3, "window_s": 0}
    devices = {
        "v2c": {"community": COMMUNITY},
        "v3": V3 | {"links": [LINK | {"interface": 1, "direction": "IN"}]},
        "community": {"community": "secret-but-wrong"},
        "password": V3 | {"auth_password": "secret-but-wrong"},
        "interface": {"community": COMMUNITY, "links": [LINK | {"interface": "eth99"}]},
    }
    config = NmsConfig(snmp=[usual | {"name": name} | keys for name, keys in devices.items()])

    async def scenario():
        collector = Collector([Snmp(config.snmp)])

        async def read():
            return {
                device.name.split()[-1]: reading for device, reading in (await collector.read(20)).items()
            }

        with snmpd(tmp_path, port):
            await read()
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as own:
                own.bind(("127.0.0.1", 0))
                for _ in range(100):
                    own.sendto(bytes(10_000), own.getsockname())
            await asyncio.sleep(3.2)
            found = await read()
        for name in ("v2c", "v3"):
            (reading,) = found[name].ports
            assert (found[name].problem, reading.speed_bps, reading.up, reading.used_bps > 2e5) == (
                None,
                1e7,
                True,
                True,
            )
        assert "does not answer; check its address and its community" in found["community"].problem
        assert "refuses the request" in found["password"].problem
        assert found["interface"].problem == "has no interface 'eth99'"
        assert "secret" not in str(found)
        assert (await read())["v2c"].ports == [PortReading(1, 2, 1e7, None, shared=True)]
        with snmpd(tmp_path, port):
            first, second = await read(), await read()
        assert (first["v2c"].problem, first["v2c"].ports[0].used_bps, second["v3"].problem) == (
            None,
            None,
            None,
        )

    asyncio.run(scenario())


def test_declared_rates_load_their_paths_and_minimums_become_intents(tmp_path):
    declared = [{"id": "video", "dst": "10.0.0.2", "protocol": "udp", "rate": "300k", "min_rate": "2M"}]
    (tmp_path / "nms.toml").write_text(
        tomli_w.dumps({"capacity": "1M", "interval_s": 0.3, "flows": declared})
    )
    with Service("controller", tmp_path) as controller, Fabric("linear:2", controller.port) as fabric:
        for name in ("declared.old", "mine"):
            controller.request("POST", "/api/v1/intents", json={"id": name, "min_bps": 1, "dst_port": 1})
        fabric.introduce_hosts(controller)
        for frame in (packets.udp(1, 2, 1, 9), packets.udp(1, 2, 2, 9), packets.tcp(1, 2, 3, 9)):
            fabric.send(1, frame)
        with (
            fabric.in_background(),
            Service(
                "nms", tmp_path, "--config", tmp_path / "nms.toml", "--controller", controller.url
            ) as nms,
        ):
            eventually(
                lambda: (
                    [link["used_bps"] for link in controller.get("/api/v1/topology")["links"]] == [600_000, 0]
                )
            )
            assert [flow["rate_bps"] for flow in nms.get("/api/v1/flows")["flows"]] == [300_000] * 2

            def intents():
                nms.get("/api/v1/overview")
                return {each["id"]: each["min_bps"] for each in controller.get("/api/v1/intents")["intents"]}

            eventually(lambda: intents() == {"mine": 1, "declared.video": 2e6})

            def open_alerts():
                """On a slow machine, others come and go, such as that of a source which answers late."""
                alerts = nms.get("/api/v1/overview")["alerts"]
                return [(each["kind"], each["subject"]) for each in alerts if each["closed"] is None]

            eventually(lambda: open_alerts() == [("intent-unmet", "declared.video")])
            controller.request("DELETE", "/api/v1/intents/declared.video")
            eventually(lambda: "declared.video" in intents())
