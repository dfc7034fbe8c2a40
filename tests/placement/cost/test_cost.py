import dataclasses
import itertools
import json
import math
import random

import numpy as np
import pytest

from flowkeel import InputError, RunError
from placement import Catalog, Site, Switch, plan_cost
from placement.base.running import Clock
from placement.cost import exact, generators, ils, mixes, verify
from placement.cost.anchors import AnchorBound
from placement.cost.ils import market_of
from placement.cost.instance import Design, Instance
from tests.placement.cost.printed_model import solve_as_printed
from tests.placement.support import place, place_json

SITES = [Site("west", 0, 0), Site("east", 1000, 0)]


def catalog(ports=8, rate=1000, available=5, **more):
    return Catalog(
        controllers=[
            {"name": "c", "price": 100, "ports": ports, "packets_per_second": rate, "available": available}
        ],
        **more,
    )


def tight_instance(seed):
    """Every limit binds now and then, and some instances have no plan."""
    rng = random.Random(seed)
    switches, sites, _ = generators.sallahi(rng.randint(3, 8), rng.randint(2, 5), seed)
    types = [
        {
            "name": n,
            "price": rng.randint(50, 400),
            "ports": rng.randint(3, 7),
            "packets_per_second": rng.randint(900, 2600),
            "available": rng.randint(1, 2),
        }
        for n in range(rng.randint(1, 3))
    ]
    links = [
        {"name": "slow", "price_per_metre": 0.1, "bandwidth": "900k"},
        {"name": "fast", "price_per_metre": 0.3, "bandwidth": "10M"},
    ]
    return (
        switches,
        sites,
        Catalog(controllers=types, links=links, max_latency_ms=rng.choice([250, 2.672, 0.248])),
    )


@pytest.mark.parametrize("seed", range(40))
def test_every_method_matches_the_model_as_printed(seed):
    instance = tight_instance(seed)
    expected, _ = solve_as_printed(*instance, seconds=60)
    if expected == math.inf:
        with pytest.raises(RunError, match="there is no plan"):
            plan_cost(*instance, time_limit_s=4)
        return
    plan = plan_cost(*instance, method="exact", time_limit_s=5)
    assert (plan.cost, plan.bound, plan.optimal) == (pytest.approx(expected), pytest.approx(expected), True)
    found = plan_cost(*instance, method="ils", time_limit_s=0.2)
    assert found.bound <= expected + 1e-6
    assert found.cost == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("limit", ["MAX_LINKS", "MAX_TRIED", "MAX_LEAVES", "MAX_ORDERS", "MAX_NODES"])
@pytest.mark.parametrize("seed", range(8))
def test_the_proof_needs_no_good_start_by_any_route(monkeypatch, seed, limit):
    monkeypatch.setattr(mixes if limit == "MAX_TRIED" else exact, limit, 10**6 if limit == "MAX_LINKS" else 0)
    instance = tight_instance(seed)
    prover = exact.CostProver(Instance(*instance), None, Clock(60))
    prover.solve()
    assert prover.bound == pytest.approx(solve_as_printed(*instance, seconds=60)[0])


def cheapest_links(instance, count):
    """By brute force, with every controller as capable as the best of any type."""
    switches, sites = instance.link_cost.shape
    owners = np.array(list(itertools.product(range(sites), repeat=switches)))
    serves = owners[:, :, None] == np.arange(sites)
    is_open = serves.any(axis=1)
    fits = (instance.demand @ serves).max(axis=1) <= instance.capacity.max()
    fits &= (serves.sum(axis=1).max(axis=1) + count - 1 <= instance.ports.max()) & (
        is_open.sum(axis=1) == count
    )
    costs = instance.link_cost[np.arange(switches), owners].sum(axis=1)
    return (costs + ((is_open @ instance.mesh_cost) * is_open).sum(axis=1) / 2)[fits].min(initial=math.inf)


@pytest.mark.parametrize("seed", range(25))
def test_the_anchors_bound_is_below_brute_force(seed):
    instance, fewer = Instance(*tight_instance(seed)), None
    for count in instance.counts:
        if (least := cheapest_links(instance, count)) < math.inf:
            found = AnchorBound(instance, market_of(instance).link, count, least, Clock(60))
            if fewer:
                found.start_from(fewer)
            while not found.is_settled:
                found.improve()
            assert 0.6 * least <= found.bound <= least * (1 + 1e-9)
            fewer = found


def test_moradis_smallest_size_is_bounded_within_a_tenth():
    instance = generators.moradi(50, 2)
    prover = exact.CostProver(
        Instance(*instance), ils.search(Instance(*instance), 1, Clock(1), 1), Clock(600)
    )
    assert prover.bound < 0.4 * prover.best.cost
    prover._bound_links(0)
    assert 0.9 * prover.best.cost < prover.bound < prover.best.cost


def test_a_size_of_table_iv_is_proven():
    plan = plan_cost(*generators.sallahi(20, 10, 1), method="exact", time_limit_s=60)
    assert (plan.optimal, len(plan.links)) == (True, 20 + math.comb(len(plan.controllers), 2))
    assert 0.7 * 8138 < plan.cost < 1.3 * 8138


@pytest.mark.parametrize(
    ("rates", "given", "words"),
    [
        ([1200], catalog(), "s0 sends 1200 packets/s, 200 more"),
        ([900] * 3, catalog(), r"2 site\(s\) can handle 2000, which is 700 short"),
        ([900] * 2, catalog(available=1), "inventory .* 800 short"),
        ([1] * 7, catalog(ports=4), "ports: .* 1 short"),
        (
            [200_000],
            catalog(rate=10**6, links=[{"name": "l", "price_per_metre": 1, "bandwidth": "100M"}]),
            "140 Mbit/s more",
        ),
        ([1], catalog(max_latency_ms=0.002), "latency: s0 .* over the limit"),
        ([600] * 3, catalog(), "short of 200 packets/s"),
    ],
)
def test_no_plan_says_which_limit_is_short_and_by_how_much(rates, given, words):
    with pytest.raises(RunError, match=words):
        plan_cost(
            [Switch(f"s{n}", 500, 0, rate) for n, rate in enumerate(rates)], SITES, given, time_limit_s=5
        )


def test_the_check_catches_a_broken_plan():
    switches, given = [Switch(f"s{n}", 1000 * (n % 2), 10, 400) for n in range(4)], catalog(ports=3)
    plan = plan_cost(switches, SITES, given, time_limit_s=1)
    slow = [{"name": "100 Mbit/s", "price_per_metre": 0.25, "bandwidth": "400k"}]
    for words, changes, limits in (
        ("mesh", {"links": plan.links[:-1]}, given),
        ("one link", {"links": plan.links[1:]}, given),
        ("cost", {"cost": plan.cost + 1}, given),
        ("ports", {}, catalog(ports=2)),
        ("capacity", {}, catalog(rate=700)),
        ("inventory", {}, catalog(available=1)),
        ("bandwidth", {}, catalog(links=slow)),
        ("latency", {}, catalog(max_latency_ms=0.02)),
    ):
        with pytest.raises(RunError, match=words):
            verify.cost_plan(dataclasses.replace(plan, **changes), switches, SITES, limits)


@pytest.mark.parametrize("switches", [[], [("a", 0, 0, -1)], [("a", math.nan, 0, 1)], [("a", 0, 0, 1)] * 2])
def test_bad_switches(switches):
    with pytest.raises(InputError):
        plan_cost(switches, SITES)


def test_generated_files_give_the_same_plan_after_a_spreadsheet(tmp_path):
    assert place("generate", "sallahi", "--switches", 8, "--sites", 4, "--out", tmp_path).exit_code == 0
    assert place("generate", "moradi", "--out", tmp_path).exit_code == 2
    files = (
        "cost",
        "--switches",
        tmp_path / "switches.csv",
        "--sites",
        tmp_path / "sites.csv",
        "--time-limit",
        4,
    )
    clean = place_json(*files, "--catalog", tmp_path / "catalog.toml")
    assert sum(row["price"] for row in clean["bill"]) == pytest.approx(clean["cost"])
    for file in (files[2], files[4]):
        header, _, rows = file.read_text().partition("\n")
        file.write_text(
            f"Plan 2027\n{header.upper()}\n{rows}".replace(",", ";").replace(".", ","), encoding="utf-16"
        )
    done = place(
        *files, *(word for kind in ("json", "csv", "png") for word in ("--out", tmp_path / f"plan.{kind}"))
    )
    assert "proven optimal" in done.stdout
    assert json.loads((tmp_path / "plan.json").read_text())["controllers"] == clean["controllers"]


def test_moradis_instances_have_a_plan():
    switches, sites, given = generators.moradi(130, 1)
    plan = plan_cost(switches, sites, given, method="ils", time_limit_s=0.5)
    assert (len(plan.controllers) > 15, plan.optimal, 0 < plan.bound < plan.cost) == (True, False, True)


@pytest.mark.parametrize("seed", range(40, 70))
def test_the_proof_improves_a_poor_start(seed):
    switches, sites, given = tight_instance(seed)
    prover = exact.CostProver(Instance(switches, sites, given), None, Clock(60))
    expected, _ = solve_as_printed(switches, sites, given, seconds=60)
    if expected < math.inf:
        prover.best = Design(1.1 * expected, np.full(len(sites), -1), np.zeros(len(switches), int))
    prover.solve()
    assert prover.bound == pytest.approx(expected)
