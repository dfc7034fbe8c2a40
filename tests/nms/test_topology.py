"""What the NMS makes of a controller's topology: shared segments, owners and lost members."""

import asyncio
import time

from controller.adapters import status
from nms.config import DeclaredFlow
from nms.controller_api.client import ControllerApi
from nms.sources.declared import Declared
from nms.watcher import Watcher
from tests.controller.base.test_other_gear import with_bridges
from tests.nms.members import Member
from tests.support import packets
from tests.support.browser import open_page
from tests.support.service import Service

MARKUP = "<img src=x onerror=alert(1)>"


def bridged(switches, cables, bridges):
    """A simulated network that the controller's core has come to know."""
    net = with_bridges(switches, cables, bridges)
    net.start(announce=False)
    for host in net.host_at:
        net.send(host, packets.arp(host, 99))
        net.wait(0.3)
    return net


def test_only_the_port_that_leaves_a_segment_is_lost():
    net = bridged(3, [(1, 2), (2, 3)], [([1, 2, 3], [11])])
    with Member() as member:
        watcher = Watcher(ControllerApi([member.url], None), ())

        def lost():
            net.wait(3)
            member.topology = status.topology(net.core)
            watcher.poll()
            watcher.poll()
            return [(link.switch, link.port) for link in watcher.state.lost_links]

        assert lost() == []
        net.set_port((3, 3), up=False)
        assert set(lost()) <= {(3, 3)}
        net.set_port((3, 3), up=True)
        assert lost() == []


def test_a_declared_rate_loads_the_port_into_a_segment():
    flow = {"src": "10.0.0.1", "dst": "10.0.0.3", "protocol": "udp", "src_port": 1, "dst_port": 2}
    with Member() as member:
        member.topology = status.topology(bridged(3, [], [([1, 2, 3], [])]).core)
        member.flows = [flow | {"path": ["1", "3"], "ports": [2]}]
        source = Declared(
            [DeclaredFlow(id="all", dst="10.0.0.3", rate="1M")], ControllerApi([member.url], None)
        )
        ports = asyncio.run(source.read()).ports
    assert {(port.switch, port.port): port.used_bps for port in ports} == {(1, 2): 1e6, (2, 2): 0, (3, 2): 0}


def test_segments_owners_and_a_cluster_s_troubles(tmp_path):
    from playwright.sync_api import expect

    expect.set_options(timeout=20_000)
    names = [MARKUP, *(f"site{number}" for number in range(9))]
    single = status.topology(bridged(11, [(n, n + 1) for n in range(1, 11)], [([1, 2, 11], [21, 22])]).core)
    switches = [s | {"owner": name} for s, name in zip(single["switches"], [*names, None], strict=True)]

    def clustered(members, lost, etcd):
        cluster = {"name": "site0", "members": members, "lost": lost, "etcd": etcd}
        return single | {"switches": switches, "cluster": cluster}

    with (
        Member() as a,
        Member() as b,
        Service("nms", tmp_path, "--controller", a.url, "--controller", b.url) as nms,
        open_page(nms.url) as page,
    ):

        def looks():
            describe = "all => all.map(e => [e.tagName, e.getAttribute('fill'), e.getAttribute('points')])"
            return page.locator("#map .owned").evaluate_all(describe)

        a.topology = single
        page.goto(nms.url)
        expect(page.locator("#size")).to_have_text("11 switches, 10 links, 1 shared segment, 13 hosts")
        expect(page.locator("#map .segment")).to_have_count(1)
        expect(page.locator("#map .link", has_text="→ LAN 1")).to_have_count(3)
        expect(page.locator("#map .link", has_text="would close a loop")).to_have_count(2)
        expect(page.locator("#map .tie")).to_have_count(2)
        expect(page.locator("#map .switch")).to_have_count(11)
        expect(page.locator("#owners")).to_be_hidden()

        a.topology = clustered(names, [], etcd=True)
        expect(page.locator("#owners bdi")).to_have_text([*names, "no owner"])
        expect(page.locator('[data-switch="0000000000000001"]')).to_contain_text(f"owned by {MARKUP}")
        before = looks()
        assert len({colour for _, colour, _ in before}) == 11

        b.topology = clustered(["a newcomer", *names[1:]], [MARKUP], etcd=False)
        b.events = [{"time": time.time(), "kind": "member-down", "reason": MARKUP, "member": "site0"}]
        b.refusals["PUT"] = 503, {"error": f"etcd: {MARKUP} has no quorum"}
        a.kill()
        expect(page.locator("#alerts .bad")).to_contain_text([f"{MARKUP} is lost", "cannot reach etcd"])
        assert looks() == before
        metrics = nms.request("GET", "/metrics").text
        assert all(f'open_alerts{{kind="{k}"}} 1.0' in metrics for k in ("member-down", "etcd-unreachable"))
        page.click("#apply")
        expect(page.locator("#swapped")).to_have_text(f"Not swapped: etcd: {MARKUP} has no quorum")
        expect(page.locator('#chart [data-event="member-down"]')).to_contain_text(MARKUP)
        assert "controller-unreachable" not in nms.request("GET", "/api/v1/alerts").text
