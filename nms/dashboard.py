"""The dashboard's page, and the routes through which it reaches the controller."""

import time
from base64 import b64encode
from hashlib import sha256
from importlib.resources import files

from flask import Response, abort, request

from flowkeel.report import StrategyChange, protocol_name
from flowkeel.serving.rest import Api, read_body, read_count
from flowkeel.text import Json
from nms.controller_api.answers import FlowsAnswer, StrategyAnswer
from nms.controller_api.client import ControllerError
from nms.station import Station

TOP_FLOWS = 15
SHOWN_ALERTS = 50
REFRESH_S = 0.9


def _page() -> tuple[str, dict[str, str]]:
    """One file, and a policy that lets it load nothing else."""

    def read(*names: str) -> str:
        return "".join((files("nms") / "static" / name).read_text(encoding="utf-8") for name in names)

    def digest(text: str) -> str:
        return f"'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'"

    style, script = (
        read("style.css"),
        read("common.js", "layout.js", "owners.js", "map.js", "chart.js", "main.js"),
    )
    policy = (
        f"default-src 'none'; script-src {digest(script)}; style-src {digest(style)}; connect-src 'self'; "
        "img-src data:; frame-ancestors 'none'; form-action 'none'; base-uri 'none'"
    )
    text = read("index.html").replace("/*STYLE*/", style).replace("/*SCRIPT*/", script)
    return text, {"Content-Security-Policy": policy, "Cache-Control": "no-cache"}


def add_routes(api: Api, station: Station, has_token: bool) -> None:
    """Add the page, and the routes that only the page uses."""
    page, headers = _page()
    config, locked = station.config, None
    if config.read_only:
        locked = "this NMS is read-only, as during a measurement"
    elif config.controller_token_file and not has_token:
        locked = "the controller needs a token and this NMS does not; give it one too"

    @api.route("GET", "/", public=True)
    def get_dashboard() -> Response:
        """The dashboard. It holds no data, so it is the body of the 401 too, and asks for the token."""
        if api.is_authorised():
            return Response(page, headers=headers)
        return Response(page, 401, headers | {"WWW-Authenticate": "Bearer"})

    @api.route("GET", "/api/v1/overview")
    def get_overview() -> Json:
        """All that the dashboard shows of the present."""
        station.refresh(REFRESH_S)
        latest, state = station.latest, station.watcher.state
        alerts = sorted(station.alerts.all(), key=lambda alert: (alert["closed"] is not None, -alert["id"]))
        return {
            "now": time.time(),
            "time": latest.time,
            "interval_s": config.interval_s,
            "stale_after_s": station.stale_after_s,
            "problems": station.problems(),
            "switches": sorted(latest.switches),
            "links": latest.links,
            "down": latest.down,
            "flows": latest.flows[:TOP_FLOWS],
            "flow_count": len(latest.flows),
            "alerts": alerts[:SHOWN_ALERTS],
            "open_alerts": sum(alert["closed"] is None for alert in alerts),
            "controller": {
                "url": station.controller.url,
                "time": state.time,
                "problem": state.problem,
                "topology": state.topology.model_dump(mode="json"),
                "lost_links": [link.model_dump(mode="json") for link in state.lost_links],
                "strategy": state.strategy and state.strategy.model_dump(),
                "locked": locked,
                "intents": [intent.model_dump() for intent in state.intents],
            },
        }

    @api.route("GET", "/api/v1/path", counts=("src_port", "dst_port"), texts=("src", "dst", "protocol"))
    def get_path() -> Json:
        """A flow's switches and their output ports, from the controller; empty once it has ended."""
        ports = {name: read_count(name, 0) for name in ("src_port", "dst_port")}
        wanted = tuple(request.args.get(name) for name in ("src", "dst", "protocol"))
        try:
            flows = station.controller.get("flows", FlowsAnswer, **ports).flows
        except ControllerError as error:
            abort(502, str(error))
        for flow in flows:
            if (flow.src, flow.dst, protocol_name(flow.protocol)) == wanted:
                return flow.model_dump(mode="json", include={"path", "ports"})
        return {"path": [], "ports": []}

    @api.route("PUT", "/api/v1/strategy", body=StrategyChange)
    def put_strategy() -> Json:
        """Swap the controller's strategy, or switch its reallocation on or off."""
        change = read_body(StrategyChange)
        if locked:
            abort(403, f"name: {locked}")
        try:
            station.controller.send("PUT", "strategy", change.model_dump(exclude_none=True))
            station.refresh(0)
            return station.controller.get("strategy", StrategyAnswer).model_dump()
        except ControllerError as error:
            if error.status in (400, 503):  # the controller's own words say what to do
                abort(error.status, error.reason)
            abort(502, f"name: {error}")
