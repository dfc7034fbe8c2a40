import networkx as nx
import pytest

from flowkeel import InputError
from flowkeel.networks import topology


@pytest.mark.parametrize(
    ("spec", "peer"),
    [
        ("diamond", nx.cycle_graph(4)),
        ("linear:5", nx.path_graph(5)),
        ("Ring:6", nx.cycle_graph(6)),
        ("grid:3x4", nx.grid_2d_graph(3, 4)),
        ("torus,3,4", nx.grid_2d_graph(3, 4, periodic=True)),
    ],
)
def test_topologies_match_networkx(spec, peer):
    built = topology.built_in(spec)
    assert nx.is_isomorphic(nx.Graph(built.links).subgraph(built.switches), peer)


def test_a_fat_tree_has_the_papers_sizes():
    built = topology.built_in("fattree:8")
    graph = nx.Graph(built.links)
    assert (len(built.switches), len(built.hosts), {graph.degree[s] for s in built.switches}) == (
        80,
        128,
        {8},
    )
    assert len(list(nx.all_shortest_paths(graph, "h1", "h128"))) == 16


@pytest.mark.parametrize(
    "spec", ["dimond", "ring", "ring:2", "fattree:3", "grid:999999x999999", "fattree:999998", "linear:0"]
)
def test_what_is_no_topology(spec):
    with pytest.raises(InputError, match=spec):
        topology.built_in(spec)
