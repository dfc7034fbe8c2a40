"""A bound on what the links of any plan with a given number of controllers cost, for plans with many sites.

The linear program is weak when the mesh is dear: it mixes tight clusters of controllers from all over the
map, each of which serves only the switches near it. Here each controller in turn, the anchor, answers for its
share of every switch's link and for half of its own mesh links. So every cluster must serve all switches.
Lagrangian prices bound each anchor's cost, and the cheapest anchors together bound the plan's. Shifting the
cost of a mesh link between its two ends changes no plan's total, and raises the bound.
"""

import numpy as np

from placement.base.distances import Array
from placement.base.running import Clock
from placement.cost.instance import Instance
from placement.kernels.anchors import Takings, raise_prices

_STEPS, _SHIFTS = 30, 30
_FIRST_GAIN, _FIRST_SHIFT_GAIN = 0.03, 0.005
"""What the first steps aim to add to the bound, as shares of what the links cost."""
_SETTLED_ROUNDS, _SETTLED_GAIN = 8, 0.001


class AnchorBound:
    """The bound for one number of controllers. An anchor's costs are kept as `count` times its share."""

    def __init__(self, instance: Instance, link: Array, count: int, scale: float, clock: Clock) -> None:
        """`link` is by switch and site, and finite. `scale` is about what all the links cost."""
        switches, sites = link.shape
        seats, packets = (most[instance.stock > 0].max() for most in instance.usable(count))
        loads = np.maximum(instance.demand / (packets or 1), 1e-12)
        self._takings = Takings(
            np.ascontiguousarray(link.T),
            np.array([loads, np.full(switches, 1 / max(seats, 1))]),
            prices=np.zeros(switches),
            slack=np.zeros(switches),
            direction=np.zeros(switches),
            switches=np.zeros(switches, np.int64),
            ratios=np.zeros(switches),
            limits=np.zeros(sites, np.int64),
        )
        self._count, self._scale, self._stop, self._apart = count, scale, clock.stop, instance.mesh_cost
        # These three are by anchor. No switch pays more than its cheapest link yet, so no site earns.
        self.prices, self.worth = np.tile(link.min(axis=1), (sites, 1)), np.zeros((sites, sites))
        self._mesh = instance.mesh_cost * count / 2
        self._gain, self._shift_gain = np.full(sites, _FIRST_GAIN), _FIRST_SHIFT_GAIN
        self.is_tried = np.zeros(sites, bool)
        self._bounds = [0.0]

    @property
    def bound(self) -> float:
        """No plan with this many controllers has cheaper links."""
        return self._bounds[-1]

    @property
    def is_settled(self) -> bool:
        """Whether the latest rounds brought next to nothing."""
        past = self._bounds[:-_SETTLED_ROUNDS]
        return bool(past) and self.bound - past[-1] <= _SETTLED_GAIN * self._scale

    def start_from(self, fewer: "AnchorBound") -> None:
        """Take over the prices for fewer controllers. Those have more free ports, so the worths hold."""
        self.prices, self.worth = fewer.prices.copy(), fewer.worth.copy()
        self.is_tried = fewer.is_tried.copy()
        self._bounds = [self._bound_with(self._mesh)[0]]

    def _costs(self, anchors: Array, mesh: Array) -> tuple[Array, Array]:
        """Each anchor's bound, and the sites that give it."""
        by_site, rows = self.worth[anchors] + mesh[anchors], np.arange(len(anchors))
        own, by_site[rows, anchors] = by_site[rows, anchors], -np.inf
        chosen = np.argpartition(by_site, self._count - 1, axis=1)[:, : self._count]
        by_site[rows, anchors] = own
        return self.prices[anchors].sum(axis=1) + by_site[rows[:, None], chosen].sum(axis=1), chosen

    def _bound_with(self, mesh: Array) -> tuple[float, Array, Array]:
        """The bound, the anchors that give it, and their sites."""
        costs, chosen = self._costs(np.arange(len(mesh)), mesh)
        cheapest = np.argpartition(costs, self._count - 1)[: self._count]
        return float(costs[cheapest].mean()), cheapest, chosen[cheapest]

    def _raise(self, anchor: int, sites: Array, gain: float, steps: int) -> None:
        found = self.prices[anchor], self.worth[anchor]
        aim = float(gain * self._scale)
        raise_prices(self._takings, sites, self._mesh[anchor], self._count, *found, aim, steps, self._stop)

    def _order(self, anchor: int) -> Array:
        """The anchor, and then the other sites from the likeliest on."""
        costs = self.worth[anchor] + self._mesh[anchor]
        costs[anchor] = -np.inf
        return np.argsort(costs)

    def _try(self, anchor: int) -> None:
        """Look for better prices for one anchor. A new one starts from those of the nearest that has some."""
        one, tried = np.array([anchor]), np.flatnonzero(self.is_tried)
        before, kept = (
            self._costs(one, self._mesh)[0],
            (self.prices[anchor].copy(), self.worth[anchor].copy()),
        )
        if not len(tried):
            self._raise(anchor, self._order(anchor), 3 * _FIRST_GAIN, 5 * _STEPS)
        elif not self.is_tried[anchor]:
            nearest = tried[self._apart[anchor, tried].argmin()]
            self.prices[anchor], self.worth[anchor] = self.prices[nearest], self.worth[nearest]
        self._raise(anchor, self._order(anchor)[: 3 * self._count + 10], self._gain[anchor], _STEPS)
        self._raise(anchor, self._order(anchor), 0.0, 1)  # the worth of every site at the best prices
        self.is_tried[anchor] = True
        if self._stop[0] or self._costs(one, self._mesh)[0] <= before:
            self.prices[anchor], self.worth[anchor] = kept
            self._gain[anchor] *= 0.7

    def _shift(self) -> float:
        """Make a mesh link dearer at the end that counts on it, if the other does not. Returns the bound."""
        mesh, best, direction = self._mesh, -np.inf, np.zeros_like(self._mesh)
        for _ in range(_SHIFTS):
            bound, anchors, sites = self._bound_with(mesh)
            if bound > best:
                best, self._mesh = bound, mesh
            direction *= 0.7
            direction[anchors[:, None], sites] += 0.3
            direction[sites, anchors[:, None]] -= 0.3
            if self._stop[0] or not direction.any():
                break
            aim = min(best - bound, 0.1 * self._scale) + self._shift_gain * self._scale
            mesh = mesh + 0.6 * self._count * aim / max(np.vdot(direction, direction), 0.1) * direction
        self._shift_gain *= 0.95
        return best

    def improve(self) -> None:
        """One round: new prices for the anchors that look cheapest, and then new shifts."""
        costs, _ = self._costs(np.arange(len(self._mesh)), self._mesh)
        anchors = np.argsort(costs)[: 2 * self._count]
        if not self.is_tried.any():
            anchors = np.argsort(self._takings.link.sum(axis=1))  # all of them, from the centre outwards
        for anchor in anchors:
            if not self._stop[0]:
                self._try(anchor)
        self._bounds.append(max(self.bound, self._shift()))

    def prepare(self, clock: Clock) -> None:
        """Compile the kernel, while the clock stands still."""
        row = self.worth[0]
        clock.prepare(raise_prices, self._takings, self._order(0), row, 1, row, row, 0.0, 0, self._stop)
