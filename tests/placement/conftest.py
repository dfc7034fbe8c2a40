import json

import networkx as nx
import pytest

from placement import Problem, read_topology
from tests.placement.support import MARKUP


@pytest.fixture
def awkward(tmp_path):
    graph = nx.relabel_nodes(nx.path_graph(6), {1: MARKUP, 4: "=1+1"})
    (tmp_path / "net.json").write_text(json.dumps(nx.node_link_data(graph, edges="links")))
    return tmp_path / "net.json"


@pytest.fixture(scope="module")
def os3e():
    return Problem(read_topology("os3e"))
