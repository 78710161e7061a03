"""Real players, side by side, each behind a link that slows, dies and recovers.

Each step waits for what the player shows, not for a time, so a busy machine only takes longer.
"""

import contextlib
import json
import time
from types import SimpleNamespace

import pytest

from tests.support import needs, stream
from tests.support.agent import AgentProcess
from tests.support.browser import chromium
from tests.support.mpv import mpv, socket_path
from tests.support.stream import LOW, TOP

pytestmark = pytest.mark.slow

LIBRARIES = {
    "dash.js": ("dashjs", "dist/modern/umd/dash.all.min.js"),
    "hls.js": ("hls.js", "dist/hls.min.js"),
}
BROWSERS = [f"{library}-{way}" for library in LIBRARIES for way in ("cmcd", "script")]
PLAYERS = [*BROWSERS, "mpv"]
SLOW_KBPS = 300  # between the two rungs
DEADLINE_S = 200


class InBrowser:
    def __init__(self, browser, name, link, agent):
        library, way = name.split("-")
        package, script = LIBRARIES[library]
        self.page = browser.new_page()
        self.page.goto(link.url)
        self.page.add_script_tag(path=needs.npm_package(package) / script)
        self.page.add_script_tag(url=f"{agent.url}/vrqoe.js")
        self.page.add_script_tag(path=needs.ROOT / "tests/support/players.js")
        cmcd_url = f"{agent.url}/v1/cmcd?player={name}" if way == "cmcd" else None
        self._arguments = [library, name, cmcd_url]

    def play(self):
        self.page.evaluate("([library, ...rest]) => players[library](...rest)", self._arguments)

    def truth(self):
        return SimpleNamespace(**self.page.evaluate("truth()"))

    def adapt(self):
        self.page.evaluate("void adapt()")

    def pause(self):
        self.page.evaluate("pause()")


class InMpv:
    def __init__(self, player, link):
        self._mpv, self._link, self._frozen_at = player, link, None

    def play(self):
        self._mpv.command("loadfile", self._link.url + "main.mpd")

    def truth(self):
        now = time.monotonic()
        self._frozen_at = (self._frozen_at or now) if self._mpv.get("paused-for-cache") else None
        return SimpleNamespace(
            height=self._mpv.get("height"),
            position_s=self._mpv.get("time-pos") or 0,
            frozen_s=now - (self._frozen_at or now),
            stall_s=sum(self._mpv.stalls()),
        )

    def adapt(self):
        """mpv never changes rendition unless its viewer does."""
        self._mpv.command("set_property", "vid", 1)

    def pause(self):
        self._mpv.command("set_property", "pause", True)


def viewing(name, player, link, agent, result):
    """Yields what it is waiting for, until `result` is complete."""

    def estimate():
        mine = [SimpleNamespace(**e) for e in agent.sessions() if e["player"] == name]
        assert len(mine) <= 1, mine
        return mine[0] if mine else SimpleNamespace(mos=None, state=None)

    def play_for(seconds):
        until_s = player.truth().position_s + seconds
        while player.truth().position_s < until_s:
            yield f"{seconds} s of play"

    player.play()
    yield from play_for(6)
    while player.truth().height != TOP["height"] or estimate().mos is None:
        yield "a score at the top rung"
    result.at_top = estimate()

    link.kbps = SLOW_KBPS
    player.adapt()
    while player.truth().height != LOW["height"]:
        yield "a down-switch"
    yield from play_for(2)

    link.kbps = 0
    while player.truth().frozen_s < 2 or estimate().state != "stalled":
        yield "a stall"
    result.in_stall = estimate()

    link.kbps = None
    yield from play_for(3)
    player.pause()
    while estimate().state != "paused":
        yield "the pause"
    result.at_end, result.stall_s = estimate(), player.truth().stall_s


def watch_players(folder):
    """Return each player's result, or None if a video element failed, which ends its session."""
    files = list(stream.make_ladder(folder).iterdir())
    results = {name: SimpleNamespace(waiting_for=None) for name in PLAYERS}
    with contextlib.ExitStack() as stack:
        address, record = stack.enter_context(socket_path()), folder / "record.jsonl"
        flags = ["--manifest", folder / "main.mpd", "--mpv", address, "--record", record]
        # On a large screen even the top rung would leave the MOS little room to fall.
        agent = AgentProcess(folder / "agent", [*flags, "--display", "mobile"])
        stack.callback(agent.stop)
        links = {name: stack.enter_context(stream.serve(*files)) for name in PLAYERS}
        browser = stack.enter_context(chromium())
        small_cache = "--cache-secs=3", "--demuxer-readahead-secs=3", "--vid=2"
        player = stack.enter_context(mpv(address, folder / "mpv.log", *small_cache))
        agent.wait_until_ready()
        agent.wait_for_log("watching mpv")
        players = {name: InBrowser(browser, name, links[name], agent) for name in BROWSERS}
        players["mpv"] = InMpv(player, links["mpv"])

        steps = {n: viewing(n, players[n], links[n], agent, results[n]) for n in PLAYERS}
        deadline = time.monotonic() + DEADLINE_S
        while steps and time.monotonic() < deadline:
            for name in list(steps):
                results[name].waiting_for = next(steps[name], None)
                if results[name].waiting_for is None:
                    del steps[name]
            if any(players[name].truth().failed for name in BROWSERS):
                return None
            time.sleep(0.2)
    samples = [json.loads(line) for line in record.read_text().splitlines()]
    for name, result in results.items():
        result.samples = [sample for sample in samples if sample["player"] == name]
        result.log = agent.log
    return results


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """On a busy machine, a switch of dash.js now and then ends in an error of the element."""
    for _ in range(3):
        if results := watch_players(tmp_path_factory.mktemp("players")):
            return results
    pytest.fail("a video element failed in each of three runs")


@pytest.fixture
def result(results, name):
    assert results[name].waiting_for is None, results[name].log
    return results[name]


@pytest.mark.parametrize("name", PLAYERS)
def test_stall_time_is_the_players_own(name, result):
    print(f"{name}: {result.at_end.stall_s:.3f} s against its own {result.stall_s:.3f} s")
    assert result.stall_s >= 2
    assert result.at_end.stall_s == pytest.approx(result.stall_s, abs=0.25)


@pytest.mark.parametrize("name", PLAYERS)
def test_the_mos_drops_for_the_switch_and_the_stall(name, result):
    print(f"{name}: MOS {result.at_top.mos:.2f}, then {result.at_end.mos:.2f}")
    assert result.in_stall.video_mos < result.at_top.video_mos - 0.1
    assert result.at_end.mos < result.at_top.mos - 0.1
    assert result.at_end.loss["stalling"] > result.at_top.loss["stalling"]
    assert "resolution_assumed" not in result.at_end.flags


@pytest.mark.parametrize("name", ["dash.js-script", "hls.js-script", "mpv"])
def test_both_renditions_are_reported(name, result):
    pictures = [sample["video"] for sample in result.samples if "video" in sample]
    for rung in (TOP, LOW):
        rates = sorted(p["bitrate_kbps"] for p in pictures if p.get("height") == rung["height"])
        # An HLS playlist's bandwidth includes the 32 kbit/s of audio.
        expected = rung["bitrate_kbps"] + 32 * (name == "hls.js-script")
        assert rates[len(rates) // 2] == pytest.approx(expected, rel=0.15)
    assert "rejected" not in result.log
