"""Topologies that were written for Mininet or Repetita."""

import json
import random

import pytest
from mininet.topolib import TreeTopo

from flowkeel import InputError
from flowkeel.networks.network import prepare
from flowkeel.sources import read_topology
from tests.support.data import DATA, needs_data
from tests.support.networks import MINIEDIT, REPETITA, SCRIPT
from tests.support.service import flowkeel


def links(spec):
    network = prepare(read_topology(str(spec)))
    return sorted(
        (*sorted((network.names[e.a], network.names[e.b])), e.latency, e.capacity_bps) for e in network.links
    )


@pytest.mark.parametrize("call", ["", ":campus", ":campus,5", ":Campus", ":Campus,bw=5", ":campus, bw = 5"])
def test_a_script_by_its_entry_or_its_class(tmp_path, call):
    (tmp_path / "net.py").write_text(SCRIPT)
    assert links(f"{tmp_path}/net.py{call}") == [("Core", "edge_7", 20, 5e6)]
    blueprint = read_topology(f"{tmp_path}/net.py{call}").graph["blueprint"]
    assert blueprint.switches == {"Core": 0xAB, "edge_7": 7}
    assert blueprint.hosts == {"Alice": ("192.168.1.10/24", "00:00:00:00:00:0a"), "web": ("10.0.0.2/8", None)}


def test_what_a_script_prints_stays_out_of_the_json(tmp_path):
    (tmp_path / "net.py").write_text(SCRIPT + "print('hello')", encoding="utf-16")
    assert json.loads(flowkeel("topo", "info", tmp_path / "net.py", "--json").stdout)["names"] == [
        "Core",
        "edge_7",
    ]


@pytest.mark.parametrize(
    ("change", "call", "words"),
    [
        (("", ""), ":campos", "did you mean 'campus'"),
        (("", ""), ":campus,1,2,3", "TypeError"),
        (('"20ms"', '"soon"'), "", "the link Core - edge_7: delay is 'soon'"),
        (("loss=5", "loss=500"), "", "loss is '500'"),
        (('"192.168.1.10/24"', '"192.168.1"'), "", "the host Alice has the ip"),
        (("web = ", "web = 1 / 0, "), "", "ZeroDivisionError at line 8"),
        (
            ("topos =", "from mininet.net import Mininet\nMininet()\ntopos ="),
            "",
            "line 15: it starts a network",
        ),
        (("topos = {", "topos = {'other': Campus, "), "", "several topologies"),
        (("class Campus(Topo)", "class Campus"), "", "return a mininet.topo.Topo"),
    ],
)
def test_a_bad_script_names_the_place(tmp_path, change, call, words):
    (tmp_path / "net.py").write_text(SCRIPT.replace(*change))
    with pytest.raises(InputError, match=f"net.py.*{words}"):
        read_topology(f"{tmp_path}/net.py{call}")


@pytest.mark.parametrize(
    ("spec", "switches", "hosts"),
    [
        ("tree,2,3", 4, 9),
        ("Tree, depth=2, fanout=3", 4, 9),
        ("single,4", 1, 4),
        ("minimal", 1, 2),
        ("linear,3,2", 3, 6),
        ("linear,k=3", 3, 3),
        ("torus,3,3,2", 9, 18),
    ],
)
def test_mininet_s_own_spellings(spec, switches, hosts):
    graph = read_topology(spec)
    assert (len(graph), len(graph.graph["blueprint"].hosts)) == (switches, hosts)


def test_a_tree_has_mininet_s_ports_and_a_huge_one_is_refused():
    peer = TreeTopo(2, 3)
    cables = read_topology("tree,2,3").graph["blueprint"].cables
    assert [(cable.port_a, cable.port_b) for cable in cables] == [
        peer.port(cable.a, cable.b) for cable in cables
    ]
    with pytest.raises(InputError, match="limit of 100,000 nodes"):
        read_topology("tree,12,12")


def test_miniedit(tmp_path):
    (tmp_path / "net.mn").write_text(MINIEDIT)
    assert links(tmp_path / "net.mn") == [("left", "s2", 15, 2e6)]
    hosts = read_topology(tmp_path / "net.mn").graph["blueprint"].hosts
    assert {name: host.address for name, host in hosts.items()} == {
        "pc": "172.16.0.3/16",
        "h2": "172.16.0.99/8",
    }


def test_repetita(tmp_path):
    (tmp_path / "net.graph").write_text(REPETITA)
    assert links(tmp_path / "net.graph") == [
        ("0_Oslo", "1_Bergen", 1.5, 4e10),
        ("0_Oslo", "2_Bodo", 4, 1e10),
        ("1_Bergen", "2_Bodo", 4.25, 1e10),
    ]


@needs_data
def test_every_public_repetita_file_and_the_abilene_week_s_network():
    for file in (DATA / "repetita").glob("*.graph"):
        counts = [
            int(line.split()[1]) for line in file.read_text().splitlines() if line[:5] in ("NODES", "EDGES")
        ]
        network = prepare(read_topology(file))
        assert [len(network.names), sum(1 + (link.a != link.b) for link in network.links)] == counts
    assert len(links(DATA / "abilene-traffic" / "Abilene")) == 15


@pytest.mark.parametrize("text", [MINIEDIT, REPETITA], ids=["miniedit", "repetita"])
def test_any_mutation_gives_a_network_or_an_input_error(tmp_path, text):
    rng, refused = random.Random(1), 0
    for _ in range(400):
        at, file = rng.randrange(len(text)), tmp_path / "net"
        file.write_text(
            text[:at]
            + rng.choice(["", "-", "9", "[]", "null", " ", "\n", "x"])
            + text[at + rng.randrange(6) :]
        )
        try:
            prepare(read_topology(file))
        except InputError:
            refused += 1
    assert 50 < refused < 400
