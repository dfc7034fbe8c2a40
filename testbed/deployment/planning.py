"""Turns a topology and some sites into the plan of a deployment."""

import random
from itertools import permutations

from flowkeel.errors import InputError, naming
from flowkeel.placement_file import Siting
from placement.problem import Problem, numbered
from testbed.deployment.records import DeploymentPlan, Pair, PlannedSwitch

MAX_SITES, MAX_SWITCHES = 10, 200
MAX_DIAMETER_MS = 250
"""The controller takes a port for a host's if its probe needs over 0.5 s to go out and come back."""
FEWEST_FLOWS, MOST_FLOWS = 100, 1200


def check_network(problem: Problem) -> None:
    """Refuse a network that cannot be deployed, wherever its controllers are."""
    count = len(problem.names)
    if count < 2:
        raise InputError("it has one switch, so no flow crosses it; give a network of two or more")
    if problem.unit != "ms":
        raise InputError(
            f"its distances are in {problem.unit}, and a deployment needs milliseconds; give its links a "
            "latency_ms or its nodes coordinates, or try os3e or zoo:NAME"
        )
    if count > MAX_SWITCHES:
        raise InputError(f"it has {count:,} switches, and one machine can deploy at most {MAX_SWITCHES}")
    if problem.diameter > MAX_DIAMETER_MS:
        raise InputError(
            f"its diameter is {problem.diameter:,.0f} ms, and a deployment takes at most {MAX_DIAMETER_MS}; "
            "check that its latencies are in milliseconds"
        )


def check_site_count(count: int) -> None:
    """Refuse more controllers than one machine can run and still measure."""
    if count > MAX_SITES:
        raise InputError(f"that is {count:,} sites, and one machine can deploy at most {MAX_SITES}")


def choose_flows(switches: int, seed: int) -> list[Pair]:
    """Every pair of switches, several times over if they are few.

    If they are too many, each switch gets as many destinations as the others, drawn at random.
    """
    rng, pairs = random.Random(seed), [Pair(*pair) for pair in permutations(range(switches), 2)]
    if len(pairs) <= MOST_FLOWS:
        flows = pairs * -(-FEWEST_FLOWS // len(pairs))
    else:
        flows = [
            Pair(src, (src + step) % switches)
            for src in range(switches)
            for step in rng.sample(range(1, switches), MOST_FLOWS // switches)
        ]
    rng.shuffle(flows)
    return flows


def make_plan(problem: Problem, siting: Siting, seed: int) -> DeploymentPlan:
    """The plan for these sites, which may be named in any spelling."""
    arrays, names = numbered(problem), problem.names
    sites = {names[node]: node for node in arrays.find_sites(siting.sites).tolist()}
    check_site_count(len(sites))

    def node(given: str) -> str:
        return names[arrays.network.find(given)]

    def site(given: str) -> str:
        if (name := node(given)) not in sites:
            raise InputError(f"{name} is not among the sites; add it to them")
        return name

    with naming("assignment"):
        owners = problem.assign(sites) | {node(a): site(b) for a, b in siting.assignment.items()}
    with naming("standby"):
        given = {node(name): list(map(site, others)) for name, others in siting.standby.items()}
    switches = []
    for number, (name, dpid) in enumerate(zip(names, arrays.network.datapath_ids, strict=True)):
        delays_ms = {each: float(problem.distances[number, at]) for each, at in sites.items()}
        order = dict.fromkeys([*given.get(name, ()), *sorted(sites, key=delays_ms.__getitem__)])
        standby = [each for each in order if each != owners[name]]
        switches.append(
            PlannedSwitch(name=name, dpid=dpid, site=owners[name], standby=standby, delays_ms=delays_ms)
        )
    return DeploymentPlan(
        sites=list(sites),
        switches=switches,
        links=[Pair(link.a, link.b) for link in arrays.network.links if link.a != link.b],
        flows=choose_flows(len(names), seed),
        seed=seed,
    )
