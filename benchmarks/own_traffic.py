"""Whether this machine carries 500 flows a second and Abilene's 132 pairs, and how true its delays are.

Needs root, and the public data (docs/data.md).
"""

import tempfile
import warnings
from pathlib import Path

import pandas as pd

import testbed
from tests.support.data import DATA

SEEDS = 3
SCENARIOS = {
    "500 flows a second": {
        "topology": "diamond",
        "limits": [{"links": "trunks", "rate": "50M"}],
        "workload": {
            "sizes": DATA / "flow-sizes" / "DCTCP_CDF.txt",
            "size_scale": 0.003,
            "mean_interarrival_s": 0.002,
        },
    },
    "Abilene": {
        "topology": DATA / "abilene-traffic" / "Abilene",
        "nms": {"interval_s": 2},
        "matrix": {"file": DATA / "abilene-traffic" / "AbileneTM", "best_max_utilisation": 0.7, "step_s": 5},
    },
    "40 ms and 5%": {
        "topology": "linear:2",
        "limits": [{"links": "s1->s2", "delay_ms": 40, "loss_percent": 5}],
        "flows": [{"src": "h1", "dst": "h2", "rate": "4M"}],
    },
}
METRICS = ("loss", "delay_ms", "completion_s", "completion_p99_s", "max_utilisation", "best_max_utilisation")


def main():
    warnings.simplefilter("ignore")
    for name, scenario in SCENARIOS.items():
        with tempfile.TemporaryDirectory() as folder:
            given = scenario | {"duration_s": 30, "repetitions": SEEDS}
            results = testbed.run_campaign(given, ["adaptive"], out=folder, jobs=1)
            cores = pd.concat(pd.read_csv(Path(run["directory"], "machine.csv")) for run in results.runs)
            print(f"{name}: {len(results.flows()) / SEEDS:,.0f} flows in each of {SEEDS} runs of 30 s")
        busy, scale = sum(run["busy"] for run in results.runs), results.runs[0]["rate_scale"]
        print(f"  {busy} flagged busy; cores {cores.cpu_percent.mean():.0f}% used; rates scaled by {scale:g}")
        for row in results.summary:
            if row["scope"] == "all" and row["metric"] in METRICS:
                print(
                    f"  {row['metric']:22}{row['mean']:9.4f} ±{row['ci_high'] - row['mean']:.4f}", flush=True
                )


if __name__ == "__main__":
    main()
