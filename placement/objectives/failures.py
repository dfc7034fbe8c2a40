"""Tables of what happens when one or two nodes or links fail."""

import math
from collections.abc import Iterator

import numpy as np

from flowkeel.errors import InputError
from placement.base import distances
from placement.base.distances import Array
from placement.base.numbered import NumberedProblem
from placement.kernels.objectives import UNREACHABLE
from placement.kernels.parts import find_parts

MAX_CELLS = 200_000_000
MAX_ROUTED_SCENARIOS = 50_000
_BATCH = 4096


def _scenarios(problem: NumberedProblem, cells_each: int, objective: str, most: float = math.inf) -> Array:
    """Pairs of what fails, as `find_parts` takes them; -1 is nothing."""
    nodes, links = len(problem.names), len(problem.ends)
    first, end = (
        (nodes if problem.failures.failing == "links" else 0),
        nodes + (0 if problem.failures.failing == "nodes" else links),
    )
    items = np.arange(first, end)
    count = 1 + len(items) + (math.comb(len(items), 2) if problem.failures.max_failures == 2 else 0)
    if count > (limit := int(min(most, MAX_CELLS // cells_each))):
        raise InputError(
            f"{objective} would need {count:,} failure scenarios, "
            f"and the limit for this network is {limit:,}; "
            "use --max-failures 1, --failing nodes or links, or fewer allowed sites"
        )
    found = [np.array([[-1, -1]]), np.column_stack([items, np.full(len(items), -1)])]
    if problem.failures.max_failures == 2:
        found.append(items[np.column_stack(np.triu_indices(len(items), 1))])
    return np.concatenate(found)


def splits(problem: NumberedProblem, sites: Array) -> tuple[Array, Array]:
    """For each scenario that splits the network: each site's part and its size; and how many nodes work."""
    nodes = len(problem.names)
    scenarios = _scenarios(problem, nodes, "controller-less")

    def batches() -> Iterator[tuple[Array, Array]]:
        for start in range(0, len(scenarios), _BATCH):
            batch = scenarios[start : start + _BATCH]
            found = np.empty((len(batch), nodes, 2), np.int16)
            find_parts(problem.ends, batch, found)
            alive = (found[:, :, 0] >= 0).sum(axis=1)
            is_split = found[:, :, 1].max(axis=1) < alive
            yield found[is_split][:, sites], alive[is_split]

    parts, alive = zip(*batches(), strict=True)
    return np.ascontiguousarray(np.concatenate(parts)), np.concatenate(alive)


def ranks(problem: NumberedProblem, sites: Array) -> Array:
    """Each node's order of preference among the sites that it can reach, in every scenario."""
    nodes = len(problem.names)
    scenarios = _scenarios(problem, nodes * len(sites), "imbalance-failures", MAX_ROUTED_SCENARIOS)
    found = np.empty((len(scenarios), len(sites), nodes), np.int16)
    for failed, rank in zip(scenarios, found, strict=True):
        works = ~(
            np.isin(problem.ends, failed).any(axis=1) | np.isin(nodes + np.arange(len(problem.ends)), failed)
        )
        distance = distances.shortest(nodes, problem.ends[works], problem.lengths[works], sites)
        distance[np.isin(sites, failed)] = np.inf
        rank[:] = np.where(np.isinf(distance), UNREACHABLE, distances.preference(distance, sites))
    return found
