"""What a cluster keeps in etcd, and what one member makes of it.

| Key | Holds | Lasts |
|---|---|---|
| `identity` | The format's version, the probes' key, and when the cluster was founded | For ever |
| `strategy` | The strategy in use | For ever |
| `intents/ID` | An intent | Until it is deleted |
| `members/NAME` | A member's REST address and switches | As long as its lease |
| `placements/NAME` | The placement that it was started with | The same |
| `owners/DPID` | A switch's owner. The key's revision is the generation of its master role | The same |
| `seen/NAME` | Nothing. Without `members/NAME`, it shows that the member is lost | Until a clean stop |
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from controller.planning.intents import Intent
from flowkeel.report import Dpid

IDENTITY, STRATEGY = "identity", "strategy"
INTENTS, MEMBERS, PLACEMENTS, OWNERS, SEEN = "intents/", "members/", "placements/", "owners/", "seen/"


class EtcdValue(BaseModel):
    """A value in etcd. Keys that a later release adds are ignored."""

    model_config = ConfigDict(frozen=True)


class Identity(EtcdValue):
    """What the first member made up for all."""

    version: int = 1
    probe_key: Annotated[str, Field(pattern="^[0-9a-f]{64}$", repr=False)]
    founded_at: Annotated[float, Field(ge=0, lt=2**40)]


class StrategyInUse(EtcdValue):
    """The strategy of all members."""

    name: str
    reallocate: bool


class Presence(EtcdValue):
    """What a member says of itself."""

    api: str = ""
    holds_new_flows: bool = False
    serves: frozenset[Dpid] = frozenset()
    """The switches that it could own."""
    holds: frozenset[Dpid] = frozenset()
    """Those whose new flows it places."""


class Preferences(EtcdValue):
    """A placement."""

    sites: dict[Dpid, tuple[str, ...]]
    """For each switch its site, and then those that stand in for it."""


class StoredValue(NamedTuple):
    """One key's entry."""

    text: str
    revision: int
    """Of its last change."""
    lease: int = 0


@dataclass(frozen=True)
class ClusterState:
    """All that etcd held at one revision."""

    identity: Identity | None = None
    strategy: StrategyInUse | None = None
    intents: tuple[Intent, ...] = ()
    members: Mapping[str, Presence] = field(default_factory=dict)
    lost: frozenset[str] = frozenset()
    owners: Mapping[int, str] = field(default_factory=dict)
    """Only living members."""
    terms: Mapping[int, int] = field(default_factory=dict)
    """The generation for each of this member's switches, and 0 for each switch that has no owner."""
    preferences: Mapping[int, tuple[str, ...]] = field(default_factory=dict)
    unreadable: tuple[str, ...] = ()

    def switches_of(self, name: str) -> list[int]:
        """Those that a member owns and has taken over."""
        return sorted(switch for switch in self.members[name].holds if self.owners.get(switch) == name)
