"""The steps of a deployment's measurement. For use inside a sandbox."""

import time
from collections import Counter
from collections.abc import Callable, Sequence

from flowkeel.errors import RunError
from testbed.deployment.members import SiteControllers
from testbed.deployment.probes import FirstPacket, Prober
from testbed.deployment.records import DeploymentPlan, Observations, Pair, SiteOutage, Timing
from testbed.deployment.rules import with_own_path
from testbed.emulation.network import EmulatedNetwork
from testbed.system.processes import Processes

GAP_S = 0.01
"""Between two new flows."""
CALIBRATION_FLOWS = 300
LOST_AFTER_S = 2.0
TRIES = 3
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
        self._prober, self._repeated = Prober(network), 0

    def _open(self, flows: Sequence[Pair], stage: str) -> list[FirstPacket]:
        """Open flows at a steady pace, and wait for their packets."""
        packets = []
        for number, pair in enumerate(flows):
            packets.append(self._prober.send(pair))
            time.sleep(GAP_S)
            if number % 25 == 0:
                self._prober.collect()
                self._processes.check()
                self._progress(stage, number / len(flows))
        deadline = time.monotonic() + LOST_AFTER_S
        while any(packet.arrived_at is None for packet in packets) and time.monotonic() < deadline:
            time.sleep(0.05)
            self._prober.collect()
        return packets

    def _time(self, flows: Sequence[Pair], stage: str) -> list[Timing]:
        """A timing for each flow. One that is lost or gets no path of its own is opened again."""
        timings, left = list[Timing](), Counter(flows)
        for _ in range(TRIES):
            placed = with_own_path(self._network.layout, self._open(flows, stage))
            timings += (Timing(p.pair, 1000 * (p.arrived_at - p.sent_at)) for p in placed if p.arrived_at)
            left -= Counter(packet.pair for packet in placed)
            if not (flows := list(left.elements())):
                return timings
            self._repeated += len(flows)
        src, dst = (self._plan.switches[end].name for end in flows[0])
        raise RunError(
            f"{len(flows):,} flow(s), such as that from {src} to {dst}, got no path of their own "
            f"in {TRIES} tries; see the controllers' logs"
        )

    def _until_served(self, switches: Sequence[int]) -> float:
        """Keep opening flows from these switches. Returns the time by which each had got one through."""
        samples = {pair.src: pair for pair in self._plan.flows}
        sent: dict[int, list[FirstPacket]] = {switch: [] for switch in switches}
        waiting, deadline = list(switches), time.monotonic() + MAX_TAKEOVER_S
        while waiting:
            self._processes.check()
            if time.monotonic() > deadline:
                name = self._plan.switches[waiting[0]].name
                raise RunError(f"no controller has served {name} for {MAX_TAKEOVER_S} s; see their logs")
            for switch in waiting:
                sent[switch].append(self._prober.send(samples[switch]))
                time.sleep(max(RETRY_GAP_S / len(waiting), GAP_S / 2))
            self._prober.collect()
            waiting = [switch for switch in waiting if not any(each.arrived_at for each in sent[switch])]
            if not waiting:
                placed = with_own_path(self._network.layout, (p for each in sent.values() for p in each))
                sent = {switch: [each for each in placed if each.pair.src == switch] for switch in sent}
                waiting = [switch for switch, packets in sent.items() if not packets]
        return max((min(p.arrived_at or 0 for p in each) for each in sent.values()), default=time.monotonic())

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

    def observe(self, failures: bool, restore_last: bool) -> Observations:
        """Calibrate, turn the delays on, and measure. Then fail each site in turn, if there is another."""
        plan = self._plan
        self._until_served(range(len(plan.switches)))
        calibration = self._time(plan.flows[:CALIBRATION_FLOWS], "Calibrating with no delay")
        self._cluster.start_delays()
        timings, outages = self._time(plan.flows, "Opening flows"), []
        failing = [site for site in plan.sites if failures and len(plan.sites) > 1 and plan.served_by(site)]
        for site in failing:
            outages.append(self._fail(site))
            if restore_last or site != failing[-1]:
                self._restore(site)
        return Observations(
            calibration=calibration, timings=timings, outages=outages, repeated=self._repeated
        )
