"""Periods and rankings."""

import time
from datetime import UTC, date, datetime
from statistics import fmean

import pytest
from scipy import stats

from tests.support.history import fill, keeping
from tests.support.scoring import stream
from vrqoe.agent.exporters.history.query import HistoryQuery
from vrqoe.agent.exporters.history.ranking import rank_sessions
from vrqoe.agent.exporters.history.reading import HistoryReader
from vrqoe.agent.exporters.history.schema import FILE_NAME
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
    assert HistoryQuery.from_parameters({"since": text}).since == ts


def test_yesterday_is_a_local_day():
    since, until, *_ = HistoryQuery.from_parameters({"since": "yesterday", "until": "today"})
    assert time.localtime(since)[3:6] == time.localtime(until)[3:6] == (0, 0, 0)
    assert until - since == pytest.approx(86400, abs=3600)


@pytest.mark.parametrize(
    "words",
    [{"since": text} for text in ("7", "14/03/2026", "nan", "1773489600000", "2026-13-01", "7y")]
    + [{"since": "1M"}]
    + [{"by": "mos; DROP TABLE sessions"}, {"since": "1d", "until": "2d"}]
    + [{"by": text} for text in ("player,host", "labels.", "labels.a,host")],
)
def test_what_is_unclear_is_refused(words):
    with pytest.raises(InputError, match=next(iter(words))):
        HistoryQuery.from_parameters(words)


async def test_a_ranking_weighs_sessions_by_the_time_watched(tmp_path):
    async with keeping(tmp_path) as run:
        run.send(30, session="long", player="a", content="tour")
        run.send(8, session="short", player="a", video=stream(200, 1280, 720))
        run.send(2, session="short", player="a", video=None, state="stalled")
        run.send(5, player="b", content="tour", video=stream(9000, 1920, 1080))
        run.send(player="waiting", state="starting", video=None)
    long, short, *_ = run.summaries
    a, b, waiting = run.ranking(by="player")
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
    assert [rank["content"] for rank in run.ranking(by="content")] == [
        None,
        "tour",
    ]
    assert [kept.summary.player for kept in run.kept(content="")] == ["a", "waiting"]


def test_a_week_of_sessions_ranks_the_bad_title_and_headset_first_with_their_causes(tmp_path):
    fill(tmp_path, 2000)
    reader = HistoryReader(tmp_path / FILE_NAME)
    for by, name, cause in [("content", "title-7", "coding"), ("player", "hmd-13", "stalling")]:
        ranking = rank_sessions(reader, HistoryQuery.from_parameters({"since": "7d", "by": by}))
        assert (ranking[0][by], ranking[0]["cause"]) == (name, cause)
        assert sum(rank["sessions"] for rank in ranking) == 2000
    [day] = rank_sessions(
        reader, HistoryQuery.from_parameters({"since": "3d", "until": "2d", "by": "host"})
    )
    assert day["sessions"] == pytest.approx(2000 * 24 / 167, abs=2)
    worst_first = [
        s.session_mos for s in reader.summaries(reader.session_ids_worst_first(HistoryQuery()))
    ]
    assert (len(worst_first), worst_first) == (2000, sorted(worst_first))


async def test_conditions_are_compared_with_students_interval(tmp_path):
    async with keeping(tmp_path) as run:
        for number, kbps in enumerate([400, 700, 900, 1500, 6000, 7000, 9000, 5000]):
            labels = {'the "net"': "abc"[(number > 3) + (number > 6)], "room": str(number % 2)}
            run.send(2 + number, player=str(number), labels=labels, video=stream(kbps, 1920, 1080))
        run.send(player="unlabelled")
    rows = {row['labels.the "net"']: row for row in run.ranking(by='labels.the "net"')}
    assert {name: row["sessions"] for name, row in rows.items()} == {
        "a": 4,
        "b": 3,
        "c": 1,
        None: 1,
    }
    for name, summaries in (("a", run.summaries[:4]), ("b", run.summaries[4:7])):
        scores = [summary.session_mos for summary in summaries]
        low, high = stats.t.interval(0.95, len(scores) - 1, fmean(scores), stats.sem(scores))
        figures = [rows[name][field] for field in ("mos", "mos_low", "mos_high")]
        assert figures == pytest.approx([fmean(scores), low, high], abs=1e-5)
    assert (rows["c"]["mos_low"], rows["a"]["cause"]) == (None, "coding")
    assert """label 'rom'; they have room, the "net".""" in run.notes(by="labels.rom")
    assert len(run.ranking(by='labels.the "net", labels.room')) == 6
    assert [k.summary.player for k in run.kept(**{"labels.room": "1"})] == list("1357")
    assert [k.summary.player for k in run.kept(**{"labels.room": ""})] == ["unlabelled"]


@pytest.mark.parametrize(
    ("text", "players"),
    [
        ("ÉCOLE", ["a"]),
        ("first title", ["b"]),
        ("seat 4", ["c"]),
        ("VISIT-9", ["c"]),
        ("100%", ["a"]),
        ("[*", ["b"]),
        ("?", []),
        ("group", []),  # a label's name is in every session that has it
    ],
)
async def test_find_searches_names_titles_and_labels_in_any_case(tmp_path, text, players):
    async with keeping(tmp_path, names={"c": "Seat 4"}) as run:
        run.send(player="a", labels={"group": "l'école 100%"})
        run.send(player="b", content="The First Title")
        run.send(player="b", content="[*] 1000")
        run.send(player="c", session="visit-9")
    assert [kept.summary.player for kept in run.kept(find=text)] == players


async def test_a_player_ranks_under_the_name_that_it_had_last(tmp_path):
    for name in ("Seat 9", "Seat 2"):
        async with keeping(tmp_path, names={"a": name}) as run:
            run.send(player="a")
    assert [(row["player"], row["name"]) for row in run.ranking(by="player")] == [("a", "Seat 2")]


async def test_a_period_that_begins_before_the_history_says_so(tmp_path):
    async with keeping(tmp_path) as run:
        run.send()
    assert "The history begins at" in run.notes(since="30d")
    assert run.notes() == run.notes(since="now") == ""
