"""Follows the controller's state and events, and keeps the declared minimums there as intents."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from flowkeel.selector import Selector
from nms.config import DeclaredFlow
from nms.controller_api.answers import (
    EventAnswer,
    IntentAnswer,
    IntentsAnswer,
    LinkAnswer,
    StrategyAnswer,
    TopologyAnswer,
)
from nms.controller_api.client import ControllerApi, ControllerError
from nms.controller_api.events import EventReader

INTENT_PREFIX = "declared."


@dataclass(frozen=True)
class ControllerState:
    """What the controller last said of itself. It is kept while the controller is away."""

    time: float | None = None
    problem: str | None = None
    topology: TopologyAnswer = field(default_factory=TopologyAnswer)
    lost_links: tuple[LinkAnswer, ...] = ()
    """Those that it had, and has not had twice in a row. After a restart it needs a moment to find them."""
    strategy: StrategyAnswer | None = None
    intents: Sequence[IntentAnswer] = ()


class Watcher:
    """Polls the controller. `state` is replaced whole, so any thread may read it."""

    def __init__(self, controller: ControllerApi, declared: Sequence[DeclaredFlow]) -> None:
        self.state = ControllerState()
        self._controller = controller
        self._wanted = {
            INTENT_PREFIX + flow.id: flow.model_dump(mode="json", include=set(Selector.model_fields))
            | {"min_bps": flow.min_rate}
            for flow in declared
            if flow.min_rate
        }
        self._tidied = False
        self.intent_problem: str | None = None
        self._events = EventReader(controller)
        self._links: dict[tuple[int, int], LinkAnswer] = {}

    def forget_link(self, switch: int, port: int) -> None:
        """Stop counting a link as lost, because the user says that it is gone for good."""
        self._links = {end: link for end, link in self._links.items() if end != (switch, port)}
        self.state = replace(
            self.state,
            lost_links=tuple(k for k in self.state.lost_links if (k.switch, k.port) != (switch, port)),
        )

    def _delete_intent(self, name: str) -> None:
        try:
            self._controller.send("DELETE", f"intents/{name}")
        except ControllerError as error:
            if error.status != 404:  # a member that then fell silent may have deleted it
                raise

    def _keep_intents(self, intents: Sequence[IntentAnswer]) -> None:
        """Those that an earlier config left are deleted once, so that two NMSs do not fight."""
        present = {intent.id: intent.model_dump() for intent in intents}
        try:
            for name in () if self._tidied else present.keys() - self._wanted.keys():
                if name.startswith(INTENT_PREFIX):
                    self._delete_intent(name)
            self._tidied, self.intent_problem = True, None
            for name, wanted in self._wanted.items():
                if not wanted.items() <= present.get(name, {}).items():
                    self._controller.send("POST", "intents", {"id": name, **wanted})
        except ControllerError as error:
            self.intent_problem = str(error)

    def poll(self) -> list[EventAnswer]:
        """Bring `state` up to date, and return the events since the last call."""
        began, controller = time.time(), self._controller
        try:
            topology, strategy = (
                controller.get("topology", TopologyAnswer),
                controller.get("strategy", StrategyAnswer),
            )
            intents = controller.get("intents", IntentsAnswer).intents
            self._keep_intents(intents)
            events = self._events.read(topology.cluster.name if topology.cluster else None)
        except ControllerError as error:
            self.state = replace(self.state, problem=str(error))
            raise
        lately = {(link.switch, link.port): link for link in (*self.state.topology.links, *topology.links)}
        shared = {(port.switch, port.port) for segment in topology.segments for port in segment.ports}
        self._links = {end: link for end, link in (self._links | lately).items() if end not in shared}
        self._links |= {(link.switch, link.port): link for link in topology.links}
        lost = tuple(link for end, link in self._links.items() if end not in lately)
        self.state = ControllerState(began, None, topology, lost, strategy, intents)
        return events
