import math
from pathlib import Path

import pytest
import tomli_w

from flowkeel import InputError
from placement.cost.inputs import Catalog, read_catalog
from testbed.setup import loading
from testbed.setup.experiment import Experiment
from tests.support.service import flowkeel

BASE = 'topology = "diamond"\nduration_s = 10\n'
FLOW = '[[flows]]\nsrc = "h1"\ndst = "h2"\nrate = "200k"\n'


def experiment(tmp_path, text):
    (tmp_path / "mine.toml").write_text(text)
    return Experiment(loading.load(str(tmp_path / "mine.toml")))


def test_the_case_study_is_the_thesis_s():
    found = Experiment(loading.load("case-study"))
    assert [(f.start_s, f.end_s) for f in found.flows] == [(0, 300)] * 4 + [(40, 340)] * 4 + [(80, 380)] * 4
    assert {(f.protocol, f.rate_bps, f.payload_bytes) for f in found.flows} == {("udp", 2e5, 1470)}
    assert (found.duration_s, found.interval_s, found.max_bps) == (400, 10, 2e6)
    assert list(map(found.layout.label, found.captures)) == ["h1->s1", "s2->s3", "s4->s3", "s3->h2"]
    assert set(found.shapers.values()) == {(1e6, 10_240, 70)}


def test_a_speedup_compresses_times_but_not_rates_and_is_labelled():
    found = Experiment(loading.load("case-study").model_copy(update={"speedup": 4}))
    assert (found.duration_s, found.interval_s, found.flows[-1][6:10]) == (100, 2.5, (2e5, 1470, 20, 95))
    assert "compressed 4x" in found.scenario.title


def test_ports_follow_the_seed(tmp_path):
    ports = [experiment(tmp_path, f"seed = {seed}\n{BASE}{FLOW}").flows[0].src_port for seed in (1, 1, 2)]
    assert ports[0] == ports[1] != ports[2]


def test_letter_case_does_not_matter(tmp_path):
    text = BASE + FLOW + 'protocol = "tcp"\n[[limits]]\nlinks = "s1->s2"\nrate = "1M"'
    plain, shouted = experiment(tmp_path, text), experiment(tmp_path, text.upper())
    assert (plain.flows, plain.shapers) == (shouted.flows, shouted.shapers)


@pytest.mark.parametrize(
    ("links", "more", "expected"),
    [
        ('"trunks"', "", 2e6),
        ('"trunks"', FLOW.replace("h1", "x").replace("h2", "h1").replace("x", "h2"), 4e6),
        ('"s1->s2"', "", math.inf),
        ('["trunks", "h1<->s1"]', "", 1e6),
    ],
)
def test_b_max(tmp_path, links, more, expected):
    assert (
        experiment(tmp_path, f'{BASE}{FLOW}{more}[[limits]]\nlinks = {links}\nrate = "1M"').max_bps
        == expected
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BASE, "flows: this is required"),
        (BASE + FLOW + "strat_s = 1", r"flows\[0\]: unknown key 'strat_s'; did you mean 'start_s'"),
        (BASE + FLOW.replace("200k", "fast"), r"flows\[0\].rate"),
        (BASE + FLOW.replace("h2", "h3"), "no host 'h3'"),
        (BASE + FLOW.replace("h2", "h1"), "two hosts"),
        (BASE + FLOW.replace("h2", "h2; id"), r"flows\[0\].dst"),
        (BASE + FLOW + "start_s = 5\nduration_s = 6", "runs past"),
        (BASE + (FLOW + "count = 9000\n") * 2, "limit is 10,000"),
        (BASE + "speedup = 100\n" + FLOW, "lower the speedup"),
        (BASE.replace("10", "inf") + FLOW, "duration_s"),
        (BASE + FLOW + '[[limits]]\nlinks = "s1->s3"\nrate = "1M"', "no link 's1->s3'"),
        (BASE + FLOW + '[[limits]]\nlinks = "trunks"\njitter_ms = 5', "above its delay"),
        (BASE + FLOW + '[capture]\npaths = "s1->s2"', "has no limit"),
        (BASE + FLOW + '[capture]\nsink = "s1->h1"', "s3->h2"),
        (
            'duration_s = 9\ntopology = {hosts = ["h1", "h2"], links = [["h1", "s1"]]}\n' + FLOW,
            "h2 has 0 links",
        ),
        ('duration_s = 9\ntopology = {hosts = ["h1"], lnks = []}\n' + FLOW, "did you mean 'links'"),
    ],
    ids=range(16),
)
def test_a_bad_scenario_names_the_place(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        experiment(tmp_path, text)


@pytest.mark.parametrize(
    "file", sorted((Path(__file__).parents[3] / "examples").glob("*.toml")), ids=lambda file: file.name
)
def test_the_examples_are_valid(file):
    if file.stem == "catalog":
        assert read_catalog(file) == Catalog()
        return
    command = (file.stem, "--config") if file.stem in ("controller", "nms") else ("run",)
    if "campaign" in file.stem:
        assert flowkeel("campaign", file, "--dry-run").returncode == 0
        return
    assert flowkeel(*command, file, "--check").returncode == 0


@pytest.mark.parametrize(
    "arguments",
    [
        ("run", "case-stdy"),
        ("run", "case-study", "--strategy", "nms,nope"),
        ("report", "."),
        ("lab", "ring:1"),
    ],
)
def test_bad_input_exits_2_with_one_line_and_writes_nothing(tmp_path, arguments):
    done = flowkeel(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n"), list(tmp_path.iterdir())) == (2, "", 1, [])


def test_a_topology_file_brings_its_capacities_and_need_not_be_kept(tmp_path):
    (tmp_path / "net.csv").write_text(
        "source,target,capacity\nNew York,$(id),1M\n$(id),New York,2M\n$(id),$(id),\n"
    )
    found = experiment(tmp_path, BASE.replace("diamond", "net.csv") + FLOW)
    assert (found.scenario.topology.labels, found.max_bps) == ({"s1": "New York", "s2": "$(id)"}, 3e6)
    (tmp_path / "net.csv").unlink()
    stored = tomli_w.dumps(found.scenario.model_dump(mode="json", exclude_none=True))
    assert experiment(tmp_path, stored).shapers == found.shapers
