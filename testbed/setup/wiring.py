"""Turns a topology file into the testbed's own names: switch sN for the Nth node, with host hN on it."""

from collections import Counter

from flowkeel.errors import InputError, naming
from flowkeel.networks.network import prepare
from flowkeel.networks.topology import MAX_SWITCHES
from flowkeel.sources import read_topology

MIN_LIMIT_BPS, MAX_LIMIT_BPS = 10**4, 10**10


def from_source(spec: str) -> tuple[dict[str, object], list[dict[str, object]]]:
    """A scenario's `topology` table, and a limit for each link whose capacity the file gives."""
    graph = read_topology(spec)
    with naming(spec):
        network = prepare(graph)
        if len(network.names) > MAX_SWITCHES:
            raise InputError(f"it has {len(network.names):,} nodes; the testbed's limit is {MAX_SWITCHES:,}")
    numbers = range(1, len(network.names) + 1)
    links = [(f"h{number}", f"s{number}") for number in numbers]
    limits: list[dict[str, object]] = []
    seen: Counter[frozenset[int]] = Counter()
    for a, b, capacity in ((link.a, link.b, link.capacity_bps) for link in network.links if link.a != link.b):
        links.append((f"s{a + 1}", f"s{b + 1}"))
        seen[frozenset((a, b))] += 1
        if capacity and capacity < MIN_LIMIT_BPS:
            raise InputError(
                f"{spec}: the capacity of {network.names[a]} - {network.names[b]} is {capacity:g} "
                "bit/s; write it like 10M"
            )
        if capacity and capacity <= MAX_LIMIT_BPS:  # an emulated link is never faster than that anyway
            limits.append({"links": f"s{a + 1}<->s{b + 1}.{seen[frozenset((a, b))]}", "rate": capacity})
    labels = {f"s{number}": name for number, name in zip(numbers, network.names, strict=True)}
    return {"hosts": [f"h{number}" for number in numbers], "links": links, "labels": labels}, limits
