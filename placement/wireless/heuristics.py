"""The paper's Algorithms 3 to 5, and our tabu search."""

import numpy as np

from placement.base.distances import Array
from placement.wireless.overhead import Overhead

_EQUAL = 1e-9


def published(overhead: Overhead, method: str, k: int | None, rng: np.random.Generator) -> Array:
    """Add devices by degree or by mean distance, or remove them at random, until a step brings nothing."""
    count = len(overhead.hops)
    if method == "random":
        order, size, step = rng.permutation(count), count, -1
    else:
        order, size, step = (
            np.argsort(-overhead.degree if method == "degree" else overhead.hops.sum(axis=1), kind="stable"),
            1,
            1,
        )
    if k is not None:
        return order[:k]
    cost = overhead(order[:size])
    while 1 <= size + step <= count and (after := overhead(order[: size + step])) < cost - _EQUAL:
        size, cost = size + step, after
    return order[:size]


def _changes(overhead: Overhead, sites: Array) -> Array:
    """By the device that opens and the slot that closes, the change in overhead.

    The last row and column are none.
    """
    hops, per_hop = overhead.hops, overhead.per_hop
    own = np.vstack([hops[sites], np.full(len(hops), 4.0 * len(hops))])
    first, second = np.partition(own, 1, axis=0)[:2]
    shares = np.zeros((len(hops), len(sites)))
    shares[np.arange(len(hops)), own.argmin(axis=0)] = per_hop
    fixed = overhead.opening + overhead.pair[sites].sum(axis=0)
    opening = fixed - np.maximum(first - hops, 0) @ per_hop
    change = np.full((len(hops) + 1, len(sites) + 1), np.inf)
    change[:-1, :-1] = (
        opening[:, None]
        + (np.clip(hops, first, second) - first) @ shares
        - fixed[sites]
        - overhead.pair[:, sites]
    )
    change[:-1, -1] = opening
    change[-1, :-1] = (second - first) @ shares - fixed[sites] if len(sites) > 1 else np.inf
    change[sites] = np.inf
    return change


def tabu(
    overhead: Overhead, start: Array, fixed: bool, patience: int, rng: np.random.Generator, stop: Array
) -> Array:
    """Take the best opening, closing or swap that does not undo a recent one.

    Restart near the best when stuck.
    """
    count, sites = len(overhead.hops), start
    best, least = start, overhead(start)
    cost, frozen_until, improved_at, step = least, np.zeros(count + 1), 0, 0
    while step - improved_at < patience and not stop[0]:
        step += 1
        if (step - improved_at) % 100 == 0:
            kept = rng.permutation(best)[: rng.integers(len(best))]
            sites = np.concatenate(
                [kept, rng.permutation(np.setdiff1d(np.arange(count), kept))[: len(best) - len(kept)]]
            )
            cost, frozen_until[:] = overhead(sites), 0
        change = _changes(overhead, sites)
        if fixed:
            change[-1], change[:, -1] = np.inf, np.inf
        frozen = (frozen_until[:, None] > step) | (frozen_until[np.append(sites, count)] > step)
        change[frozen & (cost + change >= least - _EQUAL)] = np.inf
        if not np.isfinite(change.min()):
            continue
        device, slot = np.unravel_index(
            rng.choice(np.flatnonzero(change <= change.min() + _EQUAL)), change.shape
        )
        frozen_until[[device, np.append(sites, count)[slot]]] = (
            step + 2 + rng.integers([max(1, len(sites) // 3), 8])
        )
        frozen_until[count] = 0
        sites = np.append(sites[np.arange(len(sites)) != slot], [device][: int(device < count)]).astype(
            np.int64
        )
        if (cost := overhead(sites)) < least - _EQUAL:
            best, least, improved_at = sites, cost, step
    return best
