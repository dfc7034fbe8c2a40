"""The process of a cluster's member: a controller's, with etcd beside it."""

import asyncio
import contextlib
import logging
import secrets
import socket
from collections.abc import Callable, Mapping
from ipaddress import ip_address
from typing import Any

from controller.adapters.api import create_api
from controller.adapters.cluster.desk import ClusterDesk
from controller.adapters.cluster.etcd import Credentials, Etcd
from controller.adapters.cluster.membership import Membership
from controller.adapters.cluster.preferences import read_placement
from controller.adapters.core_calls import OnCore
from controller.cluster.member import MemberCore
from controller.cluster.state import ClusterState, Identity, StrategyInUse
from controller.config import ControllerConfig
from controller.core import TICK_S
from controller.service import ControllerService
from controller.strategy import Strategy
from flowkeel.errors import suggest
from flowkeel.serving import rest
from flowkeel.serving.daemon import clock
from flowkeel.table import spelling_key
from flowkeel.text import decode, read_bytes
from flowkeel.units import Address

log = logging.getLogger("flowkeel.controller")

HAND_OVER_S = 1.5
"""At a clean stop, the longest wait for successors; and then for the switches to confirm the farewell."""


def _reachable(address: Address) -> Address:
    with contextlib.suppress(ValueError):
        if ip_address(address.host).is_unspecified:
            return address._replace(host=socket.gethostname())
    return address


class MemberService(ControllerService):
    """The process behind `flowkeel controller --cluster`."""

    rest_threads = 32  # a request waits for other members, whose requests to us must not wait in turn

    def __init__(self, config: ControllerConfig) -> None:
        """Read and check all that the config names. This opens no socket and writes nothing."""
        super().__init__(config)
        assert config.cluster
        file, planner = config.etcd_password_file, self._core.planner
        password = decode(read_bytes(file, 4096), str(file)).strip("\n") if file else ""
        access = Credentials(config.etcd_ca, config.etcd_cert, config.etcd_key, config.etcd_user, password)
        addresses, prefix, uses_tls = config.cluster
        self._store = Etcd(addresses, prefix, uses_tls or bool(access.ca or access.cert), access)
        self._founding = ClusterState(
            Identity(probe_key=secrets.token_hex(32), founded_at=clock()),
            StrategyInUse(name=planner.name, reallocate=planner.reallocate),
            tuple(planner.intents.by_id.values()),
            preferences=read_placement(config.placement) if config.placement else {},
        )

    def _new_core(self, loaded: Mapping[str, Strategy], strategy: str, **options: Any) -> MemberCore:
        self._member = MemberCore(loaded, strategy, self._config.name or "", **options)
        return self._member

    def _new_api(self, on_core: OnCore, address: Address) -> rest.Api:
        loop, url = asyncio.get_running_loop(), self._config.advertise or f"http://{_reachable(address)}"

        def deliver(state: ClusterState, as_of: float) -> None:
            with contextlib.suppress(RuntimeError):  # the loop has ended
                loop.call_soon_threadsafe(self._follow, state, as_of)

        self._membership = Membership(self._store, self._member, self._founding, url, deliver)
        desk = ClusterDesk(self._member, on_core, self._membership, self._token)
        api = create_api(desk, self._token)
        desk.add_routes(api)
        return api

    def _follow(self, state: ClusterState, as_of: float) -> None:
        if self._member.state.identity is None:
            self._warn_of_differences(state)
        self._member.follow(state, as_of, clock())
        self._app.flush()

    def _warn_of_differences(self, state: ClusterState) -> None:
        own, name = self._founding, self._member.name
        if self._config.model_fields_set & {"strategy", "reallocate"} and state.strategy != own.strategy:
            log.warning(
                "The cluster's strategy holds, and not this member's; PUT /api/v1/strategy changes it"
            )
        if {intent.id for intent in own.intents} - {intent.id for intent in state.intents}:
            log.warning("The cluster's intents hold, and not those in %s", self._intents_file)
        sites = sorted({sites[0] for sites in own.preferences.values()})
        if sites and spelling_key(name) not in map(spelling_key, sites):
            log.warning(
                "The placement has no site %r, so this member only stands by; %s", name, suggest(name, sites)
            )

    async def _keep_ticking(self, tick: Callable[[], None]) -> None:
        member, membership = self._member, self._membership

        async def tick_until(is_done: Callable[[], object], timeout_s: float) -> None:
            deadline = clock() + timeout_s
            while not is_done() and clock() < deadline:
                await asyncio.sleep(TICK_S)
                membership.served_at = clock()
                tick()

        def is_relieved() -> bool:
            state = member.state
            successors = any(each.serves for name, each in state.members.items() if name != member.name)
            return member.name not in state.members and not (successors and member.tenure.held)

        try:
            await tick_until(lambda: membership.fatal, float("inf"))
        except asyncio.CancelledError:
            membership.leave()
            await tick_until(lambda: is_relieved() or not member.has_etcd(clock()), HAND_OVER_S)
            member.leave(clock())
            await tick_until(member.tenure.is_idle, HAND_OVER_S)
            raise
        finally:
            membership.close(timeout_s=1.0)
        assert membership.fatal
        raise membership.fatal
