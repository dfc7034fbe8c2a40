"""Moradi's iterated local search: perturbations, locks, and the rules that update the current plan."""

import math

from placement.kernels import plans
from placement.kernels.jit import Array, below, copy, inner, kernel, uniform
from placement.kernels.plans import CLOSED, Draft, Market, assign, has_room, in_stock, survey

GLOBAL_AFTER = 300
"""Rounds without a better current plan before a global perturbation."""
TRIAL_ROUNDS = 40
PATIENCE = 1000
"""Global perturbations without a better best plan before the search ends."""
INFEASIBLE = 1e30


@inner
def _restore(market: Market, plan: Draft, saved: Array) -> None:
    """A saved plan is each switch's site, and then each site's type."""
    copy(saved[: len(plan.owner)], plan.owner)
    copy(saved[len(plan.owner) :], plan.kind)
    for site in range(len(plan.kind)):
        plan.load[site], plan.members[site], plan.locked[site] = 0.0, 0.0, False
    for switch in range(len(plan.owner)):
        plan.load[plan.owner[switch]] += market.demand[switch]
        plan.members[plan.owner[switch]] += 1
    survey(plan)


@inner
def _save(plan: Draft, saved: Array) -> None:
    copy(plan.owner, saved[: len(plan.owner)])
    copy(plan.kind, saved[len(plan.owner) :])


@inner
def _any_open(plan: Draft, rng: Array) -> int:
    site: int = plan.opened[below(rng, plan.opened[-1])]
    return site


@inner
def _any_closed(plan: Draft, rng: Array) -> int:
    for _ in range(4 * len(plan.kind)):
        site = below(rng, len(plan.kind))
        if plan.kind[site] == CLOSED and not plan.locked[site]:
            return site
    return CLOSED


@inner
def _any_type(market: Market, plan: Draft, rng: Array) -> int:
    for _ in range(8 * len(market.price)):
        kind = below(rng, len(market.price))
        if market.ports[kind] >= plan.opened[-1] and in_stock(market, plan, kind):
            return kind
    return CLOSED


@inner
def _install(market: Market, plan: Draft, kind: int, rng: Array) -> None:
    """Open a random site, lock it, and give it the switches that are nearer to it."""
    site = _any_closed(plan, rng)
    if site != CLOSED and kind != CLOSED:
        plan.kind[site], plan.locked[site] = kind, True
        survey(plan)
        for switch in range(len(plan.owner)):
            if market.link[switch, site] < market.link[switch, plan.owner[switch]]:
                assign(market, plan, switch, site)


@inner
def _remove(market: Market, plan: Draft, rng: Array, fewest: bool) -> None:
    """Close a site and lock it: a random one, or one with the fewest switches."""
    site = _any_open(plan, rng)
    for other in plan.opened[: plan.opened[-1] * fewest]:
        site = other if plan.members[other] < plan.members[site] else site
    if plan.opened[-1] > 1 and not plan.locked[site]:
        plans.close(market, plan, site)
        plan.locked[site] = True


@inner
def _adopt(market: Market, plan: Draft, mix: Array, rng: Array) -> None:
    """Change the controllers to a given mix, the largest types going where the load is."""
    count = 0
    for number in mix:
        count += number
    for _ in range(4 * len(plan.kind)):
        if plan.opened[-1] > count:
            plans.close(market, plan, _any_open(plan, rng))
        elif plan.opened[-1] < count:
            _install(market, plan, plan.kind[plan.opened[0]], rng)
    if plan.opened[-1] != count:
        return
    for site in plan.opened[:count]:
        plan.kind[site], plan.locked[site] = CLOSED, False
    for _ in range(count):
        busiest = largest = -1
        for site in plan.opened[:count]:
            if plan.kind[site] == CLOSED and (busiest < 0 or plan.load[site] > plan.load[busiest]):
                busiest = site
        for kind in range(len(mix)):
            if plans.used(plan, kind) < mix[kind] and (
                largest < 0 or market.capacity[kind] > market.capacity[largest]
            ):
                largest = kind
        plan.kind[busiest] = largest


@inner
def _perturb(market: Market, plan: Draft, which: int, rng: Array) -> None:
    """1 to 5 are the paper's local perturbations, and 8 and 9 its global ones.

    Its catalogue has one type of controller; 6 changes types, and 7 moves a few switches.
    """
    installs = 2 if which == 4 else 1 if which in (2, 5) else 0
    removals = plan.opened[-1] // 2 if which == 9 else 2 if which == 5 else 1 if which in (1, 4) else 0
    for _ in range(installs):
        _install(market, plan, _any_type(market, plan, rng), rng)
    for _ in range(removals):
        _remove(market, plan, rng, which == 1 and uniform(rng) < 0.5)
    site = _any_open(plan, rng)
    if which == 3:
        to = _any_closed(plan, rng)
        if to != CLOSED:
            plans.relocate(market, plan, site, to)
            plan.locked[site] = plan.locked[to] = True
    elif which == 6:
        other, kind = _any_open(plan, rng), _any_type(market, plan, rng)
        if plan.kind[other] != plan.kind[site]:
            plan.kind[site], plan.kind[other] = plan.kind[other], plan.kind[site]
        elif kind != CLOSED:
            plan.kind[site] = kind
    for step in range(len(plan.owner) if which == 8 else 2 + below(rng, 6) if which == 7 else 0):
        assign(market, plan, step if which == 8 else below(rng, len(plan.owner)), _any_open(plan, rng))


@inner
def _fit_types(market: Market, plan: Draft, rng: Array, tighten: bool) -> None:
    """Upgrade or add controllers until the totals suffice; then take cheaper types for as long as they do."""
    for _ in range(8 * len(plan.kind)):
        if has_room(market, plan, CLOSED):
            break
        site, kind = _any_open(plan, rng), _any_type(market, plan, rng)
        if uniform(rng) < 0.15:
            _install(market, plan, _any_type(market, plan, rng), rng)
        elif kind != CLOSED and (
            market.capacity[kind] > market.capacity[plan.kind[site]]
            or market.ports[kind] > market.ports[plan.kind[site]]
        ):
            plan.kind[site] = kind
    for _ in range(3 * plan.opened[-1] * tighten):
        site, kind = _any_open(plan, rng), below(rng, len(market.price))
        old = plan.kind[site]
        if market.price[kind] < market.price[old] and in_stock(market, plan, kind):
            plan.kind[site] = kind
            plan.kind[site] = kind if has_room(market, plan, CLOSED) else old


@inner
def _search_loop(market: Market, plan: Draft, penalty: float, may_remove: bool, give_up_at: float) -> float:
    """Descend, raising the penalty until no limit is exceeded.

    Returns the cost; above INFEASIBLE, the excess.
    """
    over = 0.0
    for stage in range(10):
        for _ in range(200):
            if not (
                plans.reassign(market, plan, penalty)
                or plans.restructure(market, plan, may_remove and not stage)
            ):
                break
        cost, over = plans.fixed_cost(market, plan), plans.total_excess(market, plan)
        for switch in range(len(plan.owner)):
            link = market.link[switch, plan.owner[switch]]
            cost, over = cost + link, over + (link >= market.forbidden) * market.port_worth
        if stage and (over == 0 or cost > give_up_at):
            break
        for site in range(len(plan.kind)):
            plan.locked[site] = False
        penalty *= 5
    if over:
        return INFEASIBLE * (1 + over)
    for site in plan.opened[: plan.opened[-1]]:
        for kind in range(len(market.price)):
            saving = market.price[plan.kind[site]] - market.price[kind]
            if (
                saving > 0
                and not plans.excess(market, kind, plan.load[site], plan.members[site] + plan.opened[-1] - 1)
                and in_stock(market, plan, kind)
            ):
                plan.kind[site], cost = kind, cost - saving
    return cost


@kernel
def iterate(
    market: Market,
    plan: Draft,
    current: Array,
    best: Array,
    mixes: Array,
    penalty: float,
    rng: Array,
    stop: Array,
) -> None:
    """Start from `current`, and leave the result in `best`. Each of `mixes` first gets a short trial."""
    current_cost = best_cost = 1e300
    fruitless, restarts, trials = GLOBAL_AFTER, 0, 0
    while restarts < PATIENCE and (best_cost == 1e300 or not stop[0]):
        on_trial = trials <= len(mixes)
        is_global = fruitless >= (TRIAL_ROUNDS if on_trial else GLOBAL_AFTER)
        _restore(market, plan, best if is_global and (on_trial or uniform(rng) < 0.5) else current)
        which = 8 + below(rng, 3) if is_global else min(7, 1 + below(rng, 9))
        if on_trial:
            which = (10 if trials < len(mixes) else 7) if is_global else (3, 6, 7)[below(rng, 3)]
        if which == 10 and len(mixes):
            _adopt(market, plan, mixes[trials if on_trial else int(len(mixes) * uniform(rng) ** 2)], rng)
        _perturb(market, plan, which, rng)
        tighten = not on_trial and which not in (3, 7, 8, 10) and uniform(rng) < 0.8
        _fit_types(market, plan, rng, tighten)
        if is_global:
            fruitless, restarts, trials, current_cost = 0, restarts + 1, trials + 1, 1e300
        fruitless += 1

        floor = plans.fixed_cost(market, plan)
        for switch in range(len(plan.owner)):
            floor += market.link[switch, plans.nearest(market, plan, switch, CLOSED)]
        if floor > current_cost * 1.05:
            continue
        cost = _search_loop(market, plan, penalty * 50 ** -uniform(rng), tighten, current_cost * 1.002)
        if cost < current_cost * (1 - 1e-12):
            fruitless = 0
        if cost < best_cost * (1 - 1e-12):
            best_cost, restarts = cost, 0
            _save(plan, best)
        if cost < current_cost * (
            1 - 1e-4 * math.log(1 - uniform(rng))
        ):  # now and then, a slightly worse plan
            current_cost = cost
            _save(plan, current)
