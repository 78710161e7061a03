"""The real `openvr` package in its child process, against a compiled stand-in for SteamVR."""

import asyncio
import contextlib

import psutil
import pytest

from tests.support import headsets, steamvr
from tests.support.processes import free_port, wait_for
from vrqoe.collectors.intake import SampleIntake
from vrqoe.collectors.transports import steamvr as transport


@pytest.fixture
def runtime(tmp_path, monkeypatch):
    env, control = steamvr.install(tmp_path / "steamvr")
    for name, value in env.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(transport, "RESTART_AFTER_S", 0.05)
    yield control
    assert control.foreground_inits == 0  # which would have started SteamVR


@contextlib.asynccontextmanager
async def watching():
    """Give a function that waits for the next sample that meets a condition, and all samples."""
    samples, unread = [], asyncio.Queue()

    def consume(sample, _arrival):
        samples.append(sample)
        unread.put_nowait(sample)

    async def next_sample(condition=lambda sample: sample.remote):
        async with asyncio.timeout(60):
            while not condition(sample := await unread.get()):
                pass
        return sample

    task = asyncio.create_task(
        transport.collect_from_steamvr("pc", None, SampleIntake("steamvr", consume))
    )
    try:
        yield next_sample, samples
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


async def test_frames_battery_app_and_wearing_are_read(runtime):
    async with watching() as (next_sample, _):
        smooth = await next_sample()
        assert (smooth.remote.fps, smooth.remote.refresh_hz) == (120, 120)
        assert (smooth.content, smooth.session) == ("Café Racer", "pid-42")
        assert (smooth.device.battery_ratio, smooth.device.charging) == (0.8, False)
        runtime.presents, runtime.battery = 2, -1
        half = await next_sample(lambda sample: sample.remote and sample.remote.fps == 60)
        assert half.device.battery_ratio is None
        runtime.activity = 0
        assert (await next_sample(lambda sample: sample.state == "paused")).device.worn is False


async def test_steamvr_may_start_later_quit_and_start_again(runtime, caplog):
    caplog.set_level("INFO")
    runtime.state = steamvr.STOPPED
    async with watching() as (next_sample, _):
        await asyncio.to_thread(wait_for, lambda: "waiting for SteamVR to start" in caplog.text)
        runtime.state = steamvr.RUNNING
        await next_sample()
        runtime.state = steamvr.QUITTING
        assert (await next_sample(lambda sample: sample.state == "ended")).flags == ()
        assert runtime.acknowledged_quits == 1
        runtime.state = steamvr.RUNNING
        await next_sample()


@pytest.mark.parametrize("fault", [steamvr.CRASH, steamvr.HANG], ids=["crash", "hang"])
async def test_a_fault_of_the_library_does_not_end_the_session(fault, runtime, monkeypatch, caplog):
    monkeypatch.setattr(transport, "NEXT_REPORT_WITHIN_S", 3.0)
    async with watching() as (next_sample, samples):
        await next_sample()
        runtime.fault = fault
        await next_sample(lambda _: "starting another" in caplog.text)
        assert {sample.state for sample in samples} == {"playing"}


async def test_a_game_that_stays_frozen_stays_stalled(runtime, monkeypatch):
    monkeypatch.setattr(transport, "_MAX_FREEZE_S", 1.5)
    async with watching() as (next_sample, _):
        await next_sample()
        runtime.frozen = 1
        await next_sample(lambda sample: sample.state == "stalled")
        later = [await next_sample(lambda _: True) for _ in range(2)]
        assert {sample.state for sample in later} == {"stalled"}


async def test_a_crash_of_steamvr_in_mid_play_is_a_disconnection(runtime):
    async with watching() as (next_sample, _):
        await next_sample()
        runtime.state = steamvr.STOPPED
        assert (await next_sample(lambda s: s.state == "ended")).flags == ("disconnected",)


def test_the_child_does_not_outlive_a_killed_agent(runtime, start_agent):
    agent = start_agent("--steamvr")
    [estimate] = wait_for(lambda: [s for s in agent.sessions() if s["mos"]])
    assert (estimate["player"], "picture_assumed" in estimate["flags"]) == ("steamvr-test", True)
    children = psutil.Process(agent.process.pid).children()
    [child] = [process for process in children if "steamvr" in process.cmdline()[-1]]
    agent.process.kill()
    wait_for(lambda: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE)


async def test_with_alvr_one_headset_is_one_player(runtime, start_agent):
    server = headsets.AlvrServer(free_port())
    agent = await asyncio.to_thread(start_agent, "--steamvr", "--alvr", f"rig={server.url}")
    await asyncio.to_thread(wait_for, agent.sessions)

    def only_alvr_is_live():
        live = [s for s in agent.sessions() if s["state"] != "ended"]
        return [(s["session"], s.get("content")) for s in live] == [("stream-1", "Café Racer")]

    async with server, headsets.in_background(server.stream(72)):
        await asyncio.to_thread(wait_for, only_alvr_is_live)
    assert {session["player"] for session in agent.sessions()} == {"rig"}
