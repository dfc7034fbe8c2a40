import csv
import io
import random
import sqlite3
from collections import Counter

import pytest

from flowkeel import InputError
from nms import queries
from nms.history import History, HistoryError, connect
from tests.support.service import flowkeel

ZERO = 1_800_000_000
FLOW = {"src": "fe80::1", "dst": "10.0.0.2", "protocol": "udp", "src_port": 1, "dst_port": 2}
# What version 1 wrote.
FORMAT_1 = """
CREATE TABLE series (id INTEGER PRIMARY KEY AUTOINCREMENT, kind INTEGER, name TEXT, UNIQUE (kind, name));
CREATE TABLE frames (time_ms INTEGER PRIMARY KEY, step_s INTEGER);
CREATE TABLE samples (time_ms INTEGER, kind INTEGER, series INTEGER, span_ms INTEGER, mean_bps REAL,
    peak_bps REAL, capacity_bps REAL, PRIMARY KEY (time_ms, kind, series)) WITHOUT ROWID;
CREATE TABLE events (time REAL, kind TEXT, count INTEGER, reason TEXT, PRIMARY KEY (time, kind));
CREATE TABLE alerts (id INTEGER PRIMARY KEY, kind TEXT, subject TEXT, message TEXT, opened REAL, closed REAL);
PRAGMA application_id = 1179405132; PRAGMA user_version = 1;
INSERT INTO series VALUES (1, 0, '0000000000000001 2');
INSERT INTO frames VALUES (1800000000250, 0);
INSERT INTO samples VALUES (1800000000250, 0, 1, 10000, 400, 500, 1000);
INSERT INTO alerts VALUES (7, 'intent-unmet', 'x', '=1+1', 1800000000, NULL);
"""


def link(port, bps):
    return {"switch": "0000000000000001", "port": port, "capacity_bps": 1e6, "used_bps": bps}


def read(history, subject, **query):
    names, *rows = queries.rows(
        history.path, subject, queries.parse(subject, {k: str(v) for k, v in query.items()})
    )
    return [dict(zip(names, row, strict=True)) for row in rows]


@pytest.fixture
def history(tmp_path):
    return History(tmp_path / "a folder?" / "history.sqlite", 3600, 5 * 86_400)


def test_ranges_filters_and_steps(history):
    for step in range(1, 7):
        history.add(
            ZERO + 10 * step,
            10,
            [link(1, 100 * step), link(12, None if step == 2 else 5)],
            [FLOW | {"rate_bps": step}],
        )
    assert [row["used_bps"] for row in read(history, "links", start=ZERO + 20, end=ZERO + 30)] == [
        200,
        300,
        5,
    ]
    assert [row["used_bps"] for row in read(history, "links", port=1, end="2027-01-15T08:00:20Z")] == [
        100,
        200,
    ]
    merged = read(history, "links", switch="1", port=1, step_s=30)
    assert [(r["time"] - ZERO, r["seconds"], r["used_bps"], r["peak_bps"]) for r in merged] == [
        (30, 30, 200, 300),
        (60, 30, 500, 600),
    ]
    assert read(history, "flows", src="FE80:0::1", protocol=17, start=ZERO + 60) == [
        {"time": ZERO + 60, "seconds": 10, **FLOW, "rate_bps": 6, "peak_bps": 6}
    ]
    assert read(history, "flows", **FLOW | {"src_port": 9}) == []


@pytest.mark.parametrize("seed", range(3))
def test_downsampling_keeps_every_bit_and_peak_and_retention_bounds_the_rest(history, seed):
    rng, now, bits, peaks = random.Random(seed), ZERO, Counter(), Counter()
    while now < ZERO + 4 * 86_400:
        span = rng.randint(1, 500)
        rates = {port: rng.randrange(10**6) for port in rng.sample(range(1, 5), 3)}
        history.add(
            now := now + span, span, [link(*item) for item in rates.items()], [FLOW | {"rate_bps": 1}]
        )
        bits.update({port: bps * span for port, bps in rates.items()})
        peaks |= Counter(rates)
    for port in bits:
        rows = read(history, "links", port=port)
        assert sum(row["used_bps"] * row["seconds"] for row in rows) == pytest.approx(bits[port], rel=1e-5)
        assert max(row["peak_bps"] for row in rows) == peaks[port]
        assert {row["time"] % 3600 for row in rows if row["time"] < now - 49 * 3600} == {0}
        assert {row["time"] % 300 for row in rows if row["time"] < now - 3900} == {0}
        assert any(row["time"] % 300 for row in rows)
    history.add(now + 6 * 86_400, 10, [link(1, 1)], [])
    assert (len(read(history, "links")), read(history, "flows")) == (1, [])
    assert connect(history.path).execute("SELECT COUNT(*) FROM series").fetchone() == (1,)


def test_events_are_counted_by_the_second_and_never_twice(history):
    events = [
        (ZERO + 0.1, "move", "a"),
        (ZERO + 0.2, "move", "b"),
        (ZERO + 0.2, "strategy", "c"),
        (ZERO + 5, "move", "d"),
    ]
    history.add_events(events[:3])
    History(history.path, 3600, 86_400).add_events(events)  # as after a restart
    assert [(row["kind"], row["count"]) for row in read(history, "events")] == [
        ("move", 2),
        ("strategy", 1),
        ("move", 1),
    ]
    assert [row["count"] for row in read(history, "events", step_s=100)] == [1, 3]


def test_events_may_come_late(history):
    for time in (5, 1, 5):
        history.add_events([(ZERO + time, "move", "a")])
    assert [(row["time"] - ZERO, row["count"]) for row in read(history, "events")] == [(1, 1), (5, 2)]


def test_a_full_disk_loses_only_that_sample(history):
    history.add(ZERO, 10, [link(1, 1)], [])
    many = [link(port, 2) for port in range(1, 5000)]
    history._db.execute("PRAGMA max_page_count = 20")
    with pytest.raises(HistoryError, match="full"):
        history.add(ZERO + 10, 10, many, [])
    history._db.execute("PRAGMA max_page_count = 100000")
    history.add(ZERO + 20, 10, many, [])
    assert Counter(row["time"] - ZERO for row in read(history, "links")) == {0: 1, 20: 4999}


def test_format_1_opens_and_exports(tmp_path):
    sqlite3.connect(file := tmp_path / "old.sqlite").executescript(FORMAT_1).connection.close()
    assert flowkeel("history", file).stdout.splitlines() == [
        "time,seconds,switch,port,used_bps,peak_bps,capacity_bps",
        "1800000000.250,10,0000000000000001,2,400,500,1000",
    ]
    history = History(file, 3600, 86_400)
    assert [alert["id"] for alert in history.alerts(10)] == [7]
    exported = "".join(queries.as_csv(queries.rows(file, "alerts", queries.Query())))
    assert next(csv.DictReader(io.StringIO(exported)))["message"] == "'=1+1"


@pytest.mark.parametrize(
    ("script", "words"),
    [
        (FORMAT_1 + "PRAGMA user_version = 2;", "upgrade Flowkeel"),
        ("CREATE TABLE mine (x);", "not a Flowkeel history"),
        (None, "not a database"),
    ],
    ids=["newer", "foreign", "text"],
)
def test_any_other_file_is_refused_and_left_as_it_is(tmp_path, script, words):
    file = tmp_path / "other"
    sqlite3.connect(file).executescript(script).connection.close() if script else file.write_text(
        "my notes\n" * 50
    )
    before = file.read_bytes()
    with pytest.raises(InputError, match=words):
        History(file, 1, 1)
    assert (file.read_bytes(), list(tmp_path.iterdir())) == (before, [file])


@pytest.mark.parametrize(
    ("subject", "query", "words"),
    [
        ("link", {}, "did you mean 'links'"),
        ("links", {"start": "yesterday"}, "start: give Unix time"),
        ("links", {"start": "nan"}, "start"),
        ("links", {"start": "9", "end": "3"}, "after end"),
        ("links", {"src": "10.0.0.1"}, "does not apply"),
        ("flows", {"src": "*' OR 1=1 --"}, "src"),
        ("flows", {"step": "5"}, "did you mean 'step_s'"),
    ],
)
def test_a_bad_query_names_the_field(subject, query, words):
    with pytest.raises(InputError, match=words):
        queries.parse(subject, query)
