"""Where hosts are, and flooding that cannot loop."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field

from controller.messages import Endpoint, Output, PacketOut
from controller.topology.discovery import Discovery, Role

MAX_HOSTS = 65_536
MAX_ADDRESSES = 8
ECHO_WINDOW_S = 1.0
MAX_REMEMBERED_FLOODS = 4096


@dataclass(slots=True)
class Host:
    """Where a MAC address was last seen, and the IP addresses that it has used."""

    where: Endpoint
    addresses: list[str] = field(default_factory=list)


class Hosts:
    """Hosts by MAC address. Past MAX_HOSTS, the one heard from longest ago is forgotten."""

    def __init__(self) -> None:
        self.known: OrderedDict[str, Host] = OrderedDict()

    def locate(self, mac: str) -> Endpoint | None:
        """The port at which a host was last seen, if it is known."""
        host = self.known.get(mac)
        return host.where if host else None

    def learn(self, mac: str, where: Endpoint, address: str | None) -> Endpoint | None:
        """Returns where the host was, if it has moved."""
        host = self.known.get(mac)
        if host is None:
            host = self.known[mac] = Host(where)
            if len(self.known) > MAX_HOSTS:
                self.known.popitem(last=False)
        else:
            self.known.move_to_end(mac)
        if address and address not in host.addresses and address not in ("0.0.0.0", "::"):
            host.addresses = [*host.addresses[1 - MAX_ADDRESSES :], address]
        old, host.where = host.where, where
        return None if old == where else old

    def forget(self, gone: Callable[[Endpoint], bool]) -> None:
        """Forget the hosts at the ports that `gone` accepts."""
        for mac in [mac for mac, host in self.known.items() if gone(host.where)]:
            del self.known[mac]


class Flooder:
    """Sends a frame from the controller straight to every host port, and never over a link.

    Should a link be taken for two host ports, the frame comes back; `is_echo` spots that.
    """

    def __init__(self, discovery: Discovery, out: list[Output]) -> None:
        self._discovery, self._out = discovery, out
        self._recent: OrderedDict[int, tuple[Endpoint, float]] = OrderedDict()

    def is_echo(self, frame: bytes, where: Endpoint, now: float) -> bool:
        """Whether this frame was just flooded, and has come back at another port."""
        origin, sent_at = self._recent.get(hash(frame), (where, now))
        return origin != where and now - sent_at < ECHO_WINDOW_S

    def flood(self, frame: bytes, origin: Endpoint, now: float) -> None:
        """Send a frame to every host port but the one that it came from."""
        self._recent[hash(frame)] = origin, now
        self._recent.move_to_end(hash(frame))
        if len(self._recent) > MAX_REMEMBERED_FLOODS:
            self._recent.popitem(last=False)
        ports: dict[int, list[int]] = {}
        for where in self._discovery.ports_with(Role.EDGE):
            if where != origin:
                ports.setdefault(where.switch, []).append(where.port)
        self._out.extend(PacketOut(switch, numbers, frame) for switch, numbers in ports.items())
