import asyncio
import logging
import os
import shutil
import sys
import time

import pytest

from tests.support.processes import wait_for
from tests.support.windows import locked
from vrqoe.collectors.errors import InputError
from vrqoe.collectors.intake import SampleIntake
from vrqoe.collectors.transports import follow as module
from vrqoe.collectors.transports import tail
from vrqoe.collectors.transports.follow import follow_log_file


def lines(*names):
    return "".join(f'{{"player":"{name}"}}\n' for name in names)


def append(path, text, encoding="utf-8"):
    with path.open("ab") as file:
        file.write(text.encode(encoding))


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.005)


class Follower:
    def __init__(self, path, caplog):
        self.path, self._caplog, self.samples = path, caplog, []
        self.intake, self.bookmarks = SampleIntake("file"), path.parent / "state"

    def open(self):
        self.intake.open(lambda sample, _: self.samples.append(sample))

    async def start(self, ready=True):
        if ready:
            self.open()
        self._caplog.clear()
        self.task = asyncio.create_task(
            follow_log_file(self.path, self.intake, bookmarks=self.bookmarks)
        )
        await until(lambda: "following" in self._caplog.text or self.task.done())

    async def stop(self):
        self.task.cancel()
        await asyncio.gather(self.task, return_exceptions=True)

    async def expect(self, *names):
        await until(lambda: len(self.samples) >= len(names) or self.task.done())
        assert [sample.player for sample in self.samples] == list(names)


@pytest.fixture(
    params=[False, True][: 1 + tail._KEEPS_FILE_OPEN], ids=["reopened", "held"].__getitem__
)
async def log(request, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(tail, "_KEEPS_FILE_OPEN", request.param)
    monkeypatch.setattr(tail, "_REWRITE_S", 0.02)
    monkeypatch.setattr(module, "_POLL_S", 0.005)
    caplog.set_level(logging.INFO)
    follower = Follower(tmp_path / "player.log", caplog)
    yield follower
    await follower.stop()


async def test_a_file_that_appears_later_is_read_from_its_start(log):
    await log.start()
    append(log.path, lines("a", "b"))
    await log.expect("a", "b")


async def test_old_lines_are_left_and_a_half_written_one_is_waited_for(log, caplog):
    append(log.path, lines("old") + '{"play')
    await log.start()
    append(log.path, 'er":"a"}\n{"player"')
    await log.expect("a")
    assert not log.intake.rejected
    append(log.path, ':"b"}\nbad\n' + lines("c"))
    await log.expect("a", "b", "c")
    assert "line 4: not JSON" in caplog.text
    assert str(log.path) in caplog.messages[-1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
@pytest.mark.parametrize("old_rows", [1, 20_001])
async def test_a_header_among_the_old_lines_is_learnt(log, monkeypatch, caplog, old_rows, encoding):
    monkeypatch.setattr(tail, "_COUNTED_BYTES", 200_000)
    append(log.path, "\ufeffTitle\nduration_s;player\n" + "0,5;表示の試験\r\n" * old_rows, encoding)
    await log.start()
    append(log.path, "1,5;new\r\n", encoding)
    await log.expect("new")
    assert log.samples[0].duration_s == 1.5
    assert "WARNING" not in caplog.text


async def test_pretty_printed_objects_are_followed(log):
    pretty = '{\n  "player": "%s"\n}\n'
    append(log.path, pretty % "old")
    await log.start()
    append(log.path, pretty % "a")
    await log.expect("a")


async def test_rotation_loses_nothing_that_is_still_written_to_the_old_file(log):
    await log.start()
    append(log.path, lines("a"))
    await log.expect("a")
    rotated = log.path.rename(log.path.with_suffix(".1"))
    log.path.touch()
    append(rotated, lines("b"))
    await log.expect("a", "b")
    append(rotated, lines("c").strip())
    append(log.path, lines("d"))
    await log.expect("a", "b", "c", "d")


async def test_a_deleted_file_is_followed_when_it_returns(log):
    append(log.path, lines("old"))
    await log.start()
    log.path.unlink()
    wait_for(lambda: not append(log.path, lines("a")))  # Windows refuses during a read
    await log.expect("a")


@pytest.mark.parametrize(
    "rewritten",
    ["c,1\n", "c,1" + " " * 99 + "\n", "duration_s,player\n1,c\n", "\0" * 40_000 + "c,1\n"],
    ids=["shorter", "longer", "new header", "hole"],
)
async def test_truncation_starts_again_and_keeps_the_header(log, rewritten):
    await log.start()
    append(log.path, "player,duration_s\na,1\nb,1\n")
    await log.expect("a", "b")
    log.path.write_bytes(rewritten.encode())
    await log.expect("a", "b", "c")
    assert not log.intake.rejected


async def test_the_file_holds_the_samples_until_the_models_are_ready(log):
    log.path.touch()
    await log.start(ready=False)
    append(log.path, lines(*["a"] * 3000))
    await asyncio.sleep(0.1)
    assert log.intake.received == 0
    log.open()
    await log.expect(*["a"] * 3000)


async def test_an_access_log_is_followed_without_its_old_sessions(log):
    def requests(sid):
        cmcd = f"CMCD=br%3D900%2Cd%3D1000%2Cot%3Dv%2Csid%3D%22{sid}%22"
        return "".join(f"2024-01-02 03:04:{s:02} GET /{s}.m4s {cmcd} 200\n" for s in range(30))

    fields = "#Fields: date time cs-method cs-uri-stem cs-uri-query sc-status\n"
    append(log.path, fields + requests("old"))
    await log.start()
    append(log.path, requests("new"))
    await until(lambda: log.samples)
    await log.stop()
    assert {sample.session for sample in log.samples} == {"new"}


HEADER = "player,duration_s\n"


def rows(names):
    return "".join(f"{name},1\n" for name in names)


def replace(path, text):
    draft = path.with_name("draft")
    draft.write_bytes(text.encode())
    wait_for(lambda: draft.replace(path))  # Windows refuses during a read


@pytest.mark.parametrize("backup", [False, True])
async def test_a_file_replaced_by_a_longer_copy_is_scored_once(log, backup):
    append(log.path, HEADER + rows("xy"))
    await log.start()
    for names in ("a", "ab", "abcd"):
        if backup and names != "a":
            log.path.replace(log.path.with_suffix(".bak"))
        replace(log.path, HEADER + rows("xy" + names))
        await log.expect(*names)


async def test_a_file_that_keeps_only_its_newest_rows_is_scored_once(log):
    await log.start()
    for end in range(5, 9):
        replace(log.path, HEADER + rows("abcdefgh"[end - 5 : end]))
        await log.expect(*"abcdefgh"[:end])


async def test_a_file_caught_while_it_is_written_anew_is_scored_once(log, monkeypatch):
    monkeypatch.setattr(tail, "_REWRITE_S", 30)
    await log.start()
    append(log.path, HEADER + rows("ab"))
    await log.expect(*"ab")
    log.path.write_bytes(HEADER.encode())
    await asyncio.sleep(0.05)
    append(log.path, rows("abc"))
    await log.expect(*"abc")


async def test_a_new_file_is_scored_though_its_lines_are_like_the_last(log):
    await log.start()
    append(log.path, lines(*"aaaa"))
    await log.expect(*"aaaa")
    log.path.rename(log.path.with_suffix(".1"))
    append(log.path, lines(*"aaaa"))
    await log.expect(*"a" * 8)


@pytest.mark.parametrize("name", ["player.log.1", "player-2025-01-31.log"])
async def test_a_header_is_found_in_the_file_that_was_rotated_away(log, name):
    append(log.path.with_name(name), HEADER + rows("x"))
    append(log.path.with_name("player2.log"), "session,duration_s\n")
    append(log.path, rows("y"))
    await log.start()
    append(log.path, rows("a"))
    await log.expect("a")


def renamed(path):
    path.rename(path.with_name("anything"))
    append(path, rows("d"))


def copied_and_truncated(path):
    path.with_name("player.log.1").write_bytes(path.read_bytes())
    path.write_bytes(rows("d").encode())


@pytest.mark.parametrize(
    "meanwhile",
    [
        lambda path: append(path, rows("d")),
        lambda path: replace(path, HEADER + rows("xabcd")),
        renamed,
        copied_and_truncated,
    ],
    ids=["appended", "replaced", "renamed", "truncated"],
)
async def test_what_is_written_while_it_is_down_is_scored_once(log, meanwhile):
    append(log.path, HEADER + rows("x"))
    await log.start()
    append(log.path, rows("a") + "b,")
    await log.expect("a")
    await log.stop()
    append(log.path, "1\n" + rows("c"))
    meanwhile(log.path)
    await log.start()
    await log.expect(*"abcd")
    await log.stop()
    append(log.path, rows("e"))
    await log.start()
    await log.expect(*"abcde")
    assert not log.intake.rejected


async def test_a_file_that_is_gone_after_a_restart_is_reported_and_its_header_kept(log, caplog):
    append(log.path, HEADER + rows("x"))
    await log.start()
    await log.stop()
    replace(log.path, rows("a"))
    await log.start()
    await log.expect("a")
    assert "lines added to the earlier file are missed" in caplog.text


async def test_a_stop_in_the_middle_of_a_backlog_loses_and_repeats_nothing(log):
    await log.start()
    await log.stop()
    names = [str(number) for number in range(20_000)]
    append(log.path, lines(*names))
    for _ in range(3):
        await log.start()
        await log.stop()
    await log.start()
    await log.expect(*names)


@pytest.mark.parametrize("text", ["", '{"version":1,"offset":"x"}', '{"version":2}'])
async def test_a_bookmark_that_cannot_be_used_is_reported(log, caplog, text):
    await log.start()
    await log.stop()
    (bookmark,) = log.bookmarks.iterdir()
    bookmark.write_text(text)
    append(log.path, lines("old"))
    await log.start()
    append(log.path, lines("a"))
    await log.expect("a")
    assert bookmark.name in caplog.text
    assert (bookmark.read_text() == text) == ("2" in text)


async def test_following_goes_on_where_no_bookmark_can_be_written(log, caplog):
    log.bookmarks.touch()
    await log.start()
    append(log.path, lines("a"))
    await log.expect("a")
    assert caplog.text.count("may be missed or repeated") == 1


def test_after_a_kill_each_line_is_scored_once(start_agent, tmp_path):
    path, state = tmp_path / "player.csv", tmp_path / "state"
    append(path, HEADER + rows("x"))
    first = start_agent("--follow", path, "--state-dir", state)
    append(path, rows("ab"))
    (bookmark,) = wait_for(lambda: list((state / "followed").iterdir()))
    wait_for(lambda: f'"offset":{path.stat().st_size},' in bookmark.read_text())
    assert len(first.sessions()) == 2
    first.process.kill()
    first.process.wait()
    append(path, rows("cd"))
    second = start_agent("--follow", path, "--state-dir", state)
    wait_for(lambda: second.metric("vrqoe_samples_total", collector="file") >= 2)
    assert [session["player"] for session in second.sessions()] == ["c", "d"]


if sys.platform == "win32":

    async def test_the_writer_may_open_it_exclusively_even_at_the_start(log, monkeypatch):
        append(log.path, lines("old"))
        with locked(log.path) as file:
            await log.start()
            file.write(lines("a").encode())
        await log.expect("a")
        looks, status = [], tail._stat_or_none
        monkeypatch.setattr(tail, "_stat_or_none", lambda path: looks.append(path) or status(path))
        await until(lambda: len(looks) > 6)
        for _ in range(200):  # a file that has not changed is not opened at all
            locked(log.path).close()
            await asyncio.sleep(0)
        with locked(log.path) as file:
            file.write(lines("b").encode())
            await asyncio.sleep(0.05)
        await log.expect("a", "b")

else:

    async def test_a_named_pipe_is_refused_without_blocking(log):
        os.mkfifo(log.path)
        await log.start()
        with pytest.raises(InputError, match="--stdin"):
            await log.task


@pytest.mark.parametrize("copied", [False, True])
@pytest.mark.parametrize("names", [(".3", ".2", ".1"), ("-20260313", "-20260314", "-20260315")])
async def test_each_file_that_was_rotated_out_while_it_was_down_is_read(log, names, copied):
    def rotate(name, age_s):
        rotated = log.path.with_name(log.path.name + name)
        (shutil.copyfile if copied else os.rename)(log.path, rotated)
        os.utime(rotated, (time.time() - age_s,) * 2)
        log.path.write_text(HEADER)

    append(log.path, HEADER + rows("w"))
    rotate(".9", 9)
    append(log.path, rows("x"))
    await log.start()
    await log.stop()
    for age_s, name, player in zip((3, 2, 1), names, "abc", strict=True):
        append(log.path, rows(player))
        rotate(name, age_s)
    append(log.path, rows("d"))
    shutil.copyfile(log.path, f"{log.path}.bak")
    await log.start()
    await log.expect(*"abcd")
    append(log.path, rows("e"))
    await log.expect(*"abcde")
