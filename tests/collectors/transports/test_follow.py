import asyncio
import logging
import os

import pytest

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.intake import Intake
from vrqoe.collectors.transports import follow as module
from vrqoe.collectors.transports.follow import follow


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
        self.intake = Intake("file")

    def open(self):
        self.intake.open(lambda sample, _: self.samples.append(sample))

    async def start(self, ready=True):
        if ready:
            self.open()
        self.task = asyncio.create_task(follow(self.path, self.intake))
        await until(lambda: "following" in self._caplog.text or self.task.done())

    async def expect(self, *names):
        await until(lambda: len(self.samples) >= len(names) or self.task.done())
        assert [sample.player for sample in self.samples] == list(names)


@pytest.fixture
async def log(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(module, "_POLL_S", 0.005)
    caplog.set_level(logging.INFO)
    follower = Follower(tmp_path / "player.log", caplog)
    yield follower
    follower.task.cancel()
    await asyncio.gather(follower.task, return_exceptions=True)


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
    monkeypatch.setattr(module, "_COUNTED_BYTES", 200_000)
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
    append(log.path, lines("a"))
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
    log.task.cancel()
    await asyncio.gather(log.task, return_exceptions=True)
    assert {sample.session for sample in log.samples} == {"new"}


if hasattr(os, "mkfifo"):

    async def test_a_named_pipe_is_refused_without_blocking(log):
        os.mkfifo(log.path)
        await log.start()
        with pytest.raises(InputError, match="--stdin"):
            await log.task
