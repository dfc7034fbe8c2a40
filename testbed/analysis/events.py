"""Reads the controller's event log: where each flow went, and whether the run is valid."""

import json
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

from flowkeel.errors import RunError
from testbed.setup.experiment import Experiment
from testbed.setup.layout import Direction


class Leg(NamedTuple):
    """From this time on, a flow crosses these links between switches."""

    since_s: float
    trunks: tuple[Direction, ...]


class Journeys(NamedTuple):
    """What the controller did with the scenario's flows, by their numbers."""

    moves: Counter[int]
    """How often each was moved while it ran, after the warm-up."""
    legs: dict[int, list[Leg]]


def read_journeys(experiment: Experiment, log: Path, started_at: float, ends_s: list[float]) -> Journeys:
    """`ends_s` has each flow's real end. Raises if the strategy failed, or the network broke unplanned."""
    layout = experiment.layout
    flows = {(layout.addresses[f.src], f.protocol, f.src_port, f.dst_port): f for f in experiment.flows}
    trunks = {(layout.dpids[trunk.src], trunk.src_port): trunk for trunk in layout.trunks}
    found = Journeys(Counter(), defaultdict(list))
    planned_losses = sum(len(outage.links) for outage in experiment.outages)
    with log.open(encoding="utf-8") as lines:
        for event in (json.loads(line) for line in lines if line.endswith("\n")):
            kind = event["kind"]
            if kind == "strategy-error":
                raise RunError(f"{event['reason']}; the run would measure the fallback instead")
            at_s = event["time"] - started_at
            if kind in ("link-down", "switch-down") and at_s < experiment.duration_s:
                due = any(-0.1 <= at_s - outage.start_s <= 3 for outage in experiment.outages)
                planned_losses -= 1
                if kind == "switch-down" or not due or planned_losses < 0:
                    raise RunError(f"the network broke: {event['reason']}")
            key = event.get("flow")
            if (
                kind != "end"
                and key
                and (flow := flows.get((key["src"], key["protocol"], key["src_port"], key["dst_port"])))
            ):
                ports = zip(event.get("path", ()), event.get("ports", ()), strict=False)
                path = tuple(trunks[int(switch, 16), port] for switch, port in ports)
                found.legs[flow.number].append(Leg(at_s, path))
                found.moves[flow.number] += (
                    kind == "move" and experiment.warm_up_s <= at_s <= ends_s[flow.number - 1]
                )
    return found
