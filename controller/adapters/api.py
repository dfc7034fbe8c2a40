"""The REST routes. They only translate between HTTP and the core."""

import json
import threading
from pathlib import Path

from flask import Flask, Response, abort, request

from controller.adapters import intent_store, status
from controller.adapters.report_body import read_report
from controller.adapters.supervision import OnCore, rebalance
from controller.core import Core
from controller.events import MAX_EVENTS
from controller.planning.feed import OutOfOrderError
from controller.planning.intents import MAX_INTENTS, Intent
from flowkeel.report import Report, StrategyChange
from flowkeel.serving.rest import Api, body_text, read_body, read_count
from flowkeel.text import Json


def create_app(on_core: OnCore, token: str | None, intents_file: Path) -> Flask:
    """The REST API. Without a token it serves only requests that name a loopback host."""
    api = Api("Flowkeel controller", token, lambda: on_core(status.metrics))
    one_report_at_a_time = threading.Lock()

    @api.route("POST", "/api/v1/reports", body=Report)
    def post_report() -> Json:
        """Take in link and flow rates, and move flows if the strategy so decides."""
        with one_report_at_a_time:
            report, rates = read_report(body_text())
            try:
                draft = on_core(lambda core, now: core.begin_report(report, now)).run(rates)
            except OutOfOrderError as error:
                abort(409, str(error))
            rebalancing = on_core(lambda core, now: core.finish_report(draft, now))
        return {"moves": rebalance(rebalancing, on_core) if rebalancing else 0}

    @api.route("GET", "/api/v1/topology")
    def get_topology() -> Json:
        """Switches, link directions and hosts."""
        return on_core(lambda core, _: status.topology(core))

    @api.route("GET", "/api/v1/flows", counts=("src_port", "dst_port"))
    def get_flows() -> Response:
        """Every flow, or those with the given ports, with its path."""
        flows = on_core(lambda core, _: list(core.planner.loads.flows.values()))
        for name in {"src_port", "dst_port"} & request.args.keys():
            port = read_count(name, 0)
            flows = [flow for flow in flows if getattr(flow.key, name) == port]
        # One call for all the flows would keep the switches waiting, since no other thread runs during it.
        rows = ",".join(json.dumps(status.flow_json(flow), separators=(",", ":")) for flow in flows)
        return Response(f'{{"flows":[{rows}]}}\n', content_type="application/json")

    @api.route("GET", "/api/v1/events", counts=("after", "limit"), texts=("kinds",))
    def get_events() -> Json:
        """The kept events whose id is above `after`, oldest first; `kinds` is a list with commas."""
        after, limit = read_count("after", 0), read_count("limit", MAX_EVENTS)
        events, last_id = on_core(lambda core, _: (core.events.after(after, MAX_EVENTS), core.events.last_id))
        kinds = set(filter(None, request.args.get("kinds", "").split(",")))
        chosen = [event for event in events if not kinds or event.kind in kinds][:limit]
        return {"events": [event.to_json() for event in chosen], "last_id": last_id}

    @api.route("GET", "/api/v1/strategy")
    def get_strategy() -> Json:
        """The strategy in use, and those that are loaded."""
        return on_core(lambda core, _: status.strategy(core))

    @api.route("PUT", "/api/v1/strategy", body=StrategyChange)
    def put_strategy() -> Json:
        """Swap the strategy, or switch reallocation on or off."""
        change = read_body(StrategyChange)
        if change.name is None and change.reallocate is None:
            abort(400, "name: this is required; add it")

        def swap(core: Core, now: float) -> Json:
            planner = core.planner
            name = planner.name if change.name is None else change.name
            planner.use(name, planner.reallocate if change.reallocate is None else change.reallocate, now)
            return status.strategy(core)

        return on_core(swap)

    @api.route("GET", "/healthz")
    def get_health() -> Json:
        """Whether anything is wrong, and what."""
        return on_core(status.health)

    _add_intent_routes(api, on_core, intents_file)
    return api.flask


def _add_intent_routes(api: Api, on_core: OnCore, file: Path) -> None:
    one_change_at_a_time = threading.Lock()

    def present() -> dict[str, Intent]:
        return on_core(lambda core, _: dict(core.planner.intents.by_id))

    def commit(intents: dict[str, Intent]) -> None:
        try:
            intent_store.save(file, list(intents.values()))
        except OSError as error:
            abort(503, f"intents_file: cannot write {file}: {error.strerror}; nothing was changed")
        on_core(lambda core, now: core.set_intents(intents.values(), now))

    @api.route("GET", "/api/v1/intents")
    def get_intents() -> Json:
        """Every intent, with its state."""
        return {"intents": on_core(lambda core, _: status.intents(core))}

    @api.route("POST", "/api/v1/intents", body=Intent)
    def post_intent() -> tuple[Json, int]:
        """Add an intent, or replace the one with the same id."""
        intent = read_body(Intent)
        with one_change_at_a_time:
            intents = present()
            is_new = intent.id not in intents
            if is_new and len(intents) >= MAX_INTENTS:
                abort(409, f"id: there are {MAX_INTENTS} intents, which is the limit; delete one first")
            commit(intents | {intent.id: intent})
            shown = next(row for row in get_intents()["intents"] if row["id"] == intent.id)
        return shown, 201 if is_new else 200

    @api.route("DELETE", "/api/v1/intents/<id>")
    def delete_intent(id: str) -> tuple[str, int]:
        """Delete an intent. Its flows go back to the strategy."""
        with one_change_at_a_time:
            intents = present()
            if intents.pop(id, None) is None:
                abort(404, "id: there is no such intent")
            commit(intents)
        return "", 204
