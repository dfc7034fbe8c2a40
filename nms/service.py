"""Puts the NMS together in one process, and keeps its cycle: read, work out the rates, pass them on."""

import asyncio
import contextlib
import logging
import time

from flowkeel.serving import daemon, openflow, rest
from nms import history
from nms.api import create_app
from nms.collector import Collector
from nms.config import NmsConfig
from nms.controller_api.client import ControllerApi
from nms.measurement import measure
from nms.sources import Source
from nms.sources.declared import Declared
from nms.sources.openflow import OpenFlow
from nms.station import Station

log = logging.getLogger("flowkeel.nms")

FIRST_REPORT_AFTER_S = 1.0
"""A new switch is reported this soon, so that the controller need not wait an interval for capacities."""
MAX_PATIENCE_S = 1.0
CONTROLLER_POLL_S = 5.0
"""While nobody looks at the dashboard."""


class NmsService:
    """The process behind `flowkeel nms`."""

    def __init__(self, config: NmsConfig) -> None:
        """Read and check all that the config names. This opens no socket and writes nothing."""
        self._config = config
        self._token = rest.read_token(config.token_file, config.listen)
        theirs, hook = (
            rest.read_token_file(f) if f else None
            for f in (config.controller_token_file, config.webhook_token_file)
        )
        self._controller = ControllerApi(config.controller_urls, theirs or self._token)
        self._webhook_token = hook
        self._history_file = config.history_file or daemon.state_file(
            f"history-{config.openflow.port}.sqlite"
        )
        if self._history_file.exists() and self._history_file.stat().st_size:
            history.connect(self._history_file).close()
        self.switches = OpenFlow()
        sources: list[Source] = [self.switches, Declared(config.flows, self._controller)]
        if config.snmp:
            from nms.sources.snmp import Snmp

            sources.append(Snmp(config.snmp))
        self._collector = Collector(sources)

    def open(self) -> Station:
        """Open the history, and start the threads that report and store."""
        return Station(self._config, self._controller, self._history_file, self._webhook_token)

    async def run(self) -> None:
        """Serve the switches and the REST API, and measure each interval, until cancelled."""
        config = self._config
        switch_socket, api_socket = (
            daemon.listen(config.openflow, "--openflow"),
            daemon.listen(config.listen, "--listen"),
        )
        station = self.open()
        rest.serve_in_background(create_app(station, self._token), api_socket)
        log.info(
            "Reporting to %s every %g s; history in %s; OpenFlow on %s; REST on http://%s",
            *(" or ".join(config.controller_urls), config.interval_s, self._history_file),
            *map(daemon.bound_address, (switch_socket, api_socket)),
        )
        with contextlib.closing(station):
            await asyncio.gather(
                openflow.serve(self.switches, switch_socket), self._keep_time(station), self._follow(station)
            )

    async def cycle(self, station: Station) -> None:
        """Read every device once, and hand the measurement to the station."""
        began = time.monotonic()
        readings = await self._collector.read(min(self._config.interval_s / 2, MAX_PATIENCE_S))
        station.take(measure(readings, self._config, time.time()), time.monotonic() - began)

    async def _keep_time(self, station: Station) -> None:
        interval_s, loop, joined = self._config.interval_s, asyncio.get_running_loop(), self.switches.joined
        self._collector.prime()
        due = loop.time() + (
            min(interval_s, FIRST_REPORT_AFTER_S) if self._config.snmp or self._config.flows else interval_s
        )
        while True:
            while loop.time() < due:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout_at(due):
                        await joined.wait()
                    joined.clear()
                    self._collector.prime()
                    due = min(due, loop.time() + FIRST_REPORT_AFTER_S)
            await self.cycle(station)
            due = max(due + interval_s, loop.time() + interval_s / 2)

    @staticmethod
    async def _follow(station: Station) -> None:
        while True:
            await asyncio.sleep(CONTROLLER_POLL_S if station.watcher.state.time else FIRST_REPORT_AFTER_S)
            station.refresh(FIRST_REPORT_AFTER_S / 2)
