"""The REST routes. They only translate between HTTP and a desk."""

from collections.abc import Mapping

from flask import Response, abort, request

from controller.adapters import status
from controller.adapters.core_calls import StoppingError
from controller.adapters.desk import Desk
from controller.events import MAX_EVENTS
from controller.planning.feed import OutOfOrderError
from controller.planning.intents import MAX_INTENTS, Intent
from flowkeel.report import Report, StrategyChange
from flowkeel.serving.rest import Api, body_text, read_body, read_count
from flowkeel.text import Json

PORT_FILTERS = ("src_port", "dst_port")


def port_filters() -> dict[str, int]:
    """Those that the present request has."""
    return {name: read_count(name, 0) for name in PORT_FILTERS if name in request.args}


def with_commas(pieces: list[str]) -> list[str]:
    """The parts of a long answer. Joining them would hold up every other thread."""
    return pieces[:1] + [f",{piece}" for piece in pieces[1:]]


def create_api(desk: Desk, token: str | None) -> Api:
    """The REST API. Without a token it serves only requests that name a loopback host."""
    api = Api("Flowkeel controller", token, lambda: desk.on_core(status.metrics))
    api.flask.register_error_handler(OutOfOrderError, lambda error: ({"error": str(error)}, 409))
    api.flask.register_error_handler(StoppingError, lambda error: ({"error": str(error)}, 503))

    @api.route("POST", "/api/v1/reports", body=Report)
    def post_report() -> Json:
        """Take in link and flow rates, and move flows if the strategy so decides."""
        return {"moves": desk.report(body_text())}

    @api.route("GET", "/api/v1/topology")
    def get_topology() -> Json:
        """Switches, link directions and hosts."""
        return desk.topology()

    @api.route("GET", "/api/v1/cluster")
    def get_cluster() -> Json:
        """The living members, and the switches that each one owns. A single controller has none."""
        return {"members": desk.members()}

    @api.route("GET", "/api/v1/flows", counts=PORT_FILTERS)
    def get_flows() -> Response:
        """Every flow, or those with the given ports, with its path."""
        pieces = with_commas(desk.flows(port_filters()))
        return Response(['{"flows":[', *pieces, "]}\n"], content_type="application/json")

    @api.route("GET", "/api/v1/events", counts=("after", "limit"), texts=("kinds",))
    def get_events() -> Json:
        """The kept events whose id is above `after`, oldest first; `kinds` is a list with commas."""
        kinds = set(filter(None, request.args.get("kinds", "").split(",")))
        return desk.events(read_count("after", 0), kinds, read_count("limit", MAX_EVENTS))

    @api.route("GET", "/api/v1/strategy")
    def get_strategy() -> Json:
        """The strategy in use, and those that are loaded."""
        return desk.on_core(lambda core, _: status.strategy(core))

    @api.route("PUT", "/api/v1/strategy", body=StrategyChange)
    def put_strategy() -> Json:
        """Swap the strategy, or switch reallocation on or off."""
        change = read_body(StrategyChange)
        if change.name is None and change.reallocate is None:
            abort(400, "name: this is required; add it")
        desk.change_strategy(change)
        return get_strategy()

    @api.route("GET", "/healthz")
    def get_health() -> Json:
        """Whether anything is wrong, and what."""
        return desk.health()

    _add_intent_routes(api, desk)
    return api


def _add_intent_routes(api: Api, desk: Desk) -> None:
    @api.route("GET", "/api/v1/intents")
    def get_intents() -> Json:
        """Every intent, with its state."""
        return {"intents": desk.intents()}

    @api.route("POST", "/api/v1/intents", body=Intent)
    def post_intent() -> tuple[Json, int]:
        """Add an intent, or replace the one with the same id."""
        intent, is_new = read_body(Intent), False

        def add(present: Mapping[str, Intent]) -> tuple[str, Intent]:
            nonlocal is_new
            is_new = intent.id not in present
            if is_new and len(present) >= MAX_INTENTS:
                abort(409, f"id: there are {MAX_INTENTS} intents, which is the limit; delete one first")
            return intent.id, intent

        desk.change_intent(add)
        shown = (row for row in desk.intents() if row["id"] == intent.id)
        return next(shown, status.intent_json(intent, "idle", 0)), 201 if is_new else 200

    @api.route("DELETE", "/api/v1/intents/<id>")
    def delete_intent(id: str) -> tuple[str, int]:
        """Delete an intent. Its flows go back to the strategy."""

        def delete(present: Mapping[str, Intent]) -> tuple[str, None]:
            if id not in present:
                abort(404, "id: there is no such intent")
            return id, None

        desk.change_intent(delete)
        return "", 204
