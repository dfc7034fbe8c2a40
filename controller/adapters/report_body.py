"""Reads a report in small steps, so that the thread which serves the switches never waits long."""

import json

from pydantic import TypeAdapter

from controller.planning.loads import FlowRates, rates_of
from flowkeel.report import MAX_FLOWS, FlowReport, Report
from flowkeel.serving.rest import parse_body

FLOWS_AT_ONCE = 500

_flows = TypeAdapter(list[FlowReport])


def read_report(text: str) -> tuple[Report, FlowRates]:
    """The report, which may lack its flows, and the rates of those flows."""
    try:
        return _in_steps(text)
    except (ValueError, RecursionError):  # reading it whole gives the message that names the fault
        report = parse_body(Report, text)
        return report, rates_of(report.flows)


def _in_steps(text: str) -> tuple[Report, FlowRates]:
    # Other threads can run only while Python code does, and the hook is some.
    body = json.loads(text, object_hook=lambda fields: fields)
    rows = body.pop("flows", []) if isinstance(body, dict) else None
    if not isinstance(rows, list) or len(rows) > MAX_FLOWS:
        raise ValueError("not a report")
    report, rates = Report.model_validate(body), FlowRates()
    while rows:
        rates |= rates_of(_flows.validate_python(rows[:FLOWS_AT_ONCE]))
        del rows[:FLOWS_AT_ONCE]
    return report, rates
