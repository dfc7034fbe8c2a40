"""A cost plan under change, and Moradi's four moves. Capacity and ports may be exceeded, at a price."""

from typing import NamedTuple

from placement.kernels.jit import Array, inner

CLOSED = -1
_GAIN = 1e-7


class Market(NamedTuple):
    """What is on offer in a cost problem: the price of each link, and the types of controller."""

    link: Array
    """By switch and site; `forbidden` where there can be no link."""
    mesh: Array
    demand: Array
    price: Array
    ports: Array
    capacity: Array
    stock: Array
    forbidden: float
    port_worth: float
    """The packets per second that a missing port counts as."""


class Draft(NamedTuple):
    """A cost plan that the search is changing: each switch's site, and each site's type and load."""

    owner: Array
    kind: Array
    load: Array
    members: Array
    locked: Array
    opened: Array
    """The open sites; the last entry is how many there are."""
    scratch: Array


@inner
def survey(plan: Draft) -> None:
    """Call this after a site opens or closes."""
    found = 0
    for site in range(len(plan.kind)):
        if plan.kind[site] != CLOSED:
            plan.opened[found] = site
            found += 1
    plan.opened[-1] = found


@inner
def assign(market: Market, plan: Draft, switch: int, site: int) -> None:
    """Move a switch to a site."""
    plan.load[plan.owner[switch]] -= market.demand[switch]
    plan.members[plan.owner[switch]] -= 1
    plan.owner[switch] = site
    plan.load[site] += market.demand[switch]
    plan.members[site] += 1


@inner
def excess(market: Market, kind: int, load: float, links: float) -> float:
    """`links` counts the mesh's too."""
    over: float = max(0.0, load - market.capacity[kind] * (1 + 1e-13))
    return float(over + market.port_worth * max(0.0, links - market.ports[kind]))


@inner
def _excess_with(market: Market, plan: Draft, site: int, load: float, links: float) -> float:
    return excess(
        market, plan.kind[site], plan.load[site] + load, plan.members[site] + plan.opened[-1] - 1 + links
    )


@inner
def total_excess(market: Market, plan: Draft) -> float:
    """How far the open sites are past their capacity and ports, in packets per second."""
    total = 0.0
    for site in plan.opened[: plan.opened[-1]]:
        total += _excess_with(market, plan, site, 0.0, 0.0)
    return total


@inner
def mesh_from(market: Market, plan: Draft, site: int) -> float:
    """The cost of the mesh links from a site to all the open ones."""
    total = 0.0
    for other in plan.opened[: plan.opened[-1]]:
        total += market.mesh[site, other]
    return total


@inner
def fixed_cost(market: Market, plan: Draft) -> float:
    """The cost of the controllers and their mesh, which the switches' links do not affect."""
    total = 0.0
    for site in plan.opened[: plan.opened[-1]]:
        total += market.price[plan.kind[site]] + mesh_from(market, plan, site) / 2
    return total


@inner
def nearest(market: Market, plan: Draft, switch: int, other_than: int) -> int:
    """The open site with the cheapest link to a switch. It is `other_than` only if no other is open."""
    best = other_than
    for site in plan.opened[: plan.opened[-1]]:
        if site != other_than and (
            best == other_than or market.link[switch, site] < market.link[switch, best]
        ):
            best = site
    return best


@inner
def used(plan: Draft, kind: int) -> int:
    """How many controllers of a type the plan has."""
    count = 0
    for other in plan.kind:
        count += other == kind
    return count


@inner
def in_stock(market: Market, plan: Draft, kind: int) -> bool:
    """Whether one more controller of a type is available."""
    return bool(used(plan, kind) < market.stock[kind])


@inner
def has_room(market: Market, plan: Draft, without: int) -> bool:
    """Whether the controllers, less the one at `without`, could take every switch in total."""
    mesh = plan.opened[-1] - 1 - (without != CLOSED)
    ports = capacity = load = 0.0
    for site in plan.opened[: plan.opened[-1]]:
        load += plan.load[site]
        if site != without:
            free = market.ports[plan.kind[site]] - mesh
            if free < 1:
                return False
            ports, capacity = ports + free, capacity + market.capacity[plan.kind[site]]
    return bool(ports >= len(plan.owner) and capacity >= load * (1 - 1e-12))


@inner
def close(market: Market, plan: Draft, site: int) -> None:
    """Close a site, and move each of its switches to the nearest other one."""
    for switch in range(len(plan.owner)):
        if plan.owner[switch] == site:
            assign(market, plan, switch, nearest(market, plan, switch, site))
    plan.kind[site] = CLOSED
    survey(plan)


@inner
def relocate(market: Market, plan: Draft, site: int, to: int) -> None:
    """Move a controller with its switches. If `to` has a controller, the two change places."""
    for switch in range(len(plan.owner)):
        if plan.owner[switch] == site or plan.owner[switch] == to:
            assign(market, plan, switch, site + to - plan.owner[switch])
    plan.kind[site], plan.kind[to] = plan.kind[to], plan.kind[site]
    survey(plan)


@inner
def reassign(market: Market, plan: Draft, penalty: float) -> bool:
    """Moves 1 and 2: each switch in turn takes its best change of controller, or swap with another switch."""
    link, demand, owner, over = market.link, market.demand, plan.owner, plan.scratch
    for site in plan.opened[: plan.opened[-1]]:
        over[site] = penalty * _excess_with(market, plan, site, 0.0, 0.0)
    changed = False
    for switch in range(len(owner)):
        here, best, best_site, partner = owner[switch], -_GAIN, CLOSED, -1
        leaving = (
            penalty * _excess_with(market, plan, here, -demand[switch], -1.0)
            - over[here]
            - link[switch, here]
        )
        tempted = over[here] > 0
        for site in plan.opened[: plan.opened[-1]]:
            if site != here and link[switch, site] + leaving < 0:
                tempted = True
                change = (
                    leaving
                    + link[switch, site]
                    + penalty * _excess_with(market, plan, site, demand[switch], 1.0)
                    - over[site]
                )
                if change < best:
                    best, best_site = change, site
        for other in range(len(owner) if tempted else 0):  # a swap that helps tempts one of its two switches
            site = owner[other]
            change = (
                link[switch, site]
                + link[other, here]
                - link[switch, here]
                - link[other, site]
                - over[here]
                - over[site]
            )
            if change < best and site != here:
                shift = demand[switch] - demand[other]
                change += penalty * (
                    _excess_with(market, plan, here, -shift, 0.0)
                    + _excess_with(market, plan, site, shift, 0.0)
                )
                if change < best:
                    best, best_site, partner = change, site, other
        if best_site != CLOSED:
            changed = True
            assign(market, plan, switch, best_site)
            if partner >= 0:
                assign(market, plan, partner, here)
            over[here] = penalty * _excess_with(market, plan, here, 0.0, 0.0)
            over[best_site] = penalty * _excess_with(market, plan, best_site, 0.0, 0.0)
    return changed


@inner
def restructure(market: Market, plan: Draft, may_remove: bool) -> bool:
    """Moves 3 and 4: the best relocation or removal of a controller that is not locked."""
    best, best_site, best_to, links = -_GAIN, CLOSED, CLOSED, plan.scratch
    for site in plan.opened[: plan.opened[-1]]:
        if plan.locked[site]:
            continue
        for to in range(len(plan.kind)):
            links[to] = -market.mesh[site, to]
        for other in plan.opened[: plan.opened[-1]]:
            for to in range(len(plan.kind)):
                links[to] += market.mesh[other, to]
        for switch in range(len(plan.owner)):
            for to in range(len(plan.kind) if plan.owner[switch] == site else 0):
                links[to] += market.link[switch, to]
        for to in range(len(plan.kind)):
            if plan.kind[to] == CLOSED and not plan.locked[to] and links[to] - links[site] < best:
                best, best_site, best_to = links[to] - links[site], site, to
        if plan.opened[-1] > 1 and has_room(market, plan, site):
            # The others have room in total, so what this overloads is left to moves 1 and 2.
            change = -links[site] - market.price[plan.kind[site]]
            for switch in range(len(plan.owner)):
                change += (
                    market.link[switch, nearest(market, plan, switch, site)]
                    if plan.owner[switch] == site
                    else 0.0
                )
            if change < best and (may_remove or plan.members[site] == 0):
                best, best_site, best_to = change, site, CLOSED
    if best_to != CLOSED:
        relocate(market, plan, best_site, best_to)
    elif best_site != CLOSED:
        close(market, plan, best_site)
    return best_site != CLOSED
