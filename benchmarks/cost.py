"""`place cost` on the 27 sizes of Sallahi and St-Hilaire's Table IV, and on Moradi's sizes.

Each size has one instance, from seed 1. `auto` and HiGHS on the model as printed get 60 s, and `ils` 10 s,
each on one core. Moradi's sizes give both `ils` and `auto` 10 s.
"""

import argparse
import itertools
import math
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from flowkeel.cores import cores
from placement import plan_cost
from placement.cost import generators
from tests.placement.cost.printed_model import solve_as_printed

SIZES = list(itertools.product((10, 20, 30, 40, 50, 75, 100, 150, 200), (10, 15, 20)))


def sallahi(with_printed, switches, sites):
    instance = generators.sallahi(switches, sites, 1)
    auto, ils = plan_cost(*instance, time_limit_s=60), plan_cost(*instance, method="ils", time_limit_s=10)
    printed, bound = solve_as_printed(*instance, seconds=60) if with_printed else (math.nan, math.nan)
    ours = f"{switches:4} x{sites:3}{auto.cost:11.2f}{auto.gap:7.2%}{auto.optimal!s:>8}{auto.seconds:5.0f}"
    return f"{ours}{ils.cost:11.2f}{printed:11.2f}{1 - bound / printed:8.1%}{ils.cost / printed:12.5f}"


def moradi(switches):
    instance = generators.moradi(switches, 1)
    auto, ils = (plan_cost(*instance, method=method, time_limit_s=10) for method in ("auto", "ils"))
    return (
        f"{switches:4} "
        f"x{len(instance[1]):4}{len(ils.controllers):13}{ils.cost:12.0f}{auto.cost:12.0f}{auto.gap:6.1%}"
    )


def main():
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--jobs", type=int, default=cores())
    options.add_argument("--ours-only", action="store_true", help="skip the model as printed")
    options.add_argument("--moradi-only", action="store_true", help="skip the sizes of Table IV")
    chosen = options.parse_args()
    compare = partial(sallahi, not chosen.ours_only)
    with ProcessPoolExecutor(chosen.jobs) as pool:
        first = () if chosen.moradi_only else pool.map(compare, *zip(*SIZES, strict=True))
        second = pool.map(moradi, range(50, 131, 10))
        print("     size       auto    gap  proven    s        ils    printed     gap  ils/printed")
        for row in first:
            print(row, flush=True)
        print("      size  controllers         ils        auto   gap", *second, sep="\n")


if __name__ == "__main__":
    main()
