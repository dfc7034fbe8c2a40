"""One member's dealings with etcd: it stays registered, reads what changed, and takes its switches."""

from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from typing import Protocol, TypeVar

from pydantic import BaseModel, ValidationError

from controller.cluster import shares
from controller.cluster.state import (
    IDENTITY,
    INTENTS,
    MEMBERS,
    OWNERS,
    PLACEMENTS,
    SEEN,
    STRATEGY,
    ClusterState,
    Identity,
    Preferences,
    Presence,
    StoredValue,
    StrategyInUse,
)
from controller.planning.intents import Intent
from flowkeel.errors import InputError, RunError
from flowkeel.units import format_dpid

LEASE_S, RENEW_LEASE_S = 2, 0.4
POLL_S = 0.1
STEADY_S = 0.5
"""A switch is taken from a living owner once it has been due to us for this long."""
REJOIN_S = 1.0
"""After an outage in which the leases ran out, the others get this long to register again."""
NAME_WAIT_S = 3 * LEASE_S
FORGET_LOST_S = 86_400
MAX_CHANGES = 100
"""etcd takes 128 in one transaction."""

_Value = TypeVar("_Value", bound=BaseModel)


class StoreError(RunError):
    """etcd did not answer, or has no quorum. A write may have been stored all the same."""


class RefusedError(StoreError):
    """etcd is there, but a certificate or a password is wrong."""


class ClusterStore(Protocol):
    """What we need of etcd. Keys are below the cluster's prefix, and every read is linearizable."""

    def revision(self) -> int:
        """A number that changes with every write."""

    def read(self) -> tuple[int, dict[str, StoredValue]]:
        """The revision, and every key."""

    def commit(self, expected: Mapping[str, int], changes: Mapping[str, str | None], lease: int = 0) -> bool:
        """Make all changes, if each `expected` key has that revision. 0 and None stand for no key."""

    def grant(self, seconds: int) -> int:
        """A new lease."""

    def renew(self, lease: int) -> bool:
        """False if it has run out."""

    def revoke(self, lease: int) -> None:
        """End a lease, and delete its keys."""


class KeysRead:
    """The keys at one revision, and what they mean for the member with one lease."""

    def __init__(
        self, revision: int, keys: dict[str, StoredValue], lease: int, before: "KeysRead | None"
    ) -> None:
        """A value that is as in `before` is the same object."""
        self.revision, self.keys, self.lease = revision, keys, lease
        self.parsed: dict[tuple[str, str], BaseModel] = {}
        self._earlier = before.parsed if before else {}
        self._unreadable: list[str] = []
        members = self._all(MEMBERS, Presence)
        names = {keys[MEMBERS + name].lease: name for name in members}
        owners, terms = {}, {switch: 0 for member in members.values() for switch in member.serves}
        for switch in list(terms):
            if (stored := keys.get(OWNERS + format_dpid(switch))) and stored.lease in names:
                owners[switch], terms[switch] = names[stored.lease], stored.revision
                if stored.lease != lease:
                    del terms[switch]
        placements = self._all(PLACEMENTS, Preferences)
        newest = max(placements, key=lambda name: keys[PLACEMENTS + name].revision, default=None)
        self.state = ClusterState(
            self._one(IDENTITY, Identity),
            self._one(STRATEGY, StrategyInUse),
            tuple(self._all(INTENTS, Intent).values()),
            members,
            frozenset(key.removeprefix(SEEN) for key in keys if key.startswith(SEEN)).difference(members),
            owners,
            terms,
            placements[newest].sites if newest else {},
            tuple(self._unreadable),
        )
        self._earlier = {}

    def revision_of(self, key: str) -> int:
        """0 if there is no such key."""
        return self.keys[key].revision if key in self.keys else 0

    def _one(self, key: str, model: type[_Value]) -> _Value | None:
        if key not in self.keys:
            return None
        text = self.keys[key].text
        value = self._earlier.get((key, text))
        try:
            value = value if isinstance(value, model) else model.model_validate_json(text)
        except ValidationError:
            self._unreadable.append(key)
            return None
        self.parsed[key, text] = value
        return value

    def _all(self, prefix: str, model: type[_Value]) -> dict[str, _Value]:
        found = ((key, self._one(key, model)) for key in sorted(self.keys) if key.startswith(prefix))
        return {key.removeprefix(prefix): value for key, value in found if value}


def intent_text(intent: Intent) -> str:
    """An intent as etcd holds it."""
    return intent.model_dump_json(exclude_none=True)


class EtcdAgent:
    """Call `step` every POLL_S, on one thread. Its calls to the store block."""

    def __init__(
        self,
        store: ClusterStore,
        name: str,
        founding: ClusterState,
        clock: Callable[[], float],
        deliver: Callable[[ClusterState, float], None],
    ) -> None:
        """`founding` is what an empty etcd gets. `deliver` gets each state, and when it was true."""
        self.has_joined = False
        self.reading = KeysRead(0, {}, 0, None)
        self._store, self._name, self._clock, self._deliver = store, name, clock, deliver
        self._seed = founding
        self._placement = Preferences(sites=dict(founding.preferences)) if founding.preferences else None
        self._lease, self._renew_at, self._take_at = 0, 0.0, 0.0
        self._is_leaving = False
        self._polls_with_name_taken = 0
        self._due: dict[int, float] = {}
        self._due_revision = 0
        self._lost_since: dict[str, float] = {}

    def step(self, presence: Presence) -> None:
        """Raises StoreError if etcd fails, and InputError if this member cannot be part of the cluster."""
        self._keep_lease()
        self.refresh()
        if IDENTITY not in self.reading.keys:
            self._found()
        elif self._is_leaving or not self._register(presence):
            return
        elif not self._take_switches():
            self._tidy()
            return
        self.refresh()

    def refresh(self) -> None:
        """Read what has changed, and deliver the state."""
        as_of, before = self._clock(), self.reading
        if self._store.revision() != before.revision or before.lease != self._lease:
            self.reading = KeysRead(*self._store.read(), self._lease, before)
        state = self.reading.state
        if IDENTITY in self.reading.keys:
            if state.identity is None or state.identity.version != 1:
                raise InputError("cluster: its data in etcd are not of version 1; upgrade Flowkeel")
            self._seed = state  # should etcd lose its data, the cluster is founded again as it was
            self._deliver(state, as_of)

    def leave(self) -> None:
        """Have the others take our switches. They stay ours until then."""
        if self._is_registered():
            own = MEMBERS + self._name
            self._store.commit({own: self.reading.revision_of(own)}, {own: None, SEEN + self._name: None})
        self._is_leaving = True

    def close(self) -> None:
        """Take all that is ours out of etcd."""
        self._store.revoke(self._lease)

    def _keep_lease(self) -> None:
        now = self._clock()
        if now >= self._renew_at:
            if not (self._lease and self._store.renew(self._lease)):
                self._lease = self._store.grant(LEASE_S)
            self._renew_at = now + RENEW_LEASE_S

    def _found(self) -> None:
        """The identity goes last, so that nobody sees a cluster with a part of its intents."""
        seed = self._seed
        values = [(INTENTS + intent.id, intent_text(intent)) for intent in seed.intents]
        values += [
            (k, v.model_dump_json()) for k, v in ((STRATEGY, seed.strategy), (IDENTITY, seed.identity)) if v
        ]
        for at in range(0, len(values), MAX_CHANGES):
            self._store.commit({IDENTITY: 0}, dict(values[at : at + MAX_CHANGES]))

    def _is_registered(self) -> bool:
        stored = self.reading.keys.get(MEMBERS + self._name)
        return stored is not None and stored.lease == self._lease

    def _register(self, presence: Presence) -> bool:
        """Returns whether etcd knows us as we are."""
        own, now = MEMBERS + self._name, self._clock()
        changes = {own: presence.model_dump_json()}
        if self._is_registered():
            self.has_joined, self._polls_with_name_taken = True, 0
            if self.reading.state.members.get(self._name) == presence:
                return True
        elif own in self.reading.keys:  # it may be this member's own past, whose lease will run out
            self._polls_with_name_taken += 1  # and not seconds, since no lease runs out while etcd is down
            if self._polls_with_name_taken * POLL_S > NAME_WAIT_S:
                raise InputError(f"name: the cluster already has a member {self._name!r}; choose another")
            return False
        else:
            self._take_at = now + REJOIN_S * self.has_joined
            self._store.commit({own: 0}, {SEEN + self._name: ""})
            if self._placement:
                changes[PLACEMENTS + self._name] = self._placement.model_dump_json()
        self._store.commit({own: self.reading.revision_of(own)}, changes, self._lease)
        self.refresh()
        return self._is_registered()

    def _take_switches(self) -> bool:
        """Returns whether it tried to take any."""
        reading, state, now = self.reading, self.reading.state, self._clock()
        if self._due_revision != reading.revision:
            self._due_revision = reading.revision
            serves = {name: member.serves for name, member in state.members.items()}
            wanted = shares.assign(serves, state.lost, state.preferences)
            self._due = {
                switch: self._due.get(switch, now)
                for switch, name in wanted.items()
                if name == self._name and not state.terms.get(switch)
            }
        ripe = (s for s, since in self._due.items() if s not in state.owners or now - since >= STEADY_S)
        keys = [
            OWNERS + format_dpid(switch)
            for switch in islice(ripe, MAX_CHANGES if now >= self._take_at else 0)
        ]
        self._change(keys, self._name)
        return bool(keys)

    def _change(self, keys: Iterable[str], text: str | None) -> None:
        if changes := dict.fromkeys(islice(keys, MAX_CHANGES), text):
            self._store.commit({key: self.reading.revision_of(key) for key in changes}, changes, self._lease)

    def _tidy(self) -> None:
        """Forget the members that have been lost for long."""
        now = self._clock()
        self._lost_since = {name: self._lost_since.get(name, now) for name in self.reading.state.lost}
        self._change((SEEN + n for n, since in self._lost_since.items() if now - since > FORGET_LOST_S), None)
