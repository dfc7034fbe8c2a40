"""Random cost instances, made as the papers describe theirs. None of the papers publishes its own."""

import math
import random

from flowkeel.errors import InputError
from placement.cost.inputs import Catalog, ControllerType, LinkType, Site, Switch

CostInstance = tuple[list[Switch], list[Site], Catalog]


def scatter(prefix: str, count: int, side_m: float, rng: random.Random) -> list[Site]:
    """Numbered places, drawn uniformly from a square."""
    return [
        Site(f"{prefix}{number}", round(rng.uniform(0, side_m), 1), round(rng.uniform(0, side_m), 1))
        for number in range(1, count + 1)
    ]


def sallahi(switches: int, sites: int, seed: int) -> CostInstance:
    """Uniform in a square kilometre, each switch sending 100 to 999 packets a second."""
    rng = random.Random(seed)
    return (
        [Switch(*place, rng.randint(100, 999)) for place in scatter("s", switches, 1000, rng)],
        scatter("p", sites, 1000, rng),
        Catalog(),
    )


def moradi(switches: int, seed: int) -> CostInstance:
    """Sites are a quarter of a 20 x 20 grid, or half from 95 switches up, and switches stand on some of them.

    The paper gives neither the grid's step nor the rates. A step of 1 km gives costs of its magnitude. The
    rates are Sallahi's, with which its 15 controllers cannot serve the larger sizes; there are then more.
    """
    if not 1 <= switches <= 200:
        raise InputError("Moradi's grid holds from 1 to 200 switches")
    rng, points = random.Random(seed), list[tuple[float, float]]()
    while len(points) < switches:
        points = [
            (1000.0 * x, 1000.0 * y)
            for x in range(20)
            for y in range(20)
            if rng.random() < (0.25 if switches < 95 else 0.5)
        ]
    made = [
        Switch(f"s{number}", *point, rng.randint(100, 999))
        for number, point in enumerate(rng.sample(points, switches), 1)
    ]
    stock = max(15, math.ceil(sum(switch.packets_per_second for switch in made) / 4000) + 1)
    catalog = Catalog(
        controllers=(
            ControllerType(name="controller", price=2500, ports=32, packets_per_second=4000, available=stock),
        ),
        links=(LinkType(name="100 Mbit/s", price_per_metre=8.25, bandwidth=1e8),),
    )
    return made, [Site(f"p{number}", *point) for number, point in enumerate(points, 1)], catalog
