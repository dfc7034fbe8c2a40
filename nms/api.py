"""The NMS's REST routes."""

import time
from collections.abc import Mapping
from itertools import islice
from typing import Annotated, Any, Literal

from flask import Flask, Response, abort, request
from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from pydantic import BaseModel, Field

from flowkeel.serving.rest import Api, read_body, read_count
from flowkeel.text import Json
from nms import dashboard, queries
from nms.station import Station

MAX_JSON_ROWS = 100_000
ALERT_KINDS = (
    "congestion",
    "link-down",
    "switch-down",
    "source-silent",
    "intent-unmet",
    "controller-unreachable",
    "member-down",
    "etcd-unreachable",
)


class IntentWarning(BaseModel):
    """The event that the controller posts to its warning_url."""

    time: Annotated[float, Field(allow_inf_nan=False, ge=0, le=1e11)]
    kind: Literal["intent-unmet", "intent-met"]
    intent: Annotated[str, Field(max_length=64)]
    reason: Annotated[str, Field(max_length=1000)]


def _metrics(station: Station) -> list[Metric]:
    latest, prefix = station.latest, "flowkeel_nms_"
    found: list[Metric] = [
        GaugeMetricFamily(prefix + "switches", "Connected switches.", len(latest.switches)),
        GaugeMetricFamily(prefix + "flows", "Measured flows.", len(latest.flows)),
        GaugeMetricFamily(
            prefix + "measurement_timestamp_seconds", "When they were measured.", latest.time or 0
        ),
        CounterMetricFamily(
            prefix + "reports_sent", "Reports that the controller took.", station.reporting.done
        ),
        CounterMetricFamily(
            prefix + "reports_failed", "Reports that it did not take.", station.reporting.failed
        ),
    ]

    def gauges(name: str, text: str, labels: list[str], values: Mapping[Any, float | None]) -> None:
        found.append(family := GaugeMetricFamily(prefix + name, text, labels=labels))
        for key, value in values.items():
            if value is not None:
                family.add_metric(key, value)

    for name in ("capacity", "used"):  # Prometheus's base unit is the byte
        rates = {
            (k["switch"], str(k["port"])): k[f"{name}_bps"] and k[f"{name}_bps"] / 8 for k in latest.links
        }
        gauges(f"link_{name}_bytes_per_second", f"A link direction's {name} rate.", ["switch", "port"], rates)
    kinds = [alert["kind"] for alert in station.alerts.all() if alert["closed"] is None]
    gauges("open_alerts", "Open alerts.", ["kind"], {(kind,): kinds.count(kind) for kind in ALERT_KINDS})
    gauges(
        "device_up",
        "Whether its data is fresh.",
        ["source", "device"],
        {(d["source"], d["name"]): not d["problem"] for d in latest.devices},
    )
    stages = {"read": station.read_s, "store": station.storing.last_s, "push": station.reporting.last_s}
    gauges("stage_duration_seconds", "Of the last cycle.", ["stage"], {(k,): v for k, v in stages.items()})
    return found


def create_app(station: Station, token: str | None) -> Flask:
    """The REST API and the dashboard."""
    api = Api("Flowkeel NMS", token, lambda: _metrics(station))

    @api.route("GET", "/api/v1/links")
    def get_links() -> Json:
        """Each link direction's capacity and rate, undistorted; null while unknown."""
        latest = station.latest
        return {"time": latest.time, "links": latest.links, "down": latest.down}

    @api.route("GET", "/api/v1/flows", counts=("limit",))
    def get_flows() -> Json:
        """Each flow's rate, undistorted, the fastest first."""
        latest = station.latest
        return {"time": latest.time, "flows": latest.flows[: read_count("limit", len(latest.flows))]}

    @api.route("GET", "/api/v1/devices")
    def get_devices() -> Json:
        """Every device that is read; `problem` is null while its data is fresh."""
        return {"devices": station.latest.devices}

    @api.route("GET", "/api/v1/history/<subject>", texts=(*queries.Query.model_fields, "format"))
    def get_history(subject: str) -> Json | Response:
        """The links, flows, events or alerts of a time range, as JSON or, with format=csv, as CSV."""
        given = request.args.to_dict()
        if (form := given.pop("format", "json").lower()) not in ("json", "csv"):
            abort(400, "format: choose json or csv")
        found = queries.rows(station.history.path, subject, queries.parse(subject, given))
        if form == "csv":
            download = {"Content-Disposition": f"attachment; filename={subject}.csv"}
            return Response(queries.as_csv(found), mimetype="text/csv", headers=download)
        columns, *rows = islice(found, MAX_JSON_ROWS + 2)
        if len(rows) > MAX_JSON_ROWS:
            abort(
                400,
                f"start: the range has over {MAX_JSON_ROWS:,} rows; narrow it, or give step_s or format=csv",
            )
        return {subject: [dict(zip(columns, row, strict=True)) for row in rows]}

    @api.route("GET", "/api/v1/alerts")
    def get_alerts() -> Json:
        """The open alerts and the latest closed ones; `closed` is null while one is open."""
        return {"alerts": station.alerts.all()}

    @api.route("POST", "/api/v1/alerts", body=IntentWarning)
    def post_warning() -> tuple[str, int]:
        """Open or close the alert for an intent."""
        warning = read_body(IntentWarning)
        reason = (warning.reason or "an intent is unmet") if warning.kind == "intent-unmet" else None
        station.alerts.on_warning(warning.intent, reason, warning.time, time.time())
        return "", 204

    @api.route("DELETE", "/api/v1/alerts/<id>")
    def dismiss_alert(id: str) -> tuple[str, int]:
        """Close an alert about a switch, link or member that is gone for good. Any other opens again."""
        if not (id.isascii() and id.isdecimal() and len(id) < 19 and station.dismiss(int(id))):
            abort(404, "id: there is no such open alert")
        return "", 204

    @api.route("GET", "/healthz")
    def get_health() -> Json:
        """Whether anything is wrong, and what."""
        problems = station.problems()
        return {
            "status": "degraded" if problems else "ok",
            "problems": problems,
            "switches": len(station.latest.switches),
            "reports_sent": station.reporting.done,
            "reports_failed": station.reporting.failed,
        }

    dashboard.add_routes(api, station, has_token=token is not None)
    return api.flask
