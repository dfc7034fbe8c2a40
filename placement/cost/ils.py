"""Sets Moradi's iterated local search up, and reads its result."""

import numpy as np

from placement.base.running import Clock
from placement.cost import mixes
from placement.cost.instance import Design, Instance
from placement.kernels.iterated import iterate
from placement.kernels.jit import new_rng
from placement.kernels.plans import CLOSED, Draft, Market


def market_of(instance: Instance) -> Market:
    """The instance as the kernels read it, with a prohibitive price on links that are not allowed."""
    allowed = np.isfinite(instance.link_cost)
    dearest = instance.link_cost[allowed].max() + instance.price.max() + instance.mesh_cost.sum(axis=1).max()
    forbidden = float(10 * (dearest + 1))
    types = instance.price, instance.ports, instance.capacity, instance.stock
    link, typical = np.where(allowed, instance.link_cost, forbidden), float(instance.demand.mean()) or 1.0
    return Market(link, instance.mesh_cost, instance.demand, *types, forbidden, typical)


def search(instance: Instance, seed: int, clock: Clock, share: float) -> Design | None:
    """It starts, as section 4.1 does, from random sites with each switch at the nearest."""
    market = market_of(instance)
    link, (switches, sites) = market.link, market.link.shape
    largest = int(np.argmax(instance.capacity * (instance.stock > 0)))
    count = int(
        min(
            instance.counts[-1],
            instance.stock[largest],
            instance.demand.sum() // instance.capacity[largest] + 1,
        )
    )
    opened = np.random.default_rng(seed).choice(sites, count, replace=False)
    kinds = np.full(sites, CLOSED)
    kinds[opened] = largest
    current = np.concatenate([opened[link[:, opened].argmin(axis=1)], kinds])
    best = current.copy()
    plan = Draft(
        np.zeros(switches, np.int64),
        kinds,
        np.zeros(sites),
        np.zeros(sites),
        np.zeros(sites, bool),
        np.zeros(sites + 1, np.int64),
        np.zeros(sites),
    )
    penalty = (float(link[link < market.forbidden].mean()) or 1.0) / market.port_worth
    clock.run(
        "ils",
        clock.prepare(
            iterate,
            market,
            plan,
            current,
            best,
            mixes.promising(instance, link, 24),
            penalty,
            new_rng(seed),
            clock.stop,
        ),
        share=share,
    )
    return instance.design(best[switches:], best[:switches])
