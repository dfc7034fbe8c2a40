"""The os-ken app that reads the switches' counters. It takes the slave role, which is read-only."""

import asyncio
import contextlib
import logging
import time
from dataclasses import dataclass, field
from typing import Any

from os_ken.controller import ofp_event
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from flowkeel.ofparse import RuleStats
from flowkeel.openflow import Datapath, SwitchApp, port_is_up
from nms.measurement import PortReading, Reading
from nms.rates import PortMeter, RuleMeter, RuleRate

log = logging.getLogger("flowkeel.nms")

MAX_ENTRIES = 1_000_000
_NO_GENERATION = 2**64 - 1


@dataclass
class _Switch:
    datapath: Datapath
    port_meter: PortMeter = field(default_factory=PortMeter)
    rule_meter: RuleMeter = field(default_factory=RuleMeter)
    asked_at: float = 0.0
    awaited: dict[int, str] = field(default_factory=dict)
    """The requests that are not fully answered, by xid."""
    sent_bytes: dict[int, int] = field(default_factory=dict)
    rules: list[RuleStats] = field(default_factory=list)
    port_rates: dict[int, float | None] = field(default_factory=dict)
    rule_rates: list[RuleRate] = field(default_factory=list)


class Poller(SwitchApp):
    def __init__(self) -> None:
        super().__init__()
        self.joined = asyncio.Event()
        """Set whenever a switch connects."""
        self._switches: dict[int, _Switch] = {}
        self._answered = asyncio.Event()

    async def read(self, timeout_s: float) -> dict[int, Reading]:
        """Every switch's rates since it was last read. One that answers late has unknown rates."""
        for switch in self._switches.values():
            self._ask(switch)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while any(switch.awaited for switch in self._switches.values()):
                    self._answered.clear()
                    await self._answered.wait()
        return {dpid: self._reading(switch) for dpid, switch in self._switches.items()}

    @staticmethod
    def _reading(switch: _Switch) -> Reading:
        ports = [
            PortReading(number, port.curr_speed * 1000.0 or None, switch.port_rates.get(number))
            for number, port in sorted(switch.datapath.ports.items())
            if 0 < number <= ofp.OFPP_MAX and port_is_up(port)
        ]
        return Reading(ports, switch.rule_rates, complete=not switch.awaited)

    @staticmethod
    def _ask(switch: _Switch) -> None:
        switch.port_rates, switch.rule_rates = {}, []
        if switch.awaited:
            return
        datapath = switch.datapath
        switch.asked_at, switch.sent_bytes, switch.rules = time.monotonic(), {}, []
        requests = {
            "port": parser.OFPPortStatsRequest(datapath),
            "flow": parser.OFPFlowStatsRequest(datapath),
        }
        for name, request in requests.items():
            datapath.send_msg(request)
            switch.awaited[request.xid] = name

    def _awaiting(self, message: Any) -> _Switch | None:
        switch = self._switches.get(message.datapath.id)
        return (
            switch
            if switch and switch.datapath is message.datapath and message.xid in switch.awaited
            else None
        )

    def _is_last_part(self, switch: _Switch, message: Any) -> bool:
        if len(switch.rules) + len(switch.sent_bytes) > MAX_ENTRIES:
            switch.datapath.drop(f"its statistics have more than {MAX_ENTRIES:,} entries")
        if message.flags & ofp.OFPMPF_REPLY_MORE:
            return False
        del switch.awaited[message.xid]
        self._answered.set()
        return True

    @set_ev_cls(ofp_event.EventOFPStateChange, MAIN_DISPATCHER)
    def on_connect(self, event: Any) -> None:
        datapath = event.datapath
        if old := self._switches.get(datapath.id):
            old.datapath.drop("another connection has the same datapath id")
        log.info("Switch %016x connected", datapath.id)
        datapath.send_msg(parser.OFPRoleRequest(datapath, ofp.OFPCR_ROLE_NOCHANGE, 0))
        self._switches[datapath.id] = _Switch(datapath)
        self._ask(self._switches[datapath.id])
        self.joined.set()

    @set_ev_cls(ofp_event.EventOFPRoleReply, MAIN_DISPATCHER)
    def on_role(self, event: Any) -> None:
        """A role request must carry the switch's present generation id, so that is asked for first."""
        message = event.msg
        if message.role != ofp.OFPCR_ROLE_SLAVE and not getattr(message.datapath, "asked_for_slave", False):
            message.datapath.asked_for_slave = True
            generation = 0 if message.generation_id == _NO_GENERATION else message.generation_id
            message.datapath.send_msg(
                parser.OFPRoleRequest(message.datapath, ofp.OFPCR_ROLE_SLAVE, generation)
            )

    @set_ev_cls(ofp_event.EventOFPStateChange, DEAD_DISPATCHER)
    def on_disconnect(self, event: Any) -> None:
        switch = self._switches.get(event.datapath.id)
        if switch and switch.datapath is event.datapath:
            log.warning("Switch %016x disconnected", event.datapath.id)
            del self._switches[switch.datapath.id]
            self._answered.set()

    @set_ev_cls(ofp_event.EventOFPPortStatsReply, MAIN_DISPATCHER)
    def on_ports(self, event: Any) -> None:
        if switch := self._awaiting(event.msg):
            switch.sent_bytes.update((port.port_no, port.tx_bytes) for port in event.msg.body)
            if self._is_last_part(switch, event.msg):
                switch.port_rates = switch.port_meter.update(switch.sent_bytes, time.monotonic())

    @set_ev_cls(ofp_event.EventOFPFlowStatsReply, MAIN_DISPATCHER)
    def on_rules(self, event: Any) -> None:
        if switch := self._awaiting(event.msg):
            switch.rules += event.msg.body
            if self._is_last_part(switch, event.msg):
                switch.rule_rates, switch.rules = switch.rule_meter.update(switch.rules, switch.asked_at), []

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    def on_error(self, event: Any) -> None:
        if switch := self._awaiting(event.msg):
            log.warning(
                "Switch %016x refused to give %s statistics",
                switch.datapath.id,
                switch.awaited.pop(event.msg.xid),
            )
            self._answered.set()
