"""The NMS as a process, with emulated switches on real sockets."""

import itertools
import json
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from openapi_spec_validator import validate

from tests.support import emulated
from tests.support.browser import need, open_page
from tests.support.emulated import Fabric, udp_rule
from tests.support.service import Service, eventually, flowkeel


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
        with fabric.in_background():
            flows = nms.get("/api/v1/flows")["flows"]
            assert {flow["src_port"]: flow["rate_bps"] for flow in flows} == pytest.approx(
                {port: 8000 * port for port in range(1, 1001)}, rel=0.01
            )
            link = {"switch": "0000000000000001", "port": 1, "capacity_bps": 1e6, "used_bps": 0}
            assert nms.get("/api/v1/links")["links"][0] == link | {"stale": False, "sources": ["openflow"]}
            assert nms.get("/healthz")["status"] == "ok"
            assert "flowkeel_nms_flows 1000.0" in nms.request("GET", "/metrics").text
            validate(nms.get("/openapi.json"))
        for switch in fabric.switches.values():
            assert switch.roles[-1] == (3, 77), "the slave role, with the switch's generation id"
            assert not switch.kinds[emulated.FLOW_MOD] + switch.kinds[emulated.PACKET_OUT]

        controller.stop()
        fabric.selector.unregister(fabric.switches[2].sock)
        fabric.until(
            lambda: all(
                each in " ".join(nms.get("/healthz")["problems"])
                for each in ("0000000000000002", "unreachable")
            )
        )
        assert [link["used_bps"] for link in nms.get("/api/v1/links")["links"]] == [0, 0, None, None]


@pytest.fixture
def watched(tmp_path):
    """An NMS with a controller, and two switches whose connections to it are not yet served."""
    with (
        Service("controller", tmp_path) as controller,
        Service("nms", tmp_path, "--controller", controller.url, "--interval", 0.3) as nms,
        Fabric("linear:2", nms.port) as fabric,
    ):
        yield nms, fabric


def test_an_auxiliary_connection_does_not_replace_the_main_one(watched):
    nms, fabric = watched
    fabric.until(lambda: nms.get("/healthz")["switches"] == 2)
    second, main = fabric.connect_auxiliary(1), fabric.switches[1]
    with second.sock:
        wanted = main.kinds[emulated.MULTIPART] + 6
        fabric.until(lambda: main.closed or main.kinds[emulated.MULTIPART] > wanted)
    assert (main.closed, second.kinds[emulated.FEATURES], second.kinds[emulated.MULTIPART]) == (False, 1, 0)


@pytest.mark.parametrize(
    ("answer", "words"),
    [("stale", "refuses"), ("unsupported", "refuses"), ("equal", "another role"), ("silence", "not answer")],
)
def test_it_asks_for_the_slave_role_until_it_has_it_and_health_tells(watched, answer, words):
    nms, fabric = watched
    switch = fabric.switches[1]
    switch.role_answers = itertools.repeat(answer)

    def problems():
        return [problem for problem in nms.get("/healthz")["problems"] if "slave role" in problem]

    (problem,) = fabric.until(problems)
    assert (problem.startswith("switch 0000000000000001"), words in problem) == (True, True)
    switch.role_answers = iter(())
    fabric.until(lambda: not problems())
    asked = len(switch.roles)
    fabric.run_for(1)
    assert (len(switch.roles), switch.roles[-1]) == (asked, (3, 77))


def test_forget_closes_the_alerts_of_a_switch_and_a_link_that_are_gone_for_good(watched):
    from playwright.sync_api import expect

    expect.set_options(timeout=20_000)
    nms, fabric = watched
    fabric.until(lambda: len(nms.get("/api/v1/links")["links"]) == 4)
    fabric.selector.unregister(fabric.switches[2].sock)
    fabric.switches[2].sock.close()
    fabric.switches[1].remove_port(2)
    with fabric.in_background(), open_page(nms.url) as page:
        page.goto(nms.url)
        for left, words in ((2, "has disconnected"), (1, "is down")):
            expect(page.locator("#open")).to_have_text(f"{left} open")
            expect(page.get_by_role("button", name="Forget")).to_have_count(left)
            page.locator("#alerts tr", has_text=words).get_by_role("button", name="Forget").click()
        expect(page.locator("#open")).to_have_text("0 open")
        sent = nms.get("/healthz")["reports_sent"]
        eventually(lambda: nms.get("/healthz")["reports_sent"] > sent + 3)
        alerts = [alert for alert in nms.get("/api/v1/alerts")["alerts"] if alert["kind"].endswith("-down")]
        assert sorted((alert["kind"], alert["closed"] is not None) for alert in alerts) == [
            ("link-down", True),
            ("switch-down", True),
        ]


@pytest.fixture
def server():
    """Stands in for a webhook's receiver, and for a controller that takes reports only while `up`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if taken := found.up or "hook" in self.path:
                found.posts.append((self.path, body))
            self.send_response(200 if taken else 503)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as found:
        found.up, found.posts, found.url = False, [], f"http://127.0.0.1:{found.server_port}"
        threading.Thread(target=found.serve_forever, daemon=True).start()
        yield found
        found.shutdown()


def test_it_measures_on_without_a_controller_sends_no_backlog_and_survives_kill_9(tmp_path, server):
    (tmp_path / "nms.toml").write_text(
        f'congestion_s = 0.4\nhistory_file = "h.sqlite"\nwebhook_url = "{server.url}/hook/secret-key"'
    )
    options = (
        "--config",
        tmp_path / "nms.toml",
        "--controller",
        server.url,
        "--interval",
        0.2,
        "--capacity",
        "1M",
    )
    route = "/api/v1/history/links?switch=1&port=2"
    with Service("nms", tmp_path, *options) as nms, Fabric("linear:2", nms.port) as fabric:
        fabric.switches[1].sent_bytes = lambda port: round(time.monotonic() * 150_000) * (port == 2)
        fabric.until(lambda: len(nms.get(route)["links"]) >= 8)
        back_at, server.up = time.time(), True
        report = fabric.until(
            lambda: next((body for path, body in server.posts if path.endswith("reports")), None)
        )
        assert report["time"] > back_at - 1
        alert = fabric.until(
            lambda: next((body for _, body in server.posts if body.get("kind") == "congestion"), None)
        )
        assert (alert["state"], alert["subject"]) == ("open", "0000000000000001:2")
        checked = subprocess.run(
            [need("promtool"), "check", "metrics"],
            input=nms.request("GET", "/metrics").content,
            capture_output=True,
        )
        assert (checked.returncode, checked.stderr) == (0, b"")
        before = nms.get(route)["links"]
        assert nms.request("GET", route + "&format=csv").text.startswith("time,seconds,switch,port,used_bps")
        assert nms.request("GET", route + "&start=soon").status_code == 400
        assert "secret-key" not in nms.log + nms.request("GET", "/api/v1/overview").text
        nms.stop()
    with Service("nms", tmp_path, *options) as nms:
        assert nms.get(route)["links"][: len(before)] == before
        eventually(
            lambda: any(
                body.get("id") == alert["id"] and body["state"] == "closed" for _, body in server.posts
            )
        )


def test_the_dashboard_asks_for_the_token_and_says_when_the_controller_is_gone(tmp_path):
    from playwright.sync_api import expect

    expect.set_options(timeout=20_000)
    (tmp_path / "token").write_text("secret-token")
    given = "--token-file", tmp_path / "token"
    with (
        Service("controller", tmp_path, *given, token="secret-token") as controller,
        Service("nms", tmp_path, *given, "--controller", controller.url, token="secret-token") as nms,
        open_page(nms.url) as page,
    ):
        swap = {"json": {"name": "ecmp"}}
        for headers, status in (
            ({"Authorization": "Bearer no"}, 401),
            ({"Origin": "http://other.example"}, 403),
        ):
            assert nms.request("PUT", "/api/v1/strategy", headers=headers, **swap).status_code == status
        assert nms.request("PUT", "/api/v1/strategy", json={"name": "ecpm"}).status_code == 400
        markup = "<img src=x onerror=alert(1)>"
        nms.request(
            "POST",
            "/api/v1/alerts",
            json={"time": time.time(), "kind": "intent-unmet", "intent": "a", "reason": markup},
        )
        assert page.goto(nms.url).status == 401
        page.fill("#token", "secret-token")
        page.press("#token", "Enter")
        expect(page.locator("#current")).to_have_text("adaptive")
        expect(page.locator("#alerts")).to_contain_text(markup)
        controller.stop()
        expect(page.locator("#banner")).to_contain_text("The controller is unreachable")
        expect(page.locator("#apply")).to_be_disabled()
        assert "secret-token" not in page.content() + nms.log


@pytest.mark.parametrize(
    ("option", "value"),
    [("--capacity", "fast"), ("--interval", "nan"), ("--distortion", "-1"), ("--controller", "ftp://x")],
)
def test_a_bad_option(option, value):
    done = flowkeel("nms", option, value, "--check")
    assert (done.returncode, option[2:] in done.stderr, done.stderr.count("\n")) == (2, True, 1)
