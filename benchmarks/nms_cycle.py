"""The NMS's cycle over a k = 8 fat tree of emulated switches: read and parse, store, and push.

Each flow has a rule on five switches, and a hundredth of the flows are replaced in each cycle. The switches
and a real controller are other processes, reached over sockets. Cycles follow each other at once, and the
history's clock runs 10 s for each, so downsampling is part of the run. The baseline is os-ken's own parser on
one cycle's flow statistics, which does none of the rest.
"""

import argparse
import asyncio
import gc
import multiprocessing
import socket
import statistics
import struct
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from os_ken.ofproto import ofproto_v1_3_parser as os_ken

from flowkeel.serving import openflow
from nms.config import NmsConfig
from nms.service import NmsService
from tests.support import service
from tests.support.emulated import Fabric, message, udp_rule

SWITCHES, HOPS, PER_PART, LIFE_CYCLES, SIMULATED_S = 80, 5, 500, 100, 10


class Table:
    """One switch's rules, as packed entries that are brought up to date in place."""

    def __init__(self, flows):
        entry = udp_rule(0, 0, 0)
        self.flows, self.cycle, self.born = flows, 0, np.full(len(flows), time.monotonic() - 100)
        self.entries = np.tile(np.frombuffer(entry, np.uint8), (len(flows), 1))
        self.address_at = entry.index(struct.pack("!I", 0x80001604)) + 4

    def put(self, offset, values, kind):
        packed = values.astype(kind).view(np.uint8).reshape(len(values), -1)
        self.entries[:, offset : offset + packed.shape[1]] = packed

    def parts(self):
        self.cycle += 1
        now, (generation, phase) = time.monotonic(), divmod(self.flows + self.cycle, LIFE_CYCLES)
        self.born[phase == 0] = now - 1.1
        age_s = now - self.born
        self.put(
            self.address_at, 0x0A000000 + self.flows + (generation - self.flows // LIFE_CYCLES) * 2**17, ">u4"
        )
        self.put(4, age_s, ">u4")
        self.put(8, age_s % 1 * 1e9, ">u4")
        self.put(40, age_s * (10_000 + self.flows), ">u8")
        return [
            [self.entries[first : first + PER_PART].tobytes()] for first in range(0, len(age_s), PER_PART)
        ]


def tables(count):
    flows = np.arange(count)
    return [Table(flows[(flows - switch) % (SWITCHES // HOPS) == 0]) for switch in range(SWITCHES)]


def emulate(port, count):
    with Fabric("fattree:8", port) as fabric:
        for switch, table in zip(fabric.switches.values(), tables(count), strict=True):
            switch.rules, switch.sent_bytes = table.parts, lambda port: round(time.monotonic() * 1e6 * port)
        fabric.until(lambda: any(switch.closed for switch in fabric.switches.values()), 7200)


def baseline_s(count):
    raws = [
        message(19, struct.pack("!HH4x", 1, 0) + part) for table in tables(count) for (part,) in table.parts()
    ]
    began = time.perf_counter()
    for raw in raws:
        os_ken.msg_parser(None, 4, 19, len(raw), 0, raw)
    return time.perf_counter() - began


async def measure(count, cycles, folder, controller):
    nms = NmsService(
        NmsConfig(controller=controller.url, history_file=folder / "history.sqlite", capacity="1G")
    )
    station, listener = nms.open(), socket.create_server(("127.0.0.1", 0), backlog=SWITCHES)
    add, clock = station.history.add, iter(range(int(time.time()), 2**40, SIMULATED_S))
    station.history.add = lambda _, span_s, *rows: add(next(clock), span_s, *rows)
    serving = asyncio.create_task(openflow.serve(nms.switches, listener))
    fabric = multiprocessing.get_context("spawn").Process(
        target=emulate, args=(listener.getsockname()[1], count)
    )
    fabric.start()
    rows = []
    try:
        async with asyncio.timeout(60):
            while len(nms.switches.devices()) < SWITCHES:
                await asyncio.sleep(0.1)
        for _ in range(cycles + 1):
            began = time.perf_counter()
            await nms.cycle(station)
            for worker in (station.storing, station.reporting):
                await asyncio.to_thread(worker.wait_until_idle, 120)
            stages = station.read_s, station.storing.last_s, station.reporting.last_s
            rows.append((time.perf_counter() - began, *stages, psutil.Process().memory_info().rss / 1e6))
            assert not station.problems(), station.problems()
            assert len(rows) == 1 or len(station.latest.flows) == count, len(station.latest.flows)
    finally:
        fabric.kill()
        serving.cancel()
    return rows[1:]


def run(count, cycles):
    gc.freeze()
    gc.set_threshold(50_000, 10, 10)  # as the NMS's process has it
    with (
        tempfile.TemporaryDirectory() as name,
        service.ControllerService("controller", Path(name)) as controller,
    ):
        rows = asyncio.run(measure(count, cycles, Path(name), controller))
        disk_mb = (Path(name) / "history.sqlite").stat().st_size / 1e6
    total, read, store, push, memory = zip(*rows, strict=True)
    median, parser_s = statistics.median, baseline_s(count)
    print(f"{count:,} flows, {cycles:,} cycles: median {median(total):.2f} s, worst {max(total):.2f} s")
    print(f"  read {median(read):.2f} s, then store {median(store):.2f} s beside push {median(push):.2f} s")
    print(f"  os-ken's parser alone: {parser_s:.2f} s, {parser_s / median(total):.1f}x the whole cycle")
    fifths = ", ".join(f"{max(part):.0f}" for part in np.array_split(memory, 5))
    print(f"  peak MB in each fifth of the run: {fifths}; history {disk_mb:.0f} MB", flush=True)


def main():
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--flows", type=int, default=10_000)
    options.add_argument("--cycles", type=int, default=1000)
    chosen = options.parse_args()
    run(chosen.flows, chosen.cycles)


if __name__ == "__main__":
    main()
