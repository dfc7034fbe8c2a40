"""Declared rates, as in the thesis: while a flow runs, it loads its path with its declared rate."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence

from flowkeel.selector import SelectorIndex
from nms.config import DeclaredFlow
from nms.controller_api.answers import FlowsAnswer, TopologyAnswer
from nms.controller_api.client import ControllerApi, ControllerError, in_background
from nms.sources import Device, DeviceError, PortReading, Reading, Source


class Declared(Source, Device):
    """The source of declared rates. It asks the controller which flows run, and where."""

    name, source = "the source of declared rates", "declared"

    def __init__(self, flows: Sequence[DeclaredFlow], controller: ControllerApi) -> None:
        self._any_rate = any(flow.rate for flow in flows)
        self._declared = SelectorIndex(flow for flow in flows if flow.rate)
        self._controller = controller

    def devices(self) -> list[Device]:
        """This source is its own one device, if any rate is declared."""
        return [self] if self._any_rate else []

    def _read(self) -> Reading:
        try:
            topology = self._controller.get("topology", TopologyAnswer)
            running = self._controller.get("flows", FlowsAnswer).flows
        except ControllerError as error:
            raise DeviceError(f"has no paths: {error}") from None
        used: defaultdict[tuple[int, int], float] = defaultdict(float)
        demands = []
        for flow in running:
            if (declared := self._declared.first(flow)) and (bps := declared.rate):
                demands.append((flow.five_tuple, bps))
                for where in zip(flow.path, flow.ports, strict=False):
                    used[where] += bps
        senders = {(link.switch, link.port) for link in topology.links}
        senders |= {(port.switch, port.port) for segment in topology.segments for port in segment.ports}
        ports = [PortReading(*where, None, used[where], measured=False) for where in sorted(senders)]
        return Reading(ports, demands=demands)

    async def read(self) -> Reading:
        """Add up the declared rates of the running flows along their paths."""
        # asyncio's own threads would hold up a stop.
        return await asyncio.wrap_future(in_background(self._read))
