"""The Pareto front of all that has been offered so far."""

from typing import NamedTuple

import numpy as np

from placement.kernels.jit import Array, copy, inner, kernel
from placement.kernels.objectives import Stack, Tables, measure

MAX_FRONT = 200_000
SIZE, INSERTED, OVERFLOWED, EVALUATED = range(4)
_RECENT = 64


class Archive(NamedTuple):
    """The placements that nothing offered so far dominates. Its first counts[SIZE] rows are in use."""

    values: Array
    sites: Array
    explored: Array
    recent: Array
    """Members that have lately turned an offer down. They are asked first, and seldom is another needed."""
    counts: Array


def new_archive(objectives: int, k: int, room: int = MAX_FRONT) -> Archive:
    """Memory is taken only as it is written."""
    recent = np.full((_RECENT, objectives), np.finfo(float).max)
    return Archive(
        np.empty((room, objectives)),
        np.empty((room, k), np.int64),
        np.empty(room, bool),
        recent,
        np.zeros(4, np.int64),
    )


@inner
def covers(a: Array, b: Array) -> bool:
    """Whether `a` is at least as good as `b` in every objective."""
    worse = False
    for column in range(len(a)):
        worse |= a[column] > b[column]
    return not worse


@inner
def offer(archive: Archive, values: Array, sites: Array) -> bool:
    """Of placements with equal values, the first stays. Returns whether this one lost in that way."""
    recent, size = archive.recent, archive.counts[SIZE]
    for index in range(_RECENT):
        if covers(recent[index], values):
            is_equal = covers(values, recent[index])
            for column in range(len(values) if index else 0):
                ahead = index // 4
                recent[index, column], recent[ahead, column] = recent[ahead, column], recent[index, column]
            return is_equal
    for index in range(size - 1, -1, -1):
        if covers(archive.values[index], values):
            for slot in range(_RECENT - 1, 0, -1):
                copy(recent[slot - 1], recent[slot])
            copy(archive.values[index], recent[0])
            return covers(values, recent[0])
    for index in range(size - 1, -1, -1):
        if covers(values, archive.values[index]):
            size -= 1
            copy(archive.values[size], archive.values[index])
            copy(archive.sites[size], archive.sites[index])
            archive.explored[index] = archive.explored[size]
    if size == len(archive.values):
        archive.counts[OVERFLOWED] = 1
        return False
    copy(values, archive.values[size])
    copy(sites, archive.sites[size])
    archive.explored[size] = False
    archive.counts[SIZE] = size + 1
    archive.counts[INSERTED] += 1
    return False


@inner
def visit(model: Tables, stack: Stack, archive: Archive, sites: Array) -> None:
    """Evaluate a placement, and offer it to the archive."""
    measure(model, stack, sites)
    offer(archive, stack.values[sites[-1]], sites)
    archive.counts[EVALUATED] += 1


@kernel
def offer_all(archive: Archive, values: Array, sites: Array) -> None:
    """Offer placements whose values are known already."""
    for index in range(len(values)):
        offer(archive, values[index], sites[index])
