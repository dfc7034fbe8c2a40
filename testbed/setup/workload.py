"""Draws a workload's flows. They depend on the seed, and never on the strategy or the back end."""

import math
import random
from collections.abc import Callable, Iterable, Iterator
from itertools import permutations
from typing import NamedTuple

from flowkeel.errors import InputError, naming, suggest
from testbed.setup.capacity import Pair
from testbed.setup.scenario import MAX_ALL_FLOWS, Workload
from testbed.setup.sizes import Sizes

MAX_HOSTS_FOR_ALL_PAIRS = 300
MIN_RATE_BPS = 1000.0


class DrawnFlow(NamedTuple):
    """One flow of a workload, in scenario time."""

    src: str
    dst: str
    rate_bps: float
    start_s: float
    duration_s: float
    size_bytes: float | None = None


class _Pattern:
    """Who sends to whom."""

    def __init__(self, workload: Workload, hosts: list[str], rng: random.Random) -> None:
        self._workload, self._hosts = workload, hosts
        self._targets: dict[str, str] = {}
        self._hotspots: list[str] = []
        if len(hosts) < 2:
            raise InputError("the topology needs two hosts")
        if workload.pattern == "pair":
            self._targets = {workload.src or hosts[0]: workload.dst or hosts[-1]}
            for host in (*self._targets, *self._targets.values()):
                if host not in hosts:
                    raise InputError(f"there is no host {host!r}; {suggest(host, hosts)}")
        elif workload.src or workload.dst:
            raise InputError(
                f'src and dst belong to the pattern "pair", not "{workload.pattern}"; remove them'
            )
        elif workload.pattern == "stride":
            if not (step := workload.stride % len(hosts)):
                raise InputError(f"with {len(hosts)} hosts, a stride of {workload.stride} leads nowhere")
            self._targets = dict(zip(hosts, hosts[step:] + hosts[:step], strict=True))
        elif workload.pattern == "permutation":
            while not self._targets or any(src == dst for src, dst in self._targets.items()):
                self._targets = dict(zip(hosts, rng.sample(hosts, len(hosts)), strict=True))
        elif workload.pattern == "hotspot":
            if workload.hotspots >= len(hosts):
                raise InputError(f"hotspots: there are only {len(hosts)} hosts; give fewer than that")
            self._hotspots = rng.sample(hosts, workload.hotspots)
        self.senders = list(self._targets) or hosts

    def pairs(self) -> Iterable[Pair]:
        if not self._targets and len(self._hosts) > MAX_HOSTS_FOR_ALL_PAIRS:
            raise InputError(f"offered_load: above {MAX_HOSTS_FOR_ALL_PAIRS} hosts, give flow_rate instead")
        return self._targets.items() or permutations(self._hosts, 2)

    def receiver(self, sender: str, rng: random.Random) -> str:
        if self._targets:
            return self._targets[sender]
        hot = [host for host in self._hotspots if host != sender]
        if hot and rng.random() < self._workload.hotspot_share:
            return rng.choice(hot)
        return rng.choice([host for host in self._hosts if host != sender])


class _Size(NamedTuple):
    flows: float
    rate_bps: float
    duration_s: float | None
    """None if flows last the whole run."""


def _size(workload: Workload, pattern: _Pattern, max_bps: Callable[[Iterable[Pair]], float]) -> _Size:
    """Solve flows = duration / interarrival, and load = flows * rate / b_max, for what is not given."""
    flows, rate_bps = workload.mean_flows, workload.flow_rate
    gap_s, duration_s = workload.mean_interarrival_s, workload.mean_duration_s
    if gap_s and duration_s:
        if flows and not math.isclose(flows, duration_s / gap_s, rel_tol=1e-6):
            raise InputError(
                "two of mean_flows, mean_interarrival_s and mean_duration_s fix the third; drop one"
            )
        flows = duration_s / gap_s
    total_bps = workload.offered_load and workload.offered_load * max_bps(pattern.pairs())
    if total_bps == math.inf:
        raise InputError("offered_load: some hosts have no limit between them; add one, or give flow_rate")
    if total_bps and rate_bps:
        if flows and not math.isclose(flows * rate_bps, total_bps, rel_tol=1e-6):
            raise InputError("two of offered_load, flow_rate and the number of flows fix the third; drop one")
        flows = total_bps / rate_bps
    if not flows and (gap_s or duration_s):
        raise InputError("give two of mean_flows, mean_interarrival_s and mean_duration_s")
    flows = flows or len(pattern.senders)
    if not (gap_s or duration_s):
        flows = max(1, round(flows))
    if not (rate_bps := rate_bps or (total_bps or 0) / flows):
        raise InputError("give flow_rate or offered_load")
    return _Size(flows, rate_bps, gap_s * flows if gap_s else duration_s)


def _arrivals(flows: float, mean_s: float, run_s: float, rng: random.Random) -> Iterator[tuple[float, float]]:
    """Each flow's start and end. The run begins in the steady state, with a Poisson number under way."""
    clock = 0.0
    while (clock := clock + rng.expovariate(flows)) < 1:
        yield 0.0, min(rng.expovariate(1 / mean_s), run_s)
    start_s = 0.0
    while (start_s := start_s + rng.expovariate(flows / mean_s)) < run_s:
        yield start_s, min(start_s + rng.expovariate(1 / mean_s), run_s)


def _check_count(expected: float) -> None:
    if expected > MAX_ALL_FLOWS:
        raise InputError(f"it makes about {expected:,.0f} flows; the limit is {MAX_ALL_FLOWS:,}")


def draw(
    workload: Workload, hosts: list[str], run_s: float, seed: int, max_bps: Callable[[Iterable[Pair]], float]
) -> tuple[list[DrawnFlow], float | None]:
    """The flows of a workload without sizes, and their mean duration, or None if they last the whole run.

    `max_bps` gives b_max for some pairs of hosts.
    """
    pattern = _Pattern(workload, hosts, random.Random(f"pattern {seed}"))
    flows, rate_bps, mean_s = _size(workload, pattern, max_bps)
    _check_count(flows * (1 + run_s / mean_s) if mean_s else flows)
    # Each aspect has its own stream, so that a sweep of one leaves the others as they were.
    timing, ends, sizes = map(
        random.Random, (f"{seed} {flows:g} {mean_s or 0:g}", f"ends {seed}", f"sizes {seed}")
    )
    spans = _arrivals(flows, mean_s, run_s, timing) if mean_s else [(0.0, run_s)] * int(flows)
    sigma, drawn = math.sqrt(math.log1p(workload.rate_cv**2)), []
    for number, (start_s, end_s) in enumerate(spans):
        src = ends.choice(pattern.senders) if mean_s else pattern.senders[number % len(pattern.senders)]
        bps = max(MIN_RATE_BPS, round(rate_bps * sizes.lognormvariate(-(sigma**2) / 2, sigma), 0))
        drawn.append(DrawnFlow(src, pattern.receiver(src, ends), bps, start_s, end_s - start_s))
    return drawn, mean_s


def draw_sized(
    workload: Workload,
    hosts: list[str],
    span_s: tuple[float, float],
    seed: int,
    max_bps: Callable[[Iterable[Pair]], float],
) -> Iterator[DrawnFlow]:
    """The flows of a workload with sizes, which arrive as a Poisson process between the two times."""
    if isinstance(workload.sizes, str):
        raise InputError("sizes: its file has not been read; get the scenario from load_scenario")
    if workload.protocol != "tcp":
        raise InputError(
            "flows with sizes are TCP, since a lost UDP packet would never complete one; drop protocol"
        )
    if workload.mean_flows or workload.mean_duration_s or workload.rate_cv:
        raise InputError(
            "with sizes, a flow lasts as long as it needs; drop mean_flows, mean_duration_s and rate_cv"
        )
    if bool(workload.offered_load) == bool(workload.mean_interarrival_s):
        raise InputError("with sizes, give either offered_load or mean_interarrival_s")
    with naming("sizes"):
        sizes = Sizes(workload.sizes or ())
    pattern, gap_s = _Pattern(workload, hosts, random.Random(f"pattern {seed}")), workload.mean_interarrival_s
    if gap_s is None:
        total_bps = (workload.offered_load or 0) * max_bps(pattern.pairs())
        if total_bps == math.inf:
            raise InputError('offered_load: some hosts have no limit between them; put one on "all" links')
        gap_s = 8 * sizes.mean_bytes * workload.size_scale / total_bps
    start_s, end_s = span_s
    _check_count((end_s - start_s) / gap_s)
    timing, ends, sizing = (random.Random(f"{aspect} {seed}") for aspect in ("arrivals", "ends", "sizes"))
    while (start_s := start_s + gap_s * timing.expovariate(1)) < end_s:
        src, size_bytes = ends.choice(pattern.senders), sizes.draw(sizing) * workload.size_scale
        yield DrawnFlow(
            src,
            pattern.receiver(src, ends),
            workload.flow_rate or math.inf,
            start_s,
            end_s - start_s,
            size_bytes,
        )
