"""The manual, as it is written: its commands run, and what it names exists.

Commands are taken from the pages. Only addresses change, to free ports and to stand-ins.
"""

import asyncio
import contextlib
import io
import json
import re
import shlex
import shutil
from pathlib import Path

import msgspec
import pandas as pd
import pytest

from tests.support import headsets, mpv, stream, tiled
from tests.support.broker import Mosquitto
from tests.support.needs import ROOT
from tests.support.offline import tool
from tests.support.processes import free_port, vrqoe, wait_for
from vrqoe.agent import Config, Summary, cli
from vrqoe.collectors import Sample

README = ROOT / "README.md"
CONTRIBUTING = ROOT / "CONTRIBUTING.md"
MANUAL = sorted((ROOT / "docs").glob("*.md"))
PAGES = [README, CONTRIBUTING, *MANUAL]
FENCED = re.compile(r"```(\w*)\n(.*?)```", re.DOTALL)

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def text_of(page):
    return (ROOT / "docs" / page).read_text("utf-8")


def blocks(page, language):
    return [code for name, code in FENCED.findall(text_of(page)) if name == language]


def spans(page):
    """What is marked as code within sentences and tables."""
    return re.findall(r"`([^`\n]+)`", FENCED.sub("", text_of(page)))


def split(line):
    """The words after `vrqoe`, and the file that the output is sent to."""
    command, _, target = line.partition("vrqoe ")[2].partition(" # ")[0].partition(" > ")
    return shlex.split(command), target.strip()


def commands(page):
    lines = "".join(blocks(page, "sh") + blocks(page, "console")).splitlines()
    return [split(line) for line in lines if re.search(r"(^\s*|[|$] )vrqoe ", line)]


def for_player(name):
    """The command in the README's row for this player."""
    (line,) = re.findall(
        rf"^\| {re.escape(name)}[^|]*\| `(vrqoe [^`]+)`", text_of(README), re.MULTILINE
    )
    return split(line)[0]


@pytest.fixture
def run(capsysbinary, tmp_path, monkeypatch):
    """Run a command in an empty folder, in this process, and give its output."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("vrqoe.agent.server.process.reduce_numba_startup_cost", lambda: None)

    def run(words, target="", notes=rb""):
        status, out, err = tool(capsysbinary, *words)
        assert (status, re.sub(notes, b"", err)) == (0, b"")
        if target:
            Path(target).write_bytes(out)
        return out.decode(errors="replace")

    return run


@pytest.fixture
def start(start_agent):
    def start(words, *more, **options):
        assert words[0] == "run"
        return start_agent(*words[1:], *more, **options)

    return start


def live_mos(agent, player):
    return wait_for(
        lambda: [s["mos"] for s in agent.sessions() if s["player"] == player and s["mos"]]
    )


# The README. What installs is left to test_package.py, and web players to collectors/.


def test_the_example_falls_with_the_quoted_alert_and_recovers(run, start, monkeypatch):
    (serve, _), (replay, _) = commands(README)
    agent = start(serve)
    monkeypatch.chdir(ROOT)
    assert run([*replay, "--to", agent.url, "--speed", "inf"]) == "60 sent\n"
    (quoted,) = re.findall(r"^    (MOS fell .*)", text_of(README), re.MULTILINE)
    agent.wait_for_log(re.escape(quoted), timeout_s=30)
    (summary,) = wait_for(lambda: [s for s in agent.sessions() if s["state"] == "ended"])
    assert summary["mos"] > 4
    assert "silent" not in agent.log
    assert quoted in run(for_player("Saved logs"))


async def test_alvr(start):
    server = headsets.AlvrServer(free_port())
    async with server, headsets.in_background(server.stream(72)):
        agent = await asyncio.to_thread(start, for_player("ALVR"), server.url)
        player = f"alvr-test-{server.url.rpartition(':')[2]}"
        assert await asyncio.to_thread(live_mos, agent, player)


def test_a_quest(start, tmp_path):
    adb = headsets.Adb(tmp_path)
    adb.attach(A="device")
    agent = start(for_player("A Quest"), config=f"[inputs]\nadb = '{adb.path}'")
    assert live_mos(agent, "quest-A")


def test_vr2gather(start, tmp_path):
    words = for_player("VR2Gather")
    agent = start(words, cwd=tmp_path)
    agent.wait_for_log("does not exist yet")
    person = "PointCloudPipelineOther#1"
    lines = [(0, person, "self=0, userid=u1"), (0, person, "renderer=PointCloudRenderer#1, tile=0")]
    lines += [(s, "PointCloudRenderer#1", "fps=15, points_per_cloud=50000") for s in range(1, 9)]
    (tmp_path / words[-1]).write_text(
        "".join(f"stats: seq=1, ts={s}, component={part}, {said}\n" for s, part, said in lines)
    )
    assert live_mos(agent, "vr2gather-u1")


def test_mpv(start, tmp_path):
    clip = stream.make_clip(tmp_path / "clip.mp4", 4, stream.LOW)
    with mpv.socket_path() as address, mpv.mpv(address, tmp_path / "mpv.log", "--loop", clip):
        agent = start([word.replace("/tmp/mpv.sock", address) for word in for_player("mpv")])
        assert live_mos(agent, "lobby")


def test_a_tiled_log(run):
    _, log, _, manifest = words = for_player("A tiled DASH")
    Path(manifest).write_text(tiled.mpd(tiled.even(2, 1)))
    Path(log).write_text(
        "".join(
            tiled.request(f"/t{tile}q1/{second:03}.m4s", second, sent=400_000)
            for second in range(1, 6)
            for tile in range(2)
        )
    )
    assert re.search(r"final MOS \d.*played 5.0 s", run(words))


# The walk-throughs.


def test_a_venue(run, start, tmp_path):
    host, hub, *questions = commands("history.md")
    with Mosquitto(tmp_path / "broker") as broker:
        agents = [
            start([w.replace("mqtt://127.0.0.1", broker.url) for w in words], "--host-id", name)
            for name, (words, _) in {"hub": hub, "booth": host}.items()
        ]
        wait_for(lambda: all(agent.metric("vrqoe_mqtt_connected") for agent in agents))
        for agent, content, kbps in zip(agents, ("sharp", "blurred"), (20_000, 300), strict=True):
            sample = {
                "content": content,
                "video": {"bitrate_kbps": kbps, "width": 1920, "height": 1080},
            }
            agent.post([sample] * 5 + [{"state": "ended", "duration_s": 0}])
        wait_for(lambda: len(agents[0].get("/v1/history").json()) == 2)
        wait_for(lambda: "Vrqoe-Notes" not in agents[0].get("/v1/history").headers)
    state = ["--state-dir", tmp_path / "agent-0" / "state"]
    notes = rb"(The history begins at|No incident in) .*\n"
    answers = [run([*words, *state], target, notes) for words, target in questions]
    assert [line.split()[0] for line in answers[0].splitlines()] == ["content", "blurred", "sharp"]
    assert [line.split()[0] for line in answers[1].splitlines()] == ["host", "booth", "hub"]
    assert sorted(pd.read_csv("week.csv")["host"]) == ["booth", "hub"]
    assert "blurred" in Path("week.html").read_text("utf-8")


def test_a_study(run, capsysbinary):
    Path("study").mkdir()
    for number, text in enumerate(blocks("studies.md", "csv"), 1):
        Path(f"study/p{number}.csv").write_text(text)
    for command in commands("studies.md"):
        run(*command)
    sessions = pd.read_csv("sessions.csv", index_col="labels.participant")
    assert sessions["stall_s"].to_dict() == {"P1": 0, "P2": 1}
    assert len(pd.read_parquet("estimates.parquet")) == 4

    exec(blocks("studies.md", "python")[0], {})
    assert f"{sessions.loc['P2', 'session_mos']:.6f}" in capsysbinary.readouterr().out.decode()


def test_the_python_example(capsys):
    (example,) = blocks("python.md", "python")
    exec(example, {})
    assert "Frozen for 2.0 s" in capsys.readouterr().out


def test_the_worked_example_adds_an_alert_rule(tmp_path):
    """It is followed in a copy of the source, which `python -m` finds first."""
    for package in ("agent", "collectors", "models"):
        shutil.copytree(ROOT / package, tmp_path / "vrqoe" / package)
    agent = tmp_path / "vrqoe/agent"
    rule, keys = blocks(CONTRIBUTING, "python")
    table_line, field = (span for span in spans(CONTRIBUTING) if "Buffer" in span)

    def insert(path, before, text):
        source = (agent / path).read_text("utf-8")
        (agent / path).write_text(source.replace(before, f"{text}\n{before}", 1), "utf-8")

    (agent / "alerts/rules/buffer.py").write_text(rule)
    insert("alerts/rules/__init__.py", "from .device", "from .buffer import BufferRule")
    insert("alerts/rules/__init__.py", '    "battery":', f"{table_line},")
    insert("config/alert_settings.py", "class AlertSettings", keys)
    insert("config/alert_settings.py", "    keep_lost_s", f"    {field}")
    video = {"bitrate_kbps": 8000, "width": 1920, "height": 1080}
    samples = [{"video": video, "buffer_s": seconds} for seconds in [9] * 3 + [0.5] * 4 + [9] * 4]
    done = vrqoe("score", "-", input="\n".join(map(json.dumps, samples)), cwd=tmp_path)
    (quoted,) = re.findall(r"^    (The .*)", text_of(CONTRIBUTING), re.MULTILINE)
    assert quoted in done.stdout, done.stderr
    assert "The buffer is 9.0 s" in done.stdout


def test_the_example_samples_are_scored(run):
    Path("catalogue.json").write_text(blocks("catalogue.md", "json")[0])
    (short,) = [span for span in spans("catalogue.md") if span.startswith('{"content"')]
    for text in (short, blocks("samples.md", "json")[0], blocks("files.md", "csv")[0]):
        Path("log").write_text(text)
        assert re.search(r"final MOS \d", run(["score", "log", "--catalogue", "catalogue.json"]))


# Every page.


def complaint(words):
    """What the real parser has against a command."""
    with contextlib.redirect_stderr(io.StringIO()) as said, contextlib.suppress(SystemExit):
        cli._parse_command_line(words)
    return said.getvalue().partition("error: ")[2]


@every_page
def test_commands_parse(page):
    for words, _ in commands(page):
        assert not complaint(words), words
    for span in spans(page):
        if span.startswith("vrqoe "):  # a sentence may leave out the files
            said = complaint(split(span.replace("MODEL", "unified"))[0])
            assert not said or said.startswith("the following arguments are required"), span


@every_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", text_of(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(path), re.MULTILINE)
            slugs = {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}
            assert anchor in slugs, f"{target}#{anchor}"


@every_page
def test_paths_exist(page):
    folders = r"agent|benchmarks|collectors|deploy|docs|models|scripts|tests|\.ci"
    base = ROOT / "tests" if page.name == "guarantees.md" else ROOT
    for word in " ".join(spans(page) + blocks(page, "sh")).split():
        if re.match(rf"({folders})/", word) and not re.search("NAME|secrets/", word):
            assert list(base.glob(word.rstrip("/"))), word


@every_page
def test_settings_exist(page):
    settings = msgspec.to_builtins(Config())
    for span in spans(page):
        found = re.match(r"(\w+)\.(\w+)($| =)", span)
        if found and found[1] in settings and found[2] not in ("py", "db"):
            assert found[2] in settings[found[1]], span


def test_every_page_is_linked_from_the_readme():
    assert {f"docs/{page.name}" for page in MANUAL} <= set(
        re.findall(r"docs/\w+\.md", text_of(README))
    )


def test_every_field_is_described():
    assert {*Sample.__struct_fields__, *Summary.__struct_fields__} <= set(spans("samples.md"))
