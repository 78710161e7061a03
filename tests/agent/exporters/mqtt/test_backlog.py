"""The backlog with its outbox, on a real disk."""

import contextlib
import sqlite3
import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vrqoe.agent.exporters.mqtt.backlog import MessageBacklog
from vrqoe.agent.exporters.mqtt.outbox import OutgoingMessage

VERSION_1 = """
PRAGMA auto_vacuum = FULL;
PRAGMA journal_mode = WAL;
PRAGMA user_version = 1;
CREATE TABLE messages (
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, topic TEXT NOT NULL, payload BLOB NOT NULL
);
INSERT INTO messages VALUES (7, 'estimate', 'vrqoe/h/p/estimate', CAST('{"seq":4}' AS BLOB));
INSERT INTO messages VALUES (9, 'summary', 'vrqoe/h/p/summary', CAST('{"seq":5}' AS BLOB));
"""


def opened(folder, limit_bytes=10**7):
    backlog = MessageBacklog(folder, limit_bytes)
    backlog.open()
    return backlog


def run_sql(folder, script):
    with contextlib.closing(sqlite3.connect(folder / "outbox.db")) as db:
        db.executescript(script)


def add(backlog, numbers, kind="estimate"):
    for number in numbers:
        backlog.add(OutgoingMessage(kind, f"vrqoe/h/p/{kind}", b"%500d" % number))


def drain(backlog):
    numbers = []
    while backlog.take_for_sending(100) or backlog.in_flight:
        for message in list(backlog.in_flight):
            numbers.append(int(message.payload))
            backlog.acknowledge(message)
    return numbers


def after_a_crash(backlog):
    backlog._outbox.close()
    return opened(backlog.path.parent)


def test_a_version_1_outbox_is_delivered_first(tmp_path):
    run_sql(tmp_path, VERSION_1)
    backlog = opened(tmp_path)
    backlog.add(OutgoingMessage("estimate", "new", b"{}"))
    backlog.save()
    assert [(m.topic, m.payload) for m in backlog.take_for_sending(10)] == [
        ("vrqoe/h/p/estimate", b'{"seq":4}'),
        ("vrqoe/h/p/summary", b'{"seq":5}'),
        ("new", b"{}"),
    ]
    assert backlog.counts()[:3] == (3, 2, 0)


def test_a_newer_outbox_is_left_untouched(tmp_path, caplog):
    run_sql(tmp_path, VERSION_1 + "PRAGMA user_version = 2;")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    backlog = opened(tmp_path)
    add(backlog, [1], "alert")
    backlog.save()
    assert drain(backlog) == [1]
    backlog.close()
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    assert "of version 2" in caplog.text


def test_only_what_is_overdue_is_saved(tmp_path):
    backlog = opened(tmp_path)
    add(backlog, [1])
    backlog.save_overdue()
    assert drain(backlog) == [1]
    add(backlog, [2])
    backlog.save_overdue()
    backlog = after_a_crash(backlog)
    assert drain(backlog) == []

    add(backlog, [3, 4])
    backlog.take_for_sending(1)
    backlog.save_overdue()
    backlog.save_overdue()
    assert drain(after_a_crash(backlog)) == [3, 4]


@pytest.mark.parametrize("kind", ["alert", "summary"])
def test_alerts_and_summaries_are_stored_before_they_are_sent(tmp_path, kind):
    backlog = opened(tmp_path)
    add(backlog, [1], kind)
    backlog.take_for_sending(1)
    assert drain(after_a_crash(backlog)) == [1]


@pytest.mark.parametrize("on_disk", [True, False])
def test_the_oldest_estimates_go_first_and_alerts_last(tmp_path, on_disk):
    backlog, limit_bytes = opened(tmp_path, 10**6), 10**6

    def fill(numbers, kind):
        for start in range(0, len(numbers), 100):
            add(backlog, numbers[start : start + 100], kind)
            if on_disk:
                backlog.save()
            assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= limit_bytes

    fill(range(10), "alert")
    fill(range(10, 5000), "estimate")
    dropped = backlog.counts().dropped
    assert dropped["alert"] == 0
    assert 1000 < 5000 - dropped["estimate"] < limit_bytes / 500
    assert drain(backlog) == [*range(10), *range(10 + dropped["estimate"], 5000)]

    fill(range(3000), "summary")
    fill(range(3000, 3100), "estimate")
    kept = [number for number in drain(backlog) if number < 3000]
    assert kept == list(range(backlog.counts().dropped["summary"], 3000))
    assert len(kept) > 1000
    assert backlog.counts().waiting == 0
    backlog.save_overdue()
    assert backlog.is_idle()
    if on_disk:
        assert backlog.disk_bytes() < 20_000


def test_a_full_disk_loses_nothing_and_mends(tmp_path, caplog):
    backlog = opened(tmp_path)
    backlog._outbox._db.execute("PRAGMA max_page_count = 60")  # SQLite's own "disk is full"
    add(backlog, range(1000))
    backlog.save()
    backlog.save()
    assert caplog.text.count("cannot write to the outbox") == 1
    assert "disk is full" in caplog.text
    assert not backlog.durable
    backlog._outbox._db.execute("PRAGMA max_page_count = 100000")
    backlog.save()
    assert backlog.durable
    assert drain(after_a_crash(backlog)) == list(range(1000))


def test_an_unusable_directory_leaves_memory(tmp_path, caplog):
    (tmp_path / "file").touch()
    backlog = opened(tmp_path / "file" / "state")
    add(backlog, [1, 2], "alert")
    backlog.save()
    assert drain(backlog) == [1, 2]
    add(backlog, [3])
    backlog.close()
    assert "wait in memory only" in caplog.text
    assert "1 messages are lost" in caplog.text


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"not a database" * 100,
        lambda data: data[: len(data) // 2],
        lambda data: data[:20_000] + bytes(8000) + data[28_000:],
        lambda data: data.replace(b"vrqoe/h/p", b"vrqoe/#/p"),
        lambda data: data.replace(b"vrqoe/h/p", b"vrqoe/\xff/p"),
    ],
)
def test_a_damaged_outbox_is_set_aside(tmp_path, caplog, damage):
    backlog = opened(tmp_path)
    add(backlog, range(100))
    backlog.close()
    backlog.path.write_bytes(damage(backlog.path.read_bytes()))

    backlog = opened(tmp_path)
    add(backlog, [100])
    assert drain(backlog) == [100]
    assert backlog.counts().waiting == 0
    assert "is damaged" in caplog.text
    assert (tmp_path / "outbox.damaged").exists()
    add(backlog, [101])
    backlog.save()
    assert drain(after_a_crash(backlog)) == [101]


STEPS = ["estimate", "alert", "take", "acknowledge", "tick", "save", "restart"]


@given(st.lists(st.tuples(st.sampled_from(STEPS), st.integers(1, 5)), max_size=40))
def test_it_behaves_as_one_queue(steps):
    with tempfile.TemporaryDirectory() as folder:
        backlog, model, added = opened(Path(folder)), [], 0
        for step, count in steps:
            if step == "take":
                backlog.take_for_sending(count)
            elif step == "acknowledge":
                for message in list(backlog.in_flight)[:count]:
                    assert int(message.payload) == model.pop(0)
                    backlog.acknowledge(message)
            elif step == "tick":
                backlog.save_overdue()
            elif step == "save":
                backlog.save()
            elif step == "restart":
                backlog.close()
                backlog = opened(Path(folder))
            else:
                add(backlog, range(added, added + count), step)
                model += range(added, added + count)
                added += count
            assert backlog.counts().waiting == len(model)
        assert drain(backlog) == model
        backlog.close()
