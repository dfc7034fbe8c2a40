"""Files as people really have them. Unless a test says otherwise, each is a line of 2, 3 and 5 ms."""

import io
import json
import os
import random
from itertools import pairwise

import networkx as nx
import numpy as np
import openpyxl
import pytest
import scipy.io

from flowkeel import InputError
from flowkeel.networks.formats import builder
from flowkeel.networks.network import prepare
from flowkeel.sources import read_topology
from tests.flowkeel.networks.test_formats import DEGREE_MS, FILES
from tests.support.data import DATA, needs_data
from tests.support.service import flowkeel

LINE = [("A", "B", 2), ("B", "C", 3), ("C", "D", 5)]
SQUARE = [[0, 2, 5, 10], [2, 0, 3, 8], [5, 3, 0, 5], [10, 8, 5, 0]]


def load(tmp_path, content, name="net", **options):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return prepare(read_topology(tmp_path / name, **options))


def links(network):
    return sorted(
        (*sorted((network.names[a], network.names[b])), round(ms, 2)) for a, b, ms, *_ in network.links
    )


def as_csv(key, rows):
    return f"source,target,{key}\n" + "".join(f"{a},{b},{value}\n" for a, b, value in rows)


def as_graph(key, rows):
    graph = nx.MultiDiGraph()
    graph.add_edges_from((a, b, {key: value}) for a, b, value in rows)
    return graph


def as_graphml(key, rows):
    return "\n".join(nx.generate_graphml(as_graph(key, rows))).replace('"directed"', '"undirected"')


def as_gml(key, rows):
    return "\n".join(nx.generate_gml(as_graph(key, rows))).replace("directed 1", "")


def as_json(key, rows):
    edges = [{"source": a, "target": b, key: value} for a, b, value in rows]
    return json.dumps({"nodes": [{"id": name} for name in as_graph(key, rows)], "edges": edges})


def as_edge_list(key, rows):
    return "\n".join(nx.generate_edgelist(as_graph(key, rows)))


def as_workbook(key, rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["Backbone"], [], ["Source", "Target", key], *rows):
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def as_matlab(compressed=True, **variables):
    file = io.BytesIO()
    scipy.io.savemat(file, variables, do_compression=compressed)
    return file.getvalue()


WRITERS = [as_csv, as_graphml, as_gml, as_json, as_edge_list, as_workbook]


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("LinkDelay", ["2ms", "3 ms", "5000us"]),
        ("latency_us", [2000, 3000, 5000]),
        ("delay", ["2", "0.003 s", "5.0"]),
        ("rtt_ms", [4, 6, 10]),
        ("distance_km", [400, 600, 1000]),
        ("length", ["400 km", "600km", "1000000 m"]),
    ],
)
def test_latency_under_any_name_and_in_any_unit(tmp_path, write, key, values):
    network = load(
        tmp_path, write(key, [(a, b, value) for (a, b, _), value in zip(LINE, values, strict=True)])
    )
    assert (links(network), network.unit, network.warnings) == (LINE, "ms", ())


@pytest.mark.parametrize("write", WRITERS)
def test_links_that_are_listed_both_ways_count_once(tmp_path, write):
    network = load(tmp_path, write("latency", LINE + [(b, a, ms) for a, b, ms in LINE]))
    assert (links(network), "both directions" in network.warnings[0]) == (LINE, True)
    assert len(load(tmp_path, write("latency", LINE * 2)).links) == 6


@pytest.mark.parametrize("write", [as_csv, as_workbook])
def test_one_name_in_several_spellings_is_one_node_unless_the_user_says_otherwise(tmp_path, write):
    content = write("latency", [("A", "Birch Hill", 2), ("Birch\xa0Hill", "Cedar", 3), ("cedar", "D", 5)])
    network = load(tmp_path, content)
    assert (network.names, "--exact-names" in network.warnings[0]) == (
        ("A", "Birch Hill", "Cedar", "D"),
        True,
    )
    assert len(load(tmp_path, content, exact_names=True).names) == 6


@pytest.mark.parametrize(
    "text",
    [
        "A,B,2\nB,C,3\nC,D,5",
        "Our links\nA;B;2,0\nB;C;3\nC;D;5 ms",
        "Von\tNach\tDelay (ms)\nA\tB\t2\nB\tC\t3\nC\tD\t5",
        "# a comment\nA B 2\nB C 3\nC D 5",
        "A, B, 2\nB, C, 3\nC, D, 5",
        ",A,B,C,D\n"
        + "".join(f"{name},{','.join(map(str, row))}\n" for name, row in zip("ABCD", SQUARE, strict=True)),
        "Latency (ms);A;B;C;D\nA;-;2;5;10\nB;;-;3;8\nC;;;-;5\nd;;;;-",
        ",A,B,C,D\nA,0,2,0,0\nB,2,0,3,0\nC,0,3,0,5\nD,0,0,5,0",
    ],
)
def test_files_without_our_header_are_read_with_a_warning(tmp_path, text):
    network = load(tmp_path, text)
    assert (links(network), network.unit, bool(network.warnings)) == (LINE, "ms", True)


@pytest.mark.parametrize(
    "text", ["A B\nB C\nC D", "A,B\nB,C\nC,D", "1 2\n2 3\n3 4", "0 1 0 0\n1 0 1 0\n0 1 0 1\n0 0 1 0"]
)
def test_links_with_no_length_are_hops(tmp_path, text):
    network = load(tmp_path, text)
    assert ([link[:3] for link in network.links], network.unit) == ([(0, 1, 1), (1, 2, 1), (2, 3, 1)], "hops")


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("A\tB\t2\nB\tSan Jose\t3", "A"),
        ("A B,C,2\nC,D,3", "A B"),
        ("A,+NV1 B,+ID2 2\nB,+ID2 A,+NV1 2", "A,+NV1"),
        ("A B 2,5\nB C 3,5", "A"),
    ],
)
def test_spaces_and_commas_in_names_do_not_mislead(tmp_path, text, first):
    assert load(tmp_path, text).names[0] == first


@pytest.mark.parametrize("seed", range(5))
def test_a_full_matrix_keeps_every_distance(tmp_path, seed):
    graph = nx.connected_watts_strogatz_graph(12, 4, 0.3, seed=seed)
    nx.set_edge_attributes(
        graph, {edge: random.Random(str(edge)).randint(1, 9) for edge in graph.edges}, "weight"
    )
    square = nx.floyd_warshall_numpy(graph)
    network = load(tmp_path, "\n".join(" ".join(map(str, row)) for row in square))
    rebuilt = nx.Graph((link.a, link.b, {"weight": link.latency}) for link in network.links)
    assert (nx.floyd_warshall_numpy(rebuilt, range(12)) == square).all()
    assert len(network.links) <= len(graph.edges)


@pytest.mark.parametrize(
    "text",
    [
        "source;target;latency\nA;B;1.980\nB;C;640",
        "A;B;1,980\nB;C;64",
        as_gml("delay", [("A", "B", "1,980")]),
    ],
)
def test_a_mark_that_could_be_one_of_thousands_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="ambiguous"):
        load(tmp_path, text)


def test_a_workbook_s_numbers_are_never_ambiguous(tmp_path):
    network = load(tmp_path, as_workbook("latency", [("A", "B", 1.125), ("B", "C", "2,5"), ("C", "D", 640)]))
    assert [link.latency for link in network.links] == [1.125, 2.5, 640]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", "Москва Тверь Псков Казань"),
        ("koi8_r", "Москва Тверь Псков Казань"),
        ("gbk", "北京 天津 济南 南京"),
        ("big5", "台北 台中 高雄 新竹"),
        ("shift_jis", "東京 大阪 名古屋 さっぽろ"),
        ("euc_kr", "서울 부산 대구 인천"),
        ("cp1250", "Łódź Kraków Gdańsk Poznań"),
        ("cp1253", "Αθήνα Πάτρα Βόλος Λάρισα"),
        ("cp1252", "Köln Besançon Århus Logroño"),
    ],
)
def test_a_code_page_is_guessed_with_a_warning_or_named(tmp_path, encoding, names):
    names = tuple(names.split())
    data = as_csv("latency", [(a, b, 1) for a, b in pairwise(names)]).encode(encoding)
    guessed, named = load(tmp_path, data), load(tmp_path, data, encoding=encoding)
    assert (guessed.names, named.names, named.warnings) == (names, names, ())
    assert any("--encoding" in warning for warning in guessed.warnings) == (encoding != "cp1252")


def test_one_stray_byte_does_not_garble_the_other_names(tmp_path):
    network = load(tmp_path, "source,target\nKöln,Zürich\nZürich,".encode() + "Liège".encode("cp1252"))
    assert (network.names, "line 3" in network.warnings[0]) == (("Köln", "Zürich", "Liège"), True)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("A,B,2\nB,C,n/a\nC,D,5", "line 2, column latency_ms: 'n/a'"),
        (",A,B,C\nA,0,1,2\nB,1,0,1\nSea,2,1,0", "both a row and a column for 'c'"),
    ],
)
def test_one_bad_cell_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path, text)


def test_numbered_lines_that_fit_two_formats_need_the_user_s_word(tmp_path):
    ring = "4 3 2\n3 2 3\n2 1 5\n1 4 20"
    with pytest.raises(InputError, match="--format edgelist or --format orlib"):
        load(tmp_path, ring)
    assert [len(load(tmp_path, ring, format=name).links) for name in ("edgelist", "orlib")] == [4, 3]
    assert len(load(tmp_path, "1 2 2\n2 3 3\n3 4 5\n4 1 20").links) == 4


@pytest.mark.parametrize(
    ("name", "value", "unit"), [("weights.intra", 2, "weight"), ("1239", 2.5, "weight"), ("1239", 2, "ms")]
)
def test_rocketfuel_s_weights_are_not_milliseconds(tmp_path, name, value, unit):
    text = f"Reno,+NV1 Boise,+ID2 {value}\nBoise,+ID2 Reno,+NV1 {value}\n"
    network = load(tmp_path, text, name)
    assert (network.unit, links(network)) == (unit, [("Boise,+ID2", "Reno,+NV1", value)])


def test_weights_that_are_all_1_do_not_override_coordinates():
    graph = nx.Graph([("A", "B", {"weight": 1.0})])
    assert prepare(graph).unit == "weight"
    nx.set_node_attributes(graph, {"A": {"lon": 0, "lat": 0}, "B": {"lon": 2, "lat": 0}})
    network = prepare(graph)
    assert (network.unit, network.links[0].latency) == ("ms", pytest.approx(2 * DEGREE_MS))


@pytest.mark.parametrize(("x", "on_earth"), [(4, True), (440, False)])
def test_topohub_s_positions_and_distances(tmp_path, x, on_earth):
    nodes = [{"id": 0, "pos": [0, 0]}, {"id": 1, "pos": [x, 0]}]
    network = load(tmp_path, json.dumps({"nodes": nodes, "edges": [{"source": 0, "target": 1, "dist": 500}]}))
    assert (network.unit, network.links[0].latency, network.on_earth) == ("ms", 2.5, on_earth)


@pytest.mark.parametrize(
    "text",
    [
        '<graphml><graph><node id="A"/><node id="west"><graph><node id="B"/></graph></node>'
        '<edge source="A" target="B"/></graph></graphml>',
        'graph [ node [ id 0 label "A" ] node [ id 9 isGroup 1 ] node [ id 1 label "B" ] '
        "edge [ source 0 target 1 ] ]",
    ],
)
def test_a_group_in_a_drawing_is_no_node(tmp_path, text):
    assert load(tmp_path, text).names == ("A", "B")


POCO = {
    "topology": np.where(np.abs(np.subtract.outer(range(4), range(4))) == 1, SQUARE, np.inf),
    "nodenames": np.array([["A"], ["B"], ["C"], ["D#E"]], object),
    "coordinates": [[0, 0], [4, 0], [9, 0], [18, 0]],
    "tm": [[1, 1, 1, 97]],
}


def test_poco_s_file_with_its_node_weights_on_request(tmp_path):
    network = load(tmp_path, as_matlab(**POCO))
    assert (links(network), network.unit, network.on_earth) == ([*LINE[:2], ("C", "D E", 5)], "weight", True)
    answers = [
        flowkeel("place", "evaluate", tmp_path / "net", "--site", "A", "--json", *more).stdout
        for more in ((), ("--node-weights", "tm"))
    ]
    assert [json.loads(each)["objectives"]["avg-latency"] for each in answers] == pytest.approx([4.25, 9.77])


@needs_data
def test_poco_s_internet2_is_os3e():
    theirs, ours = (prepare(read_topology(spec)) for spec in (DATA / "poco" / "internet2.topo.mat", "os3e"))
    assert (theirs.names, {link[:2] for link in theirs.links}) == (
        ours.names,
        {link[:2] for link in ours.links},
    )


def test_info_says_how_a_file_was_read_and_prints_any_name(tmp_path):
    (tmp_path / "net").write_bytes(
        "source,target,km,length\nМосква,Тверь,160,1\nтверь,Псков,460,1".encode("cp1251")
    )
    found = json.loads(
        flowkeel("topo", "info", tmp_path / "net", "--json", "--encoding", "windows-1251").stdout
    )
    assert (found["format"], found["encoding"], found["nodes"]) == ("table of links", "cp1251", 3)
    assert ("km, at 200 km/ms" in found["latency_from"], "length" in found["notes"][0]) == (True, True)
    ascii_only = os.environ | {
        "LC_ALL": "C",
        "PYTHONUTF8": "0",
        "PYTHONCOERCECLOCALE": "0",
        "PYTHONIOENCODING": "latin-1",
    }
    done = flowkeel("place", "evaluate", tmp_path / "net", "--site", "0", env=ascii_only, encoding="latin-1")
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)


def test_too_many_lines_are_refused_before_any_is_read(tmp_path):
    text = "source,target\na,b,c,d\n" + "a,b\n" * (builder.MAX_LINKS + 100)
    with pytest.raises(InputError, match="limit of 1,000,000 links"):
        load(tmp_path, text)


SAMPLES = {
    **{kind: text.encode() for kind, text in FILES.items()},
    "edge list": as_edge_list("delay", LINE).encode(),
    "no header": b"A;B;2,5\nB;C;3 ms\nC;D;5",
    "or-library": b"3 4 1\n1 2 30\n2 3 5\n1 3 4\n2 1 40",
    "matrix": b"km,A,B,C\nA,0,2,5\nB,2,0,3\nC,5,3,0",
    "bare matrix": b"0 2 5 10\n2 0 3 8\n5 3 0 5\n10 8 5 0",
    "topohub": b'{"nodes": [{"id": 0, "pos": [0, 0]}, {"id": 1, "pos": [4, 0]}], '
    b'"edges": [{"source": 0, "target": 1, "dist": 500}]}',
    "repetita": b"NODES 2\nlabel x y\na 0 0\nb 1 1\n\nEDGES 1\nheadings\ne 0 1 1 1000 50\n",
    "abilene": b"Node_num: 2 Edge_num: 1\nindex source destination weight capacity\n0 0 1 1 9920000\n",
    "workbook": as_workbook("latency", LINE),
    "poco": as_matlab(compressed=False, **POCO),
}
PIECES = [
    b"",
    b"\n",
    b",",
    b'"',
    b"-",
    b"0",
    b"1e999",
    b"nan",
    b"9" * 5000,
    b"[",
    b"{",
    b"\xff",
    b"\0",
    b"\r",
    b"null",
    b"[]",
    b"\xc2\xb2",
]


def mutate(data, rng):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(data) + 1)
        piece = rng.choice([*PIECES, data[rng.randrange(len(data) + 1) :][:20], rng.randbytes(1)])
        data = data[:start] + piece + data[start + rng.choice((0, 1, 1, 3, len(piece), 40)) :]
    return data


@pytest.mark.parametrize("kind", SAMPLES)
def test_any_mutation_gives_a_network_or_an_input_error(tmp_path, kind):
    assert load(tmp_path, SAMPLES[kind]).links
    rng, refused = random.Random(kind), 0
    for _ in range(int(os.environ.get("MUTATIONS", 200)) // (25 if kind == "poco" else 1)):
        try:
            network = load(tmp_path, mutate(SAMPLES[kind], rng))
        except InputError:
            refused += 1
        else:
            assert all(0 <= link.latency < float("inf") for link in network.links)
    assert refused
