"""A member's part in acting on a report, so that no two members give away the same spare capacity."""

from collections.abc import Mapping, Sequence

from controller.forwarding.steering import Steering
from controller.graph import Link
from controller.planning.loads import Loads
from controller.planning.planner import MovePlan, Planner
from controller.strategy import Flow


class Turns:
    """Keeps the other members' flows and promises in the planner, and moves only this member's flows."""

    def __init__(self, planner: Planner, steering: Steering) -> None:
        self._planner, self._steering = planner, steering
        self._promised_bps: Mapping[Link, float] = {}  # by the others
        self._proposed: list[MovePlan] = []

    def promised_bps(self) -> dict[Link, float]:
        """What the intents of this member's flows are promised, beyond what those send."""
        own = (
            (link, bps - self._promised_bps.get(link, 0.0))
            for link, bps in self._planner.loads.reserved_bps.items()
        )
        return {link: bps for link, bps in own if bps > 1e-3}

    def take_draft(self, draft: Loads, now: float) -> None:
        """Take the result of `begin_report`, but move nothing before this member's turn."""
        self._planner.loads = self._planner.loads.catch_up(draft, now)

    def take_turn(self, moved: Sequence[Flow], promised_bps: Mapping[Link, float], now: float) -> None:
        """Enforce the intents, knowing what the other members have moved and promised."""
        loads = self._planner.loads
        for flow in moved:
            loads.note_foreign(flow, now)
        for link in self._promised_bps.keys() | promised_bps.keys():
            loads.reserved_bps[link] += promised_bps.get(link, 0.0) - self._promised_bps.get(link, 0.0)
        self._promised_bps = promised_bps
        self._steering.queue(self._planner.enforce_intents(now, new_loads=True))

    def propose(self, plan: MovePlan, now: float) -> None:
        """Keep a plan for the whole network, until it can be sent to all members. It moves nothing yet."""
        if plan.moves:
            self._proposed.append(plan)
        self._planner.apply(plan._replace(moves=[]), now)

    def take_proposed(self) -> list[MovePlan]:
        """The plans kept since the last call."""
        plans, self._proposed = self._proposed, []
        return plans

    def carry_out(self, plan: MovePlan, now: float) -> int:
        """Queue a plan's moves of our own flows, and return how many there are. Book the rest."""
        loads, own = self._planner.loads, []
        for move in plan.moves:
            if move.flow.key not in loads.foreign:
                own.append(move)
            elif self._planner.rebalances_with(plan.strategy):
                loads.note_foreign(move.flow._replace(path=move.path, since=now), now)
        moved = self._planner.apply(MovePlan(plan.strategy, own, is_last=False), now)
        self._steering.queue(moved)
        return len(moved)
