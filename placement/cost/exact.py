"""Bounds and proofs: one program for each mix of controller types, the lowest bound first.

With the number of controllers m fixed, each has m - 1 mesh links. That makes the port limit linear in the
controller's own type, and gives the mesh a strong relaxation, which the model as printed lacks. Where the
ways to place a mix can be listed, a quick bound rules most out, and only the switches are left to assign.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from placement.base.distances import Array
from placement.base.running import Clock
from placement.base.solver import Program, add_pairs
from placement.cost import mixes
from placement.cost.anchors import AnchorBound
from placement.cost.ils import market_of
from placement.cost.instance import Design, Instance
from placement.kernels.plans import Market
from placement.kernels.screening import assign_exactly, screen

MAX_LINKS = 60_000
"""With more possible links than this, HiGHS is not tried."""
FEW_SITES = 25
"""With more, the bound of `anchors` comes first."""
MAX_SCREENING_WORK, MAX_ORDERS, MAX_LEAVES = 5 * 10**9, 20_000, 3000
MAX_NODES = 10**7
_SCREENING_STEP = 0.01
_MAX_STEPS = 12
_TOLERANCE = 1e-7


@dataclass(eq=False)
class _Branch:
    """Plans with `count` controllers; perhaps only of one mix; perhaps only with these types at the sites."""

    bound: float
    count: int
    mix: tuple[int, ...] | None
    kinds: Array | None = None
    steps: int = 0
    price: float = 0.0
    """The least that its controllers cost."""
    overflowed: bool = False

    def holds(self, design: Design) -> bool:
        if self.kinds is not None:
            return np.array_equal(self.kinds, design.kinds)
        used = design.kinds[design.kinds >= 0]
        return len(used) == self.count and (
            self.mix is None or tuple(np.bincount(used, minlength=len(self.mix))) == self.mix
        )


class _AssignArguments(NamedTuple):
    """What `assign_exactly` takes."""

    market: Market
    link: Array
    kinds: Array
    budget: float
    rest: Array
    work: Array
    owners: Array
    nodes: int


class _ScreenArguments(NamedTuple):
    """What `screen` takes."""

    market: Market
    orders: Array
    budget: float
    sites: Array
    link: Array
    work: Array
    kept: Array
    stop: Array


def _orders(mix: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    if not any(mix):
        yield ()
    for kind, count in enumerate(mix):
        if count:
            yield from ((kind, *rest) for rest in _orders((*mix[:kind], count - 1, *mix[kind + 1 :])))


class CostProver:
    """Raises the bound on any plan's cost, and keeps in `best` any cheaper plan that it meets."""

    def __init__(self, instance: Instance, best: Design | None, clock: Clock) -> None:
        self.best, self._instance, self._clock = best, instance, clock
        self._branches: list[_Branch] = []
        self._listed: set[bytes] = set()
        self._largest_first = np.argsort(-instance.demand, kind="stable")
        self._market = market_of(instance)
        nearest_mesh = np.sort(instance.mesh_cost, axis=1).cumsum(axis=1)
        for count in instance.counts if np.isfinite(instance.link_cost).any(axis=1).all() else ():
            links = (
                instance.link_cost.min(axis=1).sum() + np.sort(nearest_mesh[:, count - 1])[:count].sum() / 2
            )
            found, complete = mixes.listed(instance, count, self._cutoff - links)
            if complete:
                self._branches += [_Branch(links + price, count, mix, price=price) for price, mix in found]
            else:  # a single program leaves the mix to HiGHS
                price = count * instance.price.min()
                self._branches.append(_Branch(links + price, count, None, price=price))

    @property
    def _cutoff(self) -> float:
        return self.best.cost * (1 - _TOLERANCE) if self.best else math.inf

    def _open(self) -> list[_Branch]:
        return sorted(
            (branch for branch in self._branches if branch.bound < self._cutoff),
            key=lambda branch: branch.bound,
        )

    @property
    def bound(self) -> float:
        """Infinite if there is provably no plan."""
        return next(
            (float(branch.bound) for branch in self._open()), self.best.cost if self.best else math.inf
        )

    def _program(self, branch: _Branch, sites: Array) -> tuple[Program, Array, Array, Array | None]:
        instance, count = self._instance, branch.count
        link, (most_switches, most_packets) = instance.link_cost[:, sites], instance.usable(count)
        program, site, switch = Program(), np.arange(len(sites)), np.arange(len(link))
        stock = np.where(most_switches > 0, instance.stock, 0) if branch.mix is None else np.array(branch.mix)
        kind = np.arange(len(stock))[:, None]
        may_hold = stock[:, None] > 0 if branch.kinds is None else kind == branch.kinds[sites]
        kinds = program.variables(np.repeat(instance.price[:, None], len(sites), axis=1), upper=may_hold)
        is_open = program.variables(np.zeros(len(sites)))
        serves = program.variables(np.nan_to_num(link, posinf=0), upper=np.isfinite(link))
        pairs = add_pairs(program, is_open, instance.mesh_cost[np.ix_(sites, sites)], count)
        program.constraints(
            len(stock), (kind, kinds, 1), lower=0 if branch.mix is None else stock, upper=stock
        )
        program.constraints(len(sites), (site, kinds, 1), (site, is_open, -1), lower=0, upper=0)
        program.constraints(len(link), (switch[:, None], serves, 1), lower=1, upper=1)
        each = np.arange(serves.size).reshape(serves.shape)
        program.constraints(serves.size, (each, serves, 1), (each, is_open, -1), upper=0)
        for size, most in ((instance.demand[:, None], most_packets), (1, most_switches)):
            program.constraints(len(sites), (site, serves, size), (site, kinds, -most[:, None]), upper=0)

        start = None
        if self.best is not None and branch.holds(self.best):
            chosen = self.best.kinds[sites]
            used, start = chosen >= 0, np.zeros(program.size)
            start[kinds[chosen[used], site[used]]] = start[is_open[used]] = 1
            start[serves[switch, np.searchsorted(sites, self.best.owners)]] = 1
            start[pairs] = np.outer(used, used)[np.triu_indices(len(sites), 1)]
        return program, kinds, serves, start

    def _solve(self, branch: _Branch, seconds: float, gap: float | None) -> None:
        """Search until the branch is within `gap` of the best plan; with None, solve its relaxation."""
        everywhere = np.arange(len(self._instance.sites))
        sites = everywhere if branch.kinds is None else everywhere[branch.kinds >= 0]
        program, kinds, serves, start = self._program(branch, sites)
        if gap is None:
            branch.bound = max(branch.bound, program.solve(seconds, self._clock.stop, relaxed=True).bound)
            return
        cutoff = math.inf if start is not None else self._cutoff * (1 - gap)
        outcome = program.solve(
            seconds, self._clock.stop, start, objective_bound=cutoff, mip_rel_gap=max(gap, _TOLERANCE / 2)
        )
        if outcome.x is not None:
            site_kinds, chosen = np.full(len(everywhere), -1), outcome.x[kinds]
            site_kinds[sites] = np.where(chosen.max(axis=0) > 0.5, chosen.argmax(axis=0), -1)
            self._offer(site_kinds, sites[outcome.x[serves].argmax(axis=1)])
        branch.bound = max(branch.bound, min(outcome.bound, cutoff))

    def _offer(self, kinds: Array, owners: Array) -> None:
        found = self._instance.design(kinds, owners)
        if found and (self.best is None or found.cost < self.best.cost):
            self.best = found

    def _assign_arguments(self, sites: Array, kinds: Array, budget: float) -> _AssignArguments:
        demand = self._instance.demand[self._largest_first]
        link = np.ascontiguousarray(self._market.link[self._largest_first][:, sites])
        rest = np.append(demand[::-1].cumsum()[::-1], 0)
        work = np.zeros((4, len(sites))), np.zeros((2, len(demand)), np.int64)
        return _AssignArguments(
            self._market._replace(demand=demand), link, kinds, budget, rest, *work, MAX_NODES
        )

    def _assign(self, branch: _Branch) -> None:
        """With sites and types fixed, a plain search settles a small, tight packing far sooner than HiGHS."""
        assert branch.kinds is not None
        instance, sites, cutoff = self._instance, np.flatnonzero(branch.kinds >= 0), self._cutoff
        fixed = instance.price[branch.kinds[sites]].sum() + instance.mesh_cost[np.ix_(sites, sites)].sum() / 2
        arguments = self._assign_arguments(sites, branch.kinds[sites], budget := float(cutoff - fixed))
        finished, cost = assign_exactly(*arguments)
        if cost < budget:
            _, best_slots = arguments.owners
            self._offer(branch.kinds, sites[best_slots][np.argsort(self._largest_first)])
        if finished:
            branch.bound = max(branch.bound, fixed + cost if cost < budget else cutoff)

    def _cannot_pack(self, mix: tuple[int, ...]) -> bool:
        """Whether these controllers could not share the switches out, wherever they stood."""
        kinds = np.repeat(np.arange(len(mix)), mix)
        arguments = self._assign_arguments(np.zeros(len(kinds), np.int64), kinds, 1.0)
        arguments.link[:] = 0
        return assign_exactly(*arguments) == (True, 1.0)

    def _screen_arguments(self, orders: Array, budget: float) -> _ScreenArguments:
        count = orders.shape[1]
        work = (
            np.zeros(count, np.int64),
            np.zeros((len(self._instance.switches), count)),
            np.zeros((4, count)),
        )
        return _ScreenArguments(
            self._market, orders, budget, *work, np.zeros((MAX_LEAVES, 2 + count)), self._clock.stop
        )

    def _can_list(self, branch: _Branch) -> bool:
        switches, sites = self._instance.link_cost.shape
        if branch.mix is None or branch.kinds is not None or self.best is None or branch.overflowed:
            return False
        orders = math.factorial(branch.count) // math.prod(map(math.factorial, branch.mix))
        return (
            orders <= MAX_ORDERS and orders * math.comb(sites, branch.count) * switches <= MAX_SCREENING_WORK
        )

    def _screen(self, branch: _Branch) -> None:
        """Raise a mix's bound by a step.

        The placements of it that may cost less become branches of their own.
        """
        assert branch.mix
        orders, price = np.array(list(_orders(branch.mix))), float(self._instance.price @ branch.mix)
        target = min(self._cutoff, branch.bound + _SCREENING_STEP * self._cutoff)
        arguments = self._screen_arguments(orders, float(target - price))
        found, least = screen(*arguments)
        if found > MAX_LEAVES:
            branch.bound, branch.overflowed = max(branch.bound, price + least), True
            return
        for bound, order, *chosen in arguments.kept[:found].tolist():
            kinds = np.full(len(self._instance.sites), -1)
            kinds[np.array(chosen, dtype=int)] = orders[int(order)]
            if kinds.tobytes() not in self._listed:
                self._listed.add(kinds.tobytes())
                self._branches.append(
                    _Branch(max(branch.bound, price + bound), branch.count, branch.mix, kinds)
                )
        branch.bound = target

    def _anchor_bound(self, count: int) -> AnchorBound:
        assert self.best
        links = self.best.cost - self._instance.price[self.best.kinds[self.best.kinds >= 0]].sum()
        return AnchorBound(self._instance, self._market.link, count, links, self._clock)

    def _bound_links(self, until_left_s: float) -> None:
        """Work on the number of controllers that has the lowest bound, until that no longer rises."""
        bounds: dict[int, AnchorBound] = {}
        while not self._clock.stop[0] and self._clock.left_s > until_left_s and (waiting := self._open()):
            count = waiting[0].count
            if count not in bounds:
                bounds[count] = self._anchor_bound(count)
                if fewer := [each for each in bounds if each < count]:
                    bounds[count].start_from(bounds[max(fewer)])
            elif bounds[count].is_settled:
                return
            else:
                bounds[count].improve()
            for branch in waiting:
                if branch.count == count:
                    branch.bound = max(branch.bound, branch.price + bounds[count].bound * (1 - 1e-9))

    @property
    def _uses_anchors(self) -> bool:
        return self.best is not None and len(self._instance.sites) > FEW_SITES

    def prepare(self) -> None:
        """Compile the kernels, while the clock stands still."""
        one = np.zeros(1, np.int64)
        if self._uses_anchors:
            self._anchor_bound(1).prepare(self._clock)
        self._clock.prepare(screen, *self._screen_arguments(np.zeros((1, 1), np.int64), 0.0))
        self._clock.prepare(assign_exactly, *self._assign_arguments(one, one, 0.0))

    def solve(self) -> None:
        """Narrow the gap in stages, so that no one branch takes all the time."""
        is_large = self._instance.link_cost.size > MAX_LINKS
        if self._uses_anchors:
            self._bound_links(0.0 if is_large else min(self._clock.left_s / 5, 1e6))
        if is_large:
            return
        for gap in (0.025, 0.01, 0.0):
            while not self._clock.stop[0] and self._clock.left_s > 0:
                # A bound that a cutoff set equals it but for rounding.
                waiting = [
                    each for each in self._open() if each.bound < self._cutoff * (1 - gap * (1 + 1e-3))
                ]
                if not waiting:
                    break
                branch = min(waiting, key=lambda each: max(each.steps, 1))  # a hard one waits for the others
                if branch.steps and self._can_list(branch):
                    self._screen(branch)
                    continue
                branch.steps += 1
                if branch.steps == 1 and branch.kinds is not None:
                    self._assign(branch)
                elif branch.steps == 1 and branch.mix and self._cannot_pack(branch.mix):
                    branch.bound = math.inf
                elif branch.steps == 1:
                    self._solve(branch, self._clock.left_s, None)
                elif branch.steps < _MAX_STEPS:
                    self._solve(branch, self._clock.left_s / min(len(waiting), 3), gap)
                else:  # HiGHS can add nothing
                    return
