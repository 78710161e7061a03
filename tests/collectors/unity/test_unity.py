"""The Unity package, compiled by Mono against stand-ins for Unity, and run against a real agent."""

import json
import os
import re
import socket
import subprocess
import threading
import uuid
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from tests.support import needs, recipes
from tests.support.agent import AgentProcess
from tests.support.processes import free_port, wait_for

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
PACKAGE = needs.ROOT / "deploy/unity"


@pytest.fixture(scope="module")
def agent(tmp_path_factory):
    folder = tmp_path_factory.mktemp("agent")
    agent = AgentProcess(folder, ["--record", folder / "record.jsonl"])
    agent.record = folder / "record.jsonl"
    try:
        agent.wait_until_ready()
        yield agent
    finally:
        agent.stop()


@pytest.fixture(scope="module")
def program(tmp_path_factory, agent):
    """Three assemblies, so that the package sees only what Unity makes public."""
    folder = tmp_path_factory.mktemp("unity")

    def build(name, *arguments):
        options = ["-langversion:7.2", "-warnaserror", f"-out:{name}"]
        options += ["-target:library"] * name.endswith(".dll")
        command = [needs.program("mcs"), *options, *arguments]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout + done.stderr

    friend = '[assembly: System.Runtime.CompilerServices.InternalsVisibleTo("Program")]'
    (folder / "Friend.cs").write_text(friend)
    recipe = recipes.code("Unity", "csharp", agent)
    run = f"static void Run() {{ {recipe} client.Close(60); }}"
    (folder / "Recipe.cs").write_text(f"using Vrqoe; static class Recipe {{ public {run} }}")
    build("UnityEngine.dll", HERE / "UnityEngine.cs", "Friend.cs")
    package = "-r:UnityEngine.dll,System.Net.Http.dll", *PACKAGE.glob("Runtime/*.cs")
    build("Vrqoe.dll", *package)
    build("OldestVrqoe.dll", "-define:UNITY_2020_3_OR_NEWER", *package)
    tests = HERE / "Program.cs", HERE / "Scene.cs", "Recipe.cs"
    build("Program.exe", "-r:UnityEngine.dll,Vrqoe.dll", *tests)
    return [needs.program("mono"), folder / "Program.exe"]


class Player:
    def __init__(self, program, agent):
        self._program, self._agent, self.name = program, agent, uuid.uuid4().hex

    def start(self, scenario, *arguments, url=None, token=""):
        url = self._agent.url if url is None else url
        return subprocess.Popen(
            [*self._program, scenario, self.name, url, *map(str, arguments)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            encoding="utf-8",
            env=os.environ | {"LC_ALL": "C.UTF-8", "TOKEN": token},
        )

    def run(self, *arguments, **options):
        with self.start(*arguments, **options) as process:
            try:
                printed, _ = process.communicate(timeout=90)
            finally:
                process.kill()
        assert process.returncode == 0
        return printed.strip()

    def samples(self, ends=1):
        def recorded():
            lines = self._agent.record.read_text("utf-8").split("\n")[:-1]
            mine = [s for s in map(json.loads, lines) if s["player"] == self.name]
            return sum(s.get("state") == "ended" for s in mine) >= ends and mine

        return wait_for(recorded)

    def sessions(self):
        return [estimate for estimate in self._agent.sessions() if estimate["player"] == self.name]


@pytest.fixture
def player(program, agent):
    return Player(program, agent)


def test_the_package_manager_can_import_every_file():
    """It cannot write to a package from git, and ignores a file that has no `.meta`."""
    assets = [path for path in PACKAGE.rglob("*") if path.suffix != ".meta"]
    metas = set(PACKAGE.rglob("*.meta"))
    assert metas == {Path(f"{asset}.meta") for asset in assets}
    guids = {re.search(r"^guid: ([0-9a-f]{32})$", m.read_text(), re.MULTILINE)[1] for m in metas}
    assert len(guids) == len(assets)
    manifest = json.loads((PACKAGE / "package.json").read_text())
    assert re.fullmatch(r"[a-z]+(\.[a-z0-9_-]+){2,}", manifest["name"])
    assert json.loads((PACKAGE / "Runtime/Vrqoe.asmdef").read_text())["name"] == "Vrqoe"


def test_the_documented_code_is_scored(player):
    player.run("recipe")
    player.name = "hmd-1"
    (estimate,) = player.sessions()
    assert (estimate["format"], estimate["mos"] is None) == ("360", False)


def test_numbers_and_text_arrive_whole_under_a_decimal_comma(player):
    text = 'a "b" \\ \n\t\x01 é 😀 \u2028 ","state":"ended'
    assert player.run("values", text) == "0"
    samples = player.samples(ends=2)
    assert [sample["seq"] for sample in samples] == [0, 1, 2, 3]
    assert [s["session"] == samples[0]["session"] for s in samples] == [True, True, False, False]
    assert samples[0]["video"] == {"bitrate_kbps": 2500.5, "width": 1280, "height": 720}
    assert samples[0]["labels"] == {"text": text, "cut": "a\ufffd"}
    assert samples[0]["gaze"] == {"yaw_deg": -30, "pitch_deg": -1.5e-7}
    assert (samples[0]["duration_s"], samples[0]["flags"]) == (0.5, ["simulated"])


def test_bad_samples_are_counted_and_cost_no_others(player):
    assert player.run("bad").startswith("7 the agent refused a sample: video.bitrate_kbps: ")
    assert [(s["played_s"], s["state"]) for s in player.sessions()] == [(0.5, "ended")]


@pytest.mark.parametrize("url", ["", "udp://127.0.0.1:1", "http://["])
def test_a_bad_url_is_reported_and_not_thrown(player, url):
    assert "expected a URL" in player.run("values", "", url=url)


def test_with_the_agent_down_memory_is_bounded_and_nothing_is_thrown(player):
    printed = player.run("flood", 100, 99_000, url=f"127.0.0.1:{free_port()}")
    assert printed.startswith("60\n60 cannot post to the agent")  # 40 such samples make 4 MB


def test_an_agent_that_never_answers_does_not_keep_the_player_alive(player):
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        assert player.run("forget", url=f"127.0.0.1:{deaf.getsockname()[1]}") == ""


class Relay(BaseHTTPRequestHandler):
    """Stands before the agent. It is down until opened, and then loses its first answer."""

    def do_POST(self):
        body, server = self.rfile.read(int(self.headers["Content-Length"])), self.server
        if not server.open:
            return self.send_error(503)
        reply = server.agent.post(body, self.path)
        server.seen.append((self.headers["Authorization"], reply.json()["rejected"]))
        if len(server.seen) > 1:
            self.send_response(reply.status)
            self.send_header("Content-Length", str(len(reply.body)))
            self.end_headers()
            self.wfile.write(reply.body)
        return None

    def log_message(self, *_):
        pass


def test_the_newest_samples_wait_for_the_agent_and_a_retry_counts_once(player, agent):
    with HTTPServer(("127.0.0.1", 0), Relay) as relay:
        relay.agent, relay.open, relay.seen = agent, False, []
        threading.Thread(target=relay.serve_forever, args=(0.05,), daemon=True).start()
        url = f"http://127.0.0.1:{relay.server_port}/v1/samples"
        with player.start("flood", 700, 0, url=url, token="a long secret\n") as process:
            assert process.stdout.readline() == "100\n"
            relay.open = True
            wait_for(lambda: [s["played_s"] for s in player.sessions()] == [300])
            assert process.communicate(timeout=90)[0].startswith("100 cannot post")
        relay.shutdown()
    assert [sample["seq"] for sample in player.samples()] == list(range(100, 701))
    assert {token for token, _ in relay.seen} == {"Bearer a long secret"}
    assert relay.seen[1][1] > 0, "nothing was sent twice"


PLAYING = "url dive.mp4, kbps 20000, Start, prepared, show 2"


def scene(player, steps):
    return player.run("scene", *steps.split(", "))


@pytest.mark.parametrize(
    ("steps", "totals"),  # start-up, stalls, seconds stalled and played
    [
        ("url dive.mp4, playOnAwake, Start, wait 1.5, prepared, show 2", (1.5, 0, 0, 2)),
        ("url dive.mp4, Start, wait 5, Play, wait 2.5, prepared, show 2", (2.5, 0, 0, 2)),
        (f"{PLAYING}, wait 0.5, show 1, wait 3, show 1", (0, 2, 3.5, 4)),
        (f"{PLAYING}, wait 0.1, show 1", (0, 0, 0, 3.1)),
        (f"{PLAYING}, wait 0.75", (0, 1, 0.75, 2)),
        (f"{PLAYING}, hitch 4, show 1", (0, 1, 4, 3)),
        (f"{PLAYING}, pause, wait 3, Play, show 1", (0, 0, 0, 3)),
        (f"{PLAYING}, speed 0, wait 3, speed 0.1, show 2", (0, 0, 0, 4)),
        (f"{PLAYING}, gameTime, timeScale 0, wait 3, timeScale 1, show 1", (0, 0, 0, 3)),
        (f"{PLAYING}, timeScale 0, show 1, wait 3, show 1", (0, 1, 3, 4)),  # on its own clock
        (f"{PLAYING}, suspend 4000, resume, show 1", (0, 0, 0, 3)),
        (f"{PLAYING}, wait 0.75, seeked 50, show 1", (0, 0, 0, 3)),
        (f"{PLAYING}, Seek 50, show 0.125, wait 3, seeked 50, show 1", (0, 0, 0, 3.125)),
        (f"{PLAYING}, loop, last, show 1", (0, 0, 0, 3)),
        (f"{PLAYING}, last, wait 5", (0, 0, 0, 2)),
        (f"{PLAYING}, stop, wait 5", (0, 0, 0, 2)),
        ("url dive.mp4, Start, Play, wait 3, error, wait 5", (3, 0, 0, 0)),
    ],
)
def test_the_watcher_tells_how_the_time_was_spent(player, steps, totals):
    assert scene(player, steps) == ""
    (estimate,) = player.sessions()
    names = "startup_s", "stall_count", "stall_s", "played_s"
    # Each edge is known to a frame of the video.
    assert [estimate[name] for name in names] == pytest.approx(totals, abs=0.07)
    assert estimate["state"] == "ended"


def test_the_watcher_gives_the_picture_and_the_frames_that_were_not_shown(player):
    scene(player, f"stereo top_bottom, room Hall 2, {PLAYING}, show 2, showHalf 4, stop, wait 1")
    played = [sample for sample in player.samples() if "state" not in sample]
    picture = {"bitrate_kbps": 20000, "width": 3840, "height": 1920, "fps": 29.97}
    assert all(sample["video"] == picture for sample in played)
    assert (played[0]["stereo"], played[0]["labels"]) == ("top_bottom", {"room": "Hall 2"})
    dropped = [sample.get("dropped_frames", 0) for sample in played]
    assert (dropped[:3], dropped[4:7]) == ([0] * 3, pytest.approx([15] * 3, abs=1))
    assert player.sessions()[0]["format"] == "360"


def test_each_video_is_a_session_named_without_its_token(player, tmp_path):
    (tmp_path / "a film.mp4").write_bytes(bytes(500_000))  # 2,000 kbit/s over the stand-in's 2 s
    sources = {
        f"url {(tmp_path / 'a film.mp4').as_uri()}": ("a film.mp4", 2000),
        "url https://me:SECRET@cdn.test/SECRET/a.mp4?sig=SECRET/SECRET": ("a.mp4", None),
        "url https://cdn.test/b.mp4;jsessionid=SECRET": ("b.mp4", None),
        "url https://cdn.test/exp=1~hmac=SECRET": ("unknown", None),
        "clip Intro": ("Intro", None),
    }
    steps = ["Start"]
    for source, (_, kbps) in sources.items():
        steps += [source, "Play, wait 0.5, prepared, show 1.5", *["measured"] * bool(kbps), "stop"]
    scene(player, ", ".join(steps))
    samples = player.samples(ends=len(sources))
    seen = {
        s["session"]: (s["content"], s["video"].get("bitrate_kbps"))
        for s in samples
        if "video" in s
    }
    assert list(seen.values()) == list(sources.values())
    assert "SECRET" not in str(samples)


def test_a_watcher_that_is_disabled_and_enabled_begins_again(player):
    scene(player, f"{PLAYING}, OnDisable, show 1, seeked 0, OnEnable, show 2")
    player.samples(ends=2)
    assert [s["played_s"] for s in player.sessions()] == pytest.approx([2, 2], abs=0.07)


def test_with_the_agent_down_the_watcher_warns_once(player):
    steps = f"{PLAYING}, warned, show 5".split(", ")
    (warning,) = player.run("scene", *steps, url=f"127.0.0.1:{free_port()}").splitlines()
    assert warning.startswith("vrqoe: cannot post to the agent")
