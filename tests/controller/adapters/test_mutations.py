"""Mutated frames and OpenFlow messages, thrown at our own parsers. None may raise anything unforeseen."""

import contextlib
import random
import struct

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from controller.adapters import app, base_wire, wire
from controller.messages import EntryChange, PacketIn, PacketOut, RuleChange
from controller.topology import frames
from flowkeel.serving.ofparse import parse_message
from tests.support import emulated, packets
from tests.support.os_ken_packing import DATAPATH
from tests.support.simulated import SimulatedNetwork


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data) + 1)
        new = bytes(rng.choice([0, 1, 0x80, 0xFF, rng.randrange(256)]) for _ in range(rng.randint(1, 3)))
        data[at : at + rng.choice([0, len(new), len(new), 9999])] = new
    return bytes(data)


@pytest.fixture(scope="module")
def sent():
    """All that the core sends while a small network starts and carries a flow."""
    net = SimulatedNetwork("diamond")
    net.send(1, packets.udp(1, 2))
    return net.sent


@pytest.mark.parametrize("seed", range(5))
def test_frames_harm_neither_the_core_nor_its_links(seed, sent):
    net, rng = SimulatedNetwork("diamond", seed=seed + 2), random.Random(seed)
    valid = [
        packets.udp(1, 2),
        packets.tcp(1, 2, vlan=5),
        packets.arp(1, 2),
        packets.ipv6(1, 2, 0, bytes(24)),
    ]
    valid += [frames.tagged(valid[0], tag) for tag in (0, 1)]
    valid += rng.sample([message.frame for message in sent if isinstance(message, PacketOut)], 4)
    links = dict(net.core.discovery.links)
    for _ in range(1500):
        where = rng.choice(sorted(net.core.discovery.ports))
        net.core.handle(PacketIn(*where, mutated(rng.choice(valid), rng), rng.random() < 0.5), net.now)
        assert all(map(wire.pack, net.core.drain(net.now)))
    assert net.core.discovery.links == links
    assert min(net.core.arrivals.outcomes[kind] for kind in ("malformed", "foreign-lldp", "new-flow")) > 0


def listed(flow_mod):
    """A rule as a switch lists it."""
    cookie, table, priority = struct.unpack_from("!Q8xB5xH", flow_mod, 8)
    return struct.pack("!HBx8xH10xQ16x", len(flow_mod), table, priority, cookie) + flow_mod[48:]


def read(body):
    raw = emulated.message(emulated.MULTIPART + 1, struct.pack("!HH4x", emulated.FLOW_STATS, 0) + body)
    return parse_message(DATAPATH, 4, raw[1], 0, raw).body


def test_what_was_written_reads_back(sent):
    rules = [message for message in sent if isinstance(message, RuleChange)]
    assert [app._rule(*read(listed(wire.pack(each)))) for each in rules] == [each.rule for each in rules]
    assert any(each.rule.backup for each in rules)
    entries = [
        each for each in sent if isinstance(each, EntryChange) and (each.switch, each.action) == (1, "add")
    ]
    standing = base_wire.read_back(read(b"".join(listed(wire.pack(each)) for each in entries)))
    assert ({port for port, _ in standing.ports}, standing.hosts) == ({1, 2, 3}, [(packets.mac(1), 1)])


@pytest.mark.parametrize("seed", range(5))
def test_a_mutated_list_of_rules_is_read_or_refused(seed, sent):
    rng, taken = random.Random(seed), 0
    valid = [listed(wire.pack(each)) for each in sent if isinstance(each, RuleChange)] * 20
    valid += [listed(wire.pack(each)) for each in sent if isinstance(each, EntryChange)]
    for _ in range(2000):
        found = []
        with contextlib.suppress(ValueError, struct.error):  # on these, the switch is disconnected
            found = read(mutated(b"".join(rng.sample(valid, 2)), rng))
        base_wire.read_back(found)
        taken += sum(app._rule(each) is not None for each in found)
    assert 0 < taken < 2000


def test_packet_ins_are_read_as_os_ken_reads_them_and_mutated_ones_are_read_or_refused():
    rng, frame = random.Random(1), packets.udp(1, 2)
    in_port, marks = struct.pack("!II", ofp.OXM_OF_IN_PORT, 7), struct.pack("!IQ", ofp.OXM_OF_METADATA, 5)
    head = struct.pack("!IHBBQ", ofp.OFP_NO_BUFFER, len(frame), 1, 3, 99)
    for fields in (in_port, in_port + marks, marks + in_port, marks, b""):
        raw = emulated.message(emulated.PACKET_IN, head + base_wire.match(fields) + bytes(2) + frame)
        ours = parse_message(DATAPATH, 4, raw[1], 0, raw)
        theirs = parser.msg_parser(DATAPATH, 4, raw[1], len(raw), 0, raw)
        assert (ours.cookie, ours.data) == (theirs.cookie, theirs.data) == (99, frame)
        assert ours.match["in_port"] == theirs.match.get("in_port", 0)
        for _ in range(300):
            with contextlib.suppress(ValueError, struct.error):
                parse_message(DATAPATH, 4, raw[1], 0, mutated(raw, rng))
