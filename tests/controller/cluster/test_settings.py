"""Shares, placement files, and the options that a member takes."""

import json
import random
from collections import Counter

import pytest
from click.testing import CliRunner

from controller.adapters.cluster.preferences import read_placement
from controller.cluster.shares import assign
from controller.config import ControllerConfig
from flowkeel.cli import main
from flowkeel.errors import InputError, InputWarning


@pytest.mark.parametrize("seed", range(20))
def test_shares_are_even_and_a_failure_moves_only_the_lost_members_switches(seed):
    rng = random.Random(seed)
    switches, names = (
        set(rng.sample(range(10**6), rng.randint(1, 60))),
        [f"m{n}" for n in range(rng.randint(2, 7))],
    )
    before = assign(dict.fromkeys(names, switches), [], {})
    after = assign(dict.fromkeys(names[:0:-1], switches), names[:1], {})
    for owners, living in ((before, names), (after, names[1:])):
        loads = [Counter(owners.values())[name] for name in living]
        assert sum(loads) == len(switches)
        assert max(loads) - min(loads) <= 1
    assert all(after[switch] == name for switch, name in before.items() if name != names[0])


def test_a_switch_goes_to_its_first_site_that_reaches_it():
    serves = {"oslo": {1, 3}, "Rome": {1, 2, 3}, "spare": {1, 2, 3, 4}}
    preferences = {1: ("Oslo", "Rome"), 2: ("Oslo", "Rome"), 3: ("Paris", "Oslo"), 4: ("Rome",), 9: ("Rome",)}
    assert assign(serves, [], preferences) == {1: "oslo", 2: "Rome", 3: "oslo", 4: "spare"}


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


SCRIPT = """
from mininet.topo import Topo

class Line(Topo):
    def build(self):
        nodes = [self.addSwitch(f"s{number}", dpid=str(9 - number)) for number in range(1, 7)]
        for a, b in zip(nodes, nodes[1:]):
            self.addLink(a, b)
"""


@pytest.mark.filterwarnings("error::flowkeel.errors.InputWarning")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "command", ["evaluate --site s2 --site s5", "ahp --site s2 --site s5", "best -k 2", "wireless -k 2"]
)
def test_what_place_writes_is_read_with_the_switches_own_ids(tmp_path, command, encoding):
    (tmp_path / "line.py").write_text(SCRIPT)
    text = run("place", *command.split(), f"{tmp_path}/line.py:Line", "--json").stdout
    (tmp_path / "p.json").write_text(text, encoding=encoding)
    found, sites = read_placement(tmp_path / "p.json"), tuple(json.loads(text)["sites"])
    assert (sorted(found), found[8], found[3]) == ([3, 4, 5, 6, 7, 8], sites, sites[::-1])


@pytest.mark.parametrize(
    ("placed", "wanted"),
    [
        ({"choice": {"assignment": {"s7": "x", "s2": "y"}}}, {7: ("x",), 2: ("y",)}),
        ({"assignment": {"00000000000000ab": "x"}}, {0xAB: ("x",)}),
        ({"assignment": {"s1": "x"}, "datapath_ids": {"s1": "ff"}}, {0xFF: ("x",)}),
        ({"sites": ["São Paulo"], "assignment": {"s1": "sa\u0303o\xa0paulo "}}, {1: ("São Paulo",)}),
        ({"assignment": {"s1": "x"}, "standby": {"s1": ["y"]}}, {1: ("x", "y")}),
        ({"paths": {"s4": ["s4", "s5"], "s5": ["s5"]}}, {4: ("s5",), 5: ("s5",)}),
        ({"controllers": [{"site": "x", "price": 1, "switches": ["s4", "s5"]}]}, {4: ("x",), 5: ("x",)}),
    ],
)
def test_switches_are_known_by_id_or_by_name(tmp_path, placed, wanted):
    (tmp_path / "p.json").write_text(json.dumps(placed))
    assert read_placement(tmp_path / "p.json") == wanted


def test_other_switches_are_numbered_in_order_with_a_warning(tmp_path):
    (tmp_path / "p.json").write_text('{"assignment": {"Oslo": "Oslo", "s7": " Oslo"}}')
    with pytest.warns(InputWarning, match="from 'Oslo' as 1"):
        assert read_placement(tmp_path / "p.json") == {1: ("Oslo",), 2: ("Oslo",)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("s1,a", "Invalid JSON"),
        ("[" * 9999, "Invalid JSON"),
        ('{"sites": ["a"]}', "assigns no switch"),
        ('{"version": 2, "assignment": {"a": "a"}}', "upgrade Flowkeel"),
        ('{"assignment": {"a": "a"}, "datapath_ids": {"b": "1"}}', "'a' has no id"),
        ('{"sites": ["Oslo"], "assignment": {"s1": "Olso"}}', "'s1' is given to 'Olso'.*did you mean 'Oslo'"),
        ('{"sites": ["a"], "assignment": {"s1": "a"}, "standby": {"s1": ["b"]}}', "'s1' is given to 'b'"),
    ],
    ids=range(7),
)
def test_a_wrong_placement_file_is_named(tmp_path, text, cause):
    (tmp_path / "p.json").write_text(text)
    with pytest.raises(InputError, match=f"p.json: .*{cause}"):
        read_placement(tmp_path / "p.json")


def test_the_clusters_url():
    cluster = ControllerConfig(cluster=" ETCDS://one, etcds://[::1],10.0.0.2:12379/lab/").cluster
    assert cluster == ((("one", 2379), ("::1", 2379), ("10.0.0.2", 12379)), "/lab/", True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--cluster etcd://localhost", "name: cluster needs this too"),
        ("--name a", "cluster: name needs this too"),
        ("--placement p.json", "cluster: placement needs this too"),
        ("--cluster http://localhost --name a", "write etcd://HOST:PORT"),
        ("--cluster etcd://localhost:99999 --name a", "is not an address"),
        ("--cluster etcd://root:hunter2@localhost --name a", "use etcd_user"),
        ("--cluster etcd://localhost --name a --placement absent.json", "absent.json"),
    ],
)
def test_wrong_options_are_named(options, cause):
    done = run("controller", "--check", *options.split())
    assert (done.exit_code, cause in done.output, "hunter2" in done.output) == (2, True, False)


@pytest.mark.parametrize("typed", ["são paulo", "Sa\u0303o Paulo", "São\u00a0Paulo", "São  Paulo"])
def test_a_member_is_its_site_however_the_name_was_typed(typed):
    assert assign({typed: {1}, "spare": {1}}, [], {1: ("São Paulo", "spare")}) == {1: typed}
