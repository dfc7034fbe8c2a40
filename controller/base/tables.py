"""One switch's base entries: what has been written, and how much of it the switch can take."""

from collections.abc import Iterable
from enum import Enum

from controller.base import pipeline
from controller.base.flooding import Flooding
from controller.base.paths import Place, Step
from controller.base.pipeline import Whereabouts
from controller.base.plan import label
from controller.entries import AT_OPEN_PORT, Entry, Failover
from controller.messages import AddGroup, Barrier, EntryChange, Output, Standing, Sweep


class Ability(Enum):
    """How much a switch does on its own. Each refusal takes it one step down."""

    PROTECTS = "protects"
    FORWARDS = "forwards"
    NOTHING = "nothing"


class SwitchTables:
    """Sends only what differs from what was written last."""

    def __init__(self, switch: int, standing: Standing, cookie: int, out: list[Output], writes: bool) -> None:
        self.writes = writes
        """False while another member of the cluster writes the entries, and this one only follows."""
        self._switch, self._out = switch, out
        self._groups: set[Failover] = set()
        self._old_cookies = set(standing.cookies)
        opened = {port for port, flags in standing.ports if flags & AT_OPEN_PORT}
        self.flooding = Flooding(accepts=opened, sends=opened)
        """What the switch does, or what the controller does in its place."""
        self._has_ports = bool(standing.ports)
        self._begin(Ability.PROTECTS, cookie)

    def _begin(self, ability: Ability, cookie: int) -> None:
        self.ability, self.cookie = ability, cookie
        self.is_whole = False
        """Whether the switch has confirmed all the entries that the ports' entries lead to."""
        self.steps: dict[Place, Step] = {}
        self._hosts: dict[str, Whereabouts] = {}
        self._others: list[Entry] = []

    def start_again(self, ability: Ability, cookie: int) -> None:
        """Forget what was written. The entries stand until new ones are whole, if there are to be any."""
        self._old_cookies.add(self.cookie)
        self._begin(ability, cookie)
        if ability is Ability.NOTHING:
            self._has_ports = False
            self._groups.clear()
            self._sweep()

    def _sweep(self) -> None:
        if self.writes:
            self._out += (Sweep(self._switch, cookie) for cookie in sorted(self._old_cookies - {self.cookie}))
        self._old_cookies.clear()

    def doubt_groups(self) -> None:
        """The switch may have refused some, so each is sent again when it is next needed."""
        self._groups.clear()

    def need(self, group: Failover) -> None:
        """Make sure that a group exists, before a rule names it."""
        if group not in self._groups:
            self._groups.add(group)
            self._out += AddGroup(self._switch, group), Barrier(self._switch, 0)

    def _replace(self, old: Iterable[Entry], new: Iterable[Entry]) -> None:
        if self.ability is Ability.NOTHING or not self.writes:
            return
        stale = {entry[:3]: entry for entry in old}
        for entry in new:
            if stale.pop(entry[:3], None) != entry:
                for action in entry.actions:
                    if isinstance(action.value, Failover):
                        self.need(action.value)
                self._out.append(EntryChange(self._switch, "add", entry, self.cookie | entry.flags))
        self._out.extend(EntryChange(self._switch, "delete", entry, 0) for entry in stale.values())

    def set_host(self, mac: str, known: Whereabouts | None) -> None:
        """With None, the switch forgets the host."""
        old = self._hosts.pop(mac, None)
        if old != known:
            self._replace(*(pipeline.for_host(mac, each) if each else () for each in (old, known)))
        if known:
            self._hosts[mac] = known

    def set_step(self, place: Place, step: Step | None) -> None:
        """With None, the switch drops what is for that place."""
        old, has_groups = self.steps.pop(place, None), self.ability is Ability.PROTECTS
        if old != step:
            self._replace(
                *(pipeline.for_place(label(place), s, has_groups) if s else () for s in (old, step))
            )
        if step:
            self.steps[place] = step

    def set_flooding(self, flooding: Flooding, holds_new_flows: bool) -> None:
        """Write all the entries that are neither a host's nor a place's."""
        if flooding == self.flooding and self._others:
            return
        new = [
            *pipeline.fixed(holds_new_flows),
            *pipeline.for_flooding(flooding, self.ability is Ability.PROTECTS),
            *(pipeline.for_ports(flooding) if self._has_ports else ()),
        ]
        self._replace(self._others, new)
        self.flooding, self._others = flooding, new

    def finish(self) -> None:
        """The switch has confirmed the rest, so let packets into it, and delete all earlier writings."""
        if not self._has_ports:
            ports = list(pipeline.for_ports(self.flooding))
            self._replace((), ports)
            self._others += ports
        self.is_whole = self._has_ports = True
        self._sweep()
