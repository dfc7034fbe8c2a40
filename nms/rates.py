"""Turns counters into rates. A rate that cannot be trusted is unknown, never negative or huge."""

from collections import deque
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from flowkeel.report import MIN_MEASURABLE_AGE_S
from flowkeel.serving.ofparse import RuleStats, unpack_match

UNSUPPORTED = 2**64 - 1
MAX_PLAUSIBLE_BPS = 1e13
AGE_TOLERANCE_S = 1.5


class FiveTuple(NamedTuple):
    """What tells one measured flow from another."""

    src: str
    dst: str
    protocol: int
    src_port: int
    dst_port: int


class _Count(NamedTuple):
    time: float
    sent_bytes: int


class RuleRate(NamedTuple):
    """The rate of one rule's flow over the last `window_s` seconds."""

    flow: FiveTuple
    bps: float
    window_s: float


def _rate(before: int, after: int, seconds: float) -> float | None:
    if UNSUPPORTED in (before, after) or after < before or seconds <= 0:
        return None
    bps = 8 * (after - before) / seconds
    return bps if bps <= MAX_PLAUSIBLE_BPS else None


class PortMeter:
    """The ports of one device, for as long as its counters run on."""

    def __init__(self, window_s: float = 0.0) -> None:
        """A rate spans `window_s` or one update, whichever is longer. That evens out counters that lag."""
        self._window_s = window_s
        self._samples: dict[int, deque[_Count]] = {}

    def update(self, sent_bytes: Mapping[int, int], now: float) -> dict[int, float | None]:
        """Take in each port's byte counter, and return its rate, or None while that is unknown."""
        self._samples = {port: self._samples.get(port) or deque() for port in sent_bytes}
        return {port: self._update(self._samples[port], count, now) for port, count in sent_bytes.items()}

    def _update(self, samples: deque[_Count], count: int, now: float) -> float | None:
        if samples and _rate(samples[-1].sent_bytes, count, now - samples[-1].time) is None:
            samples.clear()
        samples.append(_Count(now, count))
        while len(samples) > 2 and now - samples[1].time >= 0.98 * self._window_s:
            samples.popleft()
        then, before = samples[0]
        return _rate(before, count, now - then) if now - then >= self._window_s / 4 else None


class RuleMeter:
    """The rules of one switch, for one connection. The switch's own clock, a rule's age, times each rate."""

    def __init__(self) -> None:
        self._rules: dict[tuple[int, int, int, bytes], tuple[FiveTuple | None, int, float]] = {}
        self._time: float | None = None

    def update(self, rules: Iterable[RuleStats], now: float) -> list[RuleRate]:
        """Take in all the switch's rules, and return the rates that can be trusted."""
        elapsed_s = 0.0 if self._time is None else now - self._time
        known, self._rules, self._time = self._rules, {}, now
        rates = []
        for table, priority, cookie, age_s, count, packed, _ in rules:
            identity = table, priority, cookie, packed
            if identity in known:
                flow, old_count, old_age_s = known[identity]
                if abs(age_s - old_age_s - elapsed_s) > AGE_TOLERANCE_S or age_s < old_age_s:
                    old_count = UNSUPPORTED  # it was written anew, and may or may not have kept its counters
            else:
                match = unpack_match(packed)
                flow, old_count, old_age_s = None, 0, 0.0
                if match:
                    flow = FiveTuple(match.src, match.dst, match.protocol, match.src_port, match.dst_port)
                if not MIN_MEASURABLE_AGE_S <= age_s <= elapsed_s + AGE_TOLERANCE_S:
                    old_count = UNSUPPORTED
            self._rules[identity] = flow, count, age_s
            if flow and (bps := _rate(old_count, count, age_s - old_age_s)) is not None:
                rates.append(RuleRate(flow, bps, age_s - old_age_s))
        return rates


def flow_rates(rules: Iterable[RuleRate]) -> dict[FiveTuple, float]:
    """Each flow's highest rate on any switch, which is where it enters, before any loss.

    Rules that a move added late in the interval are left out, as their short windows are noisy.
    """
    by_flow: dict[FiveTuple, list[RuleRate]] = {}
    for rule in rules:
        by_flow.setdefault(rule.flow, []).append(rule)
    rates = {}
    for flow, found in by_flow.items():
        enough_s = 0.8 * max(rule.window_s for rule in found)
        rates[flow] = max(rule.bps for rule in found if rule.window_s >= enough_s)
    return rates
