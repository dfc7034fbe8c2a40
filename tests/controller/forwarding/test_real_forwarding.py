"""Forwarding on real switches. Each test runs in a sandbox of its own."""

import contextlib
import socket
import subprocess
import time

import pytest

from testbed.setup.wiring import Wiring
from testbed.system import tools
from tests.support import packets
from tests.support.real import CONTROLLER_PORT, Real, Stream
from tests.support.service import eventually

pytestmark = pytest.mark.sandboxed


@contextlib.contextmanager
def raw(real, host):
    with real.socket(host, socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3)) as sock:
        sock.bind((f"{host}-eth0", 0))
        sock.settimeout(0.5)
        yield sock


def arrivals(sock):
    frames = []
    with contextlib.suppress(TimeoutError):
        while len(frames) < 1000:
            frames.append(sock.recv(2000))
    return frames


def test_every_kind_of_traffic_on_a_torus(tmp_path):
    with Real(tmp_path, "torus:3x3") as real:
        assert real.network.mininet.pingAll(timeout=3) == 0
        for number in (1, 5):
            real.run(f"h{number}", f"ip address add fd00::{number}/64 dev h{number}-eth0 nodad")

        def hits_its_rules(send):
            send()
            time.sleep(0.3)
            before = real.packet_ins("new-flow") + real.packet_ins("known-flow")
            for _ in range(5):
                send()
            return real.packet_ins("new-flow") + real.packet_ins("known-flow") == before

        for target, options in (("fd00::5", "-c 1"), ("h5", "-c 1 -s 4000"), ("fd00::5", "-c 1 -s 4000")):
            assert hits_its_rules(lambda target=target, options=options: real.ping("h1", target, options))

        for family, address in ((socket.AF_INET, "10.0.0.5"), (socket.AF_INET6, "fd00::5")):
            with (
                real.socket("h1", family, socket.SOCK_DGRAM) as out,
                real.socket("h5", family, socket.SOCK_DGRAM) as into,
            ):
                into.bind((address, 9000))
                into.settimeout(3)
                assert hits_its_rules(
                    lambda out=out, into=into: (out.sendto(bytes(3000), into.getsockname()), into.recv(9999))
                )

        with raw(real, "h1") as out, raw(real, "h5") as into:
            assert hits_its_rules(lambda: out.send(packets.udp(1, 5, payload=b"tagged", vlan=7)))
            assert sum(b"tagged" in frame for frame in arrivals(into)) == 6
            assert [
                flow["vlan"] for flow in real.controller.get("/api/v1/flows")["flows"] if flow["vlan"]
            ] == [7]

            multicast = bytes.fromhex("01005e000009") + packets.udp(1, 5, payload=b"to a group")[6:]
            other = packets.ethernet(packets.mac(1), packets.mac(5), 0x88B5, bytes(50))
            frames = [packets.arp(1, 99), multicast, other]
            for frame in frames:
                out.send(frame)
            assert sorted(frame for frame in arrivals(into) if frame in frames) == sorted(frames)

            lldp = packets.ethernet(
                packets.mac(1), "01:80:c2:00:00:0e", 0x88CC, b"\x02\x16\x07dpid:0000000000000005"
            )
            out.send(lldp + b"\x04\x0b\x070000000001\x06\x02\x00\x0a\x00\x00")
            out.send(packets.udp(1, 5)[:30])
            eventually(lambda: (real.packet_ins("foreign-lldp"), real.packet_ins("malformed")) == (1, 1))

        topology = real.controller.get("/api/v1/topology")
        assert [host["mac"] for host in topology["hosts"]] == [packets.mac(number) for number in range(1, 10)]
        assert len(topology["links"]) == 36


def test_parallel_links_a_late_switch_and_a_host_that_moves(tmp_path):
    links = [["h1", "s1"], ["s1", "s2"], ["s1", "s2"], ["s2", "h2"], ["s2", "s3"], ["s3", "h3"]]
    with Real(tmp_path, Wiring(hosts=["h1", "h2", "h3"], links=links), connect=False) as real:
        for switch in ("s1", "s2"):
            real.run(switch, f"ovs-vsctl set-controller {switch} tcp:127.0.0.1:{CONTROLLER_PORT}")
        real.wait_for_links(4)
        with Stream(real, "h1", "h2", 9000) as one, Stream(real, "h1", "h2", 9001) as two:
            flows = real.controller.get("/api/v1/flows")["flows"]
            assert sorted(flow["ports"] for flow in flows if flow["protocol"] == "udp") == [[2], [3]]
            real.run("s3", f"ovs-vsctl set-controller s3 tcp:127.0.0.1:{CONTROLLER_PORT}")
            real.wait_for_links(6)
            real.ping("h1", "h3")
        assert (one.is_whole(), two.is_whole()) == (True, True)

        with Stream(real, "h1", "h2") as stream:
            real.run("s2", "ovs-vsctl del-port s2 s2-eth3 -- add-port s3 s2-eth3")
            eventually(lambda: real.path(stream) != [1, 2])
            real.ping("h2", "h3")
            eventually(lambda: real.path(stream) == [1, 2, 3])
            stream.wait_for_packets()


def test_the_users_own_mn_command(tmp_path):
    with Real(tmp_path, "linear:1", connect=False) as real:
        real.network.mininet.stop()
        datapath = "kernel" if tools.kernel_has_datapath() else "user"
        script = "import sys, runpy, shutil; from mininet.net import Mininet; Mininet.inited = True"
        script += "; import mininet.clean; mininet.clean.cleanup = print"  # on an error, mn would do `mn -c`
        script += "; runpy.run_path(shutil.which('mn'), run_name='__main__')"
        options = f"--topo torus,3,3 --controller remote --switch ovs,datapath={datapath} --test pingall"
        done = subprocess.run(
            [*tools.PYTHON, "-c", script, *options.split()], capture_output=True, text=True, timeout=100
        )
        assert "0% dropped (72/72" in done.stderr, done.stderr


def test_tls_admits_only_switches_with_a_signed_certificate(tmp_path):
    def certificate(name, signer=None):
        files = [
            "-keyout",
            tmp_path / f"{name}.key",
            "-out",
            tmp_path / f"{name}.pem",
            "-subj",
            f"/CN={name}",
        ]
        signed = ["-CA", tmp_path / f"{signer}.pem", "-CAkey", tmp_path / f"{signer}.key"] if signer else []
        tools.call(["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *files, *signed])

    def switches_use(name):
        tools.call(
            ["ovs-vsctl", "set-ssl", *(tmp_path / file for file in (f"{name}.key", f"{name}.pem", "ca.pem"))]
        )

    for name, signer in (("ca", None), ("controller", "ca"), ("switch", "ca"), ("stranger", None)):
        certificate(name, signer)
    (tmp_path / "c.toml").write_text(
        'tls_cert = "controller.pem"\ntls_key = "controller.key"\ntls_ca = "ca.pem"'
    )
    with Real(tmp_path, "linear:2", "--config", tmp_path / "c.toml", connect=False) as real:
        switches_use("stranger")
        real.network.connect([CONTROLLER_PORT], "ssl")
        eventually(lambda: "certificate verify failed" in real.controller.log)
        assert real.health()["switches"] == 0
        switches_use("switch")
        real.wait_for_links(2)
        real.ping("h1", "h2")
