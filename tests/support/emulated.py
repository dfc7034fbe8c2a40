"""OpenFlow 1.3 switches on real loopback sockets, written from the specification.

They have no flow table: they answer requests, pass probes along their cables, and count what they are told.
"""

import contextlib
import selectors
import socket
import struct
import threading
import time
from collections import Counter

from testbed.setup.layout import Layout
from tests.support import packets
from tests.support.tables import is_probe

HELLO, ECHO, FEATURES, PACKET_IN, PACKET_OUT, FLOW_MOD, MULTIPART, BARRIER, ROLE = (
    0,
    2,
    5,
    10,
    13,
    14,
    18,
    20,
    24,
)
FLOW_STATS, PORT_STATS, PORT_DESC = 1, 4, 13
CONTROLLER = 0xFFFFFFFD
HEADER = struct.Struct("!BBHI")


def message(kind, body=b"", xid=0):
    return HEADER.pack(4, kind, 8 + len(body), xid) + body


def packet_in(port, frame):
    return message(
        PACKET_IN,
        struct.pack("!IHBBQ HHII4x 2x", 0xFFFFFFFF, len(frame), 0, 0, 0, 1, 12, 0x80000004, port) + frame,
    )


def udp_rule(src_port, age_s, byte_count):
    """A flow statistics entry for 10.0.0.1 to 10.0.0.2, port 5201."""
    fields = struct.pack("!IH IB", 0x80000A02, 0x0800, 0x80001401, 17)
    fields += struct.pack("!II II", 0x80001604, 0x0A000001, 0x80001804, 0x0A000002)
    fields += struct.pack("!IH IH", 0x80001E02, src_port, 0x80002002, 5201)
    match = struct.pack("!HH", 1, 4 + len(fields)) + fields + bytes(-(4 + len(fields)) % 8)
    age = int(age_s), int(age_s % 1 * 1e9)
    return struct.pack("!HBxIIHHHH4xQQQ", 48 + len(match), 0, *age, 1, 0, 0, 0, 0, 0, byte_count) + match


class Switch:
    def __init__(self, fabric, dpid, ports, sock):
        self.fabric, self.dpid, self.ports, self.sock = fabric, dpid, ports, sock
        self.kinds, self.roles = Counter(), []
        self.closed = False
        self.auxiliary_id = 0
        self.role_answers = iter(())
        """For requests for the slave role: `stale`, `unsupported`, `equal` or `silence`. Then it grants."""
        self.rules = lambda: [[]]
        """The parts of a flow statistics reply."""
        self.sent_bytes = lambda port: 0
        self._unread, self._unsent, self.received = b"", bytearray(message(HELLO)), Counter()

    def send(self, data):
        self._unsent += data
        self.fabric.dirty.add(self)

    def flush(self):
        try:
            del self._unsent[: self.sock.send(self._unsent)]
        except BlockingIOError:
            pass
        except OSError:
            self._unsent.clear()
        return bool(self._unsent)

    def read(self):
        try:
            data = self.sock.recv(2**18)
        except OSError:
            data = b""
        if not data:
            self.closed = True
            self.fabric.selector.unregister(self.sock)
        data, start = self._unread + data, 0
        while len(data) - start >= 8:
            _, kind, length, xid = HEADER.unpack_from(data, start)
            if len(data) - start < length:
                break
            self.kinds[kind] += 1
            if kind != FLOW_MOD:
                self._answer(kind, data[start + 8 : start + length], xid)
            start += length
        self._unread = data[start:]

    def _answer(self, kind, body, xid):
        if kind == PACKET_OUT:
            frame = body[16 + int.from_bytes(body[8:10]) :]
            if not is_probe(frame):
                self.fabric.on_packet_out(frame)
            elif (port := int.from_bytes(body[20:24])) == CONTROLLER:
                self.fabric.send_up(self.dpid, port, frame)
            elif far := self.fabric.cables.get((self.dpid, port)):
                self.fabric.send_up(*far, frame)
        elif kind in (BARRIER, ECHO):
            self.send(message(kind + 1, body, xid))
        elif kind == FEATURES:
            self.send(
                message(kind + 1, struct.pack("!QIBB2xII", self.dpid, 0, 254, self.auxiliary_id, 0, 0), xid)
            )
        elif kind == ROLE:
            self.roles.append(struct.unpack("!I4xQ", body))
            role = self.roles[-1][0] or 1
            answer = next(self.role_answers, None) if role == 3 else None
            if answer in ("stale", "unsupported"):
                self.send(message(1, struct.pack("!HH", 11, answer == "unsupported") + body, xid))
            elif answer != "silence":
                self.send(message(kind + 1, struct.pack("!I4xQ", 1 if answer else role, 77), xid))
        elif kind == MULTIPART:
            which = int.from_bytes(body[:2])
            parts = (
                self.rules() if which == FLOW_STATS else [[self._port(which, port) for port in self.ports]]
            )
            for left, part in zip(reversed(range(len(parts))), parts, strict=True):
                self.send(message(kind + 1, struct.pack("!HH4x", which, bool(left)) + b"".join(part), xid))

    def remove_port(self, port):
        self.ports.remove(port)
        self.send(message(12, struct.pack("!B7x", 1) + self._port(PORT_DESC, port)))

    def _port(self, which, port):
        if which == PORT_DESC:
            mac = (0x0A << 40 | self.dpid << 16 | port).to_bytes(6)
            return struct.pack("!I4x6s2x16s8I", port, mac, b"eth%d" % port, 0, 0, 0, 0, 0, 0, 10_000_000, 0)
        return struct.pack("!I4x12QII", port, self.received[port], 0, 0, self.sent_bytes(port), *[0] * 10)


class Fabric:
    """A topology's switches, all served by calling `pump` or `until` on one thread."""

    def __init__(self, topology, port, wrap=lambda sock: sock):
        layout = Layout(topology)
        dpids = layout.dpids
        self.cables = {(dpids[d.src], d.src_port): (dpids[d.dst], d.dst_port) for d in layout.trunks}
        self.host_at = {int(host[1:]): (dpids[d.dst], d.dst_port) for host, d in layout.uplinks.items()}
        self.selector, self.dirty = selectors.DefaultSelector(), set()
        self.packet_outs = []
        self.on_packet_out = self.packet_outs.append
        self._port, self._layout, self._wrap = port, layout, wrap
        self.switches = self._connect(port)
        self.connections = [self.switches]
        """For each controller, the switches as it sees them."""

    def _connect(self, port):
        switches = {}
        for name, dpid in self._layout.dpids.items():
            sock = self._wrap(socket.create_connection(("127.0.0.1", port)))
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            sock.setblocking(False)
            ports = [d.src_port for d in self._layout.directions if d.src == name]
            switch = switches[dpid] = Switch(self, dpid, ports, sock)
            self.selector.register(sock, selectors.EVENT_READ, switch)
            self.dirty.add(switch)
        return switches

    def add_controller(self, port):
        """It gets every packet too."""
        self.connections.append(self._connect(port))

    def send_up(self, dpid, port, frame):
        data = packet_in(port, frame)
        for switches in self.connections:
            switches[dpid].received[port] += 1
            switches[dpid].send(data)

    def connect_auxiliary(self, dpid):
        """A second connection of a switch. The caller closes its `sock`."""
        switch = Switch(
            self, dpid, self.switches[dpid].ports, socket.create_connection(("127.0.0.1", self._port))
        )
        switch.auxiliary_id = 1
        switch.sock.setblocking(False)
        self.selector.register(switch.sock, selectors.EVENT_READ, switch)
        self.dirty.add(switch)
        return switch

    def pump(self, timeout_s=0.01):
        self.dirty = {switch for switch in self.dirty if switch.flush()}
        for key, _ in self.selector.select(timeout_s):
            key.data.read()

    def until(self, condition, timeout_s=30):
        deadline = time.monotonic() + timeout_s
        while not (found := condition()):
            assert time.monotonic() < deadline, f"not true after {timeout_s} s"
            self.pump()
        return found

    def run_for(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() >= end, seconds + 30)

    def send(self, host, frame):
        self.send_up(*self.host_at[host], frame)

    def introduce_hosts(self, controller):
        """Wait until Flowkeel's controller knows every link and host."""
        self.run_for(0.8)
        self.until(lambda: controller.get("/healthz")["links"] == len(self.cables))
        for host in self.host_at:
            self.send(host, packets.arp(host, 0))
        self.until(lambda: controller.get("/healthz")["hosts"] == len(self.host_at))
        self.run_for(0.2)
        self.packet_outs.clear()

    @contextlib.contextmanager
    def in_background(self):
        """Serve the switches on a thread, so that the test can wait for other things. It must not send."""
        stop = threading.Event()
        thread = threading.Thread(target=self.until, args=(stop.is_set, 300), daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for switch in (switch for switches in self.connections for switch in switches.values()):
            switch.sock.close()
        self.selector.close()
