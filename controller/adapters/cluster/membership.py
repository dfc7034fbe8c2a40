"""Runs a member's agent on a thread of its own, so that the switches never wait for etcd."""

import contextlib
import logging
import threading
from collections.abc import Callable, Mapping

from controller.cluster.agent import POLL_S, ClusterStore, EtcdAgent, KeysRead, RefusedError, StoreError
from controller.cluster.member import MemberCore
from controller.cluster.state import ClusterState
from flowkeel.errors import FlowkeelError, InputError
from flowkeel.serving.daemon import clock

log = logging.getLogger("flowkeel.controller")

STUCK_AFTER_S = 8.0
"""If the switches have not been served for this long, the lease is left to run out."""
WRITE_TIMEOUT_S = 3.0
"""Enough for etcd to elect a new leader."""


class Membership:
    """Keeps the core told of the state in etcd, and etcd of the core's."""

    def __init__(
        self,
        store: ClusterStore,
        core: MemberCore,
        founding: ClusterState,
        api: str,
        deliver: Callable[[ClusterState, float], None],
    ) -> None:
        self.problem: str | None = "this member has not reached it yet"
        self.fatal: FlowkeelError | None = None
        """Why this member can never join."""
        self.served_at = clock()
        self._store, self._core, self._api, self._deliver = store, core, api, deliver
        self._agent = EtcdAgent(store, core.name, founding, clock, self._on_state)
        self._as_of, self._news = 0.0, threading.Condition()
        self._wake, self._is_leaving, self._is_closed = threading.Event(), False, False
        self._thread = threading.Thread(target=self._run, name="etcd", daemon=True)
        self._thread.start()

    def _on_state(self, state: ClusterState, as_of: float) -> None:
        self._deliver(state, as_of)
        with self._news:
            self._as_of = as_of
            self._news.notify_all()

    def _run(self) -> None:
        while not self._is_closed and self.fatal is None:
            if clock() - self.served_at < STUCK_AFTER_S:
                self._step()
            self._wake.wait(POLL_S)
            self._wake.clear()
        with contextlib.suppress(StoreError):
            self._agent.close()

    def _step(self) -> None:
        own, problem = self._core.presence, None
        try:
            if self._is_leaving:
                self._agent.leave()
            self._agent.step(
                own.model_copy(update={"api": self._api, "holds_new_flows": self._core.base.holds_new_flows})
            )
        except (StoreError, InputError) as error:
            problem = str(error)
            if not self._agent.has_joined and isinstance(error, InputError | RefusedError):
                self.fatal = error
                return
        if problem and (not self.problem or (self._as_of == 0 and problem != self.problem)):
            log.warning("Cannot use etcd, and will keep trying: %s", problem)
        elif self.problem and not problem:
            log.info("Member %s is in touch with etcd", self._core.name)
        self.problem = problem

    def catch_up(self, timeout_s: float = WRITE_TIMEOUT_S) -> bool:
        """Wait until the core has been sent what etcd holds now. False if etcd does not tell in time."""
        now = clock()
        self._wake.set()
        with self._news:
            return self._news.wait_for(lambda: self._as_of >= now, timeout_s)

    def write(self, changes_for: Callable[[KeysRead], Mapping[str, str | None]]) -> None:
        """Store what `changes_for` makes of the present keys. It is asked again if one has changed since.

        The read comes first, so that nothing is proposed to an etcd that has no quorum, and stored later.
        """
        while True:
            is_out_for_long = clock() - self._as_of > WRITE_TIMEOUT_S and self._as_of
            if not self.catch_up(3 * POLL_S if is_out_for_long else WRITE_TIMEOUT_S):
                raise StoreError(f"{self.problem or 'etcd does not answer'}; nothing was changed")
            reading = self._agent.reading
            changes = changes_for(reading)
            try:
                if self._store.commit({key: reading.revision_of(key) for key in changes}, changes):
                    break
            except StoreError as error:
                raise StoreError(f"{error}; the change may not have been stored, so send it again") from None
        self.catch_up()

    def leave(self) -> None:
        """Have the others take this member's switches."""
        self._is_leaving = True
        self._wake.set()

    def close(self, timeout_s: float) -> None:
        """End the lease."""
        self._is_closed = True
        self._wake.set()
        self._thread.join(timeout_s)
