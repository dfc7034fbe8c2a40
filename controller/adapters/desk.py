"""What the REST API's routes do, for a single controller."""

import json
import threading
from collections.abc import Callable, Mapping
from pathlib import Path

from flask import abort

from controller.adapters import intent_store, status
from controller.adapters.core_calls import OnCore
from controller.adapters.garbage import free_in_steps, renewing_flows
from controller.adapters.report_body import FLOWS_AT_ONCE, read_report
from controller.adapters.supervision import rebalance
from controller.core import Core
from controller.events import MAX_EVENTS
from controller.planning.intents import Intent
from flowkeel.report import StrategyChange
from flowkeel.text import Json

IntentChange = Callable[[Mapping[str, Intent]], tuple[str, Intent | None]]
"""Given the present intents: the id to change, and its new intent or None."""


class Desk:
    """Answers from one core."""

    def __init__(self, on_core: OnCore, intents_file: Path) -> None:
        self.on_core, self._file = on_core, intents_file
        self._one_report_at_a_time, self._one_change_at_a_time = threading.Lock(), threading.Lock()

    def report(self, text: str) -> int:
        """Take in a report, and return how many flows it moved."""
        with self._one_report_at_a_time:
            report, rates = read_report(text)
            draft = self.on_core(lambda core, now: core.begin_report(report, now)).run(rates)
            free_in_steps(rates)
            with renewing_flows(self.on_core):
                rebalancing = self.on_core(lambda core, now: core.finish_report(draft, now))
        return rebalance(rebalancing, self.on_core) if rebalancing else 0

    def topology(self) -> Json:
        """Switches, link directions and hosts."""
        return self.on_core(lambda core, _: status.topology(core))

    def members(self) -> list[Json]:
        """Those of the cluster."""
        return []

    def flows(self, ports: Mapping[str, int]) -> list[str]:
        """The flows that have these ports, in pieces. Each is JSON objects with commas between them."""
        flows = self.on_core(lambda core, _: core.planner.loads.own())
        for name, port in ports.items():
            flows = [flow for flow in flows if getattr(flow.key, name) == port]
        # One call for all the flows would keep the switches waiting, since no other thread runs during it.
        rows = [json.dumps(status.flow_json(flow), separators=(",", ":")) for flow in flows]
        return [",".join(rows[at : at + FLOWS_AT_ONCE]) for at in range(0, len(rows), FLOWS_AT_ONCE)]

    def events(self, after: int, kinds: set[str], limit: int) -> Json:
        """The kept events whose id is above `after`, and the last id. No `kinds` means all."""
        events, last_id = self.on_core(
            lambda core, _: (core.events.after(after, MAX_EVENTS), core.events.last_id)
        )
        chosen = [event for event in events if not kinds or event.kind in kinds][:limit]
        return {"events": [event.to_json() for event in chosen], "last_id": last_id}

    def change_strategy(self, change: StrategyChange) -> None:
        """A field that is None stays as it is."""

        def swap(core: Core, now: float) -> None:
            planner = core.planner
            name = planner.name if change.name is None else change.name
            planner.use(name, planner.reallocate if change.reallocate is None else change.reallocate, now)

        self.on_core(swap)

    def health(self) -> Json:
        """Whether anything is wrong, and what."""
        return self.on_core(status.health)

    def intents(self) -> list[Json]:
        """Every intent, with its state."""
        return self.on_core(lambda core, _: status.intents(core))

    def change_intent(self, change: IntentChange) -> None:
        """Store a change, and then act on it."""
        with self._one_change_at_a_time:
            present = self.on_core(lambda core, _: dict(core.planner.intents.by_id))
            intents = list(filter(None, (present | dict([change(present)])).values()))
            try:
                intent_store.save(self._file, intents)
            except OSError as error:
                abort(503, f"intents_file: cannot write {self._file}: {error.strerror}; nothing was changed")
            self.on_core(lambda core, now: core.set_intents(intents, now))
