"""One interval's view of the network, and the report made from it."""

import random
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from flowkeel.report import MAX_FLOWS, distort, protocol_name
from flowkeel.units import format_dpid
from nms.config import Config
from nms.rates import RuleRate, flow_rates

Json = dict[str, Any]


class PortReading(NamedTuple):
    number: int
    speed_bps: float | None
    used_bps: float | None


class Reading(NamedTuple):
    """What one switch said."""

    ports: list[PortReading]
    rules: list[RuleRate]
    complete: bool = True


@dataclass(frozen=True)
class Measurement:
    """Links and flows, as the report and the REST API show them."""

    time: float | None = None
    links: list[Json] = field(default_factory=list)
    flows: list[Json] = field(default_factory=list)
    """The fastest first."""
    switches: int = 0
    late_switches: tuple[str, ...] = ()


def measure(readings: Mapping[int, Reading], config: Config, now: float) -> Measurement:
    """A link's capacity is its own in the config, else the config's default, else its port's speed."""
    capacities = {(link.switch, link.port): link.capacity for link in config.links}
    links = [
        {
            "switch": format_dpid(switch),
            "port": port.number,
            "capacity_bps": capacities.get((switch, port.number)) or config.capacity or port.speed_bps,
            "used_bps": None if port.used_bps is None else round(port.used_bps),
        }
        for switch, reading in sorted(readings.items())
        for port in reading.ports
    ]
    rates = flow_rates(rule for reading in readings.values() for rule in reading.rules)
    flows = [
        {
            "src": src,
            "dst": dst,
            "protocol": protocol_name(protocol),
            "src_port": sport,
            "dst_port": dport,
            "rate_bps": round(bps),
        }
        for (src, dst, protocol, sport, dport), bps in sorted(rates.items(), key=lambda item: -item[1])
    ]
    late = tuple(format_dpid(switch) for switch, reading in readings.items() if not reading.complete)
    return Measurement(now, links, flows, len(readings), late)


def to_report(measurement: Measurement, config: Config, rng: random.Random) -> Json:
    """Each rate is distorted by its own factor; capacities stay exact."""
    percent = config.distortion_percent

    def distorted(rows: list[Json], name: str) -> list[Json]:
        return (
            [row | {name: row[name] and distort(row[name], percent, rng)} for row in rows]
            if percent
            else rows
        )

    return {
        "time": measurement.time,
        "interval_s": config.interval_s,
        "links": distorted([link for link in measurement.links if link["capacity_bps"]], "used_bps"),
        "flows": distorted(measurement.flows[:MAX_FLOWS], "rate_bps"),
    }
