"""Says which limit rules every plan out, and by how much."""

import numpy as np

from flowkeel.units import format_rate
from placement.base.distances import Array
from placement.base.solver import Program
from placement.cost.instance import Instance


def _best(instance: Instance, each: Array, count: int) -> float:
    """The total of the `count` best controllers in stock."""
    units = np.repeat(each, np.minimum(instance.stock, count).astype(int))
    return float(np.sort(units)[::-1][:count].sum())


def evident(instance: Instance) -> str | None:
    """A shortage that counting alone proves."""
    catalog, total = instance.catalog, instance.demand.sum()
    if not instance.stock.any():
        return "inventory: no controller is available; at least 1 more is needed"
    largest, widest = (
        instance.capacity[instance.stock > 0].max(),
        max(link.bandwidth for link in catalog.links),
    )
    for switch, latencies in zip(instance.switches, instance.latency_ms(widest), strict=True):
        rate, bps = switch.packets_per_second, switch.packets_per_second * catalog.packet_bytes * 8
        if rate > largest:
            return (
                f"capacity: {switch.name} sends {rate:g} packets/s, "
                f"{rate - largest:g} more than any controller handles"
            )
        if bps > widest:
            return (
                f"link bandwidth: {switch.name} needs {format_rate(bps)}, "
                f"{format_rate(bps - widest)} more than any link has"
            )
        if (excess := latencies.min() - catalog.max_latency_ms) > 0:
            return (
                f"latency: {switch.name} needs {latencies.min():.4g} ms even to its nearest site, "
                f"{excess:.4g} ms over the limit"
            )
    most = int(min(len(instance.sites), instance.stock.sum()))
    if (capacity := _best(instance, instance.capacity, most)) < total * (1 - 1e-12):
        cause = f"{most} site(s)" if most < instance.stock.sum() else f"the inventory of {most} controller(s)"
        return (
            f"capacity: the switches send {total:g} packets/s, and {cause} can handle {capacity:g}, "
            f"which is {total - capacity:g} short"
        )
    enough = [
        count
        for count in range(1, most + 1)
        if _best(instance, instance.capacity, count) >= total * (1 - 1e-12)
    ]
    free, count = max(
        (_best(instance, np.maximum(instance.ports - count + 1, 0), count), count) for count in enough
    )
    if free < len(instance.switches):
        return (
            "ports: with enough capacity, "
            f"the best choice ({count} controller(s)) has {free:g} ports left after the mesh, "
            f"which is {len(instance.switches) - free:g} short of the {len(instance.switches)} switches"
        )
    return None


def least_excess(instance: Instance, seconds: float, stop: Array) -> str:
    """Where only the combination is impossible: the plan that comes nearest, with capacity and
    ports let out.
    """
    switches, sites = instance.link_cost.shape
    program, site = Program(), np.arange(sites)
    kinds = program.variables(np.zeros((len(instance.price), sites)))
    serves = program.variables(np.zeros((switches, sites)), upper=np.isfinite(instance.link_cost))
    packets = program.variables(np.full(sites, 1 / max(instance.demand.mean(), 1)), upper=np.inf, whole=False)
    ports, count = program.variables(np.ones(sites), upper=np.inf), program.variables(0, upper=sites)
    program.constraints(switches, (np.arange(switches)[:, None], serves, 1), lower=1, upper=1)
    program.constraints(sites, (site, kinds, 1), upper=1)
    program.constraints(len(kinds), (np.arange(len(kinds))[:, None], kinds, 1), upper=instance.stock)
    program.constraints(1, (0, kinds, 1), (0, count, -1), lower=0, upper=0)
    program.constraints(sites, (site, serves, 1), (site, kinds, -switches), upper=0)
    program.constraints(
        sites,
        (site, serves, instance.demand[:, None]),
        (site, kinds, -instance.capacity[:, None]),
        (site, packets, -1),
        upper=0,
    )
    # At an empty site the row is slack by the number of sites.
    program.constraints(
        sites,
        (site, serves, 1),
        (site, count, 1),
        (site, kinds, sites - instance.ports[:, None]),
        (site, ports, -1),
        upper=1 + sites,
    )
    outcome = program.solve(seconds, stop)
    if outcome.x is None:
        return (
            "latency and inventory: "
            "too few controllers are available to have one within reach of every switch"
            if outcome.finished
            else "the limits cannot all be met together"
        )
    parts = {"packets/s of capacity": outcome.x[packets].sum(), "port(s)": outcome.x[ports].sum()}
    short = " and ".join(f"{amount:.6g} {what}" for what, amount in parts.items() if amount > 1e-6)
    return (
        "the totals suffice, but the switches cannot be shared out so; "
        f"the nearest plan found is short of {short or 'a rounding error'}"
    )
