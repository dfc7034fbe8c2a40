"""Mixes: how many controllers of each type a plan has."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from placement.base.distances import Array
from placement.cost.instance import Instance

MAX_TRIED = 2000


def _walk(instance: Instance, count: int, budget: float) -> Iterator[tuple[float, tuple[int, ...]] | None]:
    """The mixes within the budget that could take every switch, with their prices; None for each dead end."""
    switches, packets = instance.usable(count)
    stock = np.where(switches > 0, instance.stock, 0)
    largest = np.concatenate([[0], np.sort(instance.demand)[::-1].cumsum()])

    def extend(
        mix: tuple[int, ...], left: int, price: float, need: tuple[float, float]
    ) -> Iterator[tuple[float, tuple[int, ...]] | None]:
        kind = len(mix)
        if kind == len(stock):
            yield (price, mix) if not left and max(need) <= 0 else None
        elif (
            left > stock[kind:].sum()
            or price + left * instance.price[kind:].min() >= budget
            or need[0] > left * switches[kind:].max()
            or need[1] > left * packets[kind:].max()
        ):
            yield None
        else:
            for take in range(int(max(0, left - stock[kind + 1 :].sum())), int(min(left, stock[kind])) + 1):
                seats = take * switches[kind]  # together they can do no better than the largest switches
                rest = (
                    need[0] - seats,
                    need[1] - min(take * packets[kind], largest[int(min(seats, len(largest) - 1))]),
                )
                yield from extend((*mix, take), left - take, price + take * instance.price[kind], rest)

    return extend((), count, 0.0, (len(instance.switches), instance.demand.sum() * (1 - 1e-12)))


def listed(instance: Instance, count: int, budget: float) -> tuple[list[tuple[float, tuple[int, ...]]], bool]:
    """The mixes of `count` controllers, with their prices; and whether that is all of them."""
    tried = list(islice(_walk(instance, count, budget), MAX_TRIED + 1))
    return list(filter(None, tried)), len(tried) <= MAX_TRIED


def promising(instance: Instance, link: Array, most: int) -> Array:
    """The mixes that look cheapest, with links priced on sites that are chosen greedily and have no
    limits.
    """
    found, near, mesh = [], np.full(len(link), np.inf), np.zeros(link.shape[1])
    mesh_total = 0.0
    for count in instance.counts:
        site = (np.minimum(link, near[:, None]).sum(axis=0) + mesh).argmin()
        near, mesh_total = np.minimum(near, link[:, site]), mesh_total + mesh[site]
        mesh += instance.mesh_cost[site]
        mesh[site] = np.inf
        found += [
            (price + near.sum() + mesh_total, mix) for price, mix in listed(instance, count, math.inf)[0]
        ]
    return np.array([mix for _, mix in sorted(found)[:most]], dtype=np.int64).reshape(-1, len(instance.price))
