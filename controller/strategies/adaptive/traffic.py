"""Works out from the reports what each flow wants to send, and how sure that is."""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from controller.graph import Link
from controller.strategies.adaptive.routing import Arrangement
from controller.strategies.adaptive.smoothing import Floats, Smoother
from controller.strategy import FlowKey, Move
from flowkeel.report import TCP

STANDARD_ERRORS = 2.0
"""The doubt about a load is this many times its standard error."""
STEADY_REPORTS = 3
SURGE = 0.1
"""A link has a surge if flows whose rates have just jumped up take this share of it."""
CONTENDER = 0.2
"""A TCP flow contends for a link if it has this fraction of the mean rate of the link's TCP flows."""
FULL = 0.9
"""A link that is this busy may be holding its TCP flows back."""


class Traffic:
    """Remembers what earlier reports said."""

    def __init__(self) -> None:
        self._rates, self._unexplained = Smoother(), Smoother()
        self._background_bps: dict[Link, float] = {}
        self._unhindered_bps: dict[FlowKey, float] = {}
        """What each TCP flow sent when no full link last held it back."""
        self.held_back: set[int] = set()
        """The TCP flows, by their numbers in the last routing, that a full link holds back."""

    def fill_in(self, routing: Arrangement) -> None:
        """Give a new routing its flows' rates, and its links' utilisations with their doubts."""
        view, per_bps = routing.view, np.array(routing.per_bps)
        measured = np.array([flow.demand_bps for flow in routing.flows], np.float64)
        rates, errors, jumps, samples = self._rates.update(
            [flow.key for flow in routing.flows], measured, measured
        )
        background = self._background(routing, routing.sum_by_link(measured))
        rates = self._with_tcp_demands(routing, rates, (routing.sum_by_link(rates) + background) * per_bps)
        samples[list(self.held_back)] = jumps[list(self.held_back)] = 0
        routing.has_surge = (routing.sum_by_link(rates * (jumps > 0)) * per_bps > SURGE).tolist()
        routing.rates_bps, routing.is_steady = rates.tolist(), (samples >= STEADY_REPORTS).tolist()
        routing.use = ((routing.sum_by_link(rates) + background) * per_bps).tolist()

        doubt = STANDARD_ERRORS * np.sqrt(routing.sum_by_link(errors**2))
        # A report gives a mean, so a flow that has just slowed down may well be slower still by now.
        fading = routing.sum_by_link(rates * (jumps < 0))
        # New flows may be as large as they are guessed to be, and intents may claim what is kept for them.
        unmeasured = [
            view.expected_bps(link) - view.measured_bps(link) + view.reserved_bps(link)
            for link in routing.links
        ]
        routing.doubt_below = ((doubt + fading) * per_bps).tolist()
        routing.doubt_above = ((doubt + np.maximum(unmeasured, 0)) * per_bps).tolist()

    def _background(self, routing: Arrangement, explained_bps: Floats) -> Floats:
        """Load that no flow explains. It counts as far as it stands out from the noise, twice in a row."""
        loads = [routing.view.loads.get(link) for link in routing.links]
        used = np.array([load.used_bps if load else 0.0 for load in loads])
        surplus = np.array([load.background_bps if load else 0.0 for load in loads])
        # A link's rate may be a mean over the interval, or that of the moment, with moved flows in full.
        # A surplus must be one by both readings. Shortfalls count too, or noise alone would leave a surplus.
        signed = np.minimum(surplus, used - explained_bps)
        means, errors, *_ = self._unexplained.update(routing.links, signed, used)
        sure, before = np.maximum(means - STANDARD_ERRORS * errors, 0), self._background_bps
        self._background_bps = dict(zip(routing.links, sure.tolist(), strict=True))
        return np.minimum(sure, [before.get(link, np.inf) for link in routing.links])

    def _with_tcp_demands(self, routing: Arrangement, rates: Floats, use: Floats) -> Floats:
        """Raise the rates of the TCP flows that a full link holds back, which want more than they get.

        Such a flow counts as the geometric mean of its share and of the best rate that any TCP flow gets.
        A link then looks the fuller, the smaller its flows' shares are. If the flow was once measured with
        nothing in its way, it counts as that instead.
        """
        flows, known = routing.flows, self._unhindered_bps
        tcp = {number for number, flow in enumerate(flows) if flow.key.protocol == TCP}
        shares: dict[int, float] = {}
        for link in np.flatnonzero(use >= FULL).tolist() if tcp else ():
            for flow, share in _shares(rates, sorted(routing.on(link) & tcp)):
                shares[flow] = min(share, shares.get(flow, share))
        self.held_back = set(shares)
        self._unhindered_bps = {flows[flow].key: rates[flow] for flow in tcp - self.held_back}
        demands, best = rates.copy(), max((shares.get(flow, rates[flow]) for flow in tcp), default=0.0)
        for flow, share in shares.items():
            key = flows[flow].key
            if rates[flow] <= known.get(key, 0.0) / FULL:
                # One that gets clearly less than its rivals has slowed down by itself.
                demands[flow] = max(rates[flow], known[key] if rates[flow] >= FULL * share else 0.0)
                self._unhindered_bps[key] = known[key]
            else:
                most = min(best, 1 / max(routing.per_bps[link] for link in routing.path(flow)))
                demands[flow] = sqrt(share * max(most, share))
        return demands

    def note_moves(self, routing: Arrangement, moves: list[Move]) -> None:
        """Moves change the rates of the flows that are held back on the links which they leave or join."""
        touched = {link for move in moves for link in (*move.flow.path, *move.path)}
        rivals = (routing.flows[flow] for flow in self.held_back)
        self._rates.forget(flow.key for flow in rivals if not touched.isdisjoint(flow.path))


def _shares(rates: Floats, flows: list[int]) -> Iterator[tuple[int, float]]:
    """The contenders among a link's TCP flows, each with their mean rate. Mere acknowledgements are none."""
    if flows:
        contenders = np.array(flows)[rates[flows] >= CONTENDER * rates[flows].mean()]
        share = float(rates[contenders].mean())
        yield from ((flow, share) for flow in contenders.tolist())
