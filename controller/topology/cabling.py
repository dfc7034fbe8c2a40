"""Which ports hear each other, and whether a cable or a bridge joins them."""

from collections.abc import Iterator

from controller.graph import Link
from controller.messages import Endpoint, receiver, sender

Segment = tuple[Endpoint, ...]
"""The ports, in order, that share a bridge or a hub. Hosts may be on it too."""


class Cabling:
    """The directions in which probes have crossed from port to port."""

    def __init__(self) -> None:
        self.is_direct: dict[Link, bool] = {}
        """Every direction, and whether a direct probe has crossed it."""
        self._at: dict[Endpoint, set[Link]] = {}

    def add(self, link: Link, is_direct: bool) -> None:
        """Note a direction, or that a known one is direct."""
        self.is_direct[link] = is_direct
        for end in (sender(link), receiver(link)):
            self._at.setdefault(end, set()).add(link)

    def remove(self, link: Link) -> None:
        """Forget a direction."""
        del self.is_direct[link]
        for end in (sender(link), receiver(link)):
            self._at[end].remove(link)
            if not self._at[end]:
                del self._at[end]

    def at(self, where: Endpoint) -> list[Link]:
        """The directions that start or end at a port."""
        return sorted(self._at.get(where, ()))

    def group(self, where: Endpoint) -> Segment:
        """A port and all that it is joined to."""
        found = [where]
        for port in found:
            for link in self._at.get(port, ()):
                found += {sender(link), receiver(link)}.difference(found)
        return tuple(sorted(found))

    def is_cable(self, where: Endpoint) -> bool:
        """Whether a port leads to one other port, with no bridge between them."""
        return any(map(self.is_direct.get, self._at.get(where, ()))) and len(self.group(where)) == 2

    def is_shared(self, where: Endpoint) -> bool:
        """Whether a port is on a segment."""
        return where in self._at and not self.is_cable(where)

    def cables(self) -> Iterator[Link]:
        """Each cable that works both ways, once."""
        for link in self.is_direct:
            if link < link.reverse() and link.reverse() in self.is_direct and self.is_cable(sender(link)):
                yield link

    def segments(self) -> list[Segment]:
        """Every segment, in order."""
        return sorted({self.group(where) for where in self._at if not self.is_cable(where)})
