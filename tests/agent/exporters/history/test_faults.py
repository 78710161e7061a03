"""The bounds, and whatever goes wrong with the file: it costs history, never scoring."""

import asyncio
import contextlib
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import threading
import time

import msgspec
import pytest

from tests.support.history import fill, keeping, kept_in, sql, until
from vrqoe.agent.exporters.history import store, writer
from vrqoe.agent.exporters.history.notes import missing_data_notes
from vrqoe.agent.exporters.history.query import HistoryQuery
from vrqoe.agent.exporters.history.reading import HistoryReader
from vrqoe.agent.exporters.history.schema import FILE_NAME
from vrqoe.collectors.errors import InputError


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(writer, "RETRY_S", 0)
    for module in (store, writer):
        monkeypatch.setattr(module, "BUSY_WAIT_S", 0.01)


def test_curves_go_before_summaries_and_the_oldest_first(tmp_path):
    for count in (1200, 3000):
        path = tmp_path / str(count) / FILE_NAME
        assert fill(path.parent, count, size_mb=1) <= 1e6
        kept = kept_in(path)
        assert [session.id // 2 for session in kept] == [*range(count - len(kept) + 1, count + 1)]
        assert len(kept) == count if count == 1200 else 1200 < len(kept) < count
        assert (kept[0].curve["ts"], bool(kept[-1].curve["ts"])) == ([], True)
    [note] = missing_data_notes(HistoryReader(path), HistoryQuery())
    assert f"{count - len(kept):,} sessions were deleted to keep the file within" in note
    assert missing_data_notes(HistoryReader(path), HistoryQuery(since=time.time() - 3600)) == []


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
    sql(tmp_path / FILE_NAME, "PRAGMA user_version = 99")
    before = (tmp_path / FILE_NAME).read_bytes()
    async with keeping(tmp_path) as run:
        assert run.send()[0].mos
    assert caplog.text.count("of version 99") == 1
    assert run.path.read_bytes() == before
    with pytest.raises(InputError, match="version 99"):
        run.kept()


@pytest.mark.parametrize("from_byte", [0, 4096])
async def test_a_file_that_is_all_damaged_is_set_aside(tmp_path, from_byte):
    fill(tmp_path, 50)
    path = tmp_path / FILE_NAME
    damaged = path.read_bytes()[:from_byte].ljust(path.stat().st_size, b"?")
    path.write_bytes(damaged)
    with pytest.raises(InputError, match="cannot read the history"):
        kept_in(path)
    async with keeping(tmp_path) as run:
        run.send(player="after")
    assert [kept.summary.player for kept in run.kept()] == ["after"]
    assert (tmp_path / "history.db.damaged").read_bytes()[4096:] == damaged[4096:]
    assert "an unknown number of sessions were lost to damage" in run.notes()


def zero_page(path, number):
    with path.open("r+b") as file:
        file.seek(4096 * (number - 1))
        file.write(bytes(4096))


def leaf_pages(path, name):
    """Each page of a table or an index that holds rows, and how many, from the file's format."""
    data = path.read_bytes()
    [(root,)] = sql(path, f"SELECT rootpage FROM sqlite_schema WHERE name = '{name}'")

    def below(number):
        page = data[4096 * (number - 1) :][:4096]
        count = int.from_bytes(page[3:5])
        if page[0] in (10, 13):
            return [(number, count)]
        cells = [int.from_bytes(page[12 + 2 * n :][:2]) for n in range(count)]
        children = [int.from_bytes(page[at:][:4]) for at in (*cells, 8)]
        return [leaf for child in children for leaf in below(child)]

    return below(root)


@pytest.mark.parametrize(
    ("name", "places"),
    [
        ("sessions", [0]),
        ("sessions", [-1]),
        ("sessions", [9, 11]),
        ("curves", [3]),
        ("by_end", [0]),
        ("settings", [0]),
    ],
)
async def test_a_zeroed_page_costs_only_the_sessions_on_it(tmp_path, name, places):
    fill(tmp_path, 300)
    path = tmp_path / FILE_NAME
    sql(
        path, "UPDATE sessions SET id = id * 1000003 + 1790000000000000"
    )  # as far apart as real ids
    before = {kept.id: kept.summary for kept in kept_in(path)}
    pages = [leaf_pages(path, name)[place] for place in places]
    for number, _ in pages:
        zero_page(path, number)
    async with keeping(tmp_path) as run:
        await until(lambda: run.metric("writable"))
    lost = sum(count for _, count in pages) if name == "sessions" else 0
    after = {kept.id: kept.summary for kept in run.kept()}
    assert (len(after), after) == (300 - lost, {key: before[key] for key in after})
    assert f"{lost} sessions were lost to damage" in run.notes() if lost else not run.notes()
    assert (tmp_path / "history.db.damaged").exists()
    assert sql(path, "PRAGMA integrity_check") == [("ok",)]


async def test_damage_under_a_running_agent_is_repaired_in_the_middle_of_an_answer(tmp_path):
    fill(tmp_path, 600)
    async with keeping(tmp_path) as run:
        await until(lambda: run.metric("writable"))
        reader = run.history.reader()
        summaries = reader.summaries(reader.session_ids(HistoryQuery()))
        next(summaries)
        sql(run.path, "PRAGMA wal_checkpoint(TRUNCATE)")
        number, count = leaf_pages(run.path, "sessions")[-3]
        zero_page(run.path, number)
        assert 1 + len(await asyncio.to_thread(list, summaries)) == 600 - count
        run.send(player="after")
    assert len(run.kept()) == 601 - count


async def test_damage_to_a_page_that_the_writer_has_in_memory_is_repaired(tmp_path):
    fill(tmp_path, 60)
    number, count = leaf_pages(tmp_path / FILE_NAME, "sessions")[2]
    async with keeping(tmp_path) as run:
        await until(lambda: run.metric("writable"))
        # In another process, because closing a file drops this process's locks on it.
        zero = f"f = open({str(run.path)!r}, 'r+b'); f.seek({4096 * (number - 1)})"
        zero += "; f.write(bytes(4096)); f.close()"
        await asyncio.to_thread(subprocess.run, [sys.executable, "-S", "-c", zero], check=True)
        ids = await asyncio.to_thread(run.history.reader().session_ids, HistoryQuery())
    assert len(ids) == 60 - count


async def test_a_garbled_session_loses_no_other_and_is_counted(tmp_path):
    fill(tmp_path, 4)
    path = tmp_path / FILE_NAME
    sql(path, "UPDATE sessions SET record = x'00', open = (id = 4) WHERE id IN (4, 6)")
    sql(path, "UPDATE curves SET curve = x'00'")
    async with keeping(tmp_path) as run:
        await until(lambda: run.metric("writable"))
    assert [(kept.id, kept.curve["mos"]) for kept in run.kept()] == [(2, []), (8, [])]
    reader = HistoryReader(path)
    assert len(list(reader.summaries([2, 6, 8]))) == 2
    damaged, garbled = missing_data_notes(reader, HistoryQuery())
    assert "1 session was lost to damage" in damaged
    assert "1 session was garbled" in garbled


async def test_sessions_that_wait_for_a_locked_file_at_a_stop_are_added_later(tmp_path, caplog):
    fill(tmp_path, 1)
    with contextlib.closing(sqlite3.connect(tmp_path / FILE_NAME)) as other_program:
        async with keeping(tmp_path) as run:
            run.send(player="open before")
            await until(lambda: len(run.kept()) == 2)
            other_program.execute("BEGIN IMMEDIATE")
            run.send(3, player="open before")
            run.send(player="new", content="a")
            run.send(player="new", content="b")
    assert "2 sessions wait in" in caplog.text
    assert "left out until an agent adds them" in run.notes()
    async with keeping(tmp_path) as later:
        await until(lambda: later.metric("writable"))
    _, before, new = later.kept()
    assert (before.summary.samples, before.summary.state, len(new.titles)) == (4, "ended", 2)
    assert (later.summaries, later.notes()) == ([], "")


async def test_sessions_that_there_is_no_room_for_in_memory_are_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MAX_WAITING", 2)
    async with keeping(tmp_path) as first:
        await until(lambda: first.metric("writable"))
        async with keeping(tmp_path) as second:
            for number in range(5):
                second.send(player=str(number), state="ended")
    assert len(first.kept()) == 2
    assert "3 sessions were lost while the file could not be written" in first.notes()


@pytest.mark.skipif(os.name == "nt", reason="on Windows the folder's permissions apply")
@pytest.mark.parametrize("exists", [False, True])
async def test_only_its_owner_may_read_it(tmp_path, exists):
    if exists:
        fill(tmp_path, 1)
        (tmp_path / FILE_NAME).chmod(0o644)
    async with keeping(tmp_path) as run:
        run.send()
        await until(lambda: len(run.kept()) > exists)
        modes = {file.name: file.stat().st_mode & 0o777 for file in tmp_path.glob("history.db*")}
    assert modes == dict.fromkeys(["history.db", "history.db-wal", "history.db-shm"], 0o600)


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
    assert "1 sessions are lost" in caplog.text


async def test_absurd_numbers_from_another_host_lose_no_other_session(tmp_path):
    async with keeping(tmp_path) as run:
        run.send(state="ended")
        for number, absurd in enumerate(
            [{"ts": 1e308, "started_ts": -1e308}, {"stall_s": 1e308, "played_s": 1e308}]
            + [{name: 10**30} for name in ("alerts", "seq", "ts", "stall_s")]
        ):
            names = {"host": "booth", "session": str(number)}
            summary = msgspec.to_builtins(run.summaries[0]) | names | absurd
            run.fleet.receive_mqtt_message(
                "vrqoe/booth/default/summary", json.dumps(summary).encode()
            )
        run.send(player="after")
    assert [kept.summary.player for kept in run.kept(host="test")] == ["default", "after"]
    assert len(run.ranking(by="host")) == 2
    assert run.metric("writable")


@pytest.mark.skipif(os.name == "nt", reason="Windows does not let an open file be removed")
async def test_a_history_that_is_removed_under_the_agent_begins_anew(tmp_path):
    async with keeping(tmp_path / "state") as run:
        run.send(player="before", state="ended")
        await until(run.kept)
        shutil.rmtree(tmp_path / "state")
        run.send(player="after")
    assert [kept.summary.player for kept in run.kept()] == ["after"]
