"""Members as processes, with real etcd and emulated switches."""

import base64
import signal
import subprocess
import time

import pytest
from openapi_spec_validator import validate

from tests.support import packets
from tests.support.emulated import Fabric
from tests.support.etcd import EtcdServers, Members, free_ports
from tests.support.service import Service, eventually, flowkeel

TOKEN, PASSWORD = "token-of-the-cluster", "pässword of root"


def test_any_member_answers_for_the_cluster(tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    (tmp_path / "intents.json").write_text(
        '{"version": 1, "intents": [{"id": "old", "dst_port": 9, "min_bps": 5}]}'
    )
    options = "--token-file", tmp_path / "token", "--strategy", "first", "-v"
    with (
        EtcdServers(tmp_path) as etcd,
        Members(tmp_path, etcd.url, ["a", "São <b>"], *options, token=TOKEN) as members,
        Fabric("diamond", members["a"].port) as fabric,
    ):
        a, b = members["a"], members["São <b>"]
        fabric.add_controller(b.port)
        fabric.until(lambda: [len(each) for each in members.owners("a").values()] == [2, 2])
        fabric.introduce_hosts(a)
        for src, dst, port in ((1, 2, 1), (1, 2, 2), (2, 1, 3)):
            fabric.send(src, packets.udp(src, dst, port))
        fabric.until(lambda: len(fabric.packet_outs) == 3)
        with fabric.in_background():
            assert b.request("PUT", "/api/v1/strategy", json={"name": "nms"}).ok
            assert a.get("/api/v1/strategy")["name"] == "nms"
            assert b.request("PUT", "/api/v1/strategy", json={"name": "nsm"}).status_code == 400
            intent = {"id": "new", "src_port": 3, "min_bps": 5}
            assert [each.request("POST", "/api/v1/intents", json=intent).status_code for each in (a, b)] == [
                201,
                200,
            ]
            assert [each.request("DELETE", "/api/v1/intents/old").status_code for each in (b, a)] == [
                204,
                404,
            ]

            ends = {"src": "10.0.0.1", "dst": "10.0.0.2", "protocol": "udp", "dst_port": 5201}
            report = {
                "time": time.time(),
                "links": [
                    {"switch": s, "port": p, "capacity_bps": 1e6, "used_bps": 0} for s, p in fabric.cables
                ],
                "flows": [ends | {"src_port": port, "rate_bps": 6e5} for port in (1, 2)],
            }
            assert [
                each.request("POST", "/api/v1/reports", json=report).json()["moves"] for each in (b, a)
            ] == [1, 0]
            assert a.request("POST", "/api/v1/member/round/turn", data="x;y").status_code == 400
            for each in (a, b):
                eventually(lambda each=each: each.get("/healthz")["problems"] == [])
                health = each.get("/healthz")
                assert (health["flows"], health["reports_accepted"]) == (3, 1)
                assert len({tuple(flow["path"]) for flow in each.get("/api/v1/flows")["flows"]}) == 3
                assert len(each.get("/api/v1/flows?src_port=3")["flows"]) == 1
                assert [(row["id"], row["flows"]) for row in each.get("/api/v1/intents")["intents"]] == [
                    ("new", 1)
                ]
                assert (
                    len(each.events("place")),
                    len(each.events("move")),
                    len(each.events("switch-up")),
                ) == (3, 1, 4)
            validate(a.get("/openapi.json"))

            b.process.send_signal(signal.SIGSTOP)
            assert a.request("POST", "/api/v1/reports", json=report | {"time": time.time()}).ok
            members.wait_for_owners({"a": [1, 2, 3, 4]})
            topology = a.get("/api/v1/topology")
            assert topology["cluster"] == {"name": "a", "members": ["a"], "lost": ["São <b>"], "etcd": True}
            assert {switch["owner"] for switch in topology["switches"]} == {"a"}
            assert a.request("DELETE", "/api/v1/cluster/lost").ok
            eventually(lambda: a.get("/healthz")["problems"] == [])  # it reads the flows that it took over
            assert a.request("POST", "/api/v1/reports", json=report | {"time": 1}).status_code == 409
        stored = etcd.post("kv/range", key=base64.b64encode(b"/flowkeel/identity").decode())["kvs"][0][
            "value"
        ]
        probe_key = base64.b64decode(stored).decode().split('"')[5]
        assert len(probe_key) == 64
        assert not any(secret in each.log for secret in (TOKEN, probe_key) for each in (a, b))


def test_a_member_waits_for_etcd_and_a_name_is_taken_once(tmp_path):
    with EtcdServers(tmp_path) as etcd:
        etcd.kill(0)
        url = f"etcd://127.0.0.1:{free_ports(1)[0]},{etcd.url}"
        with Members(tmp_path, url, ["a"]) as members:
            a = members["a"]
            eventually(lambda: "connection refused" in a.get("/healthz")["problems"][0])
            etcd.start(0)
            members.wait_for_owners({"a": []})
            with Service("controller", tmp_path, "--cluster", url + "/other", "--name", "a") as elsewhere:
                twin = flowkeel("controller", "--cluster", url, "--name", "a", "--listen", 0, "--api", 0)
                assert elsewhere.get("/healthz")["problems"] == []
            assert (twin.returncode, "already has a member 'a'" in twin.stderr) == (2, True)
            assert members.owners("a") == {"a": []}
            with Service("controller", tmp_path, "--cluster", url, "--name", "b", "--new-flows", "hold"):
                eventually(lambda: "differ in new_flows" in "".join(a.get("/healthz")["problems"]))


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """An etcd that wants a client certificate and a password, and the folder with those."""
    folder = tmp_path_factory.mktemp("etcd")
    for name, signed in (("ca", False), ("etcd", True), ("member", True), ("stranger", False)):
        command = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /O={name}"
        command += f" -keyout {name}.key -out {name}.pem -addext subjectAltName=IP:127.0.0.1"
        subprocess.run(
            (command + " -CA ca.pem -CAkey ca.key" * signed).split(),
            cwd=folder,
            check=True,
            capture_output=True,
        )
    (folder / "password").write_text(PASSWORD + "\r\n", encoding="utf-16")
    (folder / "wrong").write_text("not the " + PASSWORD)
    options = ["--cert-file", folder / "etcd.pem", "--key-file", folder / "etcd.key", "--bcrypt-cost", "4"]
    options += ["--client-cert-auth", "--trusted-ca-file", folder / "ca.pem"]
    tls = {"verify": folder / "ca.pem", "cert": (folder / "member.pem", folder / "member.key")}
    with EtcdServers(folder, options=options, scheme="https", tls=tls) as etcd:
        etcd.wait()
        etcd.post("auth/user/add", name="root", password=PASSWORD)
        etcd.post("auth/role/add", name="root")
        etcd.post("auth/user/grant", user="root", role="root")
        assert "header" in etcd.post("auth/enable")
        yield etcd, folder


def config(guarded, **changes):
    etcd, folder = guarded
    keys = {"cluster": etcd.url.replace("etcd:", "etcds:"), "name": "a", "etcd_ca": "ca.pem"}
    keys |= {
        "etcd_cert": "member.pem",
        "etcd_key": "member.key",
        "etcd_user": "root",
        "etcd_password_file": "password",
    }
    (folder / "c.toml").write_text("".join(f'{k} = "{v}"\n' for k, v in (keys | changes).items() if v))
    return folder / "c.toml"


def test_tls_and_a_password_are_used_and_outlast_a_restart_of_etcd(guarded, tmp_path):
    with Service("controller", tmp_path, "--config", config(guarded), "-v") as member:
        for name in ("before", "after"):
            intent = {"id": name, "min_bps": 5}
            eventually(lambda intent=intent: member.request("POST", "/api/v1/intents", json=intent).ok)
            if name == "before":  # etcd forgets its tokens
                guarded[0].kill(0)
                guarded[0].start(0)
        assert len(member.get("/api/v1/intents")["intents"]) == 2
        assert "ssword" not in member.log


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"etcd_password_file": "wrong"}, "invalid user ID or password"),
        ({"etcd_user": None, "etcd_password_file": None}, "user name is empty"),
        ({"etcd_ca": "stranger.pem"}, "certificate verify failed"),
    ],
)
def test_a_member_that_etcd_refuses_stops_and_says_why(guarded, changes, cause):
    done = flowkeel(
        "controller", "--config", config(guarded, **changes), "--listen", 0, "--api", 0, timeout=30
    )
    assert (done.returncode, cause in done.stderr, PASSWORD in done.stderr) == (1, True, False)
