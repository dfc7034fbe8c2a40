"""Three ways to give each switch a controller and a control path, and the figures that compare them."""

from dataclasses import dataclass

import numpy as np

from placement.ahp.paths import PathBook
from placement.ahp.preferences import favourite
from placement.base import distances
from placement.base.distances import Array
from placement.base.numbered import NumberedProblem

MAX_EXPONENT = 1000

Choices = dict[int, tuple[int, int]]
"""For each switch that is no site: its site, and its path's index among the candidates."""


@dataclass(frozen=True)
class Routing:
    """Each switch's control path, and the figures by which routings are compared."""

    paths: dict[str, tuple[str, ...]]
    """From each switch to its site."""
    max_latency: float
    total_latency: float
    total_hops: int
    max_link_use: int
    link_load_indicator: float | None
    """Equation 9. None if a link has so many paths, over 1,000, that it is too large for a number."""


def _others(book: PathBook, sites: Array) -> list[int]:
    return sorted(set(range(len(book.delay))) - set(sites.tolist()))


def _link_use(book: PathBook, choices: Choices) -> Array:
    use = np.zeros(book.link_count)
    for switch, (site, index) in choices.items():
        use[book.between(switch, site).links[index]] += 1
    return use


def _load(use: Array) -> Array:
    return np.asarray(np.maximum(use - 1, 0) * 2.0 ** (np.minimum(use, MAX_EXPONENT) - 1))


def longest(book: PathBook, choices: Choices) -> float:
    """The delay of the slowest chosen path."""
    return max(
        (float(book.between(switch, site).delays[index]) for switch, (site, index) in choices.items()),
        default=0.0,
    )


def nearest(book: PathBook, sites: Array) -> Choices:
    """The baseline: each switch takes its nearest site, over a shortest path by delay."""
    owners = sites[distances.preference(book.delay[sites], sites).argmin(axis=0)]
    return {switch: (int(owners[switch]), 0) for switch in _others(book, sites)}


def by_ahp(book: PathBook, sites: Array, weights: Array) -> Choices:
    """Algorithm 7. Switches choose in the file's order, each seeing the link use of those before it."""
    use, choices, listed = np.zeros(book.link_count), {}, sites.tolist()
    for switch in _others(book, sites):
        options = [book.between(switch, site) for site in listed]
        mean_uses = [use[option.flat_links].sum() / len(option.paths) for option in options]
        slot = favourite(np.array([book.delay[switch, sites], book.hops[switch, sites], mean_uses]), weights)
        option = options[slot]
        index = favourite(np.array([option.delays, option.hops, option.uses(use)]), weights)
        use[option.links[index]] += 1
        choices[switch] = listed[slot], index
    return choices


def refine(book: PathBook, sites: Array, choices: Choices, stop: Array) -> Choices:
    """Ours: each switch in turn takes the path that lowers the indicator most, within the same
    worst latency.
    """
    choices, use, limit = dict(choices), _link_use(book, choices), longest(book, choices)
    busiest, changed = use.max(initial=0), True
    while changed and not stop[0]:
        changed = False
        for switch, present in choices.items():
            use[book.between(switch, present[0]).links[present[1]]] -= 1
            load, extra, count = (
                _load(use).sum(),
                np.where(use < busiest, _load(use + 1) - _load(use), np.inf),
                use.sum(),
            )
            scores: dict[tuple[int, int], float] = {}
            for site in sites[book.delay[switch, sites] <= limit].tolist():
                option = book.between(switch, site)
                found = np.where(
                    option.delays <= limit, (load + option.uses(extra)) / (count + option.hops), np.inf
                )
                # The indicator divides by the number of links used, so a longer path must also add less load.
                found[
                    option.uses(extra) > extra[book.between(switch, present[0]).links[present[1]]].sum()
                ] = np.inf
                scores |= {(site, index): score for index, score in enumerate(found.tolist())}
            best = min(scores, key=scores.__getitem__)
            if scores[best] < scores[present] * (1 - 1e-12):
                choices[switch], changed = best, True
            site, index = choices[switch]
            use[book.between(switch, site).links[index]] += 1
    return choices


def summarise(problem: NumberedProblem, book: PathBook, choices: Choices) -> Routing:
    """Spell the chosen paths out in names, and work out their figures in the user's units."""
    names, use = problem.names, _link_use(book, choices)
    paths: dict[str, tuple[str, ...]] = {name: (name,) for name in names}
    total = 0.0
    for switch, (site, index) in choices.items():
        option = book.between(switch, site)
        paths[names[switch]] = tuple(names[node] for node in option.paths[index])
        total += float(option.delays[index])
    busiest, hops = int(use.max(initial=0)), int(use.sum())
    indicator = float(_load(use).sum() / max(hops, 1)) if busiest <= MAX_EXPONENT else None
    return Routing(
        paths, longest(book, choices) / problem.scale, total / problem.scale, hops, busiest, indicator
    )
