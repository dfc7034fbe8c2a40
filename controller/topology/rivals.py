"""Finds other Flowkeel controllers on our switches. The one that started first serves a switch.

Each controller has every switch send a greeting up to all of its controllers. It arrives with the controller
as its input port, which no frame from a cable has, so a host cannot forge one.
"""

from collections.abc import Container

from controller.entries import CONTROLLER
from controller.messages import Disconnect, Output, PacketOut
from controller.topology.frames import ETH_LLDP
from controller.topology.phases import next_turn

GREETING_INTERVAL_S = 1.0
GONE_AFTER_S = 3.5

_HEADER = bytes.fromhex("0180c200000e 020000000000") + ETH_LLDP.to_bytes(2) + b"\0\0flowkeel controller 1 "
_NAME_BYTES = 24


class Rivals:
    """Greets through each switch, and keeps track of who else does."""

    def __init__(self, unique: bytes, out: list[Output]) -> None:
        """`unique` is random bytes that need not stay secret."""
        self.yielded: dict[int, float] = {}
        """The switches that an older controller serves, and when it was last heard there."""
        self.shared: dict[int, float] = {}
        """The same for all switches that have another controller."""
        self._unique, self._name, self._out = unique[:16], b"", out
        self._greet_at: dict[int, float] = {}
        self.speaks_on: Container[int] = self._greet_at
        """The switches to keep greeting through. In a cluster, each member speaks on its own."""
        self.is_mute = False

    def stand_for(self, since: float, unique: bytes) -> None:
        """Greet in the name of a cluster."""
        self._name = int(since * 1000).to_bytes(8) + unique[:16]

    def start(self, now: float) -> None:
        """Take the time by which age is judged. Only the first call counts."""
        if not self._name:
            self.stand_for(now, self._unique)

    def greet(self, switch: int, now: float) -> None:
        """Greet through a switch, now and from now on."""
        self.start(now)
        self._greet_at[switch] = next_turn(switch, GREETING_INTERVAL_S, now)
        if not self.is_mute:
            self._out.append(PacketOut(switch, (CONTROLLER,), _HEADER + self._name))

    def forget(self, switch: int) -> None:
        """A switch's connection has closed."""
        for table in (self._greet_at, self.yielded, self.shared):
            table.pop(switch, None)

    def on_frame(self, switch: int, frame: bytes, now: float) -> None:
        """Take in a frame that some controller sent through a switch."""
        name = frame[len(_HEADER) : len(_HEADER) + _NAME_BYTES]
        if not frame.startswith(_HEADER) or name == self._name or switch not in self._greet_at:
            return
        if name < self._name:
            self.yielded[switch] = now
        elif switch not in self.shared:  # it must hear of us before it writes any rule
            self.greet(switch, now)
        self.shared[switch] = now

    def tick(self, now: float) -> None:
        """Greet where that is due. A switch whose controller has gone must reconnect, to list its rules."""
        self.start(now)
        for switch, due in self._greet_at.items():
            if now >= due and switch in self.speaks_on:
                self.greet(switch, now)
        self.shared = {switch: at for switch, at in self.shared.items() if now - at < GONE_AFTER_S}
        for switch, at in self.yielded.items():
            if now - at > GONE_AFTER_S:
                self._out.append(Disconnect(switch, "its other controller has gone, so this one takes over"))
