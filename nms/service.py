"""The NMS's cycle: read the counters, work out the rates, report."""

import asyncio
import contextlib
import logging
import random
import time

from flowkeel import daemon, openflow, rest
from nms.api import create_app
from nms.config import Config
from nms.measurement import Measurement, measure, to_report
from nms.poller import Poller
from nms.publisher import Publisher

log = logging.getLogger("flowkeel.nms")

FIRST_REPORT_AFTER_S = 1.0
"""A new switch is reported this soon, so that the controller need not wait an interval for capacities."""
MAX_READ_S = 5.0


class Service:
    def __init__(self, config: Config) -> None:
        """Read and check all that the config names. This opens no socket."""
        self._config = config
        self._token = rest.read_token(config.token_file, config.listen)
        file = config.controller_token_file
        self._publisher = Publisher(config.controller, rest.read_token_file(file) if file else self._token)
        self._latest = Measurement()

    async def run(self) -> None:
        config, poller = self._config, Poller()
        switch_socket, api_socket = (
            daemon.listen(config.openflow, "--openflow"),
            daemon.listen(config.listen, "--listen"),
        )
        rest.serve_in_background(create_app(lambda: self._latest, self._publisher, self._token), api_socket)
        self._publisher.start()
        log.info(
            "Reporting to %s every %g s; OpenFlow on %s; REST on http://%s",
            *(
                config.controller,
                config.interval_s,
                daemon.bound_address(switch_socket),
                daemon.bound_address(api_socket),
            ),
        )
        await asyncio.gather(openflow.serve(poller, switch_socket), self._cycle(poller))

    async def _cycle(self, poller: Poller) -> None:
        config, loop, rng = self._config, asyncio.get_running_loop(), random.Random(self._config.seed)
        due = loop.time() + config.interval_s
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(due):
                    await poller.joined.wait()
                due = min(due, loop.time() + FIRST_REPORT_AFTER_S)
                await asyncio.sleep(due - loop.time())
            poller.joined.clear()
            readings = await poller.read(min(config.interval_s / 2, MAX_READ_S))
            self._latest = measure(readings, config, time.time())
            if readings:
                self._publisher.offer(to_report(self._latest, config, rng))
            due = max(due + config.interval_s, loop.time() + config.interval_s / 2)
