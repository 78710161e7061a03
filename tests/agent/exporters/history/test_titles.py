"""Each title of a playlist is ranked on its own part, and a start that fails is the worst."""

import pytest

from tests.support.history import keeping
from tests.support.scoring import SPHERE, stream
from vrqoe.agent.exporters.history import titles

SHARP, BLURRED = stream(9000, 1920, 1080), stream(150, 640, 360)
ONLY_STALLED = {"drop": {"enabled": False}, "low": {"enabled": False}}
FEATURES = {
    "steady": [(20, {"video": SHARP})],
    "slow to start": [(4, {"state": "starting", "video": None}), (20, {"video": SHARP})],
    "stalling": [(9, {"video": SHARP}), (3, {"state": "stalled"}), (9, {"video": SHARP})],
    "360": [(20, SPHERE)],
}


@pytest.mark.parametrize("headline", ["auto", "papers"])
@pytest.mark.parametrize("feature", FEATURES)
async def test_a_title_scores_the_same_wherever_it_stands(tmp_path, headline, feature):
    advert = [(10, {"video": BLURRED}), (5, {"state": "stalled", "video": BLURRED})]
    playlists = {
        "alone": ["feature"],
        "first": ["feature", "advert"],
        "last": ["advert", "feature"],
        "twice": ["advert", "feature", "advert", "feature"],
    }
    async with keeping(tmp_path, scoring={"headline": headline}) as run:
        for player, playlist in playlists.items():
            for title in playlist:
                for times, fields in advert if title == "advert" else FEATURES[feature]:
                    run.send(times, player=player, content=title, **fields)
    rows = run.ranking(by="player", content="feature")
    alone = run.summaries[0].session_mos
    assert [row["mos"] for row in rows] == pytest.approx([alone] * 4, abs=1e-5)
    assert len({(row["cause"], row["stall_ratio"]) for row in rows}) == 1
    assert run.summaries[2].session_mos < alone - 0.3  # the session as a whole is worse


async def test_a_titles_start_counts_after_a_title_of_another_format(tmp_path):
    async with keeping(tmp_path, scoring={"headline": "papers"}) as run:
        run.send(5, player="second", content="advert", **SPHERE)
        for player in ("alone", "second"):
            run.send(4, player=player, content="feature", state="starting", video=None)
            run.send(9, player=player, content="feature", video=SHARP)
    one, other = run.ranking(by="player", content="feature")
    assert one["mos"] == other["mos"]


async def test_time_stalls_and_alerts_go_to_the_title_that_had_them(tmp_path):
    async with keeping(tmp_path, alerts=ONLY_STALLED) as run:
        run.send(2, state="starting", video=None)
        run.send(50, content="blurred", video=stream(100, 1920, 1080))
        run.send(20, content="halting", video=SHARP)
        run.send(20, state="stalled", video=None)
        run.send(10, video=SHARP)
        run.send(100, content="fine", video=SHARP)
        run.send(30, player="other", content="fine", video=SHARP)
    fields = "sessions", "watched_s", "stall_ratio", "alerts", "cause"
    assert {
        row["content"]: [row[name] for name in fields] for row in run.ranking(by="content")
    } == {
        "blurred": [1, 50, 0, 0, "coding"],
        "halting": [1, 50, 0.4, 1, "stalling"],
        "fine": [2, 130, 0, 0, "resolution"],
    }
    [kept] = run.kept(content="blurred")
    assert kept.summary.contents == ("blurred", "halting", "fine")
    [host] = run.ranking(by="host")
    assert (host["watched_s"], host["sessions"]) == (230, 2)


@pytest.mark.parametrize("video", [SHARP, None])
@pytest.mark.parametrize("place", ["alone", "first", "middle", "last"])
async def test_a_start_that_failed_ranks_worst_under_its_title(tmp_path, video, place):
    async with keeping(tmp_path) as run:
        run.send(5, player="other", content="poor", video=BLURRED)
        run.send(5 * (place in ("middle", "last")), content="fine", video=SHARP)
        run.send(3, content="broken", state="starting", video=video)
        run.send(5 * (place in ("first", "middle")), content="fine", video=SHARP)
        run.send(state="ended", video=None)
    worst, poor, *_ = run.ranking(by="content")
    assert [worst[name] for name in ("content", "mos", "cause")] == ["broken", None, "startup"]
    assert (worst["failed_starts"], poor["content"]) == (1, "poor")


async def test_each_failed_start_counts_as_a_session_of_the_lowest_score(tmp_path):
    async with keeping(tmp_path) as run:
        run.send(60, player="lucky", content="flaky", video=SHARP)
        for player in "abc":
            run.send(2, player=player, content="flaky", state="starting", video=SHARP)
            run.send(player=player, state="ended", video=None)
    [row] = run.ranking(by="content")
    assert row["mos"] == pytest.approx((run.summaries[-1].session_mos + 3) / 4, abs=1e-5)
    assert (row["sessions"], row["failed_starts"], row["cause"]) == (4, 3, "startup")


async def test_a_kiosk_names_all_its_titles_or_says_that_it_cannot(tmp_path, monkeypatch):
    monkeypatch.setattr(titles, "MAX_TITLES", 150)
    async with keeping(tmp_path) as run:
        for number in range(155):
            run.send(content=str(number))
    watched = {row["content"]: row["watched_s"] for row in run.ranking(by="content")}
    assert watched == dict.fromkeys(map(str, range(150)), 1) | {titles.OTHER_TITLES: 5}
