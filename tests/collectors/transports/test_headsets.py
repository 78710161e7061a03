import asyncio
import csv
import logging

import pytest

from tests.support.headsets import Adb, AlvrServer, alvr_frame, in_background, mean_fps, until
from tests.support.needs import shared
from tests.support.processes import free_port, wait_for
from vrqoe.collectors.errors import InputError
from vrqoe.collectors.intake import SampleIntake
from vrqoe.collectors.players import alvr as alvr_player
from vrqoe.collectors.transports import alvr, quest


@pytest.fixture
def heard(monkeypatch, caplog):
    """An intake, with the samples that it has taken."""
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(alvr, "_RETRY_S", 0.05)
    monkeypatch.setattr(quest, "_POLL_S", 0.1)
    intake = SampleIntake("test", lambda sample, _: intake.samples.append(sample))
    intake.samples = []
    return intake


def ended(intake):
    return [(s.player, s.session) for s in intake.samples if s.state == "ended"]


async def test_alvr_may_start_later_and_come_back_as_another_version(heard, caplog):
    port, requests = free_port(), set()
    async with in_background(alvr.watch(f"127.0.0.1:{port}", "rig", heard)):
        await until(lambda: "waiting for ALVR" in caplog.text)
        for count, version in enumerate(["20.6.1", "21.0.0-dev12", "22.0.0"], 1):
            async with AlvrServer(port, version) as server:
                await server.answered.wait()
                await server.send("{", *[alvr_frame(version)] * 72)
                await until(lambda count=count: len(heard.samples) == 2 * count - 1)
            await until(lambda count=count: len(ended(heard)) == count)
            requests |= set(server.requests)
    pictures = [(s.remote.width, s.remote.bitrate_kbps) for s in heard.samples if s.remote]
    assert pictures == [(3840, 50_000)] * 3
    assert heard.rejected == {"syntax": 3}
    assert "'22.0.0', which vrqoe does not know" in caplog.text
    assert requests == {
        ("GET", "/api/events", ""),
        ("POST", "/api/dashboard-request", '"GetSession"'),
        ("GET", "/api/session", ""),
    }


async def test_a_silent_alvr_is_frozen(heard, monkeypatch):
    monkeypatch.setattr(alvr_player, "_DISCONNECTS_WITHIN_S", 0)
    async with AlvrServer(free_port()) as server, in_background(alvr.watch(server.url, "a", heard)):
        await server.answered.wait()
        await server.send(*[alvr_frame()] * 72)
        await until(lambda: len(heard.samples) >= 2)
    assert [s.state for s in heard.samples] == ["playing", "stalled", "ended"]


async def test_the_recorded_frames_through_a_server_give_their_true_rate(heard):
    rows = csv.DictReader(shared("headsets/alvr_frames_a.csv").read_text().splitlines())
    frames = [alvr_frame("20.11.0", **{k: float(v) for k, v in row.items()}) for row in rows]
    server = AlvrServer(free_port(), "20.11.0")
    async with server, in_background(alvr.watch(server.url, "rig", heard)):
        await server.answered.wait()
        await server.send(*frames, "the end")
        await until(lambda: heard.rejected)
    assert mean_fps(heard.samples) == pytest.approx(72.85, abs=0.005)


def test_addresses_of_alvr():
    assert (
        alvr.server_url("rig") == alvr.server_url("ws://rig:8082/api/events") == "http://rig:8082"
    )
    assert alvr.server_url("http://[::1]:9/") == "http://[::1]:9"
    for wrong in ("", "ftp://rig", "rig:port"):
        with pytest.raises(InputError, match="not an address"):
            alvr.server_url(wrong)


async def test_quests_are_followed_as_they_come_and_go(heard, tmp_path, caplog):
    adb = Adb(tmp_path)
    async with in_background(quest.watch(str(adb.path), heard)):
        await until(lambda: "waiting for a Quest" in caplog.text)
        adb.attach(A="device", B="unauthorized")
        await until(lambda: heard.samples)
        adb.attach(B="device")
        await until(lambda: ended(heard) and any(s.player == "quest-B" for s in heard.samples))
        adb.attach(A="device", B="device")
        await until(lambda: heard.samples[-1].player == "quest-A" and heard.samples[-1].remote)
    assert sorted(ended(heard)) == [(f"quest-{serial}", "pid-2072") for serial in "AAB"]
    assert {s.remote.fps for s in heard.samples if s.remote} == {90}  # and no old line
    assert caplog.text.count("allow USB debugging") == 1
    logcats = {f"-s {serial} logcat -v threadtime -T 1 -s VrApi" for serial in "AB"}
    assert adb.calls() == {"devices", *logcats}


async def test_a_missing_adb_says_what_to_do(heard, tmp_path):
    with pytest.raises(InputError, match="Install Android's platform tools"):
        await quest.watch(str(tmp_path / "adb"), heard)


async def test_one_command_gives_a_live_mos(start_agent, tmp_path):
    adb = Adb(tmp_path)
    adb.attach(A="device")
    async with AlvrServer(free_port()) as server, in_background(server.stream(72)):
        flags, config = (
            ("--alvr", server.url, "--quest", "--host-id", "booth"),
            f"[inputs]\nadb = '{adb.path}'",
        )
        agent = await asyncio.to_thread(start_agent, *flags, config=config)

        def both():
            scored = {s["player"]: s for s in agent.sessions() if s.get("mos")}
            return len(scored) == 2 and scored

        scored = await asyncio.to_thread(wait_for, both)
    rig = scored[f"alvr-booth-{server.url.rpartition(':')[2]}"]
    assert rig["mos"] > 4
    assert "picture_assumed" not in rig["flags"]
    assert "picture_assumed" in scored["quest-A"]["flags"]
    assert agent.stop() == 0
    assert "Traceback" not in agent.log
