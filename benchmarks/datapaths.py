"""The same scenarios on the userspace datapath, and on the kernel datapath of a user-mode Linux guest."""

import json
import shlex
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.support.guest import all_talk, run_in_guest
from tests.support.service import flowkeel

OVERLOAD = str(Path(__file__).parents[1] / "examples" / "overload.toml")
CASES = [(OVERLOAD, "first", 1)] + [("case-study", name, 4) for name in ("first", "ecmp", "nms", "adaptive")]


def main():
    with tempfile.TemporaryDirectory() as folder:
        flows, _ = all_talk(Path(folder), 60)
    arrived = sum(flow["packets_sent"] > flow["packets_lost"] for flow in flows)
    print(f"60 hosts, with the default neighbour table: {arrived:,} of {len(flows):,} pairs got through")
    print(f"{'throughput':22}{'userspace':>10}{'kernel':>8}{'difference':>12}")
    for scenario, strategy, speedup in CASES:
        words = ["run", scenario, "--strategy", strategy, "--speedup", str(speedup), "--json"]
        with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
            beside = pool.submit(flowkeel, *words, "--datapath", "user", "--out", "user", cwd=folder)
            run_in_guest(Path(folder), f"flowkeel {shlex.join(words)} --datapath kernel >kernel.json", 600)
            (user,) = json.loads(beside.result().stdout)["runs"]
            (kernel,) = json.loads(Path(folder, "kernel.json").read_text())["runs"]
        ours, theirs = user["throughput"], kernel["throughput"]
        print(f"{Path(scenario).stem + ', ' + strategy:22}{ours:10.3f}{theirs:8.3f}{theirs - ours:+12.3f}")
        print(f"  sent by {user['generator']} and by {kernel['generator']}")
        for warning in user["warnings"] + kernel["warnings"]:
            print(f"  {warning}", flush=True)


if __name__ == "__main__":
    main()
