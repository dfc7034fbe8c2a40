"""Branch and bound for the exact front of the five objectives that need no failures.

A placement is filed under its two sites that are farthest apart, and these pairs are taken in rising order.
So `max-controller-latency` is known from the start, and no placement met before is worse in it. The other
sites are added one at a time. A branch ends when a placement met before beats its bounds in all the rest.
"""

from typing import NamedTuple

import numpy as np

from placement.kernels.archive import EVALUATED, INSERTED, SIZE, Archive, covers, offer
from placement.kernels.grid import Grid, is_beaten, record
from placement.kernels.jit import Array, copy, count_bits, inlined, inner, kernel
from placement.kernels.objectives import FAR, Stack, Tables, push

NODE_BITS = 13
_NODE = 2**NODE_BITS - 1


class Order(NamedTuple):
    """What the search works out beforehand."""

    pairs: Array
    """Every two sites, the closest first."""
    row_of: Array
    """By two sites: their row in `pairs`."""
    closest: Array
    """By site and n: half the sum of its distances to the n nearest other sites."""
    keys: Array
    """By site and node: the rank of their distance, and below it the node. So a maximum names its node."""
    total_weight: float


class Branches(NamedTuple):
    """By level: the sites that may be added next, and what is known of each."""

    sites: Array
    gain: Array
    """How much less the total latency would be."""
    mesh: Array
    """The sum of the distances to the sites already chosen."""
    is_open: Array
    length: Array
    cursor: Array
    keys: Array
    """By level and node: the key of its nearest site. The last row is for working in."""
    farthest: Array
    work: Array
    in_order: Array


@inlined
def _total(model: Tables, near: Array, site: int) -> float:
    total = 0.0
    for node in range(len(near)):
        total += min(near[node], model.distance[site, node]) * model.weight[node]
    return total


@inlined
def _farthest(order: Order, keys: Array, a: int, b: int) -> int:
    largest = np.uint32(0)
    for node in range(len(keys)):
        largest = max(largest, min(keys[node], order.keys[a, node], order.keys[b, node]))
    return int(largest)


@inlined
def _loads(model: Tables, stack: Stack, level: int, a: int, b: int) -> tuple[float, float]:
    """The least and the greatest load of a site, with a and b added. These may be one site."""
    if len(model.captures):
        high, low, for_a, moved = 0, len(model.weight), ~model.captures[a, b], np.uint64(0)
        for index in range(level):
            region, site = stack.region[level, index], stack.sites[index]
            lost = region & (model.captures[site, a] | model.captures[site, b])
            kept = count_bits(region & ~lost)
            high, low, moved = max(high, kept), min(low, kept), moved | lost
        load_a = count_bits(moved & for_a)
        load_b = load_a if a == b else count_bits(moved & ~for_a)
        return float(min(low, load_a, load_b)), float(max(high, load_a, load_b))
    load, most, least = stack.scratch, 0.0, FAR
    for index in range(level + 2):
        load[index] = stack.load[level, index]
    for node in range(len(model.weight)):
        if min(model.rank[a, node], model.rank[b, node]) < stack.rank[level, node]:
            load[stack.owner[level, node]] -= model.weight[node]
            load[level + (model.rank[b, node] < model.rank[a, node])] += model.weight[node]
    for index in range(level + 1 + (a != b)):
        most, least = max(most, load[index]), min(least, load[index])
    return least, most


@inlined
def _fullest(model: Tables, stack: Stack, level: int) -> tuple[int, float]:
    """The place of the site with the greatest load, and that load."""
    fullest, most = 0, 0.0
    for index in range(level):
        load = count_bits(stack.region[level, index]) if len(model.captures) else stack.load[level, index]
        if load > most:
            fullest, most = index, load
    return fullest, most


@inlined
def _effect(
    model: Tables, stack: Stack, order: Order, level: int, site: int, fullest: int
) -> tuple[float, float, float]:
    """With `site` added: the least imbalance, the most that the least load can be, and what `fullest` loses.

    Further sites only lower the least load, and the others must share what that leaves.
    """
    k = len(stack.sites)
    least = min(_loads(model, stack, level, site, site)[0], np.floor(order.total_weight / k))
    if len(model.captures):
        taken = float(count_bits(stack.region[level, fullest] & model.captures[stack.sites[fullest], site]))
    else:
        taken = stack.load[level, fullest] - stack.scratch[fullest]
    return float(np.ceil((order.total_weight - least) / (k - 1)) - least), least, taken


@inner
def _keep(archive: Archive, values: Array, sites: Array, in_order: Array) -> bool:
    """Offer a placement, and say if it is new. Of equal ones, the first in the file's order stays."""
    for site in sites:
        earlier = 0
        for other in sites:
            earlier += other < site
        in_order[earlier] = site
    inserted, archive.counts[EVALUATED] = archive.counts[INSERTED], archive.counts[EVALUATED] + 1
    for member in range(archive.counts[SIZE] * offer(archive, values, in_order)):
        if covers(values, archive.values[member]):
            index = 0
            while archive.sites[member, index] == in_order[index]:
                index += 1
            if in_order[index] < archive.sites[member, index]:
                copy(in_order, archive.sites[member])
            break
    return bool(archive.counts[INSERTED] > inserted)


@inner
def _finish(
    model: Tables, stack: Stack, archive: Archive, order: Order, grid: Grid, branches: Branches, row: int
) -> None:
    """Try each choice of the last two sites, the cheapest tests first."""
    level = len(stack.sites) - 2
    near, keys, sites = stack.near[level], branches.keys[level], branches.sites[level]
    gain, meshes = branches.gain[level], branches.mesh[level]
    before, floor, farthest = _total(model, near, stack.sites[0]), branches.work[0], branches.farthest
    lowest, taken, (fullest, full) = branches.work[1], branches.work[2], _fullest(model, stack, level)
    for i in range(branches.length[level]):
        a = sites[i]
        gain[i], farthest[i] = before - _total(model, near, a), _farthest(order, keys, a, a)
        floor[i], lowest[i], taken[i] = _effect(model, stack, order, level, a, fullest)
        own_total, own_mesh = before - gain[i], stack.pairs[level, 0] + meshes[i]
        for j in range(i):
            b = sites[j]
            total, mesh = own_total - gain[j], own_mesh + meshes[j] + model.between[a, b]
            worst = max(  # the node that each leaves farthest away, unless the other helps it
                min(farthest[i], order.keys[b, farthest[i] & _NODE]),
                min(farthest[j], order.keys[a, farthest[j] & _NODE]),
            )
            imbalance = max(floor[i], floor[j], full - taken[i] - taken[j] - min(lowest[i], lowest[j]))
            if is_beaten(grid, total, worst >> NODE_BITS, mesh, imbalance):
                continue
            least, most = _loads(model, stack, level, a, b) if grid.per_imbalance else (0.0, 0.0)
            if is_beaten(grid, total, worst >> NODE_BITS, mesh, most - least) or order.row_of[a, b] > row:
                continue
            total, key = 0.0, _farthest(order, keys, a, b)
            for node in range(len(near)):
                total += (
                    min(near[node], model.distance[a, node], model.distance[b, node]) * model.weight[node]
                )
            if not is_beaten(grid, total, key >> NODE_BITS, mesh, most - least):
                node, stack.sites[level], stack.sites[level + 1] = key & _NODE, a, b
                longest = min(near[node], model.distance[a, node], model.distance[b, node])
                values = total, longest, mesh, stack.pairs[level, 1], most - least
                for column in range(len(model.codes)):
                    stack.values[0, column] = values[model.codes[column]]
                if _keep(archive, stack.values[0], stack.sites, branches.in_order):
                    record(grid, total, key >> NODE_BITS, mesh, most - least)


@inner
def _bound(model: Tables, stack: Stack, order: Order, grid: Grid, branches: Branches, level: int) -> None:
    """Close the hopeless branches. A branch adds one site, and takes the others from those after it.

    The sites that gain most go first, so that the later branches lack them.
    """
    near, left, count = stack.near[level], len(stack.sites) - level, branches.length[level]
    sites, gain, meshes = branches.sites[level], branches.gain[level], branches.mesh[level]
    before, reach, smallest = _total(model, near, stack.sites[0]), branches.keys[-1], branches.work[0]
    (fullest, full), most_taken = _fullest(model, stack, level), 0.0
    for index in range(count):
        site, own_mesh = sites[index], meshes[index]
        own_gain = before - _total(model, near, site)
        while index and gain[index - 1] < own_gain:
            sites[index], gain[index], meshes[index] = sites[index - 1], gain[index - 1], meshes[index - 1]
            index -= 1
        sites[index], gain[index], meshes[index] = site, own_gain, own_mesh
    copy(branches.keys[level], reach)
    for slot in range(left):
        smallest[slot] = FAR
    for index in range(count - 1, -1, -1):
        site, is_open, worst = sites[index], False, np.uint32(0)
        for node in range(len(reach)):
            reach[node] = own = min(reach[node], order.keys[site, node])
            worst = max(worst, own)
        own_mesh = meshes[index] + order.closest[site, left - 1]
        floor, lowest, taken = _effect(model, stack, order, level, site, fullest)
        if index + left <= count:
            total, mesh = before, stack.pairs[level, 0] + own_mesh
            for slot in range(left):
                total -= gain[index + slot]  # sites gain no more together than one by one
            for slot in range(left - 1):
                mesh += smallest[slot]
            imbalance = max(floor, full - taken - (left - 1) * most_taken - lowest)
            is_open = not is_beaten(grid, total, int(worst) >> NODE_BITS, mesh, imbalance)
        branches.is_open[level, index], most_taken = is_open, max(most_taken, taken)
        for slot in range(left - 1):
            smallest[slot], own_mesh = min(smallest[slot], own_mesh), max(smallest[slot], own_mesh)


@inlined
def _descend(model: Tables, stack: Stack, order: Order, branches: Branches, level: int, row: int) -> None:
    """Add the site under the cursor, and hand down those after it that the pair in `row` allows."""
    at, count = branches.cursor[level], 0
    site = stack.sites[level] = branches.sites[level, at]
    push(model, stack, level)
    for node in range(order.keys.shape[1]):
        branches.keys[level + 1, node] = min(branches.keys[level, node], order.keys[site, node])
    for index in range(at + 1, branches.length[level]):
        other = branches.sites[level + 1, count] = branches.sites[level, index]
        branches.mesh[level + 1, count] = branches.mesh[level, index] + model.between[site, other]
        count += order.row_of[site, other] < row
    branches.length[level + 1], branches.cursor[level + 1] = count, -1


@kernel
def search_pair(
    model: Tables,
    stack: Stack,
    archive: Archive,
    order: Order,
    grid: Grid,
    branches: Branches,
    row: int,
    stop: Array,
) -> bool:
    """Search the placements, of four sites or more, that are filed under a row of `order.pairs`.

    Returns False if it was stopped.
    """
    k, first, count = len(stack.sites), order.pairs[row, 0], 1
    stack.sites[0], branches.sites[1, 0] = first, order.pairs[row, 1]
    push(model, stack, 0)
    copy(order.keys[first], branches.keys[1])
    for site in range(len(model.between)):
        branches.sites[1, count], branches.mesh[1, count] = site, model.between[first, site]
        count += order.row_of[first, site] < row
    level, branches.length[1], branches.cursor[1] = 1, count, -1
    while level:
        at = branches.cursor[level] = branches.cursor[level] + 1
        if at >= (branches.length[level] if level > 1 else 1):
            level -= 1
        elif level == 1 or branches.is_open[level, at]:
            if stop[0]:
                return False
            _descend(model, stack, order, branches, level, row)
            if level + 3 == k:
                _finish(model, stack, archive, order, grid, branches, row)
            elif branches.length[level + 1] >= k - level - 1:
                level += 1
                _bound(model, stack, order, grid, branches, level)
    return True
