"""Where runs are done: in processes of this machine, or on Dask workers."""

import contextlib
import io
import logging
import multiprocessing
import os
import signal
import sys
import threading
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, ProcessPoolExecutor
from importlib import metadata
from multiprocessing.connection import Connection
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest import mock

from flowkeel import __version__
from flowkeel.errors import InputError, RunError
from testbed.campaign.plan import CampaignPlan, Job
from testbed.campaign.work import perform, perform_and_pack
from testbed.emulation import cables
from testbed.setup.scenario import Backend
from testbed.system import doctor

CONNECT_TIMEOUT_S = 10


class Pool(ABC):
    """Somewhere to do runs, several at a time."""

    in_batches = False
    """Whether to start runs only when none is under way."""

    @abstractmethod
    def slots(self) -> int:
        """How many runs can be under way now. Raises if none ever can again."""

    @abstractmethod
    def submit(self, job: Job, folder: Path) -> Future[Any]:
        """Start a run whose files are to end up in `folder`."""

    @abstractmethod
    def collect(self, future: Future[Any], folder: Path) -> str | None:
        """Put a finished run's files in `folder`, or say why there are none. Raises if our disk fails."""

    @abstractmethod
    def close(self) -> None:
        """Stop using the pool. Runs that are still under way are dropped."""


def _follow_parent(lifeline: Connection) -> None:
    """A worker leaves Ctrl-C to its parent, and ends when that closes the pipe or is killed."""

    def watch() -> None:
        lifeline.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def _spawning() -> Iterator[None]:
    """Workers that start in here import nothing of the user's.

    Otherwise they would run the calling script again, and find a signal.py or the like in the current folder.
    """
    variables = {"PYTHONSAFEPATH": "1", "OPENBLAS_NUM_THREADS": os.environ.get("OPENBLAS_NUM_THREADS", "1")}
    main = sys.modules["__main__"]
    with mock.patch.dict(os.environ, variables):
        sys.modules["__main__"] = ModuleType("__main__")
        try:
            yield
        finally:
            sys.modules["__main__"] = main


class LocalPool(Pool):
    """Does runs in worker processes, which end when this process does."""

    def __init__(self, jobs: int, datapath: str | None, in_batches: bool) -> None:
        self._jobs, self._datapath, self.in_batches = jobs, datapath, in_batches
        self._far_end, self._lifeline = multiprocessing.Pipe(duplex=False)
        with _spawning():
            self._executor = self._start()

    def _start(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(
            self._jobs, multiprocessing.get_context("spawn"), _follow_parent, (self._far_end,)
        )

    def slots(self) -> int:
        """The number of workers."""
        return self._jobs

    def submit(self, job: Job, folder: Path) -> Future[Any]:
        """Start a run, with new workers if one has been killed."""
        with _spawning():
            try:
                return self._executor.submit(perform, job, folder, self._datapath)
            except BrokenExecutor:
                self._executor = self._start()
                return self._executor.submit(perform, job, folder, self._datapath)

    def collect(self, future: Future[Any], folder: Path) -> str | None:
        """The worker wrote into `folder` itself, so only its failure is left to tell."""
        error = future.exception()
        if isinstance(error, OSError):
            raise error
        if isinstance(error, BrokenExecutor):
            return "its process was killed, or one beside it"
        return None if error is None else f"it raised {error!r}"

    def close(self) -> None:
        """End the workers."""
        self._lifeline.close()
        self._executor.shutdown(cancel_futures=True)


class DaskPool(Pool):
    """Each worker thread does one run at a time. Dask itself repeats the runs of a worker that dies."""

    def __init__(self, address: str, jobs: int | None, datapath: str | None) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError('--cluster needs Dask: in a clone, run pip install ".[cluster]"') from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        self._address, self._jobs, self._datapath = address, jobs, datapath
        self._checked: set[str] = set()
        try:
            self._client: Any = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise InputError(f"--cluster: {error}; write it like tcp://HOST:8786") from None
        except OSError:
            raise RunError(
                f"--cluster: no Dask scheduler answers at {address}; start `dask scheduler`"
            ) from None
        self._executor = self._client.get_executor(pure=False)

    def slots(self) -> int:
        """The workers' threads, up to `--jobs`. Raises if a worker has another version of Flowkeel."""
        try:
            threads = self._client.nthreads(callback_timeout=3 * CONNECT_TIMEOUT_S)
        except (OSError, RuntimeError, AttributeError, CancelledError):
            raise RunError(f"the Dask scheduler at {self._address} is gone") from None
        if new := threads.keys() - self._checked:
            versions = self._client.run(metadata.version, "flowkeel", workers=list(new), on_error="return")
            for worker, version in versions.items():
                if isinstance(version, str | ImportError) and version != __version__:
                    raise RunError(f"the worker {worker} lacks Flowkeel {__version__}; install that there")
            self._checked |= new
        return int(min(sum(threads.values()), self._jobs or 10**6))

    def submit(self, job: Job, folder: Path) -> Future[Any]:
        """Send a run to the scheduler."""
        future: Future[Any] = self._executor.submit(perform_and_pack, job, self._datapath)
        return future

    def collect(self, future: Future[Any], folder: Path) -> str | None:
        """Unpack the files that the worker sent back."""
        try:
            packed = future.result()
        except (Exception, CancelledError) as error:  # whatever the worker raised, or its death
            return f"its worker failed: {error!r}"[:500]
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            archive.extractall(folder)
        return None

    def close(self) -> None:
        """Disconnect from the scheduler."""
        with contextlib.suppress(OSError):
            self._client.close(timeout=CONNECT_TIMEOUT_S)


def usual_jobs(backend: Backend) -> int:
    """How many runs to do at once, unless the user says."""
    return (os.cpu_count() or 1) if backend == "model" else 1


def open_local(plan: CampaignPlan, jobs: int, datapath: str | None) -> Pool:
    """A pool on this machine. Raises if the machine cannot do the campaign's runs."""
    if plan.backend == "mininet":
        doctor.require()
        if any(
            limit.delay_ms or limit.loss_percent for point in plan.points for limit in point.scenario.limits
        ):
            cables.require_means()
    # Mininet's runs go in batches, so that one's start-up or analysis does not disturb another.
    return LocalPool(jobs, datapath, in_batches=plan.backend == "mininet")
