import json
import re

import networkx as nx
import pytest

from flowkeel import InputError
from flowkeel.networks.network import Edge, prepare, prepare_connected
from flowkeel.sources import read_topology
from tests.support.data import DATA, needs_data
from tests.support.service import flowkeel

DEGREE_MS = 6371 * 3.141592653589793 / 180 / 200

# Each is Köln - B - C, with two links between the first two. The links are 1 and 2 degrees long, or say so.
FILES = {
    "graphml": """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="l" for="node" attr.name="label"/><key id="x" for="node" attr.name="Longitude"/>
<key id="y" for="node" attr.name="Latitude"><default>0</default></key>
<graph edgedefault="undirected"><node id="0"><data key="l">Köln</data><data key="x">0</data></node>
<node id="B"><data key="x">1.0</data></node><node id="C"><data key="x">3</data></node>
<edge id="e" source="0" target="B"/><edge id="e" source="B" target="0"/><edge source="B" target="C"/>
</graph></graphml>""",
    "gml": """Creator "me" graph [ note "a ] bracket"
node [ id 0 label "K&ouml;ln" Longitude 0 Latitude 0 graphics [ w 1 ] ] # a comment
node [ id 1 label "B" Longitude 1 Latitude 0 ] node [ id 2 label "C" Longitude 3 Latitude 0 ]
edge [ source 0 target 1 ] edge [ source 1 target 0 ] edge [ source 1 target 2 ] ]""",
    "sndlib": """?SNDlib native format; type: network; version: 1.0
NODES (\n  Köln ( 0.00 0.00 )\n  B ( 1.00 0.00 )\n  C ( 3.00 0.00 )\n)
LINKS (\n  L1 ( Köln B ) 0 0 5 0 ( 40 1 )\n  L2 ( B Köln ) 0 0 0 0 ( )\n  L3 ( B C ) 0 0 0 0 ( )\n)\n""",
    "sndlib-xml": """<?xml version="1.0" encoding="ISO-8859-1"?><network xmlns="http://sndlib.zib.de/network">
<networkStructure><nodes coordinatesType="geographical">
<node id="Köln"><coordinates><x>0</x><y>0</y></coordinates></node>
<node id="B"><coordinates><x>1</x><y>0</y></coordinates></node>
<node id="C"><coordinates><x>3</x><y>0</y></coordinates></node></nodes><links>
<link><source>Köln</source><target>B</target></link><link><source>B</source><target>Köln</target></link>
<link><source>B</source><target>C</target></link></links></networkStructure></network>""",
    "rocketfuel": f"Köln B {DEGREE_MS}\nB Köln {DEGREE_MS}\n" * 2
    + f"B C {2 * DEGREE_MS}\nC B {2 * DEGREE_MS}\n",
    "csv": f"source,target,latency_ms\nKöln,B,{DEGREE_MS}\nB,Köln,{DEGREE_MS}\nB,C,{2 * DEGREE_MS}\n",
    "json": json.dumps(
        {
            "nodes": [{"id": 7, "name": "Köln"}, {"id": "B"}, {"id": "C"}],
            "edges": [{"source": 7, "target": "B", "delay": f"{DEGREE_MS}ms"}] * 2
            + [{"source": "B", "target": "C", "latency": 2 * DEGREE_MS}],
        },
        ensure_ascii=False,
    ),
}


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "net").write_bytes(text.encode(encoding))
    return prepare(read_topology(tmp_path / "net"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("kind", FILES)
def test_every_format_gives_the_same_network(tmp_path, kind, encoding):
    network = load(tmp_path, FILES[kind].replace("\n", "\r\n"), encoding)
    assert (network.names, network.unit, network.warnings) == (("Köln", "B", "C"), "ms", ())
    assert [link[:2] for link in network.links] == [(0, 1), (0, 1), (1, 2)]
    assert [link.latency / DEGREE_MS for link in network.links] == pytest.approx([1, 1, 2])


def test_a_spreadsheets_edge_list(tmp_path):
    network = load(
        tmp_path,
        "Our backbone\nSource;TARGET;Latency (ms);Capacity\nKöln;B;0,5;1,5 Mbit/s\n;;;\nB;C;2;\n",
        "utf-16",
    )
    assert network.links == (Edge(0, 1, 0.5, 1.5e6), Edge(1, 2, 2))


def test_or_library_takes_the_last_of_a_repeated_link(tmp_path):
    network = load(tmp_path, " 3 3 1\n 1 2 30\n 2 3 5\n 2 1 40\n")
    assert (network.unit, [link.latency for link in network.links], len(network.warnings)) == (
        "weight",
        [40, 5],
        1,
    )


@pytest.mark.parametrize("kind", ["graphml", "gml", "sndlib", "sndlib-xml", "json"])
def test_a_file_cut_anywhere_is_refused(tmp_path, kind):
    for length in range(0, len(FILES[kind].rstrip()), 3):
        with pytest.raises(InputError, match="net"):
            load(tmp_path, FILES[kind][:length])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Dear all,\nsee attached.", "no topology file"),
        ("<html><body/></html>", "no topology file"),
        ('{"name": "x"}', "no topology file"),
        ("3 3 1\n1 2 30\n", "cut short"),
        ("a b 1\nb a 1\nb c", "line 3"),
        ("source,target,latency_ms\na,b,-1", "line 2, column latency_ms: -1 is negative"),
        ("source,target,latency_ms\na,b,1\nb,c,", "b - c has no latency"),
        ("source,target,capacity\na,b,fast", "line 2, column capacity"),
        ("graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 latency -3 ] ]", "negative"),
        (
            "graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 latency nan ] ]",
            "latency of the link",
        ),
        ("graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "not one of the nodes"),
        ("graph [ node [ id 1 ] node [ id 1 ] ]", "two nodes have the id"),
        ("graph [ node [ id 1 Latitude 95 Longitude 0 ] ]", "latitude of 1"),
        ("graph [ " + "a [ " * 100_000, "nested"),
        ("<graphml>" + "<a>" * 100_000, "nested"),
        ("[" * 100_000, "nested"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml>&a;</graphml>', "entities"),
        ("999999999 999999999 1\n1 2 3", "cut short"),
    ],
    ids=range(18),
)
def test_what_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path, text)


def test_names():
    graph = nx.Graph()
    graph.add_nodes_from(
        [(1, {"label": "Hub"}), (2, {"label": "Hub"}), (3, {"label": " "}), (4, {"label": "El Paso, TX"})]
    )
    network = prepare(graph)
    assert network.names == ("Hub (1)", "Hub (2)", "3", "El Paso, TX")
    assert [network.find(name) for name in ("Hub (2)", 1, "el paso")] == [1, 0, 3]
    with pytest.raises(InputError, match="did you mean 'Hub"):
        network.find("Hub")


def test_nodes_are_located_from_their_neighbours_across_the_date_line():
    graph = nx.Graph([("west", "middle"), ("middle", "east"), ("east", "stub")])
    nx.set_node_attributes(graph, {"west": {"lon": 170, "lat": 0}, "east": {"lon": -170, "lat": 0}})
    network = prepare(graph)
    assert [link.latency / DEGREE_MS for link in network.links] == [pytest.approx(10), pytest.approx(10), 0]
    assert network.warnings[0].endswith("middle; stub")


def test_a_disconnected_network_names_its_parts():
    graph = nx.Graph(["xy", "ab", "bc"])
    with pytest.raises(InputError, match=r"a; b; c.*x; y.*--largest-component"):
        prepare_connected(graph)
    network = prepare_connected(graph, largest_component=True)
    assert (network.names, network.warnings[-1][-4:]) == (("a", "b", "c"), "x; y")


@pytest.mark.parametrize(
    ("spec", "nodes", "links", "unit"),
    [("os3e", 34, 42, "ms"), ("fattree:4", 20, 32, "hops"), ("zoo:abilene", 11, 14, "ms")],
)
def test_info(spec, nodes, links, unit):
    found = json.loads(flowkeel("topo", "info", spec, "--json").stdout)
    assert (found["nodes"], found["links"], found["components"], found["unit"]) == (nodes, links, 1, unit)


@needs_data
def test_every_public_file_loads_whole():
    """The expected counts come from the text alone."""
    patterns = {
        ".graphml": (r"<node ", r"<edge "),
        ".gml": (r"(?m)^\s*node \[", r"(?m)^\s*edge \["),
        ".xml": (r"<node ", r"<link "),
        ".txt": (r"(?m)^\s+\S+ \( \S+ \S+ \)\s*$", r"(?m)^\s+\S+ \( \S+ \S+ \)( \S+){4} \("),
    }
    files = [
        file
        for folder in ("topology-zoo", "sndlib", "rocketfuel", "orlib", "os3e")
        for file in (DATA / folder).rglob("*")
        if file.suffix in (*patterns, ".intra") and "opt" not in file.stem[-3:]
    ]
    for file in files:
        text, network = file.read_text("latin-1"), prepare(read_topology(file))
        if file.suffix == ".intra" or file.parent.name == "orlib":
            rows = [line.split() for line in text.splitlines() if line.strip()][file.suffix == ".txt" :]
            expected = [
                len({name for row in rows for name in row[:2]}),
                len({frozenset(row[:2]) for row in rows}),
            ]
        else:
            expected = [len(re.findall(pattern, text)) for pattern in patterns[file.suffix]]
        assert [len(network.names), len(network.links)] == expected, file
    assert len(files) > 450


@needs_data
def test_our_os3e_is_the_published_one():
    ours, theirs = (prepare(read_topology(spec)) for spec in ("os3e", DATA / "os3e" / "os3e.graphml"))
    assert (ours.names, sorted(ours.links)) == (theirs.names, sorted(theirs.links))
