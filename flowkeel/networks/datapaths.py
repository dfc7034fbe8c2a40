"""The datapath ids that the testbed gives to switches. Placement names the same ones in its results."""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import count
from typing import Any

from flowkeel.networks.formats.blueprint import Blueprint
from flowkeel.networks.formats.builder import NxGraph


def in_order(switches: Iterable[str]) -> list[str]:
    """Switches' names in the order in which they are numbered, where s2 comes before s10."""
    return sorted(switches, key=lambda name: (len(name), name))


def number(switches: Iterable[str], given: Mapping[str, int]) -> dict[str, int]:
    """Each switch's id: the one that it is given, or else the lowest that is free."""
    taken = set(given.values())
    free = (dpid for dpid in count(1) if dpid not in taken)
    return {name: given.get(name) or next(free) for name in switches}


def given_by(blueprint: Blueprint) -> dict[str, int]:
    """The ids that a Mininet script gives, less any that two switches would share."""
    uses = Counter(blueprint.switches.values())
    return {name: dpid for name, dpid in blueprint.switches.items() if dpid and uses[dpid] == 1}


def of_graph(graph: NxGraph) -> dict[Any, int]:
    """Each node's id. The Nth node has the id N, unless the graph is that of a Mininet script."""
    blueprint = graph.graph.get("blueprint")
    if not isinstance(blueprint, Blueprint) or not set(graph) <= blueprint.switches.keys():
        return {node: dpid for dpid, node in enumerate(graph, 1)}
    cabled = {end for cable in blueprint.cables for end in (cable.a, cable.b)}
    # The testbed leaves out a switch without cables, so that one must not take another's number.
    switches = sorted(in_order(blueprint.switches), key=lambda name: name not in cabled)
    return number(switches, given_by(blueprint))
