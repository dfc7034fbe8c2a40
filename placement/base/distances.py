"""Shortest distances, as whole numbers of a small unit, so that sums are exact and ties are true ties."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

DIGITS = 12
_FEW_NODES = 64
"""For so many, Floyd and Warshall's method is as quick as scipy's, and saves the time to load that."""


def to_whole_numbers(values: Sequence[float] | Array, digits: int = DIGITS) -> tuple[Array, float]:
    """The smallest whole numbers in proportion to the values, and how many of them make 1.

    The largest value keeps `digits` significant digits. Steps are decimal, so 0.1 + 0.2 equals 0.3.
    """
    array = np.asarray(values, dtype=float)
    if not array.any():
        return array, 1.0
    per_unit = 10.0 ** min(300, digits - 1 - math.floor(math.log10(array.max())))
    whole = np.rint(array * per_unit)
    divisor = int(np.gcd.reduce(whole.astype(np.int64), axis=None))
    return whole / divisor, per_unit / divisor


def shortest(nodes: int, ends: Array, lengths: Array, sources: Array | None = None) -> Array:
    """Distances by source and node; infinite where there is no path."""
    if nodes <= _FEW_NODES:
        found = np.where(np.eye(nodes, dtype=bool), 0.0, np.inf)
        np.minimum.at(found, tuple(ends.T), lengths)
        found = np.minimum(found, found.T)
        for via in range(nodes):
            np.minimum(found, found[:, via, None] + found[via], out=found)
        return found if sources is None else np.asarray(found[sources])
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    order = np.argsort(lengths, kind="stable")
    pairs, first = np.unique(
        np.sort(ends[order], axis=1), axis=0, return_index=True
    )  # the shortest of parallel links
    # In a sparse matrix an explicit 0 is a link of length 0; in a dense one it would be no link.
    graph = csr_array((lengths[order][first], tuple(pairs.T.astype(np.int32))), shape=(nodes, nodes))
    return np.asarray(dijkstra(graph, directed=False, indices=sources))


def preference(distance: Array, sites: Array) -> Array:
    """By site and node, the site's place in the node's order: its own site, then the nearer, then
    the earlier.
    """
    key = distance.copy()
    key[np.arange(len(sites)), sites] = -1
    rank = np.empty(key.shape, np.int16)
    np.put_along_axis(
        rank, np.argsort(key, axis=0, kind="stable"), np.arange(len(sites), dtype=np.int16)[:, None], axis=0
    )
    return rank
