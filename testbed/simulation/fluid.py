"""How flows share links, as fluids: with no packets, queues or delays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.analysis.metrics import Floats, Ints

_MAX_ROUNDS = 200


class Rates(NamedTuple):
    """The rates in bit/s that hold until a flow starts, moves or ends."""

    entering: Floats
    """By flow: past its first link, which is where its first switch sees it."""
    delivered: Floats
    carried: Floats
    """By link."""


def _udp(routes: Ints, demands: Floats, capacities: Floats, surviving: Floats) -> Floats:
    """Each flow's rate after each of its links' limits. A full link drops the same share of every flow."""
    passing = np.ones(len(capacities))
    offers = demands[:, None] * np.cumprod(
        np.column_stack([np.ones(len(routes)), surviving[routes[:, :-1]]]), axis=1
    )
    for attempt in range(_MAX_ROUNDS):
        after = offers * np.cumprod(passing[routes], axis=1)
        arriving = np.bincount(routes.ravel(), (after / passing[routes]).ravel(), len(capacities))
        better = np.minimum(1.0, capacities / np.maximum(arriving, 1e-9))
        if np.abs(better / passing - 1).max() < 1e-9:
            break
        # Links that feed each other in a circle could make the plain iteration swing.
        passing = better if attempt < routes.shape[1] else np.sqrt(better * passing)
    rates: Floats = after
    return rates


def _tcp(routes: Ints, demands: Floats, capacities: Floats) -> Floats:
    """Max-min fair rates, by progressive filling."""
    rates, left, growing = np.zeros(len(demands)), capacities.copy(), np.arange(len(demands))
    while len(growing):
        hops = routes[growing]
        users = np.bincount(hops.ravel(), minlength=len(left))
        offers = (np.maximum(left, 0) / np.maximum(users, 1))[hops].min(axis=1)
        # Offers only rise as other flows settle, so a flow that wants no more than its own is settled too.
        settled = (demands[growing] <= offers) | (
            (offers <= offers.min() * (1 + 1e-12)) & (demands[growing] > offers).all()
        )
        rates[growing[settled]] = np.minimum(demands[growing], offers)[settled]
        taken = np.repeat(rates[growing[settled]], hops.shape[1])
        left -= np.bincount(hops[settled].ravel(), taken, len(left))
        growing = growing[~settled]
    return rates


def share(
    routes: Ints,
    demands: Floats,
    is_tcp: NDArray[np.bool_],
    capacities: Floats,
    surviving: Floats | None = None,
) -> Rates:
    """UDP sends regardless, and TCP shares what that leaves.

    A row of `routes` holds a flow's links, filled up with a link whose capacity is infinite. `surviving`
    is the share of packets that each link does not lose at random, which TCP makes up for.
    """
    surviving = np.ones(len(capacities)) if surviving is None else surviving
    after = np.zeros(routes.shape)
    if not is_tcp.all():
        after[~is_tcp] = _udp(routes[~is_tcp], demands[~is_tcp], capacities, surviving)
    if is_tcp.any():
        left = capacities - np.bincount(routes.ravel(), after.ravel(), len(capacities))
        after[is_tcp] = _tcp(routes[is_tcp], demands[is_tcp], left)[:, None]
    carried = np.bincount(routes.ravel(), after.ravel(), len(capacities)).astype(np.float64)
    return Rates(after[:, 0], after[:, -1] * np.where(is_tcp, 1, surviving[routes[:, -1]]), carried)
