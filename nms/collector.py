"""Reads every device at once, so that a dead or slow one makes only its own data stale."""

import asyncio
import time
from collections.abc import Sequence
from typing import NamedTuple

from nms.sources import Device, DeviceError, Reading, Source

STEP_S = 0.05
GIVE_UP_S = 60


class _Timed(NamedTuple):
    answer: Reading | str
    seconds: float


async def _answer(device: Device) -> Reading | str:
    """What it said, or why it said nothing."""
    try:
        async with asyncio.timeout(GIVE_UP_S):
            return await device.read()
    except TimeoutError:
        return "does not answer"
    except DeviceError as error:
        return str(error)
    except Exception as error:  # nonsense from one device must not stop the NMS
        return f"gave an answer that makes no sense ({type(error).__name__})"


async def _read(device: Device) -> _Timed:
    began = time.monotonic()
    return _Timed(await _answer(device), time.monotonic() - began)


class Collector:
    """Asks all the sources' devices for their readings, and decides which of those are stale."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self._sources = sources
        self._known: set[Device] = set()
        self._tasks: dict[Device, asyncio.Task[_Timed]] = {}
        self._late: dict[Device, str] = {}
        """Those that were late last time, and why. They are not waited for."""

    def prime(self) -> None:
        """Read new devices' counters now, so that their next reading has rates."""
        for device in {device for source in self._sources for device in source.devices()} - self._known:
            self._known.add(device)
            self._tasks[device] = asyncio.create_task(_read(device))

    async def read(self, patience_s: float) -> dict[Device, Reading]:
        """Ask all, and wait until the punctual ones have answered, or none has for `patience_s`.

        An answer that comes later is used next time, marked as stale.
        """
        devices = [device for source in self._sources for device in source.devices()]
        old, self._tasks = self._tasks, {}
        belated = {
            device: old.pop(device).result() for device in devices if device in old and old[device].done()
        }
        # One that has since answered in good time has earned the wait again.
        self._late = {
            d: cause for d, cause in self._late.items() if d not in belated or belated[d].seconds > patience_s
        }
        self._tasks = {
            device: old.pop(device) if device in old else asyncio.create_task(_read(device))
            for device in devices
        }
        for task in old.values():
            task.cancel()
        self._known = set(devices)
        awaited, quiet_s = {task for device, task in self._tasks.items() if device not in self._late}, 0.0
        while awaited and quiet_s < patience_s:
            done, awaited = await asyncio.wait(awaited, timeout=STEP_S)
            quiet_s = 0.0 if done else quiet_s + STEP_S  # counting steps keeps our own work from counting

        readings, causes, self._late = {}, self._late, {}
        for device in devices:
            if self._tasks[device].done():
                answer, _ = self._tasks.pop(device).result()
            else:
                answer, _ = belated.get(device, (causes.get(device, "does not answer in time"), 0))
                self._late[device] = answer if isinstance(answer, str) else "does not answer in time"
                if isinstance(answer, Reading):
                    answer = answer._replace(
                        problem=answer.problem or "is slow, so its rates are an interval old"
                    )
            readings[device] = Reading(device.ports(), problem=answer) if isinstance(answer, str) else answer
        return readings
