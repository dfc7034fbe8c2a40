"""How far the NMS's rates are from the true ones, on real Open vSwitch. Needs root.

Four streams of known rate cross two switches. Open vSwitch brings its rule counters up to date every
`max-revalidator` milliseconds: 500 by default, and 100 in Flowkeel's own testbed.
"""

import contextlib
import itertools
import statistics
import time

from benchmarks import sandboxed
from testbed.system import tools
from tests.support.real import Real, Stream

PER_SECOND, PAYLOAD_BYTES, HEADER_BYTES = (100, 150, 200, 250), 1000, 42
SAMPLES = 8
INTERVALS_S = (10, 7.25, 2.25)
"""The NMS's default, and two that are out of step with the counters' updates."""


def errors(real, interval_s, first_port):
    true_bps = {
        first_port + number: 8 * rate * (PAYLOAD_BYTES + HEADER_BYTES)
        for number, rate in enumerate(PER_SECOND)
    }
    with contextlib.ExitStack() as stack:
        for port, rate in zip(true_bps, PER_SECOND, strict=True):
            stack.enter_context(Stream(real, "h1", "h2", port, rate, PAYLOAD_BYTES))
        history = real.folder / f"history-{time.monotonic_ns()}.sqlite"
        nms = stack.enter_context(real.start_nms("--interval", interval_s, "--history", history))
        time.sleep(4 + SAMPLES * interval_s)
        flows, links = (nms.get(f"/api/v1/history/{query}") for query in ("flows", "links?switch=1&port=2"))
    # The first sample comes a second after the switches connect, and spans only that second.
    first = min(row["time"] for row in links["links"])
    return {
        "links": [
            abs(row["used_bps"] / sum(true_bps.values()) - 1) for row in links["links"] if row["time"] > first
        ],
        "flows": [
            abs(row["rate_bps"] / true_bps[row["dst_port"]] - 1)
            for row in flows["flows"]
            if row["time"] > first and row["dst_port"] in true_bps
        ],
    }


def measure(folder):
    print("max-revalidator  interval  of      samples  mean error   worst")
    with Real(folder, "linear:2") as real:
        real.ping("h1", "h2")
        for number, (revalidator_ms, interval_s) in enumerate(itertools.product((500, 100), INTERVALS_S)):
            tools.call(
                ["ovs-vsctl", "set", "Open_vSwitch", ".", f"other_config:max-revalidator={revalidator_ms}"]
            )
            for subject, found in errors(real, interval_s, 9000 + 10 * number).items():
                figures = f"{len(found):7}{statistics.mean(found):12.2%}{max(found):8.2%}"
                print(f"{revalidator_ms:12} ms{interval_s:8} s  {subject:8}{figures}", flush=True)


if __name__ == "__main__":
    sandboxed.run("benchmarks.nms_accuracy", measure)
