"""Watches for steps of the wall clock during a run, since tcpdump stamps packets with it."""

import time

STEP_S = 0.002
"""A smaller change is not told apart from the time that it takes to read two clocks."""
LONG_S = 1e6


class WallClock:
    """Call `look` often. `to_csv` then gives a run's clock.csv."""

    def __init__(self) -> None:
        self._looked_at, offset_s = self._read()
        self._stretches = [(self._looked_at, offset_s)]
        self._ends: list[float] = []

    @staticmethod
    def _read() -> tuple[float, float]:
        """The monotonic time, and how far the wall clock is ahead of it."""
        while True:
            before, wall, after = time.monotonic(), time.time(), time.monotonic()
            if after - before < STEP_S / 2:
                return after, wall - after

    def look(self) -> None:
        """Note a step, if there has been one since the last look."""
        now, offset_s = self._read()
        _, known_s = self._stretches[-1]
        if abs(offset_s - known_s) > STEP_S:
            self._stretches.append((self._looked_at, offset_s))
            self._ends.append(now)
        self._looked_at = now

    def to_csv(self, zero: float) -> str:
        """Each stretch between steps, in the run's time. `zero` is time 0 on the monotonic clock."""
        return "from_s,until_s,offset_s\n" + "".join(
            f"{start - zero:.6f},{end - zero:.6f},{offset_s + zero:.6f}\n"
            for (start, offset_s), end in zip(self._stretches, [*self._ends, zero + LONG_S], strict=True)
        )
