"""The commonest troubles of real headsets, from mocks of ALVR and adb through a running agent.

ALVR's time is the sum of its frames' intervals, and a Quest's is one second a line, so minutes of
play are sent in a moment. Only outages take real time.
"""

import asyncio
import re

import pytest

from tests.support import headsets
from tests.support.agent import AgentProcess
from tests.support.alerts import rendered
from tests.support.headsets import alvr_frames, vrapi
from tests.support.processes import free_port, wait_for

RIGS = ("hitches", "latency", "wifi", "crash", "leaving")


class Venue:
    """One agent that watches an ALVR server for each of `RIGS`, and adb."""

    def __init__(self, folder):
        self.adb = headsets.Adb(folder, period_s=0.01)
        self.ports = {name: free_port() for name in RIGS}
        flags = [f"--alvr={name}=127.0.0.1:{port}" for name, port in self.ports.items()]
        config = f"[inputs]\nquest = true\nadb = '{self.adb.path}'"
        self.agent = AgentProcess(folder / "agent", flags, config)

    def alvr(self, name):
        return headsets.AlvrServer(self.ports[name])

    def alerts(self, player, status):
        """The message of each rule that has reached this status."""
        return dict(re.findall(rf"alert (\w+) {status} for '{player}': (.*)", self.agent.log))

    def estimate(self, player):
        return next((s for s in self.agent.sessions() if s["player"] == player), {})

    def has_played(self, player, seconds):
        return self.estimate(player).get("played_s", 0) >= seconds

    def is_lost(self, player):
        return self.agent.metric("vrqoe_player_state", player=player, state="lost") == 1

    def is_firing(self, player, rule):
        return self.agent.metric("vrqoe_alert", player=player, rule=rule) == 1


@pytest.fixture(scope="module")
def venue(tmp_path_factory):
    venue = Venue(tmp_path_factory.mktemp("venue"))
    try:
        venue.agent.wait_until_ready()
        yield venue
    finally:
        venue.agent.stop()


async def until(condition):
    return await asyncio.to_thread(wait_for, condition)


async def start_stream(server, *later_frames):
    """Send 10 s of healthy frames, and then the others with no pause that would be a freeze."""
    frames = [*alvr_frames(10), *later_frames]
    await server.answered.wait()
    await server.send(*frames)


async def test_alvr_with_a_hitch_twice_a_second(venue):
    async with venue.alvr("hitches") as server:
        await start_stream(server, *alvr_frames(20, hitch_s=0.19, every_s=0.5))
        await until(lambda: venue.has_played("hitches", 29))
        assert venue.estimate("hitches")["mos"] < 3
        assert venue.is_firing("hitches", "stutter")


async def test_latency_that_goes_to_302_ms_and_stays(venue):
    async with venue.alvr("latency") as server:
        late = alvr_frames(200, total_pipeline_latency_s=0.302, network_s=0.247)
        await start_stream(server, *late)
        await until(lambda: venue.has_played("latency", 209))
        assert "from 60 ms to 302 ms" in venue.alerts("latency", "firing")["drop"]
        assert "drop" not in venue.alerts("latency", "resolved")


@pytest.mark.slow
async def test_alvrs_wifi_dies_for_8_s(venue):
    async with venue.alvr("wifi") as server:
        await start_stream(server)
        await server.time_out()
        await until(lambda: venue.estimate("wifi").get("frozen_s", 0) >= 8)
        assert venue.estimate("wifi")["mos"] < 3
        assert {"disconnected", "stalled"} <= venue.alerts("wifi", "firing").keys()
        await server.reconnect()
        await server.send(*alvr_frames(30))
        await until(lambda: venue.has_played("wifi", 38))
        assert venue.alerts("wifi", "resolved").keys() == venue.alerts("wifi", "firing").keys()


async def test_alvr_crashes_and_is_started_again(venue):
    async with venue.alvr("crash") as server:
        await start_stream(server)
        await until(lambda: venue.has_played("crash", 9))
        await server.send(*alvr_frames(1))
    await until(lambda: venue.is_lost("crash") and venue.is_firing("crash", "disconnected"))
    async with venue.alvr("crash") as server:
        await start_stream(server)
        await until(lambda: "disconnected" in venue.alerts("crash", "resolved"))
        assert not venue.is_lost("crash")


async def test_a_viewer_who_leaves_alvr_on_purpose_raises_nothing(venue):
    async with venue.alvr("leaving") as server:
        await start_stream(server)
        await server.leave()
        await until(lambda: venue.estimate("leaving").get("state") == "ended")
    assert (venue.alerts("leaving", "firing"), venue.is_lost("leaving")) == ({}, False)


def test_a_quest_that_misses_18_frames_in_a_row_every_second(venue):
    venue.adb.set("RUNS", line=vrapi("54/72", 18))
    venue.adb.attach(RUNS="device")
    wait_for(lambda: venue.has_played("quest-RUNS", 25))
    assert venue.estimate("quest-RUNS")["mos"] < 3.8
    assert venue.is_firing("quest-RUNS", "stutter")


@pytest.mark.slow
def test_a_game_at_a_third_of_its_frame_rate_for_half_an_hour(venue):
    venue.adb.set("SLOW", line=vrapi("72/72"))
    venue.adb.attach(SLOW="device")
    wait_for(lambda: venue.has_played("quest-SLOW", 10))
    venue.adb.set("SLOW", line=vrapi("24/72", 20, stale=70), period_s=0.001)
    played_s = venue.estimate("quest-SLOW")["played_s"]
    wait_for(lambda: venue.has_played("quest-SLOW", played_s + 1800), 300)
    venue.adb.set("SLOW", period_s=0.1)
    assert {"stutter", "drop"} <= venue.alerts("quest-SLOW", "firing").keys()
    assert venue.alerts("quest-SLOW", "resolved") == {}
    assert venue.estimate("quest-SLOW")["stall_count"] == 0


def test_a_quest_goes_offline(venue):
    venue.adb.attach(GONE="device")
    wait_for(lambda: venue.has_played("quest-GONE", 10))
    venue.adb.attach(GONE="offline")
    wait_for(lambda: venue.is_lost("quest-GONE") and venue.is_firing("quest-GONE", "disconnected"))


def test_a_headset_that_stops_reporting_stays_lost(start_agent):
    agent = start_agent(config="[scoring]\nidle_timeout_s = 1\n[alerts.silent]\nfire_after_s = 0.2")
    agent.post([rendered() | {"player": "gone", "duration_s": 0.1}] * 2)
    wait_for(lambda: agent.metric("vrqoe_sessions_ended_total", reason="idle"))
    assert agent.metric("vrqoe_player_state", player="gone", state="lost") == 1
    assert agent.metric("vrqoe_alert", player="gone", rule="silent") == 1
    assert "resolved" not in agent.log
