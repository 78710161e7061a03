import asyncio
import csv
import logging

import pytest

from tests.support.headsets import (
    Adb,
    AlvrServer,
    alvr_disconnect,
    alvr_frame,
    alvr_frames,
    in_background,
    mean_fps,
    until,
    vrapi,
)
from tests.support.needs import shared
from tests.support.processes import free_port, wait_for
from vrqoe.collectors.errors import InputError
from vrqoe.collectors.intake import SampleIntake
from vrqoe.collectors.players import alvr as alvr_player
from vrqoe.collectors.players.quest import QuestSampler
from vrqoe.collectors.sample import Device
from vrqoe.collectors.transports import adb as adb_commands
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
    async with in_background(alvr.collect_from_alvr(f"127.0.0.1:{port}", "rig", heard)):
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
    async with (
        AlvrServer(free_port()) as server,
        in_background(alvr.collect_from_alvr(server.url, "a", heard)),
    ):
        await server.answered.wait()
        await server.send(*[alvr_frame()] * 72)
        await until(lambda: len(heard.samples) >= 2)
    assert [s.state for s in heard.samples[:2]] == ["playing", "stalled"]
    assert (heard.samples[-1].state, heard.samples[-1].flags) == ("ended", ())


async def test_a_timeout_outlasts_a_new_connection_and_a_crash_is_told(heard, monkeypatch):
    monkeypatch.setattr(alvr, "_RECONNECT_AFTER_S", 0.3)
    server = AlvrServer(free_port())
    async with in_background(alvr.collect_from_alvr(server.url, "a", heard)):
        async with server:
            await server.answered.wait()
            await server.send(*alvr_frames(1), *alvr_disconnect(timed_out=True))
            await until(lambda: any(s.state == "stalled" for s in heard.samples))
            await until(lambda: server.requests.count(("GET", "/api/events", "")) > 1)
            assert ended(heard) == []
        await until(lambda: ended(heard))
    assert {s.flags for s in heard.samples[1:]} == {("disconnected",)}


async def test_the_recorded_frames_through_a_server_give_their_true_rate(heard):
    rows = csv.DictReader(shared("headsets/alvr_frames_a.csv").read_text().splitlines())
    frames = [alvr_frame("20.11.0", **{k: float(v) for k, v in row.items()}) for row in rows]
    server = AlvrServer(free_port(), "20.11.0")
    async with server, in_background(alvr.collect_from_alvr(server.url, "rig", heard)):
        await server.answered.wait()
        await server.send(*frames, "the end")
        await until(lambda: heard.rejected)
    assert mean_fps(heard.samples) == pytest.approx(72.85, abs=0.005)


def test_addresses_of_alvr():
    assert (
        alvr.alvr_server_url("rig")
        == alvr.alvr_server_url("ws://rig:8082/api/events")
        == "http://rig:8082"
    )
    assert alvr.alvr_server_url("http://[::1]:9/") == "http://[::1]:9"
    for wrong in ("", "ftp://rig", "rig:port"):
        with pytest.raises(InputError, match="not an address"):
            alvr.alvr_server_url(wrong)


async def test_quests_are_followed_as_they_come_and_go(heard, tmp_path, caplog):
    adb = Adb(tmp_path)
    async with in_background(quest.collect_from_quests(str(adb.path), heard)):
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
    questions = "ps -o NAME= -p 2072", "dumpsys battery; dumpsys vrpowermanager"
    shells = {f"-s {serial} shell {question}" for serial in "AB" for question in questions}
    assert {"devices", *logcats} <= set(adb.calls()) <= {"devices", *logcats, *shells}
    assert sum("A shell dumpsys" in call for call in adb.calls()) == 1  # though it came twice
    lost = [s.player for s in heard.samples if "disconnected" in s.flags]
    assert lost == ["quest-A"]  # and none when the agent stops


async def test_a_quest_tells_its_app_and_battery_and_is_asked_once(heard, tmp_path):
    adb = Adb(tmp_path)
    adb.set("A", battery=12, package="org.example.tour:ui")
    adb.attach(A="device")
    async with in_background(quest.collect_from_quests(str(adb.path), heard)):
        await until(lambda: any(s.content and s.device.worn for s in heard.samples))
        await until(lambda: adb.calls().count("devices") > 3)
    last = [s for s in heard.samples if s.state == "playing"][-1]
    assert last.content == "org.example.tour"
    assert last.device == Device(0.12, charging=False, temperature_c=33, throttled=False, worn=True)
    assert sum("shell" in call for call in adb.calls()) == 2


async def test_a_quest_that_is_not_worn_is_paused_and_may_be_unplugged(heard, tmp_path):
    adb = Adb(tmp_path)
    adb.set("A", worn=False)
    adb.attach(A="device")
    async with in_background(quest.collect_from_quests(str(adb.path), heard)):
        await until(lambda: any(s.state == "paused" for s in heard.samples))
        adb.attach(A="offline")
        await until(lambda: ended(heard))
    assert (heard.samples[-1].state, heard.samples[-1].flags) == ("ended", ("native",))


async def test_faked_wearing_is_unknown_and_so_is_all_of_a_sleeping_headset(tmp_path, monkeypatch):
    adb = Adb(tmp_path)
    adb.set("A", proximity="CLOSE", charging=True)
    adb.set("B", hangs=True)
    assert await adb_commands.read_device_state(str(adb.path), "A") == Device(0.8, True, 33)
    monkeypatch.setattr(adb_commands, "_SHELL_TIMEOUT_S", 0.1)
    assert await adb_commands.read_device_state(str(adb.path), "B") == Device()


@pytest.mark.parametrize("wireless", ["10.0.0.7:5555", "adb-A-x1Yz (2)._adb-tls-connect._tcp"])
async def test_a_quest_on_usb_and_wifi_is_one_player_that_can_be_unplugged(
    heard, tmp_path, wireless
):
    adb = Adb(tmp_path)
    adb.set(wireless, serial_number="A", line=vrapi("80/90"))
    adb.attach(**{wireless: "device", "A": "device"})
    async with in_background(quest.collect_from_quests(str(adb.path), heard)):
        await until(lambda: heard.samples and adb.calls().count("devices") > 3)
        assert {s.remote.fps for s in heard.samples} == {90}
        adb.attach(**{wireless: "device"})
        await until(lambda: any(s.remote and s.remote.fps == 80 for s in heard.samples))
        assert ended(heard) == []
    assert {(s.player, s.session) for s in heard.samples} == {("quest-A", "pid-2072")}


@pytest.mark.parametrize(("silent_s", "flags"), [(11, ("disconnected",)), (16, ())])
def test_a_quest_that_drops_off_wifi_was_lost_if_it_played_until_just_before(silent_s, flags):
    sampler = QuestSampler("quest")
    sampler.feed_message(vrapi(), "1", 100)
    assert [s.state for s in sampler.flush_due_samples(100 + silent_s)] == ["playing", "paused"]
    assert sampler.close(lost_if_heard_after=100 + silent_s - 15)[-1].flags == ("native", *flags)


async def test_a_missing_adb_says_what_to_do(heard, tmp_path):
    with pytest.raises(InputError, match="Install Android's platform tools"):
        await quest.collect_from_quests(str(tmp_path / "adb"), heard)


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
