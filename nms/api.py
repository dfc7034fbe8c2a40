"""The NMS's REST routes."""

import threading
from collections.abc import Callable
from typing import Annotated, Literal

from flask import Flask
from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from pydantic import BaseModel, Field

from flowkeel.rest import Api, read_body
from nms.measurement import Json, Measurement
from nms.publisher import Publisher

MAX_ALERTS = 1000


class IntentWarning(BaseModel):
    """The event that the controller posts to its warning_url."""

    time: Annotated[float, Field(allow_inf_nan=False, ge=0)]
    kind: Literal["intent-unmet", "intent-met"]
    intent: Annotated[str, Field(max_length=64)]
    reason: Annotated[str, Field(max_length=1000)]


def _metrics(measurement: Measurement, publisher: Publisher) -> list[Metric]:
    found: list[Metric] = [
        GaugeMetricFamily("flowkeel_nms_switches", "Connected switches.", measurement.switches),
        GaugeMetricFamily("flowkeel_nms_flows", "Measured flows.", len(measurement.flows)),
        CounterMetricFamily("flowkeel_nms_reports_sent", "Reports that the controller took.", publisher.sent),
        CounterMetricFamily("flowkeel_nms_reports_failed", "Reports that it did not take.", publisher.failed),
    ]
    for name in ("capacity", "used"):  # Prometheus's base unit is the byte
        family = GaugeMetricFamily(
            f"flowkeel_nms_link_{name}_bytes_per_second",
            f"A link direction's {name} rate.",
            labels=["switch", "port"],
        )
        for link in measurement.links:
            if link[f"{name}_bps"] is not None:
                family.add_metric([link["switch"], str(link["port"])], link[f"{name}_bps"] / 8)
        found.append(family)
    return found


def create_app(latest: Callable[[], Measurement], publisher: Publisher, token: str | None) -> Flask:
    api = Api("Flowkeel NMS", token, lambda: _metrics(latest(), publisher))
    alerts: list[Json] = []
    alerts_lock = threading.Lock()

    @api.route("GET", "/api/v1/links")
    def get_links() -> Json:
        """Each link direction's capacity and rate, undistorted; null while unknown."""
        measurement = latest()
        return {"time": measurement.time, "links": measurement.links}

    @api.route("GET", "/api/v1/flows")
    def get_flows() -> Json:
        """Each flow's rate, undistorted, the fastest first."""
        measurement = latest()
        return {"time": measurement.time, "flows": measurement.flows}

    @api.route("GET", "/api/v1/alerts")
    def get_alerts() -> Json:
        """The latest alerts; `closed` is null while one is open."""
        with alerts_lock:
            return {"alerts": [dict(alert) for alert in alerts]}

    @api.route("POST", "/api/v1/alerts", body=IntentWarning)
    def post_warning() -> tuple[str, int]:
        """Open or close the alert for an intent."""
        warning = read_body(IntentWarning)
        with alerts_lock:
            alert = next((a for a in alerts if a["subject"] == warning.intent and a["closed"] is None), None)
            if alert and warning.kind == "intent-met":
                alert["closed"] = warning.time
            elif not alert and warning.kind == "intent-unmet":
                alerts.append(
                    {
                        "kind": warning.kind,
                        "subject": warning.intent,
                        "message": warning.reason,
                        "opened": warning.time,
                        "closed": None,
                    }
                )
                del alerts[:-MAX_ALERTS]
        return "", 204

    @api.route("GET", "/healthz")
    def get_health() -> Json:
        """Whether anything is wrong, and what."""
        measurement = latest()
        problems = [
            f"switch {switch} did not give its counters in time" for switch in measurement.late_switches
        ]
        if not measurement.switches:
            problems.append(
                "no switch has been measured; add this NMS to the switches as a second controller"
            )
        if publisher.problem:
            problems.append(publisher.problem)
        return {
            "status": "degraded" if problems else "ok",
            "problems": problems,
            "switches": measurement.switches,
            "reports_sent": publisher.sent,
            "reports_failed": publisher.failed,
        }

    return api.flask
