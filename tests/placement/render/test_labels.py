"""Names on maps, measured as they are drawn."""

from itertools import combinations

import pytest

from placement import Problem, read_topology
from placement.render.pictures import placement_figure


@pytest.mark.parametrize("sites", [["Nashville", "Chicago", "Denver"], ["Seattle", "Philadelphia"]])
def test_no_name_covers_another_on_os3e(sites):
    problem = Problem(read_topology("os3e"))
    figure = placement_figure(problem, problem.assign(sites), "OS3E")
    figure.draw_without_rendering()
    boxes = {
        text.get_text(): text.get_window_extent().padded(-1)
        for text in figure.axes[0].texts
        if text.get_text() in problem.names
    }
    assert boxes.keys() == set(problem.names) - set(sites)
    assert [(a, b) for a, b in combinations(boxes, 2) if boxes[a].overlaps(boxes[b])] == []
