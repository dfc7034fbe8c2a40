"""Evaluates every placement that starts with a given prefix."""

from placement.kernels.archive import EVALUATED, Archive, offer
from placement.kernels.jit import Array, kernel
from placement.kernels.objectives import Stack, Tables, extend, push

LEAST, MOST, TOTAL, SQUARES = range(4)


@kernel
def complete(
    model: Tables, stack: Stack, archive: Archive, prefix: Array, moments: Array, stop: Array
) -> None:
    """In lexicographic order. The prefix is shorter than a placement. `moments` gathers each objective's."""
    sites, candidates = stack.sites, len(model.distance)
    last, level = len(sites) - 1, 0
    for index in range(last):
        sites[index] = prefix[index] if index < len(prefix) else sites[index - 1] + 1 if index else 0
    while True:
        for index in range(level, last):
            push(model, stack, index)
        first = sites[last - 1] + 1 if last else 0
        extend(model, stack, first, candidates)
        for site in range(first, candidates):
            sites[last] = site
            offer(archive, stack.values[site], sites)
        for column in range(len(model.codes)):
            least, most, total, squares = moments[LEAST, column], moments[MOST, column], 0.0, 0.0
            for site in range(first, candidates):
                value = stack.values[site, column]
                least, most, total, squares = (
                    min(least, value),
                    max(most, value),
                    total + value,
                    squares + value * value,
                )
            moments[LEAST, column], moments[MOST, column] = least, most
            moments[TOTAL, column] += total
            moments[SQUARES, column] += squares
        archive.counts[EVALUATED] += candidates - first
        level = last - 1
        while level >= len(prefix) and sites[level] == candidates - len(sites) + level:
            level -= 1
        if level < len(prefix) or stop[0]:
            return
        sites[level] += 1
        for index in range(level + 1, last):
            sites[index] = sites[index - 1] + 1
