"""One interval's view of the network, merged from every device, and the report made from it."""

import random
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf

from flowkeel.report import MAX_FLOWS, LinkReport, distort, protocol_name
from flowkeel.text import Json
from flowkeel.units import format_dpid
from nms.config import NmsConfig
from nms.rates import flow_rates
from nms.sources import Device, PortReading, Reading


@dataclass(frozen=True)
class Measurement:
    """The links, flows and devices at one time, in the form that the REST API shows."""

    time: float | None = None
    links: list[Json] = field(default_factory=list)
    """Those that are up."""
    down: list[Json] = field(default_factory=list)
    flows: list[Json] = field(default_factory=list)
    """The fastest first."""
    devices: list[Json] = field(default_factory=list)
    switches: frozenset[str] = frozenset()
    """Those that are connected over OpenFlow."""


def _merge(ports: Sequence[PortReading], set_bps: float | None) -> tuple[float | None, int | None]:
    """A link's capacity and rate. Its devices are in series, so the one with the least room decides.

    The rate is unknown if a device without one might be the fullest.
    """
    capacity = set_bps or min((port.speed_bps for port in ports if port.speed_bps), default=None)

    def spare_bps(port: PortReading) -> float:
        """How much of other traffic a faster device can carry without taking any room from the link."""
        return port.speed_bps - capacity if port.shared and port.speed_bps and capacity and not set_bps else 0

    rates = [port.used_bps - spare_bps(port) for port in ports if port.used_bps is not None]
    shared_are_known = all(port.used_bps is not None for port in ports if port.shared)
    witnesses = [port for port in ports if port.measured] or ports
    slowest_is_known = any(port.used_bps is not None and not spare_bps(port) for port in witnesses)
    return capacity, round(max(rates)) if shared_are_known and slowest_is_known else None


def measure(readings: Mapping[Device, Reading], config: NmsConfig, now: float) -> Measurement:
    """A link's capacity is its own in the config, else the config's default, else its lowest speed."""
    capacities = {(link.switch, link.port): link.capacity for link in config.links}
    seen: defaultdict[tuple[int, int], list[tuple[PortReading, str, bool]]] = defaultdict(list)
    for device, reading in readings.items():
        for port in reading.ports:
            seen[port.switch, port.port].append((port, device.source, reading.problem is not None))
    links, down = [], []
    for (switch, number), found in sorted(seen.items()):
        ports, sources, stale = zip(*found, strict=True)
        where = {"switch": format_dpid(switch), "port": number}
        if not all(port.up for port in ports):
            down.append(where)
            continue
        capacity, used = _merge(ports, capacities.get((switch, number)) or config.capacity)
        links.append(
            where | {"capacity_bps": capacity, "used_bps": used, "stale": any(stale), "sources": sources}
        )
    rates = flow_rates(rule for reading in readings.values() for rule in reading.rules)
    for flow, bps in (demand for reading in readings.values() for demand in reading.demands):
        rates[flow] = max(bps, rates.get(flow, -inf))
    flows = [
        {
            "src": flow.src,
            "dst": flow.dst,
            "protocol": protocol_name(flow.protocol),
            "src_port": flow.src_port,
            "dst_port": flow.dst_port,
            "rate_bps": round(rates[flow]),
        }
        for flow in sorted(rates, key=rates.__getitem__, reverse=True)
    ]
    devices = [
        {"name": d.name, "source": d.source, "problem": reading.problem, "warning": reading.warning}
        for d, reading in readings.items()
    ]
    switches = frozenset(d.name.removeprefix("switch ") for d in readings if d.source == "openflow")
    return Measurement(now, links, down, flows, devices, switches)


def to_report(measurement: Measurement, config: NmsConfig, rng: random.Random) -> Json:
    """Each rate is distorted by its own factor; capacities stay exact."""
    percent = config.distortion_percent

    def distorted(rows: list[Json], name: str) -> list[Json]:
        return (
            [row | {name: row[name] and distort(row[name], percent, rng)} for row in rows]
            if percent
            else rows
        )

    links = [
        {key: link[key] for key in LinkReport.model_fields}
        for link in measurement.links
        if link["capacity_bps"]
    ]
    return {
        "time": measurement.time,
        "interval_s": config.interval_s,
        "links": distorted(links, "used_bps"),
        "flows": distorted(measurement.flows[:MAX_FLOWS], "rate_bps"),
    }
