import asyncio
import contextlib
import itertools
import json
import socket
import sys
import time
from types import SimpleNamespace

import pytest

from tests.support import needs, stream
from tests.support.mpv import mpv, socket_path
from tests.support.processes import wait_for
from tests.support.scoring import score
from vrqoe.collectors.intake import SampleIntake
from vrqoe.collectors.players.mpv import MpvPlayback
from vrqoe.collectors.transports import mpv as collector


def collect():
    samples = []
    return samples, SampleIntake("mpv", lambda sample, _: samples.append(sample))


def replay(messages):
    """The samples for pairs of a time and a message."""
    samples, intake = collect()
    now = 0.0
    playback = MpvPlayback(
        lambda fields: collector.submit_sample(intake, "mpv", fields | {"ts": now})
    )
    for at, message in messages:
        while playback.next_tick_at is not None and playback.next_tick_at <= at:
            playback.flush_due_samples(now := playback.next_tick_at)
        playback.feed_message(message, now := at)
    playback.close(now)
    assert not intake.rejected
    return samples


def change(at, name, data=None):
    return at, {"event": "property-change", "name": name, "data": data}


def event(at, name):
    return at, {"event": name}


def picture(at, **changed):
    values = {"width": 1280, "height": 720, "video-bitrate": 2_000_000, "container-fps": 25.0}
    return [change(at, name, data) for name, data in (values | changed).items()]


def spans(samples):
    return [
        (state, round(sum(sample.duration_s for sample in group), 3))
        for state, group in itertools.groupby(samples, lambda sample: sample.state)
    ]


STARTED = [event(0, "start-file"), *picture(0.2), event(0.5, "playback-restart")]


def test_the_capture_gives_its_two_stalls():
    rows = map(json.loads, needs.shared("captures/mpv-dash.ipc.jsonl").read_text().splitlines())
    samples = replay((row["wall"], row["msg"]) for row in rows if row["dir"] != "tx")
    stalls = [seconds for state, seconds in spans(samples) if state == "stalled"]
    assert stalls == pytest.approx([3.38, 12.33], abs=0.02)
    last = score(samples)[-1]
    assert (last.state, last.stall_count, last.flags.count("gap")) == ("ended", 2, 0)
    assert last.stall_s == pytest.approx(3.38 + 12.33, abs=0.02)
    assert last.startup_s == pytest.approx(0.66, abs=0.01)
    assert {(s.video.height, s.fps, s.codec) for s in samples if s.video} == {
        (720, 24, "h264"),
        (180, 24, "h264"),
    }


def test_a_seek_lasts_until_media_plays():
    samples = replay(
        [
            *STARTED,
            event(3, "seek"),
            event(3.5, "playback-restart"),
            change(3.502, "paused-for-cache", True),
            change(6, "paused-for-cache", False),
            change(7, "paused-for-cache", True),
            event(7.25, "end-file"),
        ]
    )
    assert spans(samples) == [
        ("starting", 0.5),
        ("playing", 2.5),
        ("seeking", 3),
        ("playing", 1),
        ("stalled", 0.25),
        ("ended", 0),
    ]


def test_a_pause_in_a_stall_is_not_stalled_time():
    edges = [(2, "paused-for-cache", True), (3, "pause", True), (9, "pause", False)]
    last = score(replay([*STARTED, *itertools.starmap(change, edges), event(9.5, "end-file")]))[-1]
    assert (last.stall_count, last.stall_s) == (1, pytest.approx(1.5))


def test_a_file_that_was_already_playing_has_no_start_up():
    samples = replay([*picture(0), change(0, "seeking", False), event(2.5, "end-file")])
    assert spans(samples) == [("playing", 2.5), ("ended", 0)]


def test_an_idle_mpv_reports_nothing():
    assert replay([change(0, "pause", False), change(0, "seeking"), event(5, "idle")]) == []


def test_keep_open_ends_the_session_and_a_seek_back_opens_another():
    held = [change(2, "pause", True), change(2, "eof-reached", True)]
    again = [change(60, "eof-reached", False), change(60, "pause", False), event(62, "end-file")]
    samples = replay([*STARTED, *held, *again])
    assert [state for state, _ in spans(samples)] == [
        "starting",
        "playing",
        "ended",
        "playing",
        "ended",
    ]
    assert len({sample.session for sample in samples}) == 2


def test_dropped_frames_are_per_sample_and_survive_a_reset():
    counts = [
        change(1, "frame-drop-count", 3),
        change(1, "decoder-frame-drop-count", 1),
        change(2, "frame-drop-count", 5),
        change(3, "frame-drop-count", 0),
    ]
    samples = replay([*STARTED, *counts, event(3.5, "end-file")])
    assert [s.dropped_frames for s in samples if s.state == "playing"] == [4, 2, 0]


@pytest.mark.parametrize(
    ("name", "value", "has_video"),
    [
        ("container-fps", 90000.0, True),
        ("container-fps", float("nan"), True),
        ("video-format", ["h264"], True),
        ("frame-drop-count", "many", True),
        ("demuxer-cache-duration", -1.0, True),
        ("video-bitrate", 0, False),
        ("width", 10**9, False),
    ],
)
def test_a_bad_property_costs_only_its_own_field(name, value, has_video):
    samples = replay([*STARTED, change(0.6, name, value), event(2.5, "end-file")])
    assert spans(samples) == [("starting", 0.5), ("playing", 2), ("ended", 0)]
    assert (samples[1].video is not None) == has_video


def test_the_content_is_the_file_name_without_its_query():
    samples = replay([change(0, "filename", "dive.mpd?token=1"), *STARTED, event(2, "end-file")])
    assert {sample.content for sample in samples} == {"dive.mpd"}


def test_a_slash_in_a_token_does_not_make_it_the_name():
    names = [change(0, "path", "http://cdn/dive.mpd?sig=se/cret"), change(0, "filename", "cret")]
    assert {s.content for s in replay([*names, *STARTED, event(2, "end-file")])} == {"dive.mpd"}


def frames(start, stop, fps=25):
    steps = range(round(start * fps), round(stop * fps) + 1)
    return [change(n / fps, "time-pos", n / fps) for n in steps]


def test_a_position_that_stands_still_is_a_stall():
    samples = replay([*STARTED, *frames(0.52, 3.2), *frames(7.6, 9), event(9, "end-file")])
    assert spans(samples)[1:4] == [("playing", 2.7), ("stalled", 4.4), ("playing", 1.4)]
    assert max(sample.duration_s for sample in samples) < 1.1


def test_the_wait_for_a_track_that_the_viewer_chose_is_a_seek():
    switch = [*frames(0.52, 3), change(3, "vid", 2), *frames(5, 9), *frames(11, 12)]
    found = dict(spans(replay([*STARTED, *switch, event(12, "end-file")])))
    assert (found["seeking"], found["stalled"]) == (2, 2)


@pytest.mark.parametrize(
    "quiet",
    [
        [change(3, "demuxer-cache-idle", True)],  # a still picture, or one long frame
        [change(3, "pause", True), change(6.9, "pause", False)],
        [change(3, "container-fps", 0.25)],
        [change(3, "speed", 0.01)],
    ],
)
def test_a_position_may_stand_still_for_other_reasons(quiet):
    samples = replay([*STARTED, *frames(0.52, 3), *quiet, *frames(7, 8), event(8, "end-file")])
    assert "stalled" not in dict(spans(samples))


@pytest.mark.parametrize(
    ("file_format", "bitrate_kbps"), [("mkv", 900), ("mov,mp4,m4a", 900), ("hls", None)]
)
def test_a_clip_of_one_key_frame_has_its_mean_bitrate_or_a_flag(file_format, bitrate_kbps):
    whole = {"file-size": 625_000, "duration": 5.0, "audio-bitrate": 100_000, "path": "a"}
    known = picture(0, **whole, **{"video-bitrate": None, "file-format": file_format})
    samples = replay([event(0, "start-file"), *known, STARTED[-1], event(5.5, "end-file")])
    assert samples[1].video.bitrate_kbps == bitrate_kbps
    last = score(samples)[-1]
    assert (last.mos is None) == ("quality_unknown" in last.flags) == (bitrate_kbps is None)


@pytest.mark.parametrize("stalled", [False, True])
@pytest.mark.parametrize("first", ["tick", "message", "close"])
def test_an_hour_of_sleep_is_neither_played_nor_stalled(stalled, first):
    seen = []
    playback = MpvPlayback(seen.append)
    for at, message in [*STARTED, *frames(0.52, 1), change(1, "paused-for-cache", stalled)]:
        playback.feed_message(message, at)
    if first == "tick":
        playback.flush_due_samples(3601)
    elif first == "message":
        playback.feed_message(change(0, "time-pos", 1.04)[1], 3601)
    playback.close(3601.25)
    assert sum(fields["duration_s"] for fields in seen) == (1 if first == "close" else 1.25)


async def test_a_busy_agent_reads_what_is_waiting_before_it_calls_a_freeze():
    ours, theirs = socket.socketpair()
    reader, writer = await asyncio.open_connection(sock=ours)
    with theirs, contextlib.closing(writer):
        theirs.sendall(b"frame\n")
        assert await collector._read_line_with_deadline(time.monotonic() - 1, reader) == b"frame\n"
        assert await collector._read_line_with_deadline(time.monotonic() - 1, reader) is None


@contextlib.asynccontextmanager
async def watching(address):
    samples, intake = collect()
    task = asyncio.create_task(collector.collect_from_mpv(address, "lobby", intake))
    try:
        yield samples, intake
        assert not task.done()
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)


async def until(condition):
    await asyncio.to_thread(wait_for, condition)


async def misbehave(reader, writer, commands):
    commands.extend(json.loads(line)["command"] for line in (await reader.read(9999)).splitlines())
    writer.write(b'hello\n[1]\n{"event":"property-change","name":"filename","data":"caf\xe9"}\n')
    writer.write(b"x" * 100_000 + b'\n{"event":"start-file"}\n')
    writer.close()


async def test_the_collector_only_observes_and_survives_bad_messages():
    commands = []
    with socket_path() as address:
        server = await asyncio.start_unix_server(lambda *io: misbehave(*io, commands), address)
        async with server, watching(address) as (samples, intake):
            await until(lambda: samples and samples[-1].state == "ended")
    assert {command[0] for command in commands} == {"observe_property"}
    assert intake.rejected["syntax"] >= 3
    assert samples[-1].content == "caf\ufffd"


async def test_on_windows_it_opens_the_named_pipe(monkeypatch):
    opened = []

    async def create_pipe_connection(factory, name):
        opened.append(name)
        raise FileNotFoundError

    monkeypatch.setattr(collector, "sys", SimpleNamespace(platform="win32"))
    loop = asyncio.get_running_loop()
    absent = sys.platform != "win32"
    monkeypatch.setattr(loop, "create_pipe_connection", create_pipe_connection, raising=not absent)
    for address in ("mpv", r"\\.\pipe\mpv"):
        opened.clear()
        async with watching(address):
            await until(lambda: opened)
        assert opened[0] == r"\\.\pipe\mpv"


async def test_real_mpv_gives_a_session_for_each_file_and_may_restart(tmp_path):
    first = stream.make_clip(tmp_path / "first.mp4", 1, stream.LOW)
    clip = stream.make_clip(tmp_path / "clip.mp4", 4, stream.LOW)
    with socket_path() as address:
        async with watching(address) as (samples, intake):

            def ended():
                return [sample.session for sample in samples if sample.state == "ended"]

            with mpv(address, tmp_path / "mpv.log", "--pause", first, clip) as player:
                await until(lambda: samples and samples[-1].state == "paused")
                player.command("set_property", "pause", False)
                await until(lambda: len(ended()) == 2)
            with mpv(address, tmp_path / "mpv.log", "--loop", clip) as player:
                await until(lambda: samples[-1].state == "playing")
                player.process.kill()
                await until(lambda: len(ended()) == 3)
    assert len(set(ended())) == 3
    assert not intake.rejected
    second = [sample for sample in samples if sample.session == ended()[1]]
    assert score(second)[-1].played_s == pytest.approx(4, abs=1)
    shown = [sample for sample in second if sample.video][-1]
    assert (shown.player, shown.content, shown.codec, shown.fps) == (
        "lobby",
        "clip.mp4",
        "h264",
        24,
    )
    assert shown.video.bitrate_kbps == pytest.approx(60, rel=0.3)
    assert shown.audio.codec == "aac"
