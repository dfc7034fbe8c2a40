"""Tries every way to put a mix of controllers on the sites, and keeps the few that a bound cannot
rule out.
"""

from placement.kernels.jit import Array, copy, inner, kernel
from placement.kernels.objectives import FAR
from placement.kernels.plans import Market

_STEPS = 120


@inner
def _assignment_bound(market: Market, link: Array, kinds: Array, target: float, work: Array) -> float:
    """A Lagrangian bound on the switches' links, with a price on each controller's capacity and ports.

    `link` is by switch and controller. It stops once it has reached `target`.
    """
    count, best, pace, stalled = len(kinds), 0.0, 1.5, 0
    load_price, port_price, load, ports = work[0], work[1], work[2], work[3]
    for slot in range(count):
        load_price[slot] = port_price[slot] = 0.0
    for _ in range(_STEPS):
        bound = 0.0
        for slot in range(count):
            load[slot] = -market.capacity[kinds[slot]] / market.port_worth
            ports[slot] = count - 1 - market.ports[kinds[slot]]
            bound += load_price[slot] * load[slot] + port_price[slot] * ports[slot]
        for switch in range(len(link)):
            size, least, owner = market.demand[switch] / market.port_worth, FAR, 0
            for slot in range(count):
                cost = link[switch, slot] + load_price[slot] * size + port_price[slot]
                if cost < least:
                    least, owner = cost, slot
            bound += least
            load[owner] += size
            ports[owner] += 1
        best, stalled = max(best, bound), 0 if bound > best else stalled + 1
        norm = 0.0
        for slot in range(count):
            norm += load[slot] ** 2 * (load[slot] > 0 or load_price[slot] > 0)
            norm += ports[slot] ** 2 * (ports[slot] > 0 or port_price[slot] > 0)
        if best >= target or norm == 0:
            break
        if stalled >= 5:
            pace, stalled = pace / 2, 0
        step = pace * (1.01 * target - bound) / norm
        for slot in range(count):
            load_price[slot] = max(0.0, load_price[slot] + step * load[slot])
            port_price[slot] = max(0.0, port_price[slot] + step * ports[slot])
    return best


@kernel
def screen(
    market: Market,
    orders: Array,
    budget: float,
    sites: Array,
    link: Array,
    work: Array,
    kept: Array,
    stop: Array,
) -> tuple[int, float]:
    """`orders` are the distinct orders of the mix's types; `budget` is what links may cost.

    A row of `kept` is a bound on the links' cost, an order's index, and the sites. Returns how many there
    were, even if they did not fit, and their least bound.
    """
    count, candidates = len(sites), len(market.mesh)
    found, least, level = 0, budget, 0
    for slot in range(count):
        sites[slot] = slot
    while level >= 0:
        if stop[0]:
            return len(kept) + 1, 0.0
        mesh = access = 0.0
        for slot in range(count):
            for other in range(slot):
                mesh += market.mesh[sites[slot], sites[other]]
        for switch in range(len(link)):
            nearest = FAR
            for slot in range(count):
                link[switch, slot] = market.link[switch, sites[slot]]
                nearest = min(nearest, link[switch, slot])
            access += nearest
        for order in range(len(orders) if mesh + access < budget else 0):
            bound = mesh + _assignment_bound(market, link, orders[order], budget - mesh, work)
            if bound < budget:
                if found < len(kept):
                    kept[found, 0], kept[found, 1] = bound, order
                    copy(sites, kept[found, 2:])
                found, least = found + 1, min(least, bound)
        level = count - 1
        while level >= 0 and sites[level] == candidates - count + level:
            level -= 1
        for slot in range(max(level, 0), count):
            sites[slot] = sites[slot] + 1 if slot <= level else sites[slot - 1] + 1
    return found, least


@kernel
def assign_exactly(
    market: Market,
    link: Array,
    kinds: Array,
    budget: float,
    rest: Array,
    work: Array,
    owners: Array,
    nodes: int,
) -> tuple[bool, float]:
    """Branch and bound on which controller takes each switch, the switches being in falling order of demand.

    `rest[s]` is the demand from switch s on. The cheapest assignment below `budget` goes to owners[1].
    Returns whether it finished within `nodes` steps, and the least cost; that is `budget` if none is lower.
    """
    count, switches = len(kinds), len(link)
    _assignment_bound(market, link, kinds, budget, work)
    load_price, port_price, room, ports, trying = work[0], work[1], work[2], work[3], owners[0]
    # With these prices a plan costs `bound` for its choices, and more for all the room that it leaves unused.
    bound = 0.0
    for slot in range(count):
        load_price[slot] /= market.port_worth
        room[slot], ports[slot] = (
            market.capacity[kinds[slot]] * (1 + 1e-13),
            market.ports[kinds[slot]] - count + 1,
        )
        bound -= load_price[slot] * room[slot] + port_price[slot] * ports[slot]
    for switch in range(switches):
        least = FAR
        for slot in range(count):
            link[switch, slot] += load_price[slot] * market.demand[switch] + port_price[slot]
            least = min(least, link[switch, slot])
        for slot in range(count):
            link[switch, slot] -= least
        bound += least

    switch, trying[0], smallest = 0, -1, market.demand[-1]
    for _ in range(nodes):
        slot, size = trying[switch], market.demand[switch]
        if slot >= 0:
            bound, room[slot], ports[slot] = bound - link[switch, slot], room[slot] + size, ports[slot] + 1
        slot += 1
        while slot < count and (size > room[slot] or ports[slot] < 1 or bound + link[switch, slot] >= budget):
            slot += 1
        if slot == count:
            switch -= 1
            if switch < 0:
                return True, budget
            continue
        trying[switch] = slot
        bound, room[slot], ports[slot] = bound + link[switch, slot], room[slot] - size, ports[slot] - 1
        left, floor, usable, seats = switches - switch - 1, bound, 0.0, 0
        for slot in range(count):
            most = int(min(ports[slot], left, room[slot] / smallest + 1e-9 if smallest else left))
            fill = min(room[slot], rest[switch + 1] - rest[switch + 1 + most])
            floor += load_price[slot] * (room[slot] - fill) + port_price[slot] * (ports[slot] - most)
            usable, seats = usable + fill, seats + most
        if floor < budget and usable >= rest[switch + 1] * (1 - 1e-12) and seats >= left:
            if left:
                switch += 1
                trying[switch] = -1
            else:
                budget = floor
                copy(trying, owners[1])
    return False, budget
