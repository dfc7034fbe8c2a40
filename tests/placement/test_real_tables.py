"""The tables beside a topology as people really save them, and the nodes that may hold no controller."""

import json
import warnings

import networkx as nx
import openpyxl
import pytest
from matplotlib import font_manager
from matplotlib.figure import Figure

from flowkeel import InputError
from flowkeel.errors import InputWarning
from flowkeel.fonts import save_figure
from placement import Problem, best
from placement.cost.inputs import read_switches
from tests.support.service import flowkeel

SWITCHES = [("Тверь", 1200, 50, 2500), ("Псков", 640, 0, 800)]


@pytest.mark.parametrize(
    ("text", "encoding", "warning"),
    [
        ("name,x,y,pps\nТверь,1.2 km,50 m,2.5k\nПсков,640,0,800 pps", "utf-8", None),
        ("Name;X (km);Y (km);pps\nТверь;1,2;0,05;2500\nПсков;0,64;0;800", "utf-8", None),
        ("Тверь,1200,50,2500\nПсков,640,0,800", "utf-8", "no header"),
        ("name,x,y,pps\nТверь,1200,50,2500\nПсков,640,0,800", "cp1251", "--encoding"),
    ],
)
def test_a_table_of_switches_in_many_forms(tmp_path, text, encoding, warning):
    (tmp_path / "t").write_text(text, encoding)
    with warnings.catch_warnings(record=True, action="always") as seen:
        assert read_switches(tmp_path / "t") == SWITCHES
    assert [warning in str(each.message) for each in seen] == [True] * bool(warning)


def test_a_workbook_of_switches(tmp_path):
    book = openpyxl.Workbook()
    for row in (("Name", "X", "Y", "Packets per second"), *SWITCHES):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert read_switches(tmp_path / "t.xlsx") == SWITCHES


def test_a_rate_with_a_doubtful_point_is_refused(tmp_path):
    (tmp_path / "t").write_text("name;x;y;pps\na;1;1;2.500\nb;2;2;800")
    with pytest.raises(
        InputError, match=r"line 2, column packets_per_second: the point in '2\.500' is ambiguous"
    ):
        read_switches(tmp_path / "t")


def test_weights_with_no_header_in_a_code_page_and_another_spelling(tmp_path):
    (tmp_path / "net").write_text("source,target,latency\nТверь,Великие Луки,4", "utf-8")
    (tmp_path / "w.csv").write_text("тверь;1\nВеликие\xa0Луки;3", "cp1251")
    options = "--site", "Тверь", "--node-weights", tmp_path / "w.csv", "--encoding", "cp1251", "--json"
    done = flowkeel("place", "evaluate", tmp_path / "net", *options)
    assert json.loads(done.stdout)["objectives"]["avg-latency"] == 3
    assert f"Warning: {tmp_path / 'w.csv'} has no header" in done.stderr


def test_two_weights_for_one_node_are_refused():
    with pytest.raises(InputError, match="two weights"):
        Problem(nx.path_graph(["Oslo", "Bergen"]), weights={"Oslo": 1, "oslo": 2})


@pytest.mark.parametrize("mark", [{"Internal": 0}, {"hyperedge": "1"}])
def test_a_node_that_is_not_the_operator_s_carries_traffic_but_is_no_site(mark):
    graph = nx.star_graph(["hub", "a", "b", "c"])
    graph.nodes["hub"].update(mark)
    problem = Problem(graph)
    assert (best(problem, 1).value, "--allow-external: hub" in problem.warnings[-1]) == (1.25, True)
    for allowed in (Problem(graph, external_sites=True), Problem(graph, sites=["hub", "a"])):
        assert best(allowed, 1).sites == ("hub",)


def test_a_name_that_the_usual_font_lacks_gets_another_font_or_a_warning(tmp_path, monkeypatch):
    figure = Figure()
    title = figure.suptitle("\N{SCRIPT SMALL G}")
    monkeypatch.setattr(font_manager, "findSystemFonts", list)
    with pytest.warns(InputWarning, match="no font on this machine has"):
        save_figure(figure, tmp_path / "a.png")
    monkeypatch.setattr(
        font_manager, "findSystemFonts", lambda: [font_manager.findfont("STIXGeneral:italic")]
    )
    with warnings.catch_warnings(action="error"):
        save_figure(figure, tmp_path / "b.png")
    assert title.get_fontfamily()[-1] == "STIXGeneral"
    assert (tmp_path / "a.png").read_bytes() != (tmp_path / "b.png").read_bytes()
