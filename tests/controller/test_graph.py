import math
import random

import networkx as nx
import pytest

from controller.graph import Graph, Link
from testbed.setup.layout import Layout


def graph_of(topology):
    layout = Layout(topology)
    return Graph(
        Link(layout.dpids[d.src], d.src_port, layout.dpids[d.dst], d.dst_port) for d in layout.trunks
    )


def random_links(rng):
    """Some are parallel, and some work in one direction only."""
    links = []
    for port in range(rng.randint(5, 18)):
        a, b = rng.sample(range(7), 2)
        links += [Link(a, port, b, port), Link(b, port, a, port)][: rng.choice((1, 2, 2, 2))]
    return links


def brute_force(links, src, dst):
    peer = nx.MultiDiGraph()
    peer.add_nodes_from(range(7))
    peer.add_edges_from((link.switch, link.peer, link, {}) for link in links)
    found = [tuple(edge[2] for edge in path) for path in nx.all_simple_edge_paths(peer, src, dst)]
    return [path for path in found if len(path) == min(map(len, found))]


@pytest.mark.parametrize("seed", range(60))
def test_paths_match_brute_force(seed):
    rng = random.Random(seed)
    links = random_links(rng)
    graph, cost = Graph(links), {link: rng.randint(0, 5) for link in links}
    for dst in range(1, 7):
        expected, paths = brute_force(links, 0, dst), graph.paths(0, dst)
        assert list(paths) == sorted(expected, key=lambda path: [(link.peer, link.port) for link in path])
        assert all(graph.is_path(path, 0, dst) for path in paths)
        if expected:
            assert max(map(cost.get, paths.best(cost.get))) == min(
                max(map(cost.get, path)) for path in expected
            )
            assert sum(map(cost.get, paths.cheapest(cost.get))) == min(
                sum(map(cost.get, path)) for path in expected
            )
        cheap = brute_force([link for link in links if cost[link] < 4], 0, dst)
        assert graph.search(0, dst, lambda link: cost[link] < 4) in (cheap or [None])


def test_a_grid_is_never_enumerated():
    graph, asked = graph_of("grid:12x12"), []
    paths = graph.paths(1, 144)
    assert paths.count == math.comb(22, 11) == 705_432
    assert graph.is_path(paths[705_431], 1, 144)
    assert len(paths.best(lambda link: asked.append(link) or 0)) == 22
    assert len(asked) == 2 * 12 * 11


def test_a_switch_reaches_itself_by_the_empty_path():
    assert list(Graph().paths(5, 5)) == [()]


def test_what_is_no_path():
    graph = graph_of("diamond")
    there, back = graph.paths(1, 2)[0], graph.paths(2, 1)[0]
    whole = graph.paths(1, 3)[0]
    for wrong in (
        None,
        "s1",
        (1, 2, 3),
        (),
        there,
        whole[::-1],
        there + back + whole,
        (Link(1, 9, 3, 9),),
        ([],),
    ):
        assert not graph.is_path(wrong, 1, 3)
