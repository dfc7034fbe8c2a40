"""Opens flows of one packet between the hosts, and times each from its sending to its arrival."""

import contextlib
import selectors
import socket
import struct
import time
from dataclasses import dataclass
from itertools import cycle

import dpkt

from testbed.deployment.records import Pair
from testbed.emulation.network import EmulatedNetwork
from testbed.system.namespaces import HostSockets

UDP_PORT = 9
"""Every flow goes to this port, and is told by its source port."""
_SO_TIMESTAMPNS, _TIMESPEC = 35, struct.Struct("@ll")


@dataclass
class FirstPacket:
    """The one packet of a flow. Its times are on the monotonic clock."""

    pair: Pair
    src_port: int
    sent_at: float
    arrived_at: float | None = None

    @property
    def transit_s(self) -> float:
        """From its sending to its arrival, which it must have had."""
        assert self.arrived_at is not None
        return self.arrived_at - self.sent_at


class Prober:
    """Holds two sockets in each host. The hosts count as the plan's switches do."""

    def __init__(self, network: EmulatedNetwork) -> None:
        layout, sockets = network.layout, HostSockets(network.pids)
        self._macs = [bytes.fromhex(mac.replace(":", "")) for mac in layout.macs.values()]
        self._addresses = [interface.ip.packed for interface in layout.interfaces.values()]
        self._ports = cycle(range(1024, 65536))
        self._under_way: dict[int, FirstPacket] = {}
        self._selector, self._senders = selectors.DefaultSelector(), list[socket.socket]()
        for number, host in enumerate(layout.addresses):
            # Whole frames need no ARP, and no socket for each flow.
            self._senders.append(sockets.open(host, socket.SOCK_RAW, socket.AF_PACKET))
            self._senders[-1].bind((layout.uplinks[host].src_interface, 0))
            receiver = sockets.open(host, socket.SOCK_DGRAM)
            receiver.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
            receiver.bind((layout.addresses[host], UDP_PORT))
            self._selector.register(receiver, selectors.EVENT_READ, (number, receiver))

    def send(self, pair: Pair) -> FirstPacket:
        """Open a flow that no switch has seen."""
        port = next(self._ports)
        datagram = dpkt.udp.UDP(sport=port, dport=UDP_PORT, ulen=8)
        packet = dpkt.ip.IP(src=self._addresses[pair.src], dst=self._addresses[pair.dst], p=17, data=datagram)
        frame = self._macs[pair.dst] + self._macs[pair.src] + b"\x08\x00" + bytes(packet)
        first = self._under_way[port] = FirstPacket(pair, port, time.monotonic())
        self._senders[pair.src].send(frame)
        return first

    def collect(self) -> None:
        """Note the packets that have arrived. The kernel has stamped each, so it does not matter when."""
        for key, _ in self._selector.select(0):
            host, receiver = key.data
            with contextlib.suppress(BlockingIOError):
                while True:
                    _, notes, _, (_, port) = receiver.recvmsg(1, socket.CMSG_SPACE(_TIMESPEC.size))
                    seconds, nanoseconds = _TIMESPEC.unpack(notes[0][2])
                    age_s = (time.time_ns() - seconds * 10**9 - nanoseconds) / 1e9
                    now = time.monotonic()
                    if port in self._under_way and self._under_way[port].pair.dst == host:
                        self._under_way.pop(port).arrived_at = now - age_s
