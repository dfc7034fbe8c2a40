"""A campaign's folder. A run appears in it whole, by one rename, or not at all."""

import contextlib
import fcntl
import hashlib
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from flowkeel.errors import InputError
from flowkeel.text import write_atomically
from testbed.analysis.folders import slug
from testbed.analysis.results import MAX_INDEX_BYTES, read_json
from testbed.campaign.plan import CampaignPlan, Job
from testbed.campaign.work import RECORD, Record

INDEX = "campaign.json"

_LOCK, _UNFINISHED = ".lock", ".unfinished"
_OPTIONS = {"points": "scenario or sweep", "seeds": "seeds or repetitions"}


def default_folder(plan: CampaignPlan) -> Path:
    """The same for the same campaign, so that the same command resumes it."""
    digest = hashlib.sha256(plan.model_dump_json(exclude_defaults=True).encode()).hexdigest()
    return Path("results") / f"{slug(plan.name)[:50]}-{plan.backend}-{digest[:8]}"


class Store:
    """The folder of one campaign, and the runs that are in it."""

    def __init__(self, folder: Path, plan: CampaignPlan) -> None:
        """Raises if the folder holds anything but this campaign. Writes nothing."""
        self.folder, self.plan = folder.absolute(), plan
        self._index = plan.model_dump_json(indent=1, exclude_none=True) + "\n"
        if len(self._index.encode()) > MAX_INDEX_BYTES:
            raise InputError(f"the campaign's scenarios take more than {MAX_INDEX_BYTES:,} bytes; sweep less")
        self._check()

    @classmethod
    def read(cls, folder: Path) -> "Store":
        """Open a folder with the campaign that it holds."""
        return cls(folder, read_json(CampaignPlan, folder / INDEX))

    def _check(self) -> None:
        folder, fix = self.folder, "choose another folder with --out"
        if (folder / INDEX).exists():
            theirs, ours = read_json(CampaignPlan, folder / INDEX).model_dump(), self.plan.model_dump()
            if differing := [_OPTIONS.get(key, key) for key in ours if ours[key] != theirs[key]]:
                raise InputError(f"{folder} holds a different campaign (see its {differing[0]}); {fix}")
        elif folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; {fix}")
        elif any(path.name not in (_LOCK, f".{INDEX}.partial") for path in folder.glob("*")):
            raise InputError(f"{folder} is not empty, and holds no campaign; {fix}")

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Create the folder, and keep other commands out of it."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock = (self.folder / _LOCK).open("a")
        except OSError as error:
            raise InputError(
                f"cannot write to {self.folder}: {error.strerror}; choose another with --out"
            ) from None
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another command is at work in {self.folder}; wait for it") from None
            self._check()
            shutil.rmtree(self.folder / _UNFINISHED, ignore_errors=True)
            if not (self.folder / INDEX).exists():
                write_atomically(self.folder / INDEX, self._index)
            self.runs.mkdir(exist_ok=True)
            try:
                yield
            finally:
                shutil.rmtree(self.folder / _UNFINISHED, ignore_errors=True)

    @property
    def runs(self) -> Path:
        """The folder that has one folder for each finished run."""
        return self.folder / "runs"

    def record(self, job: Job) -> Record | None:
        """The stored outcome of a run, if it has one."""
        file = self.runs / job.name / RECORD
        return read_json(Record, file).model_copy(update={"directory": job.name}) if file.exists() else None

    def records(self) -> list[Record]:
        """The stored outcomes of all the runs, in the campaign's order."""
        return [record for job in self.plan.jobs() if (record := self.record(job))]

    def is_done(self, job: Job, redo_busy: bool) -> bool:
        """Whether a run has succeeded and need not be done again."""
        record = self.record(job)
        whole = (
            record is not None and record.status == "ok" and (self.runs / job.name / "seconds.csv").exists()
        )
        return whole and not (redo_busy and record and record.busy)

    def scratch(self) -> Path:
        """An empty folder for a run in progress."""
        folder = self.folder / _UNFINISHED / uuid.uuid4().hex[:12]
        folder.mkdir(parents=True)
        return folder

    def keep(self, record: Record, scratch: Path) -> None:
        """Put a finished run in place of any earlier attempt."""
        record.save(scratch)
        home, old = self.runs / record.directory, scratch.with_suffix(".old")
        if home.exists():
            home.rename(old)
        scratch.rename(home)
        shutil.rmtree(old, ignore_errors=True)
