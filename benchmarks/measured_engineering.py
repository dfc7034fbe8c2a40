"""Strategies on Mininet: Abilene's measured traffic, and web-search flow sizes on a fat tree.

Needs root, and the public data (docs/data.md). The figures come from the packet captures.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import testbed
from benchmarks.traffic_engineering import MATRICES_A_DAY, TUNED_DAYS
from testbed.campaign.statistics import Estimate
from tests.support.data import DATA

MATRICES = 6


def abilene(seed, folder):
    """Each seed has half an hour of its own, from the days that `adaptive` was not tuned on."""
    lines = (DATA / "abilene-traffic" / "AbileneTM").read_text().splitlines()[TUNED_DAYS * MATRICES_A_DAY :]
    first = (seed - 1) * 230 % (len(lines) - MATRICES)
    (folder / "matrices.txt").write_text("\n".join(lines[first : first + MATRICES]))
    matrix = {"file": folder / "matrices.txt", "best_max_utilisation": 0.7}
    return {
        "topology": DATA / "abilene-traffic" / "Abilene",
        "duration_s": 150,
        "speedup": 5,
        "matrix": matrix,
    }


def web_search(seed, folder):
    """The sizes are scaled down, to a mean of 85 kB, since two cores carry only slow links."""
    sizes = {"sizes": DATA / "flow-sizes" / "DCTCP_CDF.txt", "size_scale": 0.05}
    return {
        "topology": "fattree:4",
        "duration_s": 30,
        "limits": [{"links": "all", "rate": "2M"}],
        "workload": {"pattern": "uniform", "offered_load": 0.6, "warm_up_s": 0} | sizes,
    }


CASES = {
    "abilene": (abilene, ("nms", "adaptive"), ("peak / optimum", "reallocations_per_minute"), 5),
    "web-search": (web_search, ("ecmp", "adaptive"), ("completion_s", "completion_p99_s"), 12),
}


def shown(values):
    found = Estimate.of(values)
    return f"{found.mean:9.3f} ±{found.margin or 0:.3f}"


def compare(name, seeds):
    scenario, (baseline, ours), metrics, _ = CASES[name]
    runs = {baseline: [], ours: []}
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            given = scenario(seed, Path(folder)) | {"seed": seed}
            for run in testbed.run_scenario(given, list(runs), out=Path(folder, "out"), jobs=1).runs:
                assert run["status"] == "ok", run["error"]
                run["peak / optimum"] = run["max_utilisation"] / (run["best_max_utilisation"] or 1)
                runs[run["strategy"]].append(run)
                figures = (f"{metric} {run[metric]:.3f}" for metric in metrics)
                print(
                    f"{name}, seed {seed}, {run['strategy']}:", *figures, "(busy)" * run["busy"], flush=True
                )
    print(f"\n{name}: means and 95% intervals over {len(seeds)} seeds")
    for metric in metrics:
        theirs, mine = ([run[metric] for run in runs[each]] for each in (baseline, ours))
        gaps = [a - b for a, b in zip(mine, theirs, strict=True)]
        print(f"  {metric:26}{baseline}{shown(theirs)}   {ours}{shown(mine)}   difference{shown(gaps)}")


def main():
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    options.add_argument("--seeds", type=int, nargs="+", help="by default 1 to 5, and 1 to 12 for web-search")
    chosen = options.parse_args()
    warnings.simplefilter("ignore")
    for name in chosen.cases:
        compare(name, chosen.seeds or range(1, CASES[name][-1] + 1))


if __name__ == "__main__":
    main()
