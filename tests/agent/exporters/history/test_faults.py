"""The bounds, and whatever goes wrong with the file: it costs history, never scoring."""

import contextlib
import json
import os
import shutil
import sqlite3
import threading
import time

import msgspec
import pytest

from tests.support.history import fill, keeping, until
from vrqoe.agent.exporters.history import reading, store, writer
from vrqoe.agent.exporters.history.query import HistoryQuery
from vrqoe.collectors.errors import InputError


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(writer, "RETRY_S", 0)
    monkeypatch.setattr(store, "BUSY_WAIT_S", 0.01)


def sql(path, statement):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as db:
        return db.execute(statement).fetchall()


def test_curves_go_before_summaries_and_the_oldest_first(tmp_path):
    for count in (1200, 3000):
        path = tmp_path / str(count) / store.FILE_NAME
        assert fill(path.parent, count, size_mb=1) <= 1e6
        [(first, last, kept)] = sql(path, "SELECT min(id), max(id), count(*) FROM sessions")
        assert (last, kept) == (count, count - first + 1)
        assert first == 1 if count == 1200 else 1 < first < count - 1200
        assert reading.session_with_curve(path, first)[1]["ts"] == []
        assert reading.session_with_curve(path, last)[1]["ts"]


async def test_old_sessions_expire_while_nothing_plays(tmp_path, monkeypatch):
    fill(tmp_path, 70)
    async with keeping(tmp_path, history={"days": 3.5}) as run:
        await until(lambda: run.metric("writable"))
        assert len(run.kept()) == 35
        later = time.time() + 4 * 86400
        monkeypatch.setattr(time, "time", lambda: later)
        run.history.tick()
        await until(lambda: not run.kept())
    assert sql(run.path, "SELECT count(*) FROM curves") == [(0,)]


async def test_an_idle_history_does_not_wake(tmp_path, monkeypatch):
    async with keeping(tmp_path) as run:
        run.send(state="ended")
        await until(lambda: run.kept() and run.metric("writable"))
        with monkeypatch.context() as patch:
            patch.setattr(threading.Event, "set", lambda _: pytest.fail("it woke"))
            run.history.tick()


async def test_a_second_agent_waits_its_turn_and_ends_no_live_session(tmp_path, caplog):
    async with contextlib.AsyncExitStack() as first_run:
        first = await first_run.enter_async_context(keeping(tmp_path))
        first.send(player="first")
        await until(first.kept)
        async with keeping(tmp_path) as second:
            second.send(player="second")
            await until(lambda: "another agent has it" in caplog.text)
            assert [kept.summary.state for kept in second.kept()] == ["playing"]
            await first_run.aclose()
            await until(lambda: second.history.tick() or len(second.kept()) == 2)
            assert second.summaries == []


async def test_a_newer_file_is_left_as_it_is(tmp_path, caplog):
    fill(tmp_path, 3)
    sql(tmp_path / store.FILE_NAME, "PRAGMA user_version = 2")
    before = (tmp_path / store.FILE_NAME).read_bytes()
    async with keeping(tmp_path) as run:
        assert run.send()[0].mos
    assert caplog.text.count("of version 2") == 1
    assert run.path.read_bytes() == before
    with pytest.raises(InputError, match="version 2"):
        run.kept()


@pytest.mark.parametrize("from_byte", [0, 4096])
async def test_a_damaged_file_is_set_aside(tmp_path, from_byte):
    fill(tmp_path, 50)
    path = tmp_path / store.FILE_NAME
    damaged = path.read_bytes()[:from_byte].ljust(path.stat().st_size, b"?")
    path.write_bytes(damaged)
    with pytest.raises(InputError, match="cannot read the history"):
        reading.rank_sessions(path, HistoryQuery(by="host"))
    async with keeping(tmp_path) as run:
        run.send(player="after")
    assert [kept.summary.player for kept in run.kept()] == ["after"]
    assert (tmp_path / "history.db.damaged").read_bytes()[4096:] == damaged[4096:]


async def test_a_garbled_session_loses_no_other(tmp_path):
    fill(tmp_path, 3)
    sql(tmp_path / store.FILE_NAME, "UPDATE sessions SET record = x'00', open = 1 WHERE id = 2")
    sql(tmp_path / store.FILE_NAME, "UPDATE curves SET curve = x'00'")
    async with keeping(tmp_path) as run:
        assert [kept.id for kept in run.kept()] == [1, 3]
        assert reading.session_with_curve(run.path, 1)[1]["mos"] == []


async def test_what_a_full_disk_refused_is_written_when_there_is_room(
    tmp_path, monkeypatch, caplog
):
    fill(tmp_path, 1)
    connect = sqlite3.connect

    def with_no_room(*arguments, **options):
        db = connect(*arguments, **options)
        db.execute("PRAGMA max_page_count = 1")  # SQLite takes it as the file's present size
        return db

    monkeypatch.setattr(sqlite3, "connect", with_no_room)
    async with keeping(tmp_path) as run:
        for number in range(100):
            run.send(player=str(number), state="ended")
        await until(lambda: "disk is full" in caplog.text)
        assert not run.metric("writable")
        monkeypatch.setattr(sqlite3, "connect", connect)
        await until(lambda: run.history.tick() or run.metric("writable"))
    assert len(run.kept()) == 101


async def test_a_state_directory_that_cannot_be_made_is_said_once(tmp_path, caplog):
    (tmp_path / "file").touch()
    async with keeping(tmp_path / "file" / "state") as run:
        assert run.send()[0].mos
        await until(lambda: caplog.text)
    assert caplog.text.count("cannot write the history") == 1


async def test_absurd_numbers_from_another_host_lose_no_other_session(tmp_path):
    async with keeping(tmp_path) as run:
        run.send(state="ended")
        for number, absurd in enumerate(
            [{"ts": 1e308, "started_ts": -1e308}, {"stall_s": 1e308, "played_s": 1e308}]
            + [{name: 10**30} for name in ("alerts", "seq", "ts", "stall_s")]
        ):
            names = {"host": "booth", "session": str(number)}
            summary = msgspec.to_builtins(run.summaries[0]) | names | absurd
            run.fleet.take("vrqoe/booth/default/summary", json.dumps(summary).encode())
        run.send(player="after")
    assert [kept.summary.player for kept in run.kept(host="test")] == ["default", "after"]
    assert len(reading.rank_sessions(run.path, HistoryQuery(by="host"))) == 2
    assert run.metric("writable")


@pytest.mark.skipif(os.name == "nt", reason="Windows does not let an open file be removed")
async def test_a_history_that_is_removed_under_the_agent_begins_anew(tmp_path):
    async with keeping(tmp_path / "state") as run:
        run.send(player="before", state="ended")
        await until(run.kept)
        shutil.rmtree(tmp_path / "state")
        run.send(player="after")
    assert [kept.summary.player for kept in run.kept()] == ["after"]
