"""The least that the busiest link's utilisation can be: a linear program, in which flows may split."""

from collections.abc import Mapping, Sequence
from math import inf

import numpy as np
from numpy.typing import NDArray

from testbed.setup.capacity import Down, Pair
from testbed.setup.layout import Direction, Layout


class LeastPeak:
    """For one network and one list of pairs of hosts. There is a commodity for each sending switch."""

    def __init__(self, layout: Layout, limits_bps: Mapping[Direction, float], pairs: Sequence[Pair]) -> None:
        self._trunks, number = layout.trunks, {name: index for index, name in enumerate(layout.dpids)}
        self._switches = len(number)
        self._trunk_ends = np.array([(number[d.src], number[d.dst]) for d in layout.trunks], int).reshape(
            -1, 2
        )
        self._trunk_bps = np.array([limits_bps.get(trunk, inf) for trunk in layout.trunks])
        first, self._last = np.array(
            [[number[layout.uplinks[host].dst] for host in pair] for pair in pairs]
        ).T
        self._senders, self._commodity = np.unique(first, return_inverse=True)
        access: dict[Direction, int] = {}
        ends = [(layout.uplinks[src], layout.uplinks[dst].reverse()) for src, dst in pairs]
        self._access = np.array([[access.setdefault(link, len(access)) for link in two] for two in ends])
        self._access_bps = np.array([limits_bps.get(link, inf) for link in access])
        self._solved: dict[tuple[bytes, Down], float] = {}
        self.variables = len(self._senders) * len(layout.trunks)
        """The size of one program."""

    def of(self, demands_bps: NDArray[np.float64], down: Down = frozenset()) -> float:
        """The least peak for each pair's demand. It is infinite if some demand has no path."""
        on_access = np.bincount(self._access.ravel(), np.repeat(demands_bps, 2), len(self._access_bps))
        wanted = np.zeros((len(self._senders), self._switches))
        np.add.at(wanted, (self._commodity, self._last), demands_bps)
        wanted[np.arange(len(self._senders)), self._senders] = 0
        peak = float((on_access / self._access_bps).max())
        if total := float(wanted.sum()):
            # Demands in the same proportions share one program, so one pair of switches needs only one.
            key = (wanted / total).round(12).tobytes(), down
            if key not in self._solved:
                self._solved[key] = self._solve(wanted / total, down)
            peak = max(peak, total * self._solved[key])
        return peak

    def _solve(self, shares: NDArray[np.float64], down: Down) -> float:
        from scipy import sparse  # here, since a sandbox seldom needs these and they are slow to load
        from scipy.optimize import linprog

        up = np.array([trunk not in down for trunk in self._trunks], bool)
        if not up.any():
            return inf
        (src, dst), bps, links = self._trunk_ends[up].T, self._trunk_bps[up], np.arange(up.sum())
        limited, active = np.isfinite(bps), shares.any(axis=1)
        unit_bps = float(np.median(bps[limited])) if limited.any() else 1.0
        shape, factor = (
            (self._switches, len(links)),
            float(np.count_nonzero(shares)),
        )  # keeps the numbers near 1
        arriving = sparse.csr_array((np.ones(len(links)), (dst, links)), shape) - sparse.csr_array(
            (np.ones(len(links)), (src, links)), shape
        )
        kept = factor * shares[active]
        kept[np.arange(len(kept)), self._senders[active]] = -kept.sum(axis=1)
        balance = sparse.hstack([sparse.kron(sparse.eye(len(kept)), arriving), np.zeros((kept.size, 1))])
        carried = sparse.kron(np.ones((1, len(kept))), sparse.eye(len(links), format="csr")[limited])
        room = sparse.hstack([carried, -bps[limited, None] / unit_bps])
        cost = np.append(np.zeros(len(kept) * len(links)), 1.0)
        method = "highs-ipm" if len(cost) > 5000 else "highs"
        found = linprog(cost, room, np.zeros(limited.sum()), balance, kept.ravel(), method=method)
        return float(found.fun) / factor / unit_bps if found.success else inf
