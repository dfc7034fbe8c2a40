"""The explorer, in a real browser."""

import pytest

from placement import Problem, read_topology
from tests.placement.support import MARKUP, place_json
from tests.support import browser


@pytest.fixture
def explore(tmp_path):
    """Opens a front's page in Chromium."""
    with browser.open_page("file:") as page:

        def open_page(*arguments):
            found = place_json("pareto", *arguments, "--out", tmp_path / "page.html")
            page.goto((tmp_path / "page.html").as_uri())
            return page, found

        yield open_page


def test_the_explorer(explore):
    page, found = explore("os3e", "-k", 4, "--objectives", "avg-latency,max-latency,imbalance")
    graph = read_topology("os3e")
    node = list(graph).index

    def with_failures():
        return [float(text) for text in page.locator("#effects td:last-child").all_inner_texts()]

    assert (page.locator(".dot").count(), "; ".join(page.locator("#sites li").all_text_contents())) == (
        10,
        "; ".join(found["choice"]["sites"]),
    )
    assert found["decision"]["reason"] in page.locator("p.note").first.text_content()
    sites = ["Nashville", "El Paso, TX", "Washington DC", "Seattle"]
    rank = next(entry["rank"] for entry in found["front"] if entry["sites"] == sites)
    page.click(f'.dot[data-rank="{rank}"]')
    assert (rank > 1, page.locator("#sites li").all_text_contents()) == (True, sites)

    page.select_option("#fails", "controller")
    page.click(f'.node[data-node="{node("El Paso, TX")}"]')
    page.select_option("#fails", "node")
    page.click(f'.node[data-node="{node("Jacksonville")}"]')
    graph.remove_nodes_from(["Jacksonville", "Miami"])
    expected = Problem(graph).evaluate(
        ["Nashville", "Washington DC", "Seattle"], found["choice"]["objectives"]
    )
    assert with_failures() == pytest.approx([*expected.values(), 3, 1], rel=1e-3)
    page.click("#repair")
    assert with_failures()[3:] == [4, 0]

    def colours():
        return len(
            set(page.locator(".node").evaluate_all("nodes => nodes.map(node => node.getAttribute('fill'))"))
        )

    assert colours() == 4
    page.select_option("#paint", "latency")
    assert colours() > 20

    page.get_by_label("imbalance to").fill("90")
    assert page.locator(".dot").count() == sum(
        entry["objectives"]["imbalance"] <= 3 for entry in found["front"]
    )
    page.click("#unfilter")
    page.select_option("#colour", "-1")
    page.check("#project")
    assert page.locator(".dot").count() == len(
        place_json("pareto", "os3e", "-k", 4, "--objectives", "avg-latency,max-latency")["front"]
    )


def test_markup_in_a_label_stays_text_in_the_explorer(explore, awkward):
    page, _ = explore(awkward, "-k", 2, "--objectives", "avg-latency")
    assert ("; ".join(page.locator("#sites li").all_text_contents()), page.locator("img").count()) == (
        f"{MARKUP}; =1+1",
        0,
    )
    assert page.title().startswith("Flowkeel")
