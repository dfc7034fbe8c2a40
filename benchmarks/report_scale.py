"""A report on a k = 8 fat tree of emulated switches: time to validate, plan and queue the moves.

Flows join random hosts, and are placed by hashing so that there is much to mend. Their rates are
log-normal, and load the edge switches' uplinks to 60% on average. New flows keep arriving, one at a time,
while the report is handled. The baseline is json.loads of the same body.
"""

import argparse
import gc
import json
import random
import statistics
import tempfile
import time
import timeit
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from testbed.campaign.statistics import Estimate
from tests.support import packets
from tests.support.emulated import Fabric
from tests.support.service import Service

CAPACITY_BPS, HOSTS, LOAD = 1e9, 128, 0.6
FIGURES = (
    "report, s",
    "report / json.loads",
    "moves",
    "making the moves, s",
    "new flows meanwhile",
    "their median wait, ms",
    "their longest wait, ms",
    "peak memory, MB",
)


def install(fabric, count, rng):
    for first in range(0, count, 500):
        for number in range(first, min(first + 500, count)):
            src, dst = rng.sample(range(1, HOSTS + 1), 2)
            fabric.send(src, packets.udp(src, dst, number % 50_000, 1 + number // 50_000))
        fabric.until(lambda wanted=number + 1: len(fabric.packet_outs) == wanted)


def report_body(fabric, flows, rng):
    weights = [rng.lognormvariate(0, 1) for _ in flows]
    scale, used, rows = LOAD * CAPACITY_BPS * HOSTS / sum(weights), Counter(), []
    for flow, weight in zip(flows, weights, strict=True):
        rate = round(weight * scale)
        used.update(dict.fromkeys(zip(flow["path"], flow["ports"], strict=False), rate))
        rows.append(
            {name: flow[name] for name in ("src", "dst", "protocol", "src_port", "dst_port")}
            | {"rate_bps": rate}
        )
    links = [
        {
            "switch": f"{switch:016x}",
            "port": port,
            "capacity_bps": CAPACITY_BPS,
            "used_bps": min(used[f"{switch:016x}", port], CAPACITY_BPS),
        }
        for switch, port in fabric.cables
    ]
    return json.dumps({"time": time.time(), "links": links, "flows": rows}).encode()


def measure(strategy, count, folder, seed):
    (folder / "c.toml").write_text(
        f'strategy = "ecmp"\nidle_timeout_s = 3600\nmax_flows = {2 * count + 50_000}'
    )
    rng = random.Random(seed)
    with (
        Service("controller", folder, "--config", folder / "c.toml") as controller,
        Fabric("fattree:8", controller.port) as fabric,
        ThreadPoolExecutor(1) as rest,
    ):

        def meanwhile(job):
            """The switches must go on answering during a request."""
            future = rest.submit(job)
            fabric.until(future.done, 120)
            return future.result()

        def post():
            start = time.perf_counter()
            moves = controller.request("POST", "/api/v1/reports", data=body).json()["moves"]
            return time.perf_counter() - start, moves

        fabric.introduce_hosts(controller)
        install(fabric, count, rng)
        body = meanwhile(lambda: report_body(fabric, controller.get("/api/v1/flows")["flows"], rng))
        controller.request("PUT", "/api/v1/strategy", json={"name": strategy}).raise_for_status()

        gc.freeze()  # a search for garbage in this process would count as the controller's delay
        posting, latencies = rest.submit(post), []
        while not posting.done():
            frame, start = packets.udp(1, HOSTS, len(latencies), 9999), time.perf_counter()
            fabric.packet_outs.clear()
            fabric.send(1, frame)
            fabric.until(lambda: fabric.packet_outs)
            latencies.append(time.perf_counter() - start)
            fabric.run_for(0.01)
        seconds, moves = posting.result()
        start = time.perf_counter()
        while "queued_moves 0.0" not in meanwhile(lambda: controller.request("GET", "/metrics").text):
            fabric.run_for(0.05)
        drained_s = time.perf_counter() - start
        assert controller.get("/healthz")["links"] == len(fabric.cables)
        status = Path(f"/proc/{controller.process.pid}/status").read_text()
    peak_mb = int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    parse_s = min(timeit.repeat(lambda: json.loads(body), number=1, repeat=3))
    return (
        seconds,
        seconds / parse_s,
        moves,
        drained_s,
        len(latencies),
        statistics.median(latencies) * 1e3,
        max(latencies) * 1e3,
        peak_mb,
    )


def main():
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--flows", type=int, nargs="+", default=[10_000, 100_000])
    options.add_argument("--strategy", nargs="+", default=["adaptive", "nms"])
    options.add_argument("--rounds", type=int, default=5)
    chosen = options.parse_args()
    print(f"Means and 95% intervals over {chosen.rounds} seeds")
    for strategy in chosen.strategy:
        for count in chosen.flows:
            with tempfile.TemporaryDirectory() as folder:
                rounds = [measure(strategy, count, Path(folder), seed + 1) for seed in range(chosen.rounds)]
            print(f"{strategy}, {count:,} flows")
            for name, values in zip(FIGURES, zip(*rounds, strict=True), strict=True):
                found = Estimate.of(values)
                print(
                    f"  {name:32}{found.mean:10.2f} ±{found.margin or 0:<8.2f} worst {max(values):.2f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
