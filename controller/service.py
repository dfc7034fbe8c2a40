"""Puts the core, the os-ken app and the REST API together in one process."""

import asyncio
import logging
import secrets
from collections.abc import Callable, Mapping
from typing import Any

from controller import strategies
from controller.adapters import intent_store
from controller.adapters.api import create_api
from controller.adapters.app import FlowkeelController
from controller.adapters.core_calls import CoreCalls, OnCore
from controller.adapters.desk import Desk
from controller.adapters.garbage import Housekeeper
from controller.adapters.sinks import Sinks
from controller.adapters.supervision import with_time_limits
from controller.config import ControllerConfig, tls_context
from controller.core import TICK_S, Core
from controller.messages import Tick
from controller.strategy import Strategy
from flowkeel.errors import FlowkeelError
from flowkeel.serving import daemon, openflow, rest
from flowkeel.serving.daemon import clock
from flowkeel.units import Address

log = logging.getLogger("flowkeel.controller")


class ControllerService:
    """The process behind `flowkeel controller`."""

    rest_threads = 4

    def __init__(self, config: ControllerConfig) -> None:
        """Read and check all that the config names. This opens no socket and writes nothing."""
        self._config = config
        self._token = rest.read_token(config.token_file, config.api)
        file = config.warning_token_file
        self._warning_token = rest.read_token_file(file) if file else None
        self._tls = tls_context(config)
        self._intents_file = config.intents_file or intent_store.default_path(config.listen.port)
        name, loaded = strategies.load(config.strategy)
        self._core = self._new_core(
            with_time_limits(loaded, trusted=strategies.BUILT_IN),
            name,
            secret=secrets.token_bytes(32),
            reallocate=config.reallocate,
            idle_timeout_s=config.idle_timeout_s,
            max_flows=config.max_flows,
            new_flows=config.new_flows,
        )
        self._core.set_intents(intent_store.load(self._intents_file), clock())

    def _new_core(self, loaded: Mapping[str, Strategy], strategy: str, **options: Any) -> Core:
        return Core(loaded, strategy, **options)

    def _new_api(self, on_core: OnCore, address: Address) -> rest.Api:
        return create_api(Desk(on_core, self._intents_file), self._token)

    async def _keep_ticking(self, tick: Callable[[], None]) -> None:
        while True:
            await asyncio.sleep(TICK_S)
            tick()

    async def run(self) -> None:
        """Serve the switches and the REST API until cancelled."""
        config, core = self._config, self._core
        switch_socket, api_socket = (
            daemon.listen(config.listen, "--listen"),
            daemon.listen(config.api, "--api"),
        )
        app = self._app = FlowkeelController(
            core, Sinks(config.event_log, config.warning_url, self._warning_token).take
        )

        on_core = CoreCalls(core, app.flush)

        def tick() -> None:
            core.handle(Tick(), clock())
            app.flush()
            housekeeper.tick(clock(), len(core.planner.loads.flows))

        api = self._new_api(on_core, daemon.bound_address(api_socket)).flask
        housekeeper = Housekeeper(api)
        rest.serve_in_background(api, api_socket, self.rest_threads)
        log.info(
            "Strategy %s; OpenFlow on %s; REST on http://%s",
            *(core.planner.name, daemon.bound_address(switch_socket), daemon.bound_address(api_socket)),
        )
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(openflow.serve(app, switch_socket, self._tls))
                await self._keep_ticking(tick)
        except* FlowkeelError as errors:
            raise errors.exceptions[0] from None
        finally:
            on_core.close()
