"""`vrqoe report` and `/v1/history`, with real agents."""

import asyncio
import csv
import json
import re
import sys
import time

import pytest

from tests.support.broker import Mosquitto, Subscriber
from tests.support.history import fill, keeping
from tests.support.offline import tool
from tests.support.processes import vrqoe, wait_for
from tests.support.scoring import FLAT, stream
from vrqoe.agent.cli import main
from vrqoe.agent.commands.check.checks import run_setup_checks
from vrqoe.agent.config.settings import Config

DAY_S = 86400


def report(state, *flags):
    done = vrqoe("report", "--state-dir", state, *flags)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def a_week():
    """Each day, five headsets play four titles. One title is starved, and one headset stalls."""
    for day in range(7):
        for headset in range(5):
            for title in range(4):
                began = time.time() - (day + 0.5) * DAY_S + 100 * title
                names = {"player": f"hmd-{headset}", "session": f"{day}-{title}"}
                names["content"] = "=starved" if title == 2 else f"title-{title}"
                video = stream(400 if title == 2 else 8000, 1920, 1080)
                for second in range(0, 30, 3):
                    state = "stalled" if headset == 3 and second in (9, 21) else "playing"
                    timing = {"ts": began + second, "duration_s": 3, "state": state}
                    yield names | timing | {"video": video}
                yield names | {"ts": began + 28, "state": "ended"}


@pytest.mark.slow
def test_after_a_kill_a_week_ranks_the_bad_title_and_headset_first(start_agent, tmp_path):
    state, token = tmp_path / "state", {"Authorization": "Bearer word"}
    killed = start_agent("--state-dir", state)
    assert killed.post(list(a_week())).status < 300
    wait_for(lambda: len(killed.get("/v1/history").json()) == 140)
    killed.process.kill()
    killed.process.wait()
    title = json.loads(report(state, "--since", "7d", "--by", "content", "--output", "jsonl")[0])
    assert (title["content"], title["cause"], title["sessions"]) == ("=starved", "coding", 35)

    agent = start_agent("--state-dir", state, env={"VRQOE_TOKEN": "word"})
    assert agent.get("/v1/history").status == agent.get("/v1/page/history").status == 401
    assert agent.get("/v1/history?since=7d&by=content", headers=token).json()[0] == title
    headset = agent.get("/v1/history?since=2d&by=player", headers=token).json()[0]
    assert (headset["player"], headset["sessions"], headset["stall_ratio"]) == ("hmd-3", 8, 0.2)
    refusal = agent.get("/v1/history?since=soon", headers=token)
    assert (refusal.status, b"expected as 7d" in refusal.body) == (400, True)
    assert b"'since'" in agent.get("/v1/history?sinc=1h", headers=token).body
    assert agent.get("/v1/history?until=8d&_=1", headers=token).json() == []

    assert report(state, "--by", "player")[1].split()[:2] == ["hmd-3", "28"]
    ranks = list(csv.DictReader(report(state, "--by", "content", "--output", "csv")))
    assert list(ranks[0]) == list(title)
    assert ranks[0]["content"] == "'=starved"
    sessions = csv.DictReader(report(state, "--content", "=starved", "--output", "csv"))
    assert [row["content"] for row in sessions] == ["'=starved"] * 35


def test_the_next_start_publishes_what_a_kill_left_unsaid(start_agent, tmp_path):
    with Mosquitto(tmp_path / "broker") as broker, Subscriber(broker.port) as seen:
        flags = "--state-dir", tmp_path / "state", "--mqtt", broker.url
        killed = start_agent(*flags, config="[alerts.silent]\nenabled = false")
        for state in ["playing"] * 3 + ["stalled"] * 2:
            killed.post([FLAT | {"player": f"hmd-{n}", "state": state} for n in range(10)])
        firing = {alert["id"] for alert in seen.wait_for("alert", 10)}
        wait_for(lambda: killed.get("/v1/history?by=host").json()[0]["alerts"] == len(firing))
        killed.process.kill()
        killed.process.wait()
        start_agent(*flags).stop()
        summaries = seen.wait_for("summary", 10)
    assert {alert["id"] for alert in seen.of("alert") if alert["status"] == "resolved"} == firing
    assert sorted((s["player"], s["stall_s"]) for s in summaries) == [
        (f"hmd-{n}", 2) for n in range(10)
    ]


def test_a_long_answer_is_whole(start_agent, tmp_path):
    fill(tmp_path / "state", 600)
    answer = start_agent("--state-dir", tmp_path / "state").get("/v1/history").json()
    assert len({summary["session"] for summary in answer}) == 600
    assert list(map(json.loads, report(tmp_path / "state", "--output", "jsonl"))) == answer


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--state-dir", "elsewhere"], "there is no history at"),
        (["--since", "last week"], "expected as 7d"),
        (["--html", "history.db"], "would replace"),
        (["--out", "history.db", "--output", "csv"], "would replace"),
        (["--out", "week.xlsx"], "end the name in one of .txt, .jsonl, .ndjson, .csv;"),
        (["--output", "week.csv"], "give --out week.csv"),
    ],
)
def test_a_mistake_is_explained(tmp_path, monkeypatch, capsys, flags, words):
    fill(tmp_path, 1)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="2"):  # as argparse exits
        sys.exit(main(["report", "--state-dir", ".", *flags]))
    assert words in capsys.readouterr().err
    assert not (tmp_path / "elsewhere").exists()


def test_an_empty_period_is_spelt_out(tmp_path, capsys):
    fill(tmp_path, 1)
    period = "--since=2026-03-14", "--until=2026-03-14"
    *_, err = tool(capsys, "report", "--state-dir", tmp_path, *period)
    assert "matches from 2026-03-14 00:00 until 2026-03-14 00:00" in err


def test_incidents_and_conditions_for_people(tmp_path, capsys):
    async def play():
        async with keeping(tmp_path, names={"a": "Siège 4"}) as run:
            for player, condition in zip("abc", ["a;=2+2", "a;=2+2", "wired"], strict=True):
                for title in ("advert", "tour"):
                    run.send(10, player=player, content=title, labels={"net": condition})
            run.send(5, player="a", state="stalled")

    def answer(*flags):
        return tool(capsys, "report", "--state-dir", tmp_path, *flags)[1].splitlines()

    asyncio.run(play())
    assert re.search(r"a +Siège 4 +advert \| tour", answer()[1])
    _, incident = answer("--incidents")
    assert all(words in incident for words in ("Siège 4", "stalling", "Frozen for 2.0 s"))
    assert answer("--incidents", "--label", "net=wired") == []
    assert [row.split()[:2] for row in answer("--by", "labels.net")[1:]] == [
        ["a;=2+2", "2"],
        ["wired", "1"],
    ]
    header, first, *_ = answer("--excel", "--short", "--delimiter", "comma")
    assert header.startswith("\ufeffstarted_ts,")
    assert re.fullmatch(r"[\d-]{10} [\d:]{8},test,a,Siège 4,.*,\"a;'=2\+2\"", first)


def test_check_finds_a_history_that_cannot_be_used(tmp_path):
    config = Config(state_dir=str(tmp_path))

    def finding():
        return next(found for found in run_setup_checks(config) if found[1] == "history")

    fill(tmp_path, 3)
    assert finding()[2].endswith("Sessions kept: 3")
    (tmp_path / "history.db").write_bytes(b"not a database" * 100)
    assert finding()[0] == "FAILED"
