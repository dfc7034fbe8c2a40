"""What the REST API's routes do in a cluster: any member answers for all."""

import json
import logging
import secrets
import threading
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from flask import Response, request

from controller.adapters import status
from controller.adapters.api import PORT_FILTERS, port_filters, with_commas
from controller.adapters.cluster import rounds
from controller.adapters.cluster.membership import Membership
from controller.adapters.cluster.merged_events import MergedEvents
from controller.adapters.cluster.peers import PREFIX, Peer, PeerError, ask_all
from controller.adapters.core_calls import OnCore
from controller.adapters.desk import Desk, IntentChange
from controller.cluster.agent import KeysRead, StoreError, intent_text
from controller.cluster.member import MemberCore
from controller.cluster.state import INTENTS, SEEN, STRATEGY, StrategyInUse
from controller.events import MAX_EVENTS
from controller.planning.intents import BEST_TO_WORST
from flowkeel.report import StrategyChange
from flowkeel.serving.rest import Api, body_text, read_count
from flowkeel.text import Json
from flowkeel.units import format_dpid

log = logging.getLogger("flowkeel.controller")

QUICK_S, SLOW_S = 1.0, 10.0
"""How long to wait for another member's small answers, and for its list of flows."""


class ClusterDesk(Desk):
    """Writes go to etcd. Flows, events, health and the intents' states are gathered from all members."""

    def __init__(self, core: MemberCore, on_core: OnCore, membership: Membership, token: str | None) -> None:
        super().__init__(on_core, Path())
        self._core, self._membership, self._token = core, membership, token
        self._own_part = rounds.OwnPart(core.turns, on_core)
        self._process = secrets.token_hex(8)
        self._events = MergedEvents(core.name)
        self._one_reader_at_a_time = threading.Lock()

    def _peers(self) -> list[Peer]:
        members = self._core.state.members.items()
        return [Peer(name, each.api, self._token) for name, each in members if name != self._core.name]

    def _gather(
        self, route: str, query: Callable[[str], Mapping[str, int | str]] = lambda _: {}
    ) -> tuple[dict[str, Any], list[str]]:
        answers, faults = ask_all(self._peers(), lambda peer: peer.ask(route, query(peer.name), QUICK_S))
        return {peer.name: json.loads(text) for peer, text in answers.items()}, faults

    def report(self, text: str) -> int:
        """Take a report to every member, and return how many flows it moved."""
        parts: dict[str, rounds.Participant] = {self._core.name: self._own_part}
        parts |= {peer.name: rounds.PeerPart(peer, len(text)) for peer in self._peers()}
        moves, faults = rounds.lead(self._own_part, [parts[name] for name in sorted(parts)], text)
        for fault in faults:
            log.warning("A report did not reach all members: %s", fault)
        return moves

    def topology(self) -> Json:
        """With each switch's owner, and the cluster."""
        found, state = super().topology(), self._core.state
        for switch in found["switches"]:
            switch["owner"] = state.owners.get(int(switch["id"], 16))
        has_etcd = self.on_core(lambda _, now: self._core.has_etcd(now))
        cluster = {"name": self._core.name, "members": list(state.members), "lost": sorted(state.lost)}
        return found | {"cluster": cluster | {"etcd": has_etcd}}

    def members(self) -> list[Json]:
        """The living ones, as etcd last listed them."""
        state = self._core.state
        return [
            {"name": name, "api": each.api, "switches": list(map(format_dpid, state.switches_of(name)))}
            for name, each in state.members.items()
        ]

    def flows(self, ports: Mapping[str, int]) -> list[str]:
        """Those of every member that answers."""
        answers, _ = ask_all(self._peers(), lambda peer: peer.ask("flows", ports, SLOW_S))
        return [*super().flows(ports), *filter(None, answers.values())]

    def _own_events(self, after: int, process: object) -> Json:
        found = super().events(after if process == self._process else 0, set(), MAX_EVENTS)
        return found | {"process": self._process}

    def events(self, after: int, kinds: set[str], limit: int) -> Json:
        """Those of all members, numbered as this member gets to know them."""
        with self._one_reader_at_a_time:
            answers, _ = self._gather("events", self._events.cursor)
            own = self._events.cursor(self._core.name)
            answers[self._core.name] = self._own_events(int(own.get("after", 0)), self._process)
            self._events.take(answers)
            return self._events.after(after, kinds, limit)

    def _write(self, changes_for: Callable[[KeysRead], Mapping[str, str | None]]) -> None:
        """When this returns, every member that answers knows of the change."""
        self._membership.write(changes_for)
        ask_all(self._peers(), lambda peer: peer.ask("catch-up", {}, QUICK_S, ""))

    def change_strategy(self, change: StrategyChange) -> None:
        """A field that is None stays as it is."""
        planner = self._core.planner
        if change.name is not None:
            planner.check_name(change.name)

        def changes_for(reading: KeysRead) -> dict[str, str]:
            present = reading.state.strategy or StrategyInUse(
                name=planner.name, reallocate=planner.reallocate
            )
            return {
                STRATEGY: present.model_copy(update=change.model_dump(exclude_none=True)).model_dump_json()
            }

        self._write(changes_for)

    def change_intent(self, change: IntentChange) -> None:
        """Store a change in etcd, from where every member acts on it."""

        def changes_for(reading: KeysRead) -> dict[str, str | None]:
            name, intent = change({intent.id: intent for intent in reading.state.intents})
            return {INTENTS + name: intent_text(intent) if intent else None}

        self._write(changes_for)

    def intents(self) -> list[Json]:
        """Each with its worst state at any member, and with the flows of all."""
        rows = {row["id"]: row for row in super().intents()}
        for states in self._gather("intents")[0].values():
            for name in rows.keys() & states.keys():
                rows[name]["state"] = max(rows[name]["state"], states[name][0], key=BEST_TO_WORST.index)
                rows[name]["flows"] += states[name][1]
        return list(rows.values())

    def _problems(self, now: float) -> Iterator[str]:
        core, state = self._core, self._core.state
        if not core.has_etcd(now):
            effect = (
                "the last owners go on, and nothing can be stored"
                if state.identity
                else "no switch is served"
            )
            yield f"etcd is out of reach, so {effect}: {self._membership.problem or 'it does not answer'}"
        elif self._membership.problem:
            yield self._membership.problem
        for name in sorted(state.lost):
            yield f"member {name} is lost"
        if state.strategy and state.strategy.name not in core.planner.strategies:
            yield f"the cluster's strategy {state.strategy.name} is not loaded; {core.planner.name} stands in"
        if len({member.holds_new_flows for member in state.members.values()}) > 1:
            yield "the members differ in new_flows, so some flows may not be placed; give all the same"
        for key in state.unreadable:
            yield f"the key {key} in etcd cannot be read"
        served = core.tenure.held.union(
            *(state.switches_of(name) for name in state.members if name != core.name)
        )
        if unserved := len(core.discovery.switches - served):
            yield f"{unserved} switch(es) have no owner yet, so their new flows take the base paths"
        if core.is_reading_flows():
            yield "the flows of switches that were taken over are still being read"

    def _own_health(self) -> Json:
        found, more = self.on_core(lambda core, now: (status.health(core, now), list(self._problems(now))))
        return found | {"problems": found["problems"] + more}

    def health(self) -> Json:
        """With the problems and the flows of all members."""
        found, (answers, faults) = self._own_health(), self._gather("health")
        own = found["problems"]
        others = [
            f"member {name}: {text}"
            for name, each in answers.items()
            for text in each["problems"]
            if text not in own
        ]
        problems = own + faults + others
        return found | {
            "status": "degraded" if problems else "ok",
            "problems": problems,
            "flows": found["flows"] + sum(each["flows"] for each in answers.values()),
            "member": self._core.name,
        }

    def add_routes(self, api: Api) -> None:
        """Those that only a cluster has. All but the first are for the members themselves."""
        api.flask.register_error_handler(StoreError, lambda error: ({"error": f"cluster: {error}"}, 503))
        api.flask.register_error_handler(PeerError, lambda error: ({"error": f"time: {error}"}, 409))

        @api.route("DELETE", "/api/v1/cluster/lost")
        def forget_lost() -> tuple[str, int]:
            """Forget the members that are lost, so that health no longer names them."""
            self._write(lambda reading: {SEEN + name: None for name in sorted(reading.state.lost)[:100]})
            return "", 204

        @api.route("GET", PREFIX + "flows", counts=PORT_FILTERS)
        def own_flows() -> Response:
            """For members: this one's flows."""
            return Response(with_commas(Desk.flows(self, port_filters())), content_type="text/plain")

        @api.route("GET", PREFIX + "events", counts=("after",), texts=("process",))
        def own_events() -> Json:
            """For members: this one's events."""
            return self._own_events(read_count("after", 0), request.args.get("process"))

        @api.route("GET", PREFIX + "intents")
        def own_intents() -> Json:
            """For members: the intents' states at this one."""
            return self.on_core(lambda core, _: dict(core.planner.intents.status()))

        @api.route("GET", PREFIX + "health")
        def own_health() -> Json:
            """For members: this one's health."""
            return self._own_health()

        @api.route("POST", PREFIX + "catch-up")
        def catch_up() -> Json:
            """For members: read etcd now."""
            return {"done": self._membership.catch_up(QUICK_S)}

        @api.route("POST", PREFIX + "round/<step>", counts=("round",))
        def take_step(step: str) -> Response:
            """For members: take one step of a report's round."""
            share = self._own_part.step(step, read_count("round", 0), body_text())
            return Response(share.to_text(), content_type="text/plain")
