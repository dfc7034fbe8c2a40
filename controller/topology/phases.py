"""Spreads probes and greetings over time. Those of a large network, all at once, would hold up new flows."""

PHASES = 10


def next_turn(switch: int, interval_s: float, now: float) -> float:
    """When the switch is next due, at most an interval from now. All that it gets then takes one write."""
    return now + interval_s - (now - _phase(switch) * interval_s) % interval_s


def _phase(switch: int) -> float:
    """Ids often count in steps of ten or of a power of two, and dividing by a prime mixes those."""
    return switch % 97 % PHASES / PHASES
