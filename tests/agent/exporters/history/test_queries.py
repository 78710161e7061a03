"""Periods and rankings."""

import time
from datetime import UTC, date, datetime

import pytest

from tests.support.history import fill, keeping
from tests.support.scoring import stream
from vrqoe.agent.exporters.history import reading
from vrqoe.agent.exporters.history.query import HistoryQuery
from vrqoe.agent.exporters.history.store import FILE_NAME
from vrqoe.collectors.errors import InputError

NOON = datetime(2026, 3, 14, 12, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("text", "ts"),
    [
        ("7d", NOON - 604800),
        (" 1.5H ", NOON - 5400),
        ("30m", NOON - 1800),
        ("2 days ago", NOON - 172800),
        ("5min", NOON - 300),
        ("now", NOON),
        ("2026-03-14T12:00:00Z", NOON),
        ("2026-03-14 14:00+02:00", NOON),
        ("2026-03-14T14:00:00 02:00", NOON),
        ("1773489600.5", NOON + 0.5),
        ("2026-03-13", time.mktime(date(2026, 3, 13).timetuple())),
        ("20260313", time.mktime(date(2026, 3, 13).timetuple())),
    ],
)
def test_a_time_as_people_write_it(text, ts, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: NOON)
    assert HistoryQuery.of({"since": text}).since == ts


def test_yesterday_is_a_local_day():
    since, until, *_ = HistoryQuery.of({"since": "yesterday", "until": "today"})
    assert time.localtime(since)[3:6] == time.localtime(until)[3:6] == (0, 0, 0)
    assert until - since == pytest.approx(86400, abs=3600)


@pytest.mark.parametrize(
    "words",
    [{"since": text} for text in ("7", "14/03/2026", "nan", "1773489600000", "2026-13-01", "7y")]
    + [{"since": "1M"}]
    + [{"by": "mos; DROP TABLE sessions"}, {"since": "1d", "until": "2d"}],
)
def test_what_is_unclear_is_refused(words):
    with pytest.raises(InputError, match=next(iter(words))):
        HistoryQuery.of(words)


async def test_a_ranking_weighs_sessions_by_the_time_watched(tmp_path):
    async with keeping(tmp_path) as run:
        run.send(30, session="long", player="a", content="tour")
        run.send(8, session="short", player="a", video=stream(200, 1280, 720))
        run.send(2, session="short", player="a", video=None, state="stalled")
        run.send(5, player="b", content="tour", video=stream(9000, 1920, 1080))
        run.send(player="waiting", state="starting", video=None)
    long, short, *_ = run.summaries
    a, b, waiting = reading.rank_sessions(run.path, HistoryQuery(by="player"))
    assert a == {
        "player": "a",
        "sessions": 2,
        "watched_s": 40,
        "mos": pytest.approx((3 * long.session_mos + short.session_mos) / 4, abs=1e-4),
        "stall_ratio": 0.05,
        "alerts": short.alerts + long.alerts,
        "cause": a["cause"],
    }
    assert (b["player"], waiting["mos"], waiting["cause"]) == ("b", None, None)
    assert [
        rank["content"] for rank in reading.rank_sessions(run.path, HistoryQuery(by="content"))
    ] == [
        None,
        "tour",
    ]
    assert [kept.summary.player for kept in run.kept(content="")] == ["a", "waiting"]


async def test_each_title_of_a_playlist_is_ranked_on_its_own_part(tmp_path):
    only_stalled = {"drop": {"enabled": False}, "low": {"enabled": False}}
    sharp, blurred = stream(9000, 1920, 1080), stream(200, 1920, 1080)
    async with keeping(tmp_path, alerts=only_stalled, scoring={"window_s": 5}) as run:
        run.send(2, state="starting", video=None)
        first = run.send(50, content="blurred", video=blurred)
        second = run.send(20, content="halting", video=sharp)
        second += run.send(20, state="stalled", video=None) + run.send(10, video=sharp)
        run.send(100, content="fine", video=sharp)
        run.send(30, player="other", content="fine", video=sharp)
    ranks = reading.rank_sessions(run.path, HistoryQuery(by="content"))
    told = "content", "sessions", "watched_s", "stall_ratio", "alerts"
    assert [[rank[name] for name in told] for rank in ranks] == [
        ["blurred", 1, 50, 0, 0],
        ["halting", 1, 50, 0.4, 1],
        ["fine", 2, 130, 0, 0],
    ]
    assert [(rank["mos"], rank["cause"]) for rank in ranks[:2]] == [
        (pytest.approx(first[-1].session_mos, abs=1e-4), "coding"),
        (pytest.approx(sum(e.mos for e in second) / 50, abs=1e-4), "stalling"),
    ]
    assert [kept.summary.player for kept in run.kept(content="blurred")] == ["default"]
    [viewer] = reading.rank_sessions(
        run.path, HistoryQuery.of({"by": "player", "content": "halting"})
    )
    [host] = reading.rank_sessions(run.path, HistoryQuery(by="host"))
    assert (viewer["watched_s"], host["watched_s"], host["sessions"]) == (50, 230, 2)


def test_a_week_of_sessions_ranks_the_bad_title_and_headset_first_with_their_causes(tmp_path):
    fill(tmp_path, 2000)
    path, began_s = tmp_path / FILE_NAME, time.process_time()
    for by, name, cause in [("content", "title-7", "coding"), ("player", "hmd-13", "stalling")]:
        ranking = reading.rank_sessions(path, HistoryQuery.of({"since": "7d", "by": by}))
        assert (ranking[0][by], ranking[0]["cause"]) == (name, cause)
        assert sum(rank["sessions"] for rank in ranking) == 2000
    assert time.process_time() - began_s < 2 * 2000 / 100_000 + 0.02  # the clock is coarse
    [day] = reading.rank_sessions(
        path, HistoryQuery.of({"since": "3d", "until": "2d", "by": "host"})
    )
    assert day["sessions"] == pytest.approx(2000 * 24 / 167, abs=2)
    worst, total = reading.worst_sessions(path, HistoryQuery(), 5)
    everyone = [
        kept.summary.session_mos
        for page in reading.session_pages(path, HistoryQuery())
        for kept in page
    ]
    assert (sorted(kept.summary.session_mos for kept in worst), total) == (
        sorted(everyone)[:5],
        2000,
    )
