"""Our packing and parsing of OpenFlow, against os-ken's."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import FlowKey
from controller.adapters import wire
from controller.messages import (
    COOKIE_INGRESS,
    AskPortCount,
    AskRole,
    AskRules,
    Barrier,
    PacketOut,
    Rule,
    RuleChange,
)
from flowkeel.serving.ofparse import action_target, unpack_match
from tests.support import packets
from tests.support.os_ken_packing import pack_with_os_ken

PORTS = st.integers(1, 0xFFFFFF00)


@st.composite
def rules(draw):
    src, dst = draw(st.sampled_from([("10.0.0.1", "192.0.2.255"), ("fd00::1", "fe80::1:2")]))
    protocol = draw(st.sampled_from([1, 6, 17, 44, 132]))
    ports = [draw(st.integers(0, 65535)) if protocol in (6, 17, 132) else 0 for _ in range(2)]
    key = FlowKey(
        src, dst, protocol, *ports, draw(st.none() | st.integers(0, 4095)), packets.mac(1), packets.mac(2)
    )
    return Rule(key, draw(PORTS), draw(PORTS), draw(st.sampled_from([5, 5 | COOKIE_INGRESS])))


@given(rules(), st.sampled_from(["add", "modify", "delete"]), st.integers(0, 65535))
def test_rules(rule, action, timeout_s):
    change = RuleChange(1, action, rule, timeout_s)
    assert wire.pack(change) == pack_with_os_ken(change)


@given(rules())
def test_a_rule_reads_back(rule):
    packed = pack_with_os_ken(RuleChange(1, "add", rule))
    match = packed[52 : 48 + int.from_bytes(packed[50:52])]
    assert (unpack_match(match), action_target(packed[-24:])) == ((*rule.key, rule.in_port), rule.out_port)


@pytest.mark.parametrize(
    "message",
    [
        *(PacketOut(1, [3, 70000], packets.udp(1, 2)), Barrier(1, 99), AskPortCount(1, 4)),
        *(AskRole(1, 7), AskRole(1, 8, 2**63), AskRules(1), AskRules(1, "flows"), AskRules(1, "base")),
    ],
)
def test_other_messages(message):
    assert wire.pack(message) == pack_with_os_ken(message)


def test_a_flood_too_long_for_one_message_is_split():
    frame = bytes(60_000)
    halves = [PacketOut(1, ports, frame) for ports in (range(1, 251), range(251, 501))]
    assert wire.pack(PacketOut(1, range(1, 501), frame)) == b"".join(map(pack_with_os_ken, halves))
