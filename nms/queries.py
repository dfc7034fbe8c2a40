"""Reads the history by time range, for the REST API and `flowkeel history`."""

import contextlib
import math
import sqlite3
import time
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from flowkeel.errors import InputError, suggest
from flowkeel.report import Dpid, IpAddress, IpProtocol
from flowkeel.settings import Settings, validate
from flowkeel.table import csv_lines
from nms.history import KINDS, MERGED, connect

SUBJECTS = (*KINDS, "events", "alerts")

_TABLES = {
    "events": """SELECT MAX(time) AS time, kind, SUM(count) AS count, reason FROM events
        WHERE time BETWEEN :start AND :end GROUP BY CAST(1000 * time / :step AS INTEGER), kind ORDER BY 1""",
    "alerts": "SELECT * FROM alerts WHERE opened <= :end AND COALESCE(closed, :start) >= :start ORDER BY id",
}


def _moment(text: str) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float(text)):
            return time.time() + number if number < 0 else number
    try:
        moment = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        raise InputError(
            "give Unix time, -SECONDS for that long ago, or a date like 2026-12-20T09:00Z"
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


_Moment = Annotated[float, BeforeValidator(_moment), Field(le=1e11)]


class Query(Settings):
    """A time range of the history, and the fields that narrow it to some links or flows."""

    start: _Moment | None = None
    end: _Moment | None = None
    step_s: Annotated[float, Field(ge=0.001, le=1e9)] | None = None
    switch: Dpid | None = None
    port: int | None = None
    src: IpAddress | None = None
    dst: IpAddress | None = None
    protocol: IpProtocol | None = None
    src_port: int | None = None
    dst_port: int | None = None


def parse(subject: str, given: Mapping[str, str]) -> Query:
    """Check a user's query, whose fields must apply to its subject."""
    if subject not in SUBJECTS:
        raise InputError(f"there is no history of {subject[:50]!r}; {suggest(subject, SUBJECTS)}")
    query = validate(Query, dict(given), "query")
    allowed = (
        "start",
        "end",
        *("step_s",) * (subject != "alerts"),
        *(KINDS[subject].fields if subject in KINDS else ()),
    )
    if extra := sorted(query.model_fields_set - set(allowed)):
        raise InputError(f"{extra[0]}: it does not apply to {subject}; use {', '.join(allowed)}")
    if query.start is not None and query.end is not None and query.start > query.end:
        raise InputError("start: it is after end")
    return query


def rows(path: Path, subject: str, query: Query) -> Iterator[tuple[Any, ...]]:
    """The names of the columns, then the rows, oldest first. A sample's time is the end of its span."""
    try:
        yield from _rows(path, subject, query)
    except sqlite3.Error as error:
        raise InputError(f"cannot read the history {path}: {error}") from None


def _rows(path: Path, subject: str, query: Query) -> Iterator[tuple[Any, ...]]:
    values: dict[str, Any] = {"start": query.start or 0, "end": 1e11 if query.end is None else query.end}
    values["step"] = round(1000 * (query.step_s or 0.001))
    with contextlib.closing(connect(path)) as db:
        if subject in _TABLES:
            cursor = db.execute(_TABLES[subject], values)
            yield tuple(column[0] for column in cursor.description)
            yield from cursor
            return
        kind, asked = KINDS[subject], query.model_dump(mode="json", exclude_none=True)
        name = " ".join(str(asked.get(field, "*")) for field in kind.fields)
        values |= {"kind": kind.number, "name": name}
        which = (
            "name GLOB :name"
            if "*" in name
            else "series = (SELECT id FROM series WHERE kind = :kind AND name = :name)"
        )
        # Going through `frames` turns a scan of every series into one look-up for each time.
        source = f"""FROM samples CROSS JOIN series ON series.id = series
            WHERE samples.kind = :kind AND {which}
            AND time_ms IN (SELECT time_ms FROM frames WHERE time_ms BETWEEN 1000 * :start AND 1000 * :end)"""
        plain = f"SELECT time_ms, name, span_ms, mean_bps, peak_bps, capacity_bps {source} ORDER BY time_ms"
        stepped = (
            f"SELECT MAX(time_ms), name, {MERGED} {source} GROUP BY (time_ms - 1) / :step, series ORDER BY 1"
        )
        with_capacity = subject == "links"
        yield "time", "seconds", *kind.fields, kind.rate, "peak_bps", *("capacity_bps",) * with_capacity
        for time_ms, name, span_ms, mean, peak, capacity in db.execute(
            stepped if query.step_s else plain, values
        ):
            parts = (
                int(part) if field.endswith("port") else part
                for field, part in zip(kind.fields, name.split(), strict=True)
            )
            yield (
                time_ms / 1000,
                span_ms / 1000,
                *parts,
                round(mean),
                round(peak),
                *(capacity,) * with_capacity,
            )


def as_csv(found: Iterator[tuple[Any, ...]]) -> Iterator[str]:
    """In pieces, so that any range takes little memory. Times keep their milliseconds."""
    while piece := list(islice(found, 2000)):
        yield csv_lines(
            [f"{cell:.3f}" if isinstance(cell, float) and cell % 1 else cell for cell in row] for row in piece
        )
