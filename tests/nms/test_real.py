"""The NMS beside real switches, real snmpd and a real browser."""

import os
import re
import subprocess
from collections import Counter

import dpkt
import pytest
import tomli_w

from testbed.emulation.services import health
from testbed.setup.wiring import Wiring
from testbed.system import tools
from tests.support.browser import open_page
from tests.support.real import CONTROLLER_PORT, NMS_PORT, Real, Stream
from tests.support.service import FLOWKEEL, eventually, flowkeel
from tests.support.snmpd import COMMUNITY, free_port, snmpd


def frames(file):
    with file.open("rb") as stream:
        for stamp, frame in dpkt.pcap.Reader(stream):
            ip = dpkt.ethernet.Ethernet(frame).data
            yield stamp, 8 * (14 + ip.len), ip.data.sport


@pytest.mark.mininet
def test_rates_are_within_5_percent_of_tcpdump_s_also_when_flows_move(tmp_path):
    (tmp_path / "mine.toml").write_text(
        'topology = "diamond"\nduration_s = 21\nnms.interval_s = 7\n'
        'limits = [{links = "trunks", rate = "4M"}]\n'
        + "".join(
            f'[[flows]]\nsrc = "h1"\ndst = "h2"\nrate = "{rate}"\nprotocol = "{protocol}"\n'
            for rate, protocol in (("400k", "udp"), ("800k", "udp"), ("1.2M", "udp"), ("1M", "tcp"))
        )
    )
    done = flowkeel("run", tmp_path / "mine.toml", "--strategy", "nms", "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    assert re.search(r"Dashboard of nms: http://127.0.0.1:\d+/", done.stderr)
    folder = tmp_path / "out" / "nms"
    seen = {
        name: list(frames(folder / "captures" / f"{name}.pcap"))
        for name in ("h1-s1", "s2-s3", "s4-s3", "s3-h2")
    }
    ports = {("2", "2"): "s2-s3", ("4", "2"): "s4-s3", ("3", "1"): "s3-h2"}
    errors = {"links": [], "flows": []}
    for subject, found in errors.items():
        for line in flowkeel("history", folder / "history.sqlite", subject).stdout.splitlines()[1:]:
            end, span, *name = line.split(",")
            capture = ports.get((name[0][-1], name[1])) if subject == "links" else "h1-s1"
            inside = [
                (bits, port)
                for at, bits, port in seen.get(capture, ())
                if float(end) - float(span) < at <= float(end)
            ]
            bps = sum(bits for bits, port in inside if subject == "links" or port == int(name[3])) / float(
                span
            )
            whole = subject == "links" or float(end) - float(span) > seen["h1-s1"][0][0] + 1
            if bps > 1e5 and whole:
                found.append(abs(float(name[2 if subject == "links" else 5]) / bps - 1))
    print({subject: f"{len(found)} samples, worst {max(found):.2%}" for subject, found in errors.items()})
    assert '"kind": "move"' in (folder / "events.jsonl").read_text()
    assert min(map(len, errors.values())) >= 7
    assert max(errors["links"] + errors["flows"]) < 0.05


@pytest.mark.sandboxed
def test_load_that_only_snmp_sees_moves_flows_off_its_link(tmp_path):
    """The cable from s2 to s3 passes two legacy switches, s5 and s6, whose hosts load the link between."""
    cables = "h1 s1, h2 s3, s1 s2, s1 s4, s4 s3, s2 s5, s5 s6, s6 s3, h3 s5, h4 s6"
    wiring = Wiring(hosts=["h1", "h2", "h3", "h4"], links=[cable.split() for cable in cables.split(",")])
    with Real(tmp_path, wiring, capacity=2e6, connect=False) as real, snmpd(tmp_path, port := free_port()):
        for switch, (own, line, side) in {"s5": (3, 2, 1), "s6": (4, 1, 2)}.items():
            for rule in (
                f"priority=1,in_port={line},dl_dst=02:00:00:00:00:0{own},actions=3",
                f"priority=0,in_port={line},actions={side}",
                f"in_port={side},actions={line}",
                f"in_port=3,actions={line}",
            ):
                tools.call(["ovs-ofctl", "-O", "OpenFlow13", "add-flow", switch, rule])
        for own, other in ((3, 4), (4, 3)):
            real.run(
                f"h{own}", f"ip neigh replace 10.0.0.{other} lladdr 02:00:00:00:00:0{other} dev h{own}-eth0"
            )
        for switch in ("s1", "s2", "s3", "s4"):
            tools.call(
                [
                    "ovs-vsctl",
                    "set-controller",
                    switch,
                    *(f"tcp:127.0.0.1:{each}" for each in (CONTROLLER_PORT, NMS_PORT)),
                ]
            )
        real.wait_for_links(8)
        device = {
            "address": f"127.0.0.1:{port}",
            "community": COMMUNITY,
            "window_s": 3,
            "links": [{"interface": "s5-eth2", "switch": "2", "port": 2}],
        }
        (tmp_path / "nms.toml").write_text(
            tomli_w.dumps({"capacity": "2M", "interval_s": 1, "snmp": [device]})
        )

        def via():
            return Counter(real.path(stream)[1] for stream in (a, b))

        with (
            Stream(real, "h1", "h2", 9001, 50, 1000) as a,
            Stream(real, "h1", "h2", 9002, 50, 1000) as b,
            Stream(real, "h3", "h4", 9003, 150, 1000),
        ):
            with real.start_nms("--capacity", "2M", "--interval", 1):
                eventually(lambda: real.health()["reports_accepted"] >= 4)
                assert via() == {2: 1, 4: 1}, "OpenFlow alone sees nothing"
            with real.start_nms("--config", tmp_path / "nms.toml") as nms:
                eventually(lambda: via() == {4: 2}, 40)

                def seen_bps():
                    links = nms.get("/api/v1/links")["links"]
                    return next(link["used_bps"] for link in links if "snmp" in link["sources"])

                eventually(lambda: seen_bps() == pytest.approx(150 * 8 * 1042, rel=0.05))
                assert via() == {4: 2}
                shown = [nms.request("GET", path).text for path in ("/api/v1/overview", "/metrics")]
                assert COMMUNITY not in nms.log + "".join(shown)


@pytest.mark.mininet
def test_the_dashboard_of_a_lab_with_live_traffic(tmp_path):
    from playwright.sync_api import expect

    expect.set_options(timeout=30_000)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    command = [*FLOWKEEL, "lab", "diamond", "--capacity", "1M", "--strategy", "first", "--interval", "1"]
    with subprocess.Popen(command, text=True, env=os.environ | {"HOME": str(tmp_path)}, **pipes) as lab:
        try:
            url = next(line.split()[-1] for line in lab.stderr if "Dashboard" in line)
            next(line for line in lab.stderr if "Logs" in line)

            def say(text):
                lab.stdin.write(text + "\n")
                lab.stdin.flush()

            say("h2 iperf3 -s -1 -D")
            say("h1 sleep 0.5; iperf3 -c 10.0.0.2 -u -b 300k -l 1400 -P 4 -t 90 >/dev/null &")
            with open_page(url) as page:
                eventually(lambda: health(url.rstrip("/")), 60)
                page.goto(url)
                s1_s2, s1_s4 = (page.locator(f'[data-link="0000000000000001:{port}"]') for port in (2, 3))
                expect(s1_s2).to_have_attribute("stroke", "#c1272d")
                expect(s1_s4).to_have_attribute("stroke", "#c9cfd8")
                expect(page.locator("#status")).to_contain_text("Live")
                page.locator("#flows tr", has_text="udp").first.click()
                expect(page.locator("#selection")).to_contain_text("s1 → s2 → s3")
                expect(page.locator(".link.lit")).to_have_count(3)

                page.select_option("#strategy", "adaptive")
                page.click("#apply")
                expect(page.locator("#current")).to_have_text("adaptive")
                expect(s1_s4).to_have_attribute("stroke", "#0072b2")
                expect(page.locator('#chart [data-event="move"]').first).to_be_attached()
                with page.expect_download() as download:
                    page.click("#export")
                assert ",10.0.0.1,10.0.0.2,udp," in download.value.path().read_text()

                say("link s1 s2 down")
                expect(page.locator("#alerts .bad").first).to_contain_text("is down")
                say("link s1 s2 up")
                expect(page.locator("#open")).to_have_text("0 open")
                lab.communicate("exit\n", timeout=20)
                expect(page.locator("#banner")).to_contain_text(
                    "The NMS is unreachable. What you see is stale"
                )
        finally:
            lab.kill()
