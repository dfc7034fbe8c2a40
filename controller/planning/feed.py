"""Watches the NMS's reports for signs that something is wrong with it."""

from collections.abc import Container, Iterator
from math import inf

from flowkeel.errors import InputError
from flowkeel.report import Report


class OutOfOrderError(InputError):
    """A report is older than the one in use."""


class Feed:
    """Counts the reports, refuses those that come out of order, and notices late ones."""

    def __init__(self) -> None:
        self.accepted = 0
        self.refused = 0
        self.unknown_ports: list[tuple[int, int]] = []
        self._time = -inf
        self._refused_at = -inf
        self._least_delay_s = inf
        self._lateness_s = 0.0

    def accept(self, report: Report, ports: Container[tuple[int, int]], fresh: bool, now: float) -> None:
        """Once the last report is stale any time is taken, so an NMS whose clock was set back recovers."""
        if report.time < self._time:
            if fresh:
                self.refused += 1
                self._refused_at = now
                raise OutOfOrderError(f"time: {self._time - report.time:.3g} s before the report in use")
            self._least_delay_s = inf
        # The two clocks need not agree: a report is late if it took longer than the quickest one so far.
        delay_s = now - report.time
        self._least_delay_s = min(self._least_delay_s, delay_s)
        self._lateness_s = delay_s - self._least_delay_s
        self._time = report.time
        self.accepted += 1
        self.unknown_ports = [(r.switch, r.port) for r in report.links if (r.switch, r.port) not in ports]

    def problems(self, interval_s: float, now: float) -> Iterator[str]:
        """What /healthz should say about the reports."""
        if now - self._refused_at < 3 * interval_s:
            yield "a report came out of order, and was refused"
        if self._lateness_s > max(interval_s, 1.0):
            yield f"the last report came {self._lateness_s:.0f} s late"
        if self.unknown_ports:
            switch, port = self.unknown_ports[0]
            count = len(self.unknown_ports)
            yield f"the report names {count} unknown link(s), such as port {port} of switch {switch:016x}"
