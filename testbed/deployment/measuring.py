"""The steps of a deployment's measurement. For use inside a sandbox."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from statistics import median

from flowkeel.errors import RunError
from testbed.deployment import rules
from testbed.deployment.disturbance import StealWatch
from testbed.deployment.members import SiteControllers
from testbed.deployment.probes import FirstPacket, Prober
from testbed.deployment.records import DeploymentPlan, Observations, Pair, SiteOutage, Timing
from testbed.emulation.network import EmulatedNetwork
from testbed.system.processes import Processes

IDLE_TIMEOUT_S = 600
"""For the controllers. No flow ends by itself, so its rules are still there to be checked."""
BATCH = 300
"""Flows are checked and ended after so many, because every rule that stands makes Open vSwitch slower."""
GAP_IN_SETUPS, MIN_GAP_S, MAX_GAP_S = 3, 0.01, 0.1
"""Flows are this far apart, so that they seldom wait for each other in the one process of all switches."""
LOST_AFTER_S, TRIES = 2.0, 3
RETRY_GAP_S, MAX_TAKEOVER_S = 0.1, 30

StageProgress = Callable[[str, float], None]
"""Takes what is being done, and the share of it that is."""


class Surveyor:
    """Measures a cluster that has settled."""

    def __init__(
        self,
        plan: DeploymentPlan,
        network: EmulatedNetwork,
        cluster: SiteControllers,
        processes: Processes,
        progress: StageProgress,
    ) -> None:
        self._plan, self._network, self._cluster = plan, network, cluster
        self._processes, self._progress = processes, progress
        self._prober, self._repeated, self._gap_s = Prober(network), 0, MAX_GAP_S
        self._steal = StealWatch()

    def _end(self, packets: Sequence[FirstPacket]) -> list[FirstPacket]:
        """End these flows. Returns the packets of those that had got their own path."""
        placed = rules.with_own_path(self._network.layout, packets)
        switches = list(self._network.layout.dpids)
        rules.delete_first_rules({switches[packet.pair.src] for packet in packets})
        self._cluster.wait_until_idle()
        return placed

    def _await(self, packets: Sequence[FirstPacket]) -> None:
        deadline = time.monotonic() + LOST_AFTER_S
        while any(packet.arrived_at is None for packet in packets) and time.monotonic() < deadline:
            time.sleep(0.02)
            self._prober.collect()
        self._processes.check()

    def _open_batch(self, flows: Sequence[Pair], start: int, stage: str) -> list[Timing]:
        packets = []
        for number, pair in enumerate(flows[start : start + BATCH], start):
            packets.append(self._prober.send(pair))
            time.sleep(self._gap_s)
            if number % 50 == 0:
                self._prober.collect()
                self._progress(stage, number / len(flows))
        self._await(packets)
        return [Timing(packet.pair, 1000 * packet.transit_s) for packet in self._end(packets)]

    def _open(self, flows: Sequence[Pair], stage: str) -> list[Timing]:
        """Open flows at a steady pace. Returns the timings of those that got their own path."""
        batches = (partial(self._open_batch, flows, start, stage) for start in range(0, len(flows), BATCH))
        return [timing for batch in batches for timing in self._steal.quietest(batch)]

    def _time(self, flows: Sequence[Pair], stage: str) -> list[Timing]:
        """A timing for each flow. One that is lost or gets no path of its own is opened again."""
        timings, wanted = list[Timing](), Counter(flows)
        for _ in range(TRIES):
            timings += self._open(flows, stage)
            if not (flows := list((wanted - Counter(timing.pair for timing in timings)).elements())):
                return timings
            self._repeated += len(flows)
        src, dst = (self._plan.switches[end].name for end in flows[0])
        raise RunError(
            f"{len(flows):,} flow(s), such as that from {src} to {dst}, got no path of their own "
            f"in {TRIES} tries"
        )

    def _set_pace(self) -> None:
        """Open a few flows one after the other, to see how long this machine takes over each."""
        packets = []
        for pair in self._plan.flows[:15]:
            packets.append(self._prober.send(pair))
            self._await(packets[-1:])
        if placed := self._end(packets):
            gap_s = GAP_IN_SETUPS * median(packet.transit_s for packet in placed)
            self._gap_s = min(max(gap_s, MIN_GAP_S), MAX_GAP_S)

    def _until_served(self, switches: Sequence[int]) -> float:
        """Keep opening flows from these switches. Returns the time by which each had got one through."""
        samples, served_at = {pair.src: pair for pair in self._plan.flows}, dict[int, float]()
        deadline = time.monotonic() + MAX_TAKEOVER_S
        while waiting := [switch for switch in switches if switch not in served_at]:
            packets = []
            while waiting:
                self._processes.check()
                if time.monotonic() > deadline:
                    name = self._plan.switches[waiting[0]].name
                    raise RunError(f"no controller has served {name} for {MAX_TAKEOVER_S} s")
                for switch in waiting:
                    packets.append(self._prober.send(samples[switch]))
                    time.sleep(max(RETRY_GAP_S / len(waiting), MIN_GAP_S))
                self._prober.collect()
                through = {packet.pair.src for packet in packets if packet.arrived_at}
                waiting = [switch for switch in waiting if switch not in through]
            time.sleep(self._longest_s)  # for the flows that are still being set up
            for packet in self._end(packets):
                served_at.setdefault(packet.pair.src, packet.sent_at + packet.transit_s)
        return max(served_at.values())

    @property
    def _longest_s(self) -> float:
        delays_ms = (ms for switch in self._plan.switches for ms in switch.delays_ms.values())
        return 4 * max(delays_ms) / 1000 + self._gap_s

    def _fail(self, site: str) -> SiteOutage:
        orphans, stage = self._plan.served_by(site), f"Without {site}"
        self._progress(stage, 0)
        killed_at = time.monotonic()
        self._cluster.kill(site)
        takeover_s = self._until_served(orphans) - killed_at
        self._cluster.settle(self._network, failed=site)
        timings = self._time([pair for pair in self._plan.flows if pair.src in orphans], stage)
        return SiteOutage(site=site, takeover_s=takeover_s, timings=timings)

    def _restore(self, site: str) -> None:
        self._progress(f"Restarting {site}", 0)
        self._cluster.start([site])
        self._cluster.settle(self._network)
        self._until_served(self._plan.served_by(site))

    def observe(self, failures: bool) -> Observations:
        """Calibrate, turn the delays on, and measure. Then fail each site in turn, if there is another."""
        plan, outages = self._plan, list[SiteOutage]()
        self._until_served(range(len(plan.switches)))
        self._set_pace()
        calibration = self._time(plan.flows[:BATCH], "Calibrating with no delay")
        self._cluster.start_delays()
        timings = self._time(plan.flows, "Opening flows")
        stolen_share = self._steal.stolen_share
        for site in filter(plan.served_by, plan.sites if failures and len(plan.sites) > 1 else ()):
            if outages:
                self._restore(outages[-1].site)
            outages.append(self._fail(site))
        return Observations(
            calibration=calibration,
            timings=timings,
            outages=outages,
            gap_s=self._gap_s,
            stolen_share=stolen_share,
            repeated=self._repeated,
        )
