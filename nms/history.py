"""Writes the history, in SQLite. docs/nms.md describes the schema and the downsampling."""

import contextlib
import json
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from flowkeel.errors import InputError

VERSION = 1
APPLICATION_ID = 0x464C4B4C
FINE_S, COARSE_S = 300, 3600
FINE_KEPT_S = 2 * 86_400
MAX_BUCKETS_AT_ONCE = 20

_SCHEMA = f"""
BEGIN;
CREATE TABLE series (id INTEGER PRIMARY KEY AUTOINCREMENT, kind INTEGER, name TEXT, UNIQUE (kind, name));
CREATE TABLE frames (time_ms INTEGER PRIMARY KEY, step_s INTEGER);
CREATE INDEX frames_by_step ON frames (step_s, time_ms);
CREATE TABLE samples (
    time_ms INTEGER, kind INTEGER, series INTEGER, span_ms INTEGER,
    mean_bps REAL, peak_bps REAL, capacity_bps REAL,
    PRIMARY KEY (time_ms, kind, series)
) WITHOUT ROWID;
CREATE TABLE events (time REAL, kind TEXT, count INTEGER, reason TEXT, PRIMARY KEY (time, kind));
CREATE TABLE alerts (id INTEGER PRIMARY KEY, kind TEXT, subject TEXT, message TEXT, opened REAL, closed REAL);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""
MERGED = "SUM(span_ms), SUM(mean_bps * span_ms) / SUM(span_ms), MAX(peak_bps), MIN(capacity_bps)"
"""Several samples of one series as one. Mean times span, the bits sent, stays what it was."""


class Kind(NamedTuple):
    """How the rates of links, or of flows, are stored."""

    number: int
    fields: tuple[str, ...]
    """Joined by spaces, these name a series."""
    rate: str


KINDS = {
    "links": Kind(0, ("switch", "port"), "used_bps"),
    "flows": Kind(1, ("src", "dst", "protocol", "src_port", "dst_port"), "rate_bps"),
}

Row = Mapping[str, Any]


class _Event(NamedTuple):
    kind: str
    time: float
    reason: str


class HistoryError(Exception):
    """A write failed, and changed nothing."""


def connect(path: Path, create: bool = False) -> sqlite3.Connection:
    """Open a history file. Any other file is refused, and left as it is."""
    try:
        if create:
            path.parent.mkdir(parents=True, exist_ok=True)
        uri = f"{path.absolute().as_uri()}?mode={'rwc' if create else 'ro'}"
        db = sqlite3.connect(uri, uri=True, timeout=30, check_same_thread=False)
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(db.close)
            marks = [
                db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
            ]
            empty = marks == [0, 0] and not db.execute("SELECT 1 FROM sqlite_master").fetchone()
            if marks[0] != APPLICATION_ID and not (empty and create):
                raise InputError(f"{path} is not a Flowkeel history; name another file")
            if not empty and marks[1] != VERSION:
                raise InputError(
                    f"{path}: this Flowkeel reads version {VERSION}, not {marks[1]}; upgrade Flowkeel"
                )
            if create:
                db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;" + _SCHEMA * empty)
            on_failure.pop_all()
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"cannot open the history {path}: {error}; name another file") from None
    return db


class History:
    """The history file, open for writing. Any thread may write, and each write is one transaction."""

    def __init__(self, path: Path, raw_s: float, retention_s: float) -> None:
        self.path, self._db, self._lock = path, connect(path, create=True), threading.Lock()
        self._tiers = (0, FINE_S, raw_s), (FINE_S, COARSE_S, max(raw_s, FINE_KEPT_S))
        self._retention_s = retention_s
        self._ids: dict[Kind, dict[str, int]] = {}
        """Of the last frame's series alone, which bounds the memory."""
        self._swept_at = 0.0
        (self._events_until,) = self._db.execute("SELECT COALESCE(MAX(time), 0) FROM events").fetchone()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        with self._lock:
            try:
                with self._db:
                    yield self._db
            except sqlite3.Error as error:
                self._ids = {}
                raise HistoryError(f"cannot write the history: {error}") from None

    def _series(self, kind: Kind, names: Sequence[str]) -> list[int]:
        known = self._ids.get(kind, {})
        if new := [name for name in names if name not in known]:
            given = kind.number, json.dumps(new)
            self._db.execute(
                "INSERT OR IGNORE INTO series (kind, name) SELECT ?, value FROM json_each(?)", given
            )
            query = "SELECT name, id FROM series WHERE kind = ? AND name IN (SELECT value FROM json_each(?))"
            known.update(self._db.execute(query, given))
        self._ids[kind] = {name: known[name] for name in names}
        return [known[name] for name in names]

    def add(self, time: float, span_s: float, links: Iterable[Row], flows: Iterable[Row]) -> None:
        """Store the rates of the `span_s` seconds before `time`. An unknown rate leaves a gap."""
        time_ms, span_ms = round(1000 * time), max(1, round(1000 * span_s))
        with self._writing() as db:
            db.execute("INSERT OR IGNORE INTO frames VALUES (?, 0)", (time_ms,))
            for kind, given in zip(KINDS.values(), (links, flows), strict=True):
                rows, fields = [row for row in given if row[kind.rate] is not None], itemgetter(*kind.fields)
                pattern = " ".join(["%s"] * len(kind.fields))
                ids = self._series(kind, [pattern % fields(row) for row in rows])
                # One statement, since Python's sqlite3 would take the GIL back for each row of executemany.
                samples = sorted(
                    (id, row[kind.rate], row.get("capacity_bps")) for id, row in zip(ids, rows, strict=True)
                )
                series, bps, capacity = (f"json_extract(value, '$[{column}]')" for column in range(3))
                columns = f"?, ?, {series}, ?, {bps}, {bps}, {capacity}"
                db.execute(
                    f"INSERT OR IGNORE INTO samples SELECT {columns} FROM json_each(?)",
                    (time_ms, kind.number, span_ms, json.dumps(samples)),
                )
        self.tidy(time)

    def tidy(self, now: float) -> None:
        """Drop what is past the retention, and merge old samples into coarser ones."""
        oldest_s = now - self._retention_s
        with self._writing() as db:
            for table in ("frames", "samples"):
                db.execute(f"DELETE FROM {table} WHERE time_ms < ?", (1000 * oldest_s,))
            if abs(now - self._swept_at) >= COARSE_S:
                self._swept_at, self._ids = now, {}
                db.execute("DELETE FROM events WHERE time < ?", (oldest_s,))
                db.execute("DELETE FROM alerts WHERE closed < ?", (oldest_s,))
                db.execute("DELETE FROM series WHERE id NOT IN (SELECT series FROM samples)")
        for old_step_s, step_s, age_s in self._tiers:
            for _ in range(MAX_BUCKETS_AT_ONCE):
                if not self._merge_oldest(old_step_s, step_s, now - age_s):
                    break

    def _merge_oldest(self, old_step_s: int, step_s: int, before: float) -> bool:
        step_ms, inside = 1000 * step_s, "time_ms > :end - :step AND time_ms <= :end"
        with self._writing() as db:
            (first,) = db.execute(
                "SELECT MIN(time_ms) FROM frames WHERE step_s = ?", (old_step_s,)
            ).fetchone()
            if first is None or (end := -(-first // step_ms) * step_ms) > 1000 * before:
                return False
            bucket = {"end": end, "step": step_ms}
            query = f"SELECT :end, kind, series, {MERGED} FROM samples WHERE {inside} GROUP BY kind, series"
            merged = db.execute(query, bucket).fetchall()
            for table in ("frames", "samples"):
                db.execute(f"DELETE FROM {table} WHERE {inside}", bucket)
            db.execute("INSERT INTO frames VALUES (?, ?)", (end, step_s))
            db.executemany("INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?, ?)", merged)
        return True

    def add_events(self, events: Iterable[tuple[float, str, str]]) -> None:
        """Store times, kinds and reasons, counted by kind and second.

        They may come in any order, as those of a cluster's members do. Any that are no later than the last
        one that an earlier process stored are taken to be there already.
        """
        new = sorted(_Event(kind, time, reason) for time, kind, reason in events if time > self._events_until)
        with self._writing() as db:
            for _, alike in groupby(new, key=lambda event: (event.kind, int(event.time))):
                *others, (kind, time, reason) = alike
                db.execute(
                    "INSERT INTO events VALUES (?, ?, ?, ?) "
                    "ON CONFLICT (time, kind) DO UPDATE SET count = count + excluded.count",
                    (time, kind, len(others) + 1, reason),
                )

    def put_alert(self, alert: Row) -> None:
        """Store an alert, in place of its earlier state."""
        with self._writing() as db:
            db.execute("REPLACE INTO alerts VALUES (:id, :kind, :subject, :message, :opened, :closed)", alert)

    def alerts(self, closed: int) -> list[dict[str, Any]]:
        """The open alerts, and that many of the latest ones, oldest first."""
        with self._lock:
            query = "SELECT * FROM alerts WHERE closed IS NULL OR id > (SELECT MAX(id) FROM alerts) - ?"
            rows = self._db.execute(f"{query} ORDER BY id", (closed,))
            return [dict(zip((column[0] for column in rows.description), row, strict=True)) for row in rows]
