"""Equations 2.4 to 2.9 of Lange's thesis, and the set-up latency, built up one site at a time.

Level L of a Stack describes the placement of its first L sites. `push` makes the next level, and `extend`
evaluates each choice of the last site, so placements that share a prefix share its work. Distances are
whole numbers, so sums are exact and equal values compare equal. Values are sums; the caller scales them.
"""

from typing import NamedTuple

import numpy as np

from placement.kernels.jit import Array, call_back, copy, count_bits, inner, kernel

(
    AVG,
    MAX,
    AVG_BETWEEN,
    MAX_BETWEEN,
    IMBALANCE,
    AVG_FAILED,
    MAX_FAILED,
    IMBALANCE_FAILED,
    CONTROLLER_LESS,
    SETUP,
    OWN,
) = range(11)
UNREACHABLE = 2**15 - 1
FAR = 1e300


class Tables(NamedTuple):
    """Sites are numbered among the candidates, and nodes among all."""

    codes: Array
    distance: Array
    """By site and node."""
    rank: Array
    """By site and node: the site's place in the node's order of preference."""
    between: Array
    weight: Array
    captures: Array
    """For up to 64 nodes of equal weight: by sites a and b, a bit for each node that prefers b.

    Else empty.
    """
    controllers_fail: bool
    failure_ranks: Array
    """`rank` in each failure scenario that imbalance-failures considers."""
    parts: Array
    """By scenario that splits the network, and site: the number and size of its part."""
    alive: Array
    """Working nodes, by such scenario."""
    max_node_failures: int
    setup: Array
    """By site and node: the node's set-up latencies in sum, if that site serves it. Empty unless needed."""
    callback: int


class Stack(NamedTuple):
    """The state after each site of a placement, so that placements with the same first sites share work."""

    sites: Array
    near: Array
    rank: Array
    owner: Array
    load: Array
    region: Array
    pairs: Array
    values: Array
    """What `extend` found, by last site."""
    scratch: Array


def new_stack(model: Tables, k: int) -> Stack:
    """Working memory for placements of k sites. Each thread needs its own."""
    sites, nodes = model.distance.shape
    near, rank, owner = (
        np.full((k, nodes), FAR),
        np.full((k, nodes), UNREACHABLE, np.int16),
        np.full((k, nodes), k, np.int16),
    )
    load, region = np.zeros((k, k + 1)), np.zeros((k, k), np.uint64)
    return Stack(
        np.zeros(k, np.int64),
        near,
        rank,
        owner,
        load,
        region,
        np.zeros((k, 2)),
        np.zeros((sites, len(model.codes))),
        np.zeros(k + 1),
    )


@inner
def push(model: Tables, stack: Stack, level: int) -> None:
    """Make level + 1 from `level` and sites[level]."""
    site, after, nodes = stack.sites[level], level + 1, len(model.weight)
    for node in range(nodes):
        stack.near[after, node] = min(stack.near[level, node], model.distance[site, node])
    total, longest = stack.pairs[level, 0], stack.pairs[level, 1]
    for index in range(level):
        total += model.between[stack.sites[index], site]
        longest = max(longest, model.between[stack.sites[index], site])
    stack.pairs[after, 0], stack.pairs[after, 1] = total, longest
    if len(model.captures):
        mine = ~np.uint64(0) >> np.uint64(64 - nodes)
        for index in range(level):
            taken = model.captures[stack.sites[index], site]
            stack.region[after, index] = stack.region[level, index] & ~taken
            mine &= taken
        stack.region[after, level] = mine
        return
    copy(stack.load[level], stack.load[after])
    for node in range(nodes):
        rank, owner = stack.rank[level, node], stack.owner[level, node]
        if model.rank[site, node] < rank:
            stack.load[after, owner] -= model.weight[node]
            stack.load[after, level] += model.weight[node]
            rank, owner = model.rank[site, node], level
        stack.rank[after, node], stack.owner[after, node] = rank, owner


@inner
def _spread(rank: Array, weight: Array, sites: Array, working: int, load: Array) -> float:
    """Equation 2.8 among the sites that can serve. `working` has a bit for each, or is -1 for all."""
    k = len(sites)
    for index in range(k):
        load[index] = -1.0
    for node in range(len(weight)):
        best, owner = UNREACHABLE, -1
        for index in range(k):
            if rank[sites[index], node] < best and (working < 0 or working >> index & 1):
                best, owner = rank[sites[index], node], index
        if owner >= 0:
            load[owner] = max(load[owner], 0.0) + weight[node]
    most, least = 0.0, FAR
    for index in range(k):
        if load[index] >= 0:
            most, least = max(most, load[index]), min(least, load[index])
    return max(0.0, most - least)


@inner
def _from_scratch(model: Tables, code: int, sites: Array, scratch: Array) -> float:
    """The objectives that share no work with other placements."""
    k, nodes, value = len(sites), len(model.weight), 0.0
    if code == AVG_FAILED:  # a node's i-th nearest site serves it in 2^(k - i) of the subsets of sites
        for node in range(nodes):
            for index in range(k):
                distance = model.distance[sites[index], node]
                while index and scratch[index - 1] > distance:
                    scratch[index] = scratch[index - 1]
                    index -= 1
                scratch[index] = distance
            share = model.weight[node]
            for index in range(k):
                share /= 2
                value += share * scratch[index]
    elif code == SETUP:
        for node in range(nodes):
            owner = sites[0]
            for site in sites:
                owner = site if model.rank[site, node] < model.rank[owner, node] else owner
            value += model.weight[node] * model.setup[owner, node]
    elif code == MAX_FAILED:
        for site in sites:
            for node in range(nodes):
                value = max(value, model.distance[site, node])
    elif code == IMBALANCE_FAILED:
        for working in range(1, 2**k if model.controllers_fail else 0):
            value = max(value, _spread(model.rank, model.weight, sites, working, scratch))
        for scenario in range(len(model.failure_ranks)):
            value = max(value, _spread(model.failure_ranks[scenario], model.weight, sites, -1, scratch))
    else:
        value = nodes - k if k <= model.max_node_failures else 0
        for scenario in range(len(model.alive)):
            parts, lost = model.parts[scenario], model.alive[scenario]
            for index in range(k):
                is_new = True
                for earlier in range(index):
                    is_new &= parts[sites[earlier], 0] != parts[sites[index], 0]
                lost -= is_new * parts[sites[index], 1]
                if lost <= value:
                    break
            value = max(value, lost)
    return value


@inner
def extend(model: Tables, stack: Stack, first: int, end: int) -> None:
    """Fill values[first:end], for the placements that have those as their last site."""
    level, nodes = len(stack.sites) - 1, len(model.weight)
    near, load = stack.near[level], stack.scratch
    for site in range(first, end):
        distances, total, longest = model.distance[site], 0.0, 0
        for node in range(nodes):
            distance = min(near[node], distances[node])
            total += distance * model.weight[node]
            # Doubles from 0 up order as their bits do, and only a maximum of integers is vectorised.
            longest = max(longest, int(np.float64(distance).view(np.int64)))
        pair_total, pair_longest = stack.pairs[level, 0], stack.pairs[level, 1]
        for index in range(level):
            pair_total += model.between[stack.sites[index], site]
            pair_longest = max(pair_longest, model.between[stack.sites[index], site])
        if len(model.captures):
            high, low, rest = 0, nodes, nodes
            for index in range(level):
                kept = count_bits(stack.region[level, index] & ~model.captures[stack.sites[index], site])
                high, low, rest = max(high, kept), min(low, kept), rest - kept
            imbalance = float(max(high, rest) - min(low, rest))
        else:
            copy(stack.load[level], load)
            for node in range(nodes):
                if model.rank[site, node] < stack.rank[level, node]:
                    load[stack.owner[level, node]] -= model.weight[node]
                    load[level] += model.weight[node]
            most = least = load[0]
            for index in range(level + 1):
                most, least = max(most, load[index]), min(least, load[index])
            imbalance = most - least
        basic = total, float(np.int64(longest).view(np.float64)), pair_total, pair_longest, imbalance
        stack.sites[level] = site
        for column, code in enumerate(model.codes):
            if code <= IMBALANCE:
                stack.values[site, column] = basic[code]
            elif code != OWN:
                stack.values[site, column] = _from_scratch(model, code, stack.sites, load)
        if model.callback:
            call_back(model.callback, stack.sites.ctypes.data, stack.values[site].ctypes.data)


@inner
def measure(model: Tables, stack: Stack, sites: Array) -> None:
    """Put one placement's values in values[sites[-1]]."""
    copy(sites, stack.sites)
    for level in range(len(sites) - 1):
        push(model, stack, level)
    extend(model, stack, sites[-1], sites[-1] + 1)


@kernel
def evaluate(model: Tables, stack: Stack, sites: Array) -> None:
    """Work out one placement's raw values. They go to the row of its last site in `stack.values`."""
    measure(model, stack, sites)
