"""The load offered to the busiest link in each second, beside the least that any routing would give."""

import math
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from testbed.analysis.events import Leg
from testbed.analysis.metrics import Floats
from testbed.setup.experiment import Experiment
from testbed.setup.flows import PlannedFlow
from testbed.setup.matrix import MAX_PEAK_VARIABLES, MAX_PEAK_WORK
from testbed.setup.peak import LeastPeak

MAX_VARIABLES_WITHOUT_MATRIX = 5000
MAX_PROGRAMS_WITHOUT_MATRIX = 60


class Offer(NamedTuple):
    """The bits that a flow offers in each second from `first` on."""

    flow: PlannedFlow
    first: int
    bits: Floats
    legs: Sequence[Leg]


def _least(experiment: Experiment, pairs: list[tuple[str, str]], by_pair: Floats) -> Floats:
    """Seconds share one program, for their mean demand, where one for each would take too long.

    They always do within one matrix, so that the noise of single packets is not taken for demand.
    """
    seconds, least = by_pair.shape[1], LeastPeak(experiment.layout, experiment.limits_bps, pairs)
    has_matrix, scenario = experiment.scenario.matrix is not None, experiment.scenario
    found = np.full(seconds, math.nan)
    if least.variables > (MAX_PEAK_VARIABLES if has_matrix else MAX_VARIABLES_WITHOUT_MATRIX):
        return found
    second = np.arange(seconds)
    if has_matrix and not (scenario.flows or scenario.workload):
        group = np.searchsorted(experiment.steps_s, second + 0.5) - 1
        group //= math.ceil(len(experiment.steps_s) * max(least.variables, 1) / MAX_PEAK_WORK)
    else:
        programs = min(MAX_PROGRAMS_WITHOUT_MATRIX, MAX_PEAK_WORK // max(least.variables, 1))
        group = second // (1 if len(pairs) == 1 else math.ceil(seconds / programs))
    counted = range(experiment.warm_up_s, seconds)
    for (_, down), together in groupby(
        counted, lambda at: (group[at], experiment.down_throughout(at, at + 1))
    ):
        members = list(together)
        demands = by_pair[:, members].mean(axis=1)
        found[members] = least.of(demands, down)
    return np.where(np.isfinite(found), found, math.nan)


def peaks(experiment: Experiment, offers: Iterable[Offer], seconds: int) -> tuple[Floats, Floats]:
    """The utilisation of the busiest limited link, and the best routing's, in each second with traffic.

    A flow's whole offer counts on each link of the path that it has in the middle of that second.
    """
    uplinks, rows = experiment.layout.uplinks, {link: row for row, link in enumerate(experiment.limits_bps)}
    if not rows:
        return np.full(seconds, math.nan), np.full(seconds, math.nan)
    pairs = {pair: row for row, pair in enumerate(dict.fromkeys((f.src, f.dst) for f in experiment.flows))}
    on_links, by_pair = np.zeros((len(rows), seconds)), np.zeros((len(pairs), seconds))
    for flow, first, bits, legs in offers:
        end = first + len(bits)
        by_pair[pairs[flow.src, flow.dst], first:end] += bits
        legs = legs or [Leg(0.0, ())]
        cuts = [first, *(min(max(round(leg.since_s), first), end) for leg in legs[1:]), end]
        for leg, begin, stop in zip(legs, cuts, cuts[1:], strict=False):
            path = uplinks[flow.src], *leg.trunks, uplinks[flow.dst].reverse()
            on_links[[rows[link] for link in path if link in rows], begin:stop] += bits[
                begin - first : stop - first
            ]
    busiest = (on_links / np.array(list(experiment.limits_bps.values()))[:, None]).max(axis=0)
    idle = np.where(by_pair.any(axis=0), 0.0, math.nan)
    return busiest + idle, _least(experiment, list(pairs), by_pair) + idle
