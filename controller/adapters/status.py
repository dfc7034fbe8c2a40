"""The core's state as JSON and as Prometheus metrics."""

from collections.abc import Iterator
from typing import Any

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from controller.base.tables import Ability
from controller.core import Core
from controller.events import key_json, link_json, switches_json
from controller.messages import Endpoint
from controller.planning.intents import Intent, State
from controller.strategy import Flow
from flowkeel.units import format_dpid

RECENT_S = 30.0


def _port_json(where: Endpoint) -> dict[str, Any]:
    return {"switch": format_dpid(where.switch), "port": where.port}


def topology(core: Core) -> dict[str, Any]:
    """The answer to GET /api/v1/topology."""
    ports: dict[int, list[dict[str, Any]]] = {switch: [] for switch in sorted(core.discovery.switches)}
    for where, port in sorted(core.discovery.ports.items()):
        ports[where.switch].append({"port": where.port, "role": port.role.value})
    links = []
    for link in sorted(core.discovery.links.values()):
        load = core.planner.loads.links.get(link)
        capacity, used = (load.capacity_bps, load.used_bps) if load else (None, None)
        links.append(link_json(link) | {"capacity_bps": capacity, "used_bps": used})
    plan = core.base.plan
    numbers = {port: number for number, segment in enumerate(plan.listening) for port in segment}
    return {
        "switches": [{"id": format_dpid(switch), "ports": found} for switch, found in ports.items()],
        "links": links,
        "segments": [
            {"ports": [_port_json(port) | {"in_use": port in in_use} for port in segment]}
            for segment, in_use in plan.listening.items()
        ],
        "hosts": [
            {
                "mac": mac,
                "addresses": host.addresses,
                **_port_json(host.where),
                "segment": numbers.get(host.where),
                "bond": [_port_json(port) for port in host.bond],
            }
            for mac, host in sorted(core.hosts.known.items())
        ],
    }


def flow_json(flow: Flow) -> dict[str, Any]:
    """One entry of GET /api/v1/flows."""
    return key_json(flow.key) | {
        "path": switches_json(flow.src_switch, flow.path),
        "ports": [link.port for link in flow.path],
        "rate_bps": flow.rate_bps,
        "since": flow.since,
        "pinned": flow.pinned,
    }


def strategy(core: Core) -> dict[str, Any]:
    """The answer to GET /api/v1/strategy."""
    planner = core.planner
    return {"name": planner.name, "reallocate": planner.reallocate, "available": list(planner.strategies)}


def intent_json(intent: Intent, state: State, flows: int) -> dict[str, Any]:
    """One entry of GET /api/v1/intents."""
    return intent.model_dump(mode="json") | {"state": state, "flows": flows}


def intents(core: Core) -> list[dict[str, Any]]:
    """Each intent with its state."""
    book = core.planner.intents
    return [intent_json(book.by_id[name], *found) for name, found in book.status().items()]


def _problems(core: Core, now: float) -> Iterator[str]:
    planner, loads = core.planner, core.planner.loads
    if loads.reported_at is not None and not loads.is_fresh(now):
        yield f"reports are stale: the last came {now - loads.reported_at:.0f} s ago"
    yield from core.feed.problems(loads.interval_s, now)
    for switch, (_, cause) in core.steering.refusing.items():
        yield f"switch {format_dpid(switch)} refuses rules: {cause}"
    for switch, shortfall in core.base.shortfalls.items():
        effect = (
            "has no detours" if shortfall.ability is Ability.FORWARDS else "needs the controller to forward"
        )
        yield f"switch {format_dpid(switch)} {effect}, since it refuses base entries: {shortfall.cause}"
    for switch, port in sorted(core.discovery.suspended):
        yield f"port {port} of switch {format_dpid(switch)} is closed, because frames loop through it"
    for switch in sorted(core.shared_ids):
        yield f"several switches have the datapath id {format_dpid(switch)}; only the first is served"
    if shared := len(core.rivals.shared):
        yielded = len(core.rivals.yielded)
        effect = f"it started first, and serves {yielded} of them" if yielded else "it stands by"
        yield f"there is another controller on {shared} switch(es); {effect}"
    overloaded_at = core.arrivals.overloaded_at
    if overloaded_at is not None and now - overloaded_at < RECENT_S:
        yield f"too many new flows (max_flows is {core.max_flows:,}); the rest take the base paths"
    if planner.reallocate and (running_s := planner.overdue_s(planner.name, now)) is not None:
        yield (
            f"strategy {planner.name} has not returned from rebalance for {running_s:.0f} s, "
            "so it moves no flow; if it hangs, swap the strategy"
        )
    if planner.failed_at is not None and now - planner.failed_at < RECENT_S:
        yield f"strategy {planner.name} is failing; see the strategy-error events"
    for name, (state, _) in planner.intents.status().items():
        if state == "unmet":
            yield f"intent {name} is not met"


def health(core: Core, now: float) -> dict[str, Any]:
    """The answer to GET /healthz."""
    loads, problems = core.planner.loads, list(_problems(core, now))
    return {
        "status": "degraded" if problems else "ok",
        "problems": problems,
        "time": now,
        "strategy": core.planner.name,
        "switches": len(core.discovery.switches),
        "links": len(core.discovery.links),
        "hosts": len(core.hosts.known),
        "flows": len(core.routes.by_key),
        "reports": "absent" if loads.reported_at is None else "fresh" if loads.is_fresh(now) else "stale",
        "reports_accepted": core.feed.accepted,
        "report_age_s": None if loads.reported_at is None else now - loads.reported_at,
    }


def metrics(core: Core, now: float) -> list[Metric]:
    """The figures of GET /metrics."""
    state, prefix = health(core, now), "flowkeel_controller_"
    gauges = {
        "switches": ("Connected switches.", state["switches"]),
        "links": ("Link directions that are up.", state["links"]),
        "hosts": ("Located hosts.", state["hosts"]),
        "flows": ("Flows that have a path.", state["flows"]),
        "queued_moves": ("Moves that wait their turn.", len(core.steering.queued)),
        "problems": ("Problems that /healthz lists.", len(state["problems"])),
        "report_age_seconds": ("Time since the last report.", state["report_age_s"]),
    }
    found: list[Metric] = [
        GaugeMetricFamily(prefix + name, text, value)
        for name, (text, value) in gauges.items()
        if value is not None
    ]
    reports = {"accepted": core.feed.accepted, "out-of-order": core.feed.refused}
    for name, text, label, counts in (
        ("events", "Events.", "kind", core.events.totals),
        ("packet_ins", "Packets that switches sent up.", "outcome", core.arrivals.outcomes),
        ("reports", "Well-formed reports.", "outcome", reports),
    ):
        family = CounterMetricFamily(prefix + name, text, labels=[label])
        for value, count in counts.items():
            family.add_metric([value], count)
        found.append(family)
    return found
