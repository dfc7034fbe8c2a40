"""The inputs as arrays, with each possible link's cheapest adequate type fixed beforehand."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from flowkeel.errors import InputError
from placement.base.distances import Array
from placement.cost.inputs import MAX_VALUE, Catalog, Site, Switch

MAX_SWITCHES, MAX_SITES = 5000, 1000


class Design(NamedTuple):
    """A plan within every limit, as arrays."""

    cost: float
    kinds: Array
    """By site: its controller's type, or -1."""
    owners: Array
    """By switch: its site."""


def _checked(rows: Sequence[tuple[Any, ...]], what: str, most: int) -> Array:
    if not 1 <= len(rows) <= most:
        raise InputError(f"there are {len(rows):,} {what}; give from 1 to {most:,}")
    if len({row[0] for row in rows}) < len(rows):
        raise InputError(f"two {what} have the same name; rename one")
    numbers = np.array([row[1:] for row in rows], dtype=float)
    valid = (np.abs(numbers) <= MAX_VALUE).all(axis=1) & (numbers[:, 2:] >= 0).all(axis=1)
    if not valid.all():
        raise InputError(
            f"{rows[valid.argmin()][0]}: give finite coordinates, and a rate from 0 up, "
            f"of at most {MAX_VALUE:g}"
        )
    return numbers


class Instance:
    """The checked switches, sites and catalogue of one cost problem."""

    def __init__(self, switches: Iterable[Switch], sites: Iterable[Site], catalog: Catalog) -> None:
        self.switches, self.sites = [Switch(*row) for row in switches], [Site(*row) for row in sites]
        self.catalog = catalog
        at, places = (
            _checked(self.switches, "switches", MAX_SWITCHES),
            _checked(self.sites, "sites", MAX_SITES),
        )
        self.demand = np.ascontiguousarray(at[:, 2])
        self.price, self.ports, self.capacity, self.stock = (
            np.array([getattr(kind, name) for kind in catalog.controllers], dtype=float)
            for name in ("price", "ports", "packets_per_second", "available")
        )
        self.metres = cdist(at[:, :2], places)
        self.link_cost = np.full(self.metres.shape, np.inf)
        """By switch and site; infinite where no type has the bandwidth (10) and the latency (11)."""
        self.link_kind = np.full(self.metres.shape, -1)
        by_price = sorted(range(len(catalog.links)), key=lambda kind: catalog.links[kind].price_per_metre)
        for kind in reversed(by_price):
            link = catalog.links[kind]
            adequate = (self.demand[:, None] * catalog.packet_bytes * 8 <= link.bandwidth) & (
                self.latency_ms(link.bandwidth) <= catalog.max_latency_ms
            )
            self.link_cost[adequate], self.link_kind[adequate] = (
                link.price_per_metre * self.metres[adequate],
                kind,
            )
        self.mesh_kind = by_price[0]
        self.mesh_metres = cdist(places, places)
        self.mesh_cost = self.mesh_metres * catalog.links[self.mesh_kind].price_per_metre

    def latency_ms(self, bandwidth_bps: float) -> Array:
        """By switch and site, the time to set up a flow over a link of this bandwidth."""
        catalog = self.catalog
        one_way = catalog.packet_bytes * 8e3 / bandwidth_bps + self.metres / 1e3 / catalog.signal_km_per_ms
        return np.asarray(2 * one_way + catalog.processing_ms)

    def design(self, kinds: Array, owners: Array) -> Design | None:
        """With its cost, and without controllers that serve nobody; None if it breaks a limit."""
        counts, loads = (np.bincount(owners, weights, len(self.sites)) for weights in (None, self.demand))
        used = np.flatnonzero(counts)
        kinds = np.where(counts > 0, kinds, -1)
        chosen = kinds[used]
        cost = (
            self.link_cost[np.arange(len(owners)), owners].sum()
            + self.mesh_cost[np.ix_(used, used)].sum() / 2
        )
        fits = (
            chosen.min() >= 0
            and (loads[used] <= self.capacity[chosen] * (1 + 1e-12)).all()
            and (counts[used] + len(used) - 1 <= self.ports[chosen]).all()
            and (np.bincount(chosen, minlength=len(self.stock)) <= self.stock).all()
        )
        return (
            Design(float(cost + self.price[chosen].sum()), kinds, owners.copy())
            if fits and np.isfinite(cost)
            else None
        )

    def usable(self, count: int) -> tuple[Array, Array]:
        """By type, with `count` controllers in the mesh: the most switches, and packets, that one
        can take.
        """
        rising = np.sort(self.demand)
        switches = np.clip(
            np.minimum(
                self.ports - count + 1, np.searchsorted(rising.cumsum(), self.capacity * (1 + 1e-12), "right")
            ),
            0,
            None,
        )
        return switches, np.minimum(
            self.capacity, np.concatenate([[0], rising[::-1].cumsum()])[switches.astype(int)]
        )

    @property
    def counts(self) -> range:
        """The numbers of controllers that there can be, each serving a switch."""
        return range(1, int(min(len(self.sites), len(self.switches), self.stock.sum(), self.ports.max())) + 1)
