"""The core's outputs, packed by os-ken's message classes."""

from os_ken.ofproto import ofproto_protocol
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from controller.messages import AskRole, AskRules, Barrier, PacketOut, RuleChange

DATAPATH = ofproto_protocol.ProtocolDesc(ofp.OFP_VERSION)


def _flow_mod(change):
    key, in_port, out_port, cookie, _ = change.rule
    version, eth_type = ("ipv6", 0x86DD) if ":" in key.src else ("ipv4", 0x0800)
    fields = {
        f"{version}_src": key.src,
        f"{version}_dst": key.dst,
        "eth_src": key.src_mac,
        "eth_dst": key.dst_mac,
    }
    if name := {6: "tcp", 17: "udp", 132: "sctp"}.get(key.protocol):
        fields |= {f"{name}_src": key.src_port, f"{name}_dst": key.dst_port}
    vlan = 0 if key.vlan is None else 0x1000 | key.vlan
    output = parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [parser.OFPActionOutput(out_port, 0)])
    return parser.OFPFlowMod(
        DATAPATH,
        cookie=cookie,
        command={"add": ofp.OFPFC_ADD, "modify": ofp.OFPFC_MODIFY_STRICT, "delete": ofp.OFPFC_DELETE_STRICT}[
            change.action
        ],
        idle_timeout=change.idle_timeout_s,
        priority=100,
        out_port=ofp.OFPP_ANY,
        out_group=ofp.OFPG_ANY,
        flags=ofp.OFPFF_SEND_FLOW_REM,
        match=parser.OFPMatch(
            in_port=in_port, eth_type=eth_type, vlan_vid=vlan, ip_proto=key.protocol, **fields
        ),
        instructions=[] if change.action == "delete" else [output],
    )


def pack_with_os_ken(output):
    if isinstance(output, RuleChange):
        message = _flow_mod(output)
    elif isinstance(output, PacketOut):
        actions = [parser.OFPActionOutput(port, 0) for port in output.ports]
        message = parser.OFPPacketOut(DATAPATH, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, actions, output.frame)
    elif isinstance(output, Barrier):
        message = parser.OFPBarrierRequest(DATAPATH)
        message.set_xid(output.token)
    elif isinstance(output, AskRole):
        role = ofp.OFPCR_ROLE_MASTER if output.generation else ofp.OFPCR_ROLE_EQUAL
        message = parser.OFPRoleRequest(DATAPATH, role, output.generation or 0)
        message.set_xid(output.token)
    elif isinstance(output, AskRules):
        cookie, mask = {"flows": (0xF10E, 0xFFFF), "base": (0xF10F, 0xFFFF), "both": (0xF10E, 0xFFFE)}[
            output.which
        ]
        message = parser.OFPFlowStatsRequest(DATAPATH, cookie=cookie << 48, cookie_mask=mask << 48)
    else:
        message = parser.OFPPortStatsRequest(DATAPATH, 0, output.port)
    message.serialize()
    return bytes(message.buf)
