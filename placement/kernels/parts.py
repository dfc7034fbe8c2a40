"""The connected parts of a network in each failure scenario."""

from placement.kernels.jit import Array, holds, inner, kernel


@inner
def _root(parent: Array, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@kernel
def find_parts(ends: Array, scenarios: Array, found: Array) -> None:
    """Fill `found` with the number and size of each node's part; a failed node's are -1 and 0.

    A scenario lists what fails: a node by its number, a link by its number plus the number of nodes.
    """
    nodes = found.shape[1]
    for index in range(len(scenarios)):
        failed, part, size = scenarios[index], found[index, :, 0], found[index, :, 1]
        for node in range(nodes):
            part[node], size[node] = node, 0
        for link in range(len(ends)):
            if not (
                holds(failed, nodes + link) or holds(failed, ends[link, 0]) or holds(failed, ends[link, 1])
            ):
                a, b = _root(part, ends[link, 0]), _root(part, ends[link, 1])
                part[max(a, b)] = min(a, b)
        for node in range(nodes):
            part[node] = _root(part, node)
            size[part[node]] += 1
        for node in range(nodes):
            size[node] = size[part[node]]
        for node in failed:
            if 0 <= node < nodes:
                part[node], size[node] = -1, 0
