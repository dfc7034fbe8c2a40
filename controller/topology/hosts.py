"""Where hosts are."""

from collections import OrderedDict
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from enum import Enum

from controller.messages import Endpoint

MAX_HOSTS = 65_536
MAX_ADDRESSES = MAX_PORTS = 8
BOND_WINDOW_S = 10.0
"""A host that is back this soon at a port that it had left has a bond, or several cables."""
OTHER_PORT_AFTER_S = 3.0
"""Traffic to such a host changes ports once it has been heard only at the others for this long."""
SIGHTING_S, SURE_FOR_S = 0.15, 1.0


class Change(Enum):
    """How the port for a host's traffic has changed."""

    MOVED = "moved"
    WITHIN_BOND = "within its bond"


@dataclass(slots=True)
class Host:
    """Where a MAC address is, and the IP addresses that it has used."""

    where: Endpoint
    heard_at: float
    addresses: list[str] = field(default_factory=list)
    bond: tuple[Endpoint, ...] = ()
    """Its other ports."""
    left: dict[Endpoint, float] = field(default_factory=dict)
    elsewhere_since: float | None = None

    def note(self, where: Endpoint, now: float) -> Change | None:
        """Take in that a frame of this host has arrived at a port."""
        if where in self.bond:
            self.elsewhere_since = self.elsewhere_since or now
            if now - self.elsewhere_since < OTHER_PORT_AFTER_S:
                return None
        self.heard_at, self.elsewhere_since = now, None
        if where == self.where:
            return None
        recent = {port: at for port, at in self.left.items() if now - at < BOND_WINDOW_S}
        recent |= dict.fromkeys((*self.bond, self.where), now)
        self.where, has_returned = where, recent.pop(where, None) is not None
        self.left = dict(list(recent.items())[1 - MAX_PORTS :])
        self.bond = tuple(sorted(self.left)) if has_returned else ()
        return Change.WITHIN_BOND if has_returned else Change.MOVED


class Hosts:
    """Hosts by MAC address. Past MAX_HOSTS, the one heard from longest ago is forgotten."""

    def __init__(self) -> None:
        self.known: OrderedDict[str, Host] = OrderedDict()
        self.changed: set[str] = set()
        """Those that have come, gone or changed ports. Whoever follows them empties this."""

    def locate(self, mac: str) -> Endpoint | None:
        """The port for a host's traffic, if it is known."""
        host = self.known.get(mac)
        return host.where if host else None

    def learn(self, mac: str, where: Endpoint, address: str | None, now: float) -> Change | None:
        """Take in that a host is at a port."""
        host = self.known.get(mac)
        if host is None:
            host = self.known[mac] = Host(where, now)
            self.changed.add(mac)
            if len(self.known) > MAX_HOSTS:
                self.changed.add(self.known.popitem(last=False)[0])
        else:
            self.known.move_to_end(mac)
        if address and address not in host.addresses and address not in ("0.0.0.0", "::"):
            host.addresses = [*host.addresses[1 - MAX_ADDRESSES :], address]
        if change := host.note(where, now):
            self.changed.add(mac)
        return change

    def forget(self, gone: Callable[[Endpoint], bool], but: Collection[str] = ()) -> None:
        """Forget who is at the ports that `gone` accepts. A host with a bond stays at its other ports."""
        for mac, host in list(self.known.items()):
            if host.left:
                host.left = {port: at for port, at in host.left.items() if not gone(port)}
            if mac not in but and (gone(host.where) or any(map(gone, host.bond))):
                self.changed.add(mac)
                if ports := [port for port in (host.where, *host.bond) if not gone(port)]:
                    host.where, host.bond = ports[0], tuple(ports[1:])
                else:
                    del self.known[mac]


@dataclass(slots=True)
class _Sighting:
    since: float
    address: str | None
    ports: list[Endpoint] = field(default_factory=list)


class Sightings:
    """Tells the hosts on a segment from those whose frames only cross it.

    A broadcast from a host on it reaches all of its ports, and one that crosses misses the port that sent it.
    With less proof than that, a host is taken to be there only if nothing else locates it.
    """

    def __init__(self, hosts: Hosts) -> None:
        self._hosts = hosts
        self._open: dict[str, _Sighting] = {}

    def is_proof(
        self, mac: str, address: str | None, where: Endpoint, ports: Collection[Endpoint], now: float
    ) -> bool:
        """Take in a frame that arrived at one of a segment's listening `ports`."""
        host = self._hosts.known.get(mac)
        if (host and now - host.heard_at < SURE_FOR_S) or len(self._open) >= MAX_HOSTS:
            return False
        seen = self._open.setdefault(mac, _Sighting(now, address)).ports
        if where not in seen:
            seen.append(where)
        return all(port in seen for port in ports)

    def tick(self, now: float) -> None:
        """Locate the hosts that have turned up nowhere else."""
        for mac, sighting in list(self._open.items()):
            if now - sighting.since > SIGHTING_S:
                del self._open[mac]
                if mac not in self._hosts.known:
                    self._hosts.learn(mac, sighting.ports[0], sighting.address, now)
