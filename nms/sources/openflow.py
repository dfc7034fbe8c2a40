"""The os-ken app that reads the switches' counters. It takes the slave role, which is read-only."""

import asyncio
import logging
import time
from collections.abc import Iterable, Mapping
from typing import Any

from os_ken.controller import ofp_event
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from flowkeel.serving.openflow import Datapath, SwitchApp
from flowkeel.units import format_dpid
from nms.rates import PortMeter, RuleMeter
from nms.sources import Device, PortReading, Reading, Source
from nms.sources.role import SlaveRole

log = logging.getLogger("flowkeel.nms")

MAX_ENTRIES = 1_000_000


class SwitchConnection(Device):
    """One connection. A switch that restarts makes a new one, and so gets new meters."""

    source = "openflow"

    def __init__(self, datapath: Datapath) -> None:
        self.datapath, self.name = datapath, f"switch {format_dpid(datapath.id)}"
        self.role = SlaveRole(datapath)
        self._port_meter, self._rule_meter = PortMeter(), RuleMeter()
        self._awaited: dict[int, tuple[list[Any], asyncio.Future[float | None]]] = {}
        """By xid: the entries so far, and when the last came, or None if the switch refused."""

    def ports(self, rates: Mapping[int, float | None] | None = None) -> list[PortReading]:
        """The switch's physical ports, with these rates or with none."""
        return [
            PortReading(
                self.datapath.id,
                number,
                port.curr_speed * 1000.0 or None,
                (rates or {}).get(number),
                self.datapath.is_up(port),
            )
            for number, port in sorted(self.datapath.ports.items())
            if 0 < number <= ofp.OFPP_MAX
        ]

    def _ask(self, request: Any) -> tuple[list[Any], asyncio.Future[float | None]]:
        self.datapath.send_msg(request)
        self._awaited[request.xid] = [], asyncio.get_running_loop().create_future()
        return self._awaited[request.xid]

    async def read(self) -> Reading:
        """Ask for the port and rule counters, and turn them into rates."""
        self.role.insist()
        asked_at = time.monotonic()
        try:
            ports, ports_came = self._ask(parser.OFPPortStatsRequest(self.datapath))
            rules, rules_came = self._ask(parser.OFPFlowStatsRequest(self.datapath))
            ports_at, rules_at = await ports_came, await rules_came
        finally:
            self._awaited = {}
        rates = self._port_meter.update({p.port_no: p.tx_bytes for p in ports}, ports_at) if ports_at else {}
        refused = " or ".join(name for name, at in (("port", ports_at), ("flow", rules_at)) if not at)
        return Reading(
            self.ports(rates),
            self._rule_meter.update(rules, asked_at) if rules_at else (),
            problem=f"refuses to give {refused} statistics" if refused else None,
            warning=self.role.problem,
        )

    def on_reply(self, message: Any, refused: bool = False) -> None:
        """Collect one part of the answer to a request of `read`, or its refusal."""
        entries, came = self._awaited.get(message.xid, ([], None))
        if came is None or came.done():
            return
        entries += () if refused else message.body
        if len(entries) > MAX_ENTRIES:
            self.datapath.drop(f"its statistics have more than {MAX_ENTRIES:,} entries")
        elif refused or not message.flags & ofp.OFPMPF_REPLY_MORE:
            came.set_result(None if refused else time.monotonic())


class OpenFlow(SwitchApp, Source):
    """Keeps one device for each connected switch."""

    def __init__(self) -> None:
        super().__init__()
        self.joined = asyncio.Event()
        """Set whenever a switch connects."""
        self._switches: dict[int, SwitchConnection] = {}

    def devices(self) -> Iterable[SwitchConnection]:
        """The switches that are connected now."""
        return self._switches.values()

    def _switch_of(self, datapath: Datapath) -> SwitchConnection | None:
        switch = self._switches.get(datapath.id)
        return switch if switch and switch.datapath is datapath else None

    @set_ev_cls(ofp_event.EventOFPStateChange, MAIN_DISPATCHER)
    def on_connect(self, event: Any) -> None:
        """Make a device of a new switch."""
        datapath = event.datapath
        log.info("Switch %016x connected", datapath.id)
        self._switches[datapath.id] = SwitchConnection(datapath)
        self.joined.set()

    @set_ev_cls(ofp_event.EventOFPRoleReply, MAIN_DISPATCHER)
    def on_role(self, event: Any) -> None:
        """Pass on a switch's word on which role we have."""
        if switch := self._switch_of(event.msg.datapath):
            switch.role.on_reply(event.msg)

    @set_ev_cls(ofp_event.EventOFPStateChange, DEAD_DISPATCHER)
    def on_disconnect(self, event: Any) -> None:
        """Forget a switch, unless a newer connection of it has taken over."""
        if self._switch_of(event.datapath):
            log.warning("Switch %016x disconnected", event.datapath.id)
            del self._switches[event.datapath.id]

    @set_ev_cls([ofp_event.EventOFPPortStatsReply, ofp_event.EventOFPFlowStatsReply], MAIN_DISPATCHER)
    def on_statistics(self, event: Any) -> None:
        """Pass counters to the device that asked for them."""
        if switch := self._switch_of(event.msg.datapath):
            switch.on_reply(event.msg)

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    def on_error(self, event: Any) -> None:
        """Pass a refusal to the device whose request it answers."""
        if switch := self._switch_of(event.msg.datapath):
            switch.role.on_error(event.msg)
            switch.on_reply(event.msg, refused=True)
