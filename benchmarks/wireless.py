"""The equivalent of Zahmatkesh and Lung's Tables 8 to 12, on one generated network of each size (seed 1).

`random` is the mean of 10 seeds. `exact` has 60 s, and is not tried past the first size that it cannot prove.
The tabu search is `auto` without its proof, so that its result does not lean on HiGHS's.
"""

from unittest import mock

import numpy as np

from placement import Problem, plan_wireless, radio_graph
from placement.wireless import generators, planning

SIZES = (10, 20, 30, 40, 50, 60, 70, 80, 90, 100, 150, 200, 300, 400, 500)


def main():
    print("devices  method    overhead  controllers  hops to  hops between  seconds  proven")
    still_proving = True
    for size in SIZES:
        problem = Problem(radio_graph(generators.devices(size, 1), generators.RADIO_RANGE_M))
        rows = {"exact": [plan_wireless(problem, method="exact", time_limit_s=60)]} if still_proving else {}
        still_proving = still_proving and rows["exact"][0].optimal
        with mock.patch.object(planning, "MAX_DEVICES_FOR_AUTO_PROOF", 0):
            rows["tabu"] = [plan_wireless(problem)]
        for method, runs in (("degree", 1), ("distance", 1), ("random", 10)):
            rows[method] = [plan_wireless(problem, method=method, seed=seed + 1) for seed in range(runs)]
        for method, plans in rows.items():
            figures = [
                (
                    p.overhead,
                    len(p.sites),
                    p.mean_hops_to_controller,
                    p.mean_hops_between_controllers,
                    p.seconds,
                )
                for p in plans
            ]
            row = "{:7}  {:8}{:10.1f}{:13.0f}{:9.2f}{:14.2f}{:9.3f}  {}"
            print(row.format(size, method, *np.mean(figures, axis=0), plans[0].optimal), flush=True)


if __name__ == "__main__":
    main()
