"""Local search for the k-center problem."""

from placement.kernels.jit import Array, below, kernel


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
