"""Local search and bounds for one objective: k-median and k-center."""

from placement.kernels.jit import Array, below, holds, inner, kernel
from placement.kernels.objectives import FAR


@inner
def _serve(cost: Array, sites: Array, node: int, nearest: Array, slots: Array) -> None:
    """Find a node's nearest and second nearest site."""
    nearest[node, 0] = nearest[node, 1] = FAR
    for slot in range(len(sites)):
        own = cost[sites[slot], node]
        if own < nearest[node, 0]:
            nearest[node, 1], slots[node, 1] = nearest[node, 0], slots[node, 0]
            nearest[node, 0], slots[node, 0] = own, slot
        elif own < nearest[node, 1]:
            nearest[node, 1], slots[node, 1] = own, slot


@kernel
def descend(
    cost: Array, sites: Array, start: int, nearest: Array, slots: Array, loss: Array, stop: Array
) -> float:
    """Swap sites until no swap helps, and return the total cost. There are at least two sites.

    One pass over the nodes prices a new site against every old one at once (Whitaker, 1983).
    """
    candidates, nodes = cost.shape
    for node in range(nodes):
        _serve(cost, sites, node, nearest, slots)
    site, unchanged = start, 0
    while unchanged < candidates and not stop[0]:
        site, unchanged = (site + 1) % candidates, unchanged + 1
        if holds(sites, site):
            continue
        gain = 0.0
        for slot in range(len(sites)):
            loss[slot] = 0.0
        for node in range(nodes):
            own, first = cost[site, node], nearest[node, 0]
            gain += max(first - own, 0.0)
            loss[slots[node, 0]] += max(min(own, nearest[node, 1]) - first, 0.0)
        best = 0
        for slot in range(len(sites)):
            best = slot if loss[slot] < loss[best] else best
        if gain > loss[best] * (1 + 1e-12):
            sites[best], unchanged = site, 0
            for node in range(nodes):
                if best in (slots[node, 0], slots[node, 1]) or cost[site, node] < nearest[node, 1]:
                    _serve(cost, sites, node, nearest, slots)
    total = 0.0
    for node in range(nodes):
        total += nearest[node, 0]
    return total


@kernel
def reduced_costs(cost: Array, prices: Array, found: Array) -> None:
    """What opening each site is worth, when the need to serve each node once is priced instead."""
    for site in range(len(cost)):
        total = 0.0
        for node in range(len(prices)):
            total += min(cost[site, node] - prices[node], 0.0)
        found[site] = total


@kernel
def cover(
    reaches: Array,
    starts: Array,
    reached: Array,
    sites: Array,
    work: Array,
    loss: Array,
    steps: int,
    rng: Array,
    stop: Array,
) -> bool:
    """Swap sites until every node is in reach of one. Nodes that stay out of reach gain weight.

    `reaches` is by node and site; reached[starts[s]:starts[s + 1]] are the nodes that site s reaches.
    """
    nodes, candidates = reaches.shape
    k = len(sites)
    count, owner, weight = work[0], work[1], work[2]  # owner: the sum of the slots that reach a node
    for node in range(nodes):
        count[node], owner[node], weight[node] = 0, 0, 1
        for slot in range(k):
            count[node] += reaches[node, sites[slot]]
            owner[node] += slot * reaches[node, sites[slot]]
    just_in = just_out = -1
    for _ in range(steps):
        uncovered, target = 0, 0
        for slot in range(k):
            loss[0, slot] = 0
        for node in range(nodes):
            if count[node] == 0:
                weight[node] += 1
                uncovered += 1
                target = node if below(rng, uncovered) == 0 else target
            elif count[node] == 1:
                loss[0, owner[node]] += weight[node]
        if not uncovered or stop[0]:
            return not uncovered
        best_site, best_slot, best_change, ties = -1, 0, 2**62, 0
        for site in range(candidates):
            if not reaches[target, site] or site == just_out:
                continue
            gain = 0
            for slot in range(k):
                loss[1, slot] = loss[0, slot]
            for node in reached[starts[site] : starts[site + 1]]:
                if count[node] == 0:
                    gain += weight[node]
                elif count[node] == 1:
                    loss[1, owner[node]] -= weight[node]
            for slot in range(k):
                change = loss[1, slot] - gain
                if change <= best_change and sites[slot] != just_in:
                    ties = ties + 1 if change == best_change else 1
                    if below(rng, ties) == 0:
                        best_site, best_slot, best_change = site, slot, change
        just_in, just_out = best_site, sites[best_slot] if best_site >= 0 else -1
        if best_site >= 0:
            sites[best_slot] = best_site
            for site, sign in ((just_out, -1), (just_in, 1)):
                for node in reached[starts[site] : starts[site + 1]]:
                    count[node] += sign
                    owner[node] += sign * best_slot
    return False
