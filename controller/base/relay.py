"""Does for one frame at one switch what the base entries would, while that switch lacks them.

The frame goes on over the switch's cables like any other, so it meets every cut and every limit.
"""

from controller.base.flooding import Flooding, Side
from controller.base.keeper import Base
from controller.entries import DETOUR_TAG, FLOOD_TAG
from controller.messages import Endpoint, Output, PacketOut
from controller.topology import frames


class Relay:
    """Forwards the frames that switches hand over."""

    def __init__(self, base: Base, out: list[Output]) -> None:
        self._base, self._out = base, out

    def forward(self, where: Endpoint, data: bytes, tag: int | None = None) -> str | None:
        """`data` is without its `tag`. Returns what became of it, or None if it should be tried again."""
        base, switch = self._base, where.switch
        if (
            switch not in base.tables
            or base.tables[switch].flooding.sides.get(where.port) is Side.UNUSED_SEGMENT
        ):
            return "ignored"
        target = None if data[0] & 1 or tag == FLOOD_TAG else base.locate(data[:6].hex(":"), switch)
        if target is None:
            flooding = base.tables[switch].flooding
            if where.port not in flooding.accepts:
                return None if base.is_changing else "ignored"
            return self._flood(flooding, where, data, tag)
        place = base.plan.place_of(target)
        step = base.plan.steps(place).get(switch)
        if target == where or (step and step.segment and step.port == where.port):
            return "ignored"
        if place == switch:
            port = target.port
        elif step is None:
            return "no-path"
        elif step.port == where.port:
            port, data = step.backup or step.port, frames.tagged(data, DETOUR_TAG)
        else:
            port, data = step.port, data if tag is None or step.is_last else frames.tagged(data, DETOUR_TAG)
        self._out.append(PacketOut(switch, (port,), data))
        return "relayed"

    def _flood(self, flooding: Flooding, where: Endpoint, data: bytes, tag: int | None) -> str:
        source, to_group = data[6:12].hex(":"), data[0] & 1
        is_stray = not to_group and tag != FLOOD_TAG and flooding.sides.get(where.port) is Side.CABLE
        if is_stray or (where.port, source) in flooding.echoes:
            return "ignored"
        ports = (flooding.sends | flooding.gates_for(source)) - {where.port}
        cables = set() if to_group else {port for port in ports if flooding.sides.get(port) is Side.CABLE}
        for chosen, frame in ((ports - cables, data), (cables, frames.tagged(data, FLOOD_TAG))):
            if chosen:
                self._out.append(PacketOut(where.switch, sorted(chosen), frame))
        return "flooded"
