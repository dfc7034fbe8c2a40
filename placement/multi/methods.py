"""The searches for a front with one k. Each returns raw values and candidate numbers."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from flowkeel.cores import cores
from placement.base.distances import Array
from placement.base.running import Clock
from placement.kernels import annealing, exhaustive, local, objectives, pruning
from placement.kernels.archive import EVALUATED, OVERFLOWED, SIZE, Archive, new_archive, offer_all
from placement.kernels.jit import new_rng
from placement.multi import pruned
from placement.objectives import batches
from placement.objectives.evaluator import Evaluator

THESIS_BUDGET = 90 * annealing.POPULATION * annealing.LEVELS

_HOPELESS_PER_CORE_S = 2e8
_PRUNING_GAIN = 5
"""At best, `pruned` is so many times as quick as `exhaustive`."""
_QUICK_TO_VISIT = 5_000_000
"""`auto` visits so many placements one by one, which gives their statistics too."""
_SMALL_NEIGHBOURHOOD = 2000
_FEW_ROWS = 3000


@dataclass
class Found:
    """The front that one search found, as raw values and candidate numbers by placement."""

    method: str
    values: Array
    sites: Array
    evaluated: int
    exact: bool = False
    moments: Array | None = None
    owners: Array | None = None
    """By placement and node, the serving candidate, where the method chose it."""


def nondominated(values: Array) -> Array:
    """The indices of the front's rows; of equal rows, the first."""
    if len(values) <= _FEW_ROWS:
        return batches.nondominated(values)
    archive = new_archive(values.shape[1], 1, len(values))
    offer_all(archive, np.ascontiguousarray(values), np.arange(len(values)).reshape(-1, 1))
    return np.sort(archive.sites[: archive.counts[SIZE], 0])


def _gather(method: str, archives: Sequence[Archive]) -> Found:
    values = np.concatenate([archive.values[: archive.counts[SIZE]] for archive in archives])
    sites = np.sort(np.concatenate([archive.sites[: archive.counts[SIZE]] for archive in archives]), axis=1)
    if len(archives) > 1:  # whichever thread found them, the first placement in the file's order is kept
        order = np.lexsort(sites.T[::-1])
        kept = order[nondominated(values[order])]
        values, sites = values[kept], sites[kept]
    return Found(method, values, sites, sum(int(archive.counts[EVALUATED]) for archive in archives))


class Search:
    """The methods for one k, of which `share` says how much of the clock's remaining time they get."""

    numpy_effort_left = 250_000_000
    """A process leaves its first small searches to numpy, until compiled code would have been quicker."""

    def __init__(
        self, evaluator: Evaluator, k: int, clock: Clock, share: float, seed: int, budget: int | None
    ) -> None:
        self._evaluator, self._model, self._k = evaluator, evaluator.model, k
        self._clock, self._share, self._seed, self._budget = clock, share, seed, budget
        self._count = len(evaluator.names)
        self._total = math.comb(len(evaluator.sites), k)

    def _start(self) -> tuple[objectives.Tables, objectives.Stack, Archive]:
        self._clock.prepare(offer_all, new_archive(1, 1, 1), np.zeros((1, 1)), np.zeros((1, 1), np.int64))
        return self._model, self._evaluator.new_stack(self._k), new_archive(self._count, self._k)

    def _exhaustive_in_numpy(self) -> Found:
        count, nodes = self._model.distance.shape
        sites = list(batches.every_placement(count, nodes, self._k))
        values = np.concatenate([batches.evaluate(self._model, batch) for batch in sites])
        kept = batches.nondominated(values)
        moments = np.array(
            [values.min(axis=0), values.max(axis=0), values.sum(axis=0), (values**2).sum(axis=0)]
        )
        return Found("exhaustive", values[kept], np.concatenate(sites)[kept], len(values), True, moments)

    def _run_all(
        self,
        method: str,
        work: Callable[[int], None],
        threads: int,
        done: Callable[[], float],
        must_fit: bool,
    ) -> None:
        """If it must fit the time, give up once its pace shows that it will not."""
        began, allowed_s = time.monotonic(), self._clock.left_s * self._share

        def will_not_fit() -> bool:
            spent_s = time.monotonic() - began
            return must_fit and spent_s > 0.1 * allowed_s and done() * allowed_s < spent_s

        jobs = [partial(work, thread) for thread in range(threads)]
        self._clock.run(method, *jobs, share=self._share, done=done, give_up=will_not_fit)

    def exhaustive(self, only_if_it_fits: bool = False) -> Found:
        """Evaluate every placement on all cores. It may be told to give up once it is clearly too slow."""
        effort = batches.effort(len(self._evaluator.sites), len(self._model.weight), self._k)
        if batches.has_formulas(self._model) and effort <= Search.numpy_effort_left:
            Search.numpy_effort_left -= effort
            return self._exhaustive_in_numpy()
        clock, depth = self._clock, min(self._k - 1, 2)
        prefixes, turn = (
            combinations(range(len(self._evaluator.sites) - self._k + depth), depth),
            threading.Lock(),
        )
        # A user's function holds the GIL, and need not be safe on threads.
        starts = [self._start() for _ in range(1 if self._model.callback else cores())]
        archives = [archive for _, _, archive in starts]
        moments = np.zeros((len(starts), 4, self._count))
        moments[:, exhaustive.LEAST], moments[:, exhaustive.MOST] = objectives.FAR, -objectives.FAR

        clock.prepare(exhaustive.complete, *starts[0], np.zeros(depth, np.int64), moments[0], clock.stop)

        def work(thread: int) -> None:
            own = moments[thread].copy()  # apart from the other threads' cache lines
            while not (clock.stop[0] and done()):  # however soon it is stopped, the front is not empty
                with turn:
                    prefix = next(prefixes, None)
                if prefix is None:
                    break
                exhaustive.complete(*starts[thread], np.array(prefix, np.int64), own, clock.stop)
            moments[thread] = own

        def done() -> float:
            return sum(int(archive.counts[EVALUATED]) for archive in archives) / self._total

        self._run_all("exhaustive", work, len(starts), done, only_if_it_fits)
        found = _gather("exhaustive", archives)
        found.exact = found.evaluated == self._total and not any(
            archive.counts[OVERFLOWED] for archive in archives
        )
        found.moments = np.array(
            [moments[:, 0].min(axis=0), moments[:, 1].max(axis=0), *moments[:, 2:].sum(axis=0)]
        )
        return found

    def pruned(self, only_if_it_fits: bool = False) -> Found:
        """The exact front by branch and bound, on all cores. Without bounds it is `exhaustive`."""
        model, k, clock = self._model, self._k, self._clock
        if not pruned.can_prune(model, k):
            return self.exhaustive(only_if_it_fits)
        order = pruned.order_of(model, k)
        starts = [
            (*self._start(), order, pruned.new_grid(model, k), pruned.new_branches(model, k))
            for _ in range(cores())
        ]
        clock.prepare(pruning.search_pair, *starts[0], 0, clock.stop)
        archives, efforts = [start[2] for start in starts], pruned.efforts(order, k)
        rows, turn = iter(np.flatnonzero(efforts).tolist()), threading.Lock()
        is_left = efforts > 0

        def work(thread: int) -> None:
            while True:
                with turn:
                    row = next(rows, None)
                if row is None or not pruning.search_pair(*starts[thread], row, clock.stop):
                    return
                is_left[row] = False

        self._run_all("pruned", work, len(starts), lambda: 1 - float(efforts[is_left].sum()), only_if_it_fits)
        if not any(archive.counts[SIZE] for archive in archives):  # it was stopped very soon
            sites = np.arange(k)[None]
            return Found("pruned", batches.evaluate(model, sites), sites, 1)
        found = _gather("pruned", archives)
        found.exact = not is_left.any() and not any(archive.counts[OVERFLOWED] for archive in archives)
        return found

    def auto(self) -> Found:
        """Start an exact search, and change to the heuristic once its pace shows that it will not fit."""
        prunes = self._total > _QUICK_TO_VISIT and pruned.can_prune(self._model, self._k)
        hopeless = _HOPELESS_PER_CORE_S * cores() * self._clock.left_s * self._share
        if self._total > hopeless * (_PRUNING_GAIN if prunes else 1) + 1e4:
            return self.local()
        found = (self.pruned if prunes else self.exhaustive)(only_if_it_fits=True)
        return found if found.exact or self._clock.interrupted or self._evaluator.error else self.local(found)

    def _run(
        self, method: str, archive: Archive, job: Callable[[], object], budget: int | None = None
    ) -> Found:
        done = (lambda: int(archive.counts[EVALUATED]) / budget) if budget else None
        self._clock.run(method, job, share=self._share, done=done)
        return _gather(method, [archive])

    def local(self, start: Found | None = None) -> Found:
        """Our heuristic, which goes on from the front `start` if one is given."""
        model, stack, archive = self._start()
        if start:
            offer_all(archive, start.values, start.sites)
            archive.counts[EVALUATED] = start.evaluated
        walker = local.Walker(np.zeros(self._k, np.int64), np.zeros(self._count), np.zeros(self._count))
        fill_up_to = 50_000 if self._k * len(model.distance) <= _SMALL_NEIGHBOURHOOD else 1000
        job = self._clock.prepare(
            local.search,
            model,
            stack,
            archive,
            walker,
            fill_up_to,
            self._budget or 2**62,
            new_rng(self._seed),
            self._clock.stop,
        )
        return self._run("local", archive, job, self._budget)

    def psa(self) -> Found:
        """Pareto simulated annealing, for as many evaluations as the budget allows."""
        model, stack, archive = self._start()
        size, budget = annealing.POPULATION, self._budget or THESIS_BUDGET
        crowd = annealing.Population(
            sites=np.zeros((size, self._k), np.int64),
            values=np.zeros((size, self._count)),
            weights=np.random.default_rng(self._seed).dirichlet(np.ones(self._count), size),
            least=np.full(self._count, objectives.FAR),
            most=np.full(self._count, -objectives.FAR),
            neighbour=np.zeros(self._k, np.int64),
        )
        rounds = max(1, budget // (size * annealing.LEVELS))
        job = self._clock.prepare(
            annealing.anneal, model, stack, archive, crowd, rounds, new_rng(self._seed), self._clock.stop
        )
        return self._run("psa", archive, job, budget)

    def random(self) -> Found:
        """The baseline: as many random placements as the budget allows."""
        model, stack, archive = self._start()
        budget, sites = self._budget or THESIS_BUDGET, np.zeros(self._k, np.int64)
        job = self._clock.prepare(
            annealing.guess, model, stack, archive, sites, budget, new_rng(self._seed), self._clock.stop
        )
        return self._run("random", archive, job, budget)

    def pckm(self) -> Found:
        """Latency and imbalance are those of its own assignment; the failure objectives reassign to
        the nearest.
        """
        from placement.multi import medoids  # here, because scipy.optimize is slow to load

        model, runs = self._model, self._budget or medoids.THESIS_RUNS
        rows: list[tuple[Array, Array, Array]] = []

        def work() -> None:
            for centres, slots in medoids.solutions(
                model.distance * model.weight, self._evaluator.sites, self._k, runs, self._seed
            ):
                distance = model.distance[centres[slots], np.arange(len(slots))]
                imbalance = np.ptp(np.bincount(slots, model.weight))
                values = self._evaluator.evaluate(centres)
                own = {
                    objectives.AVG: distance @ model.weight,
                    objectives.MAX: distance.max(),
                    objectives.IMBALANCE: imbalance,
                }
                if model.setup.size:
                    own[objectives.SETUP] = model.setup[centres[slots], np.arange(len(slots))] @ model.weight
                values = np.array(
                    [own.get(code, value) for code, value in zip(model.codes, values, strict=True)]
                )
                rows.append((values, np.sort(centres), centres[slots].astype(np.int16)))
                if self._clock.stop[0]:
                    return

        if not batches.has_formulas(model):
            stack = self._evaluator.new_stack(self._k)
            self._clock.prepare(objectives.evaluate, model, stack, np.zeros(1, np.int64))
        self._clock.run("pckm", work, share=self._share, done=lambda: len(rows) / runs)
        values, sites, owners = map(np.array, zip(*rows, strict=True))
        kept = nondominated(values)
        return Found("pckm", values[kept], sites[kept], len(rows), owners=owners[kept])
