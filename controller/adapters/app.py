"""The os-ken app. It only translates between OpenFlow and the core."""

import asyncio
import logging
import struct
from collections.abc import Callable
from typing import Any

from os_ken.controller import ofp_event
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from controller import messages
from controller.adapters import base_wire, wire
from controller.core import Core
from controller.entries import BASE_MARK, SENDS_COPY
from controller.events import Event
from controller.messages import COOKIE_MARK, COOKIE_MASK, Port, Rule
from controller.strategy import FlowKey
from controller.topology.frames import ETH_BDDP, ETH_LLDP
from flowkeel.serving.daemon import clock
from flowkeel.serving.ofparse import RuleStats, action_target, unpack_match
from flowkeel.serving.openflow import Datapath, SwitchApp

log = logging.getLogger("flowkeel.controller")

PROBE_PRIORITY = 0xFFFF
LISTING_TIMEOUT_S = 5.0
MAX_BASE_ENTRIES = 400_000
NO_GENERATION = 2**64 - 1


def _is_port(description: Any) -> bool:
    return bool(description.port_no <= ofp.OFPP_MAX or description.port_no == ofp.OFPP_LOCAL)


def _port(datapath: Datapath, description: Any, deleted: bool = False) -> Port:
    return Port(description.port_no, description.hw_addr, not deleted and datapath.is_up(description))


def _rule(stats: RuleStats) -> Rule | None:
    if stats.cookie & COOKIE_MASK != COOKIE_MARK or (match := unpack_match(stats.match)) is None:
        return None
    ports = base_wire.group_ports(action_target(stats.instructions, ofp.OFPAT_GROUP) or 0)
    out_port, backup = ports or (action_target(stats.instructions), 0)
    if out_port is None:
        return None
    return Rule(FlowKey(*match[:-1]), match.in_port, out_port, stats.cookie, backup)


def _send_up(datapath: Datapath) -> None:
    """Have a switch send up probes, and whatever matches no rule."""
    send_up = parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)
    instructions = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [send_up])]
    for priority, match in (
        (PROBE_PRIORITY, parser.OFPMatch(eth_type=ETH_LLDP)),
        (0, parser.OFPMatch()),
        (PROBE_PRIORITY, parser.OFPMatch(eth_type=ETH_BDDP)),
    ):
        datapath.send_msg(
            parser.OFPFlowMod(datapath, priority=priority, match=match, instructions=instructions)
        )


def _refusal(switch: int, error: Any, cause: str) -> messages.Input | None:
    """An error quotes the start of the request, which for a rule includes its cookie."""
    kind = error.type, getattr(error, "code", None)
    request = error.data[1] if len(error.data) > 1 else None
    has_cookie = request == ofp.OFPT_FLOW_MOD and len(error.data) >= 16
    cookie = struct.unpack_from("!Q", error.data, 8)[0] if has_cookie else 0
    if kind == (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_IS_SLAVE):
        return messages.Demoted(switch, cookie)
    if request == ofp.OFPT_ROLE_REQUEST or error.type == ofp.OFPET_ROLE_REQUEST_FAILED:
        # A switch that has no roles lets everybody write.
        return messages.RoleAnswer(
            switch, error.xid, kind != (ofp.OFPET_ROLE_REQUEST_FAILED, ofp.OFPRRFC_STALE), 1
        )
    if request == ofp.OFPT_GROUP_MOD:
        return messages.EntryRefused(switch, None, cause)
    if cookie & COOKIE_MASK == COOKIE_MARK:
        return messages.RuleRefused(switch, cookie, cause)
    return messages.EntryRefused(switch, cookie, cause) if cookie & COOKIE_MASK == BASE_MARK else None


class FlowkeelController(SwitchApp):
    """Tells the core what the switches say, and sends them what the core answers."""

    def __init__(self, core: Core, on_events: Callable[[list[Event]], None]) -> None:
        super().__init__()
        self._core, self._on_events = core, on_events
        self._switches: dict[int, Datapath] = {}
        self._listings: dict[Datapath, list[RuleStats]] = {}

    def flush(self) -> None:
        """Send all that the core has ready, in one write for each switch, and pass on its events."""
        batches: dict[int, list[bytes]] = {}
        for message in self._core.drain(clock()):
            if not (datapath := self._switches.get(message.switch)):
                continue
            if isinstance(message, messages.Disconnect):
                datapath.drop(message.reason)
                continue
            if isinstance(message, messages.AskRules):
                self._await_listing(datapath)
            batches.setdefault(message.switch, []).append(wire.pack(message))
        for switch, batch in batches.items():
            self._switches[switch].send(b"".join(batch))
        if events := self._core.events.take_new():
            self._on_events(events)

    def _tell(self, datapath: Any, message: messages.Input) -> None:
        main = self._switches.get(datapath.id)
        if main is datapath or (main and datapath.is_auxiliary):
            self._core.handle(message, clock())

    @set_ev_cls(ofp_event.EventOFPStateChange, MAIN_DISPATCHER)
    def on_connect(self, event: Any) -> None:
        """Ask which of our rules the switch holds. It joins once it has answered."""
        datapath = event.datapath
        if not self._core.shares_switches:
            _send_up(datapath)
        self._await_listing(datapath)
        datapath.send(
            wire.pack(messages.AskRules(datapath.id, "both" if self._core.may_have_flows() else "base"))
        )

    def _await_listing(self, datapath: Datapath) -> None:
        listed = self._listings[datapath] = []
        asyncio.get_running_loop().call_later(LISTING_TIMEOUT_S, self._do_without_rules, datapath, listed)

    @set_ev_cls(ofp_event.EventOFPFlowStatsReply, MAIN_DISPATCHER)
    def on_rules(self, event: Any) -> None:
        """Collect a switch's list of rules until it is whole."""
        datapath = event.msg.datapath
        if datapath not in self._listings:
            return
        self._listings[datapath] += event.msg.body
        if len(self._listings[datapath]) > 2 * self._core.max_flows + MAX_BASE_ENTRIES:
            datapath.drop("it lists far more rules than max_flows allows")
        elif not event.msg.flags & ofp.OFPMPF_REPLY_MORE:
            self._on_listed(datapath)

    def _do_without_rules(self, datapath: Datapath, listed: list[RuleStats]) -> None:
        if self._listings.get(datapath) is listed and not listed:
            log.warning(
                "Switch %016x does not list its rules, so it is taken to have none of ours", datapath.id
            )
            self._on_listed(datapath)

    def _on_listed(self, datapath: Datapath) -> None:
        listed = self._listings.pop(datapath)
        rules = filter(None, map(_rule, listed))
        standing = base_wire.read_back(each for each in listed if each.cookie & COOKIE_MASK == BASE_MARK)
        if self._switches.get(datapath.id) is datapath:
            self._tell(datapath, messages.RulesListed(datapath.id, rules, standing, len(listed)))
            return
        if self._core.shares_switches and not standing.cookies:  # a switch in use is its owner's business
            _send_up(datapath)
        self._switches[datapath.id] = datapath
        ports = [_port(datapath, port) for port in datapath.ports.values() if _is_port(port)]
        self._tell(datapath, messages.SwitchUp(datapath.id, ports, list(rules), standing))

    def on_shared_ids(self, ids: frozenset[int]) -> None:
        """Let health name them."""
        self._core.shared_ids = ids

    @set_ev_cls(ofp_event.EventOFPStateChange, DEAD_DISPATCHER)
    def on_disconnect(self, event: Any) -> None:
        """Tell the core, unless a newer connection of the same switch has taken over."""
        datapath = event.datapath
        self._listings.pop(datapath, None)
        self._tell(datapath, messages.SwitchDown(datapath.id))
        self._switches = {switch: other for switch, other in self._switches.items() if other is not datapath}

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def on_packet(self, event: Any) -> None:
        """Pass on a packet that a switch sent up."""
        message, datapath = event.msg, event.msg.datapath
        is_copy = message.cookie & (COOKIE_MASK | SENDS_COPY) == BASE_MARK | SENDS_COPY
        self._tell(
            datapath, messages.PacketIn(datapath.id, message.match.get("in_port", 0), message.data, is_copy)
        )

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    def on_barrier(self, event: Any) -> None:
        """Pass on a switch's confirmation that it has done all that came before a barrier."""
        self._tell(event.msg.datapath, messages.BarrierDone(event.msg.datapath.id, event.msg.xid))

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def on_port(self, event: Any) -> None:
        """Pass on a change of a port."""
        message = event.msg
        if _is_port(message.desc):
            port = _port(message.datapath, message.desc, deleted=message.reason == ofp.OFPPR_DELETE)
            self._tell(message.datapath, messages.PortChange(message.datapath.id, port))

    @set_ev_cls(ofp_event.EventOFPPortStatsReply, MAIN_DISPATCHER)
    def on_port_counts(self, event: Any) -> None:
        """Pass on the packet counters by which discovery judges a quiet link."""
        counts = {port.port_no: port.rx_packets for port in event.msg.body}
        self._tell(event.msg.datapath, messages.PortCounts(event.msg.datapath.id, counts))

    @set_ev_cls(ofp_event.EventOFPFlowRemoved, MAIN_DISPATCHER)
    def on_rule_removed(self, event: Any) -> None:
        """Pass on the news that a rule has idled out or been deleted."""
        self._tell(event.msg.datapath, messages.RuleRemoved(event.msg.datapath.id, event.msg.cookie))

    @set_ev_cls(ofp_event.EventOFPRoleReply, MAIN_DISPATCHER)
    def on_role(self, event: Any) -> None:
        """Pass on a switch's answer to a request for a role."""
        reply, datapath = event.msg, event.msg.datapath
        generation = None if reply.generation_id in (0, NO_GENERATION) else reply.generation_id
        is_granted = reply.role != ofp.OFPCR_ROLE_SLAVE
        if self._core.shares_switches:
            self._tell(datapath, messages.RoleAnswer(datapath.id, reply.xid, is_granted, generation))

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    def on_error(self, event: Any) -> None:
        """Pass on a refusal of something that the core sent, and log any other error."""
        error, datapath = event.msg, event.msg.datapath
        cause = "an experimenter error"
        if error.type != ofp.OFPET_EXPERIMENTER:
            if (error.type, error.code) == (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_GROUP_EXISTS):
                return
            cause = ofp.ofp_error_code_to_str(error.type, error.code)
        refusal = _refusal(datapath.id, error, cause)
        if refusal and self._core.takes(refusal):
            self._tell(datapath, refusal)
        else:
            log.warning("Switch %016x reports an error: %s", datapath.id, cause)
