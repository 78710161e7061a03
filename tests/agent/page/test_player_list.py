import gc
import tracemalloc

import msgspec
import pytest

from tests.support.alerts import ENDED, PAUSED, STALLED
from tests.support.scoring import FLAT, sample, scorer, stream
from vrqoe.agent.config.settings import Config
from vrqoe.agent.page.player_list import MAX_ROWS, LivePlayerList
from vrqoe.agent.sessions import registry
from vrqoe.agent.sessions.fleet import Fleet

POOR = {"video": stream(600, 854, 480)}


class ScorerWithPage:
    def __init__(self, max_players=2000, **config):
        self.scorer, self.players = scorer(**config), LivePlayerList(max_players)
        self.players.attach(self.scorer)

    def send(self, **fields):
        return self.scorer.score(sample(FLAT | fields))

    def points(self, player="default"):
        return self.players.page_data(player).details[0].points

    def names(self, **asked):
        return [row.player for row in self.players.page_data(**asked).rows]


def test_the_points_are_the_estimates():
    watched = ScorerWithPage()
    estimates = [watched.send(state="starting", video=None, ts=1.8e9)]
    estimates += [watched.send(state=state) for state in ("playing", "stalled", "playing")]
    points = watched.points()
    assert points["ts"] == [1.8e9 + second for second in range(4)]
    assert points["state"] == ["starting", "playing", "stalled", "playing"]
    assert points["stall_s"] == [0, 0, 1, 1]
    assert points["mos"][0] != points["mos"][0]
    assert points["mos"][1:] == pytest.approx([e.mos for e in estimates[1:]], abs=1e-3)
    for cause in estimates[-1].loss.__struct_fields__:
        assert points[cause][-1] == pytest.approx(getattr(estimates[-1].loss, cause), abs=1e-3)


def test_it_keeps_a_point_a_second_for_five_minutes():
    watched = ScorerWithPage()
    for _ in range(4 * 400):
        watched.send(duration_s=0.25)
    assert watched.points()["ts"] == list(range(101, 401))


def test_a_late_sample_is_skipped_and_another_clock_starts_afresh():
    watched = ScorerWithPage()
    for ts in (1000, 1002, 1001):
        watched.send(ts=ts)
    assert watched.points()["ts"] == [1000, 1002]
    watched.send(ts=5)
    assert watched.points()["ts"] == [5]


def test_it_follows_the_newest_live_session():
    watched = ScorerWithPage()
    watched.send(session="old", ts=1)
    for ts in (2, 3):
        watched.send(session="old", ts=ts + 0.5, state="stalled")
        watched.send(session="new", ts=ts + 1)
    assert watched.points()["ts"] == [1, 2.5, 3, 4]
    assert watched.players.page_data().details[0].live_sessions == 2
    watched.send(session="new", state="ended")
    watched.send(session="old", ts=6)
    assert watched.points()["ts"] == [6]


def test_alerts_come_first_then_low_scores_and_ended_players_last():
    watched = ScorerWithPage(alerts={"low": {"enabled": False}, "drop": {"enabled": False}})
    for _ in range(30):
        for player, picture in {"good": FLAT, "poor": POOR, "frozen": FLAT, "over": POOR}.items():
            watched.send(player=player, **picture)
    watched.send(player="frozen", state="stalled", duration_s=2)
    watched.send(player="over", state="ended")
    watched.send(player="unscored", state="starting", video=None)
    assert watched.names() == ["frozen", "poor", "good", "unscored", "over"]
    view = watched.players.page_data()
    assert (view.total, view.alerting) == (5, 1)
    assert [(a["rule"], a["cause"]) for a in view.rows[0].alerts] == [("stalled", "stalling")]


def headset(fps, **device):
    return {"video": None, "remote": {"fps": fps, "refresh_hz": 72}, "device": device or None}


CALM = [headset(72)] * 30


@pytest.mark.parametrize(
    ("samples", "severity", "word"),
    [
        (CALM, "graded", ""),
        ([*CALM, headset(0)], "alarm", "frozen"),
        ([*CALM, headset(50)], "warning", "choppy"),
        ([*CALM, *[headset(40)] * 20], "alarm", "stutter"),
        ([*CALM, *[headset(40)] * 20, headset(72) | PAUSED], "idle", "paused"),
        ([*CALM, *[headset(72) | STALLED] * 9, headset(72) | PAUSED], "idle", "paused"),
        ([*CALM, *[headset(72, battery_ratio=0.1, charging=False)] * 30], "warning", "battery"),
        ([*CALM, *[headset(72, throttled=True)] * 30], "warning", "heat"),
        ([*[FLAT] * 60, POOR], "warning", "falling"),
        # What an agent hears first, if it restarts while a player is frozen.
        ([STALLED], "alarm", "frozen"),
        ([headset(0)], "alarm", "frozen"),
        ([{"stall_s": 1}], "alarm", "frozen"),
    ],
)
def test_the_status_follows_the_worst_thing_that_is_true_now(samples, severity, word):
    watched = ScorerWithPage()
    for fields in samples:
        watched.send(**fields)
    [row] = watched.players.page_data().rows
    assert (row.status.severity, row.status.word) == (severity, word)


def test_equal_seats_are_listed_in_the_order_of_their_numbers():
    watched = ScorerWithPage(names={"a": "Seat 10", "b": "Seat 9"})
    for player in "ab":
        watched.send(player=player)
    assert watched.names() == watched.names(search="seat") == ["b", "a"]


def test_a_resolved_alert_keeps_its_evidence():
    watched = ScorerWithPage(alerts={"drop": {"enabled": False}})
    for state in ["playing"] * 3 + ["stalled"] * 2 + ["playing"] * 3:
        watched.send(state=state)
    [(since, alert)] = watched.players.page_data().details[0].alerts
    assert (since, alert.ts, alert.status) == (5, 8, "resolved")
    assert alert.message.startswith("Frozen for 2.0 s")


def booth_in_a_fleet():
    """Return another host's scorer, the page that hears it, and the fleet between them."""
    fleet, other = Fleet(Config(host_id="test")), scorer(host_id="booth")
    recent = LivePlayerList(10, fleet)
    recent.attach(scorer())
    for kind in ("estimate", "alert"):
        getattr(other, f"on_{kind}").append(
            lambda m, kind=kind: fleet.receive_mqtt_message(
                f"v/booth/{m.player}/{kind}", msgspec.json.encode(m)
            )
        )
    return other, recent, fleet


def test_another_hosts_player_has_one_present_banner_until_it_is_lost():
    other, recent, fleet = booth_in_a_fleet()
    for state in ["playing"] * 30 + ["stalled"] * 29:
        other.score(sample(FLAT | {"player": "frozen", "state": state}))
    other.score(sample(FLAT | {"player": "fine"}))
    view = recent.page_data("frozen", "booth")
    [banner] = view.details[0].row.alerts
    assert banner["message"].startswith("Frozen for ")
    assert view.details[0].points["ts"] == list(range(1, 60))
    assert [(h.name, h.total, h.alerting) for h in view.hosts] == [("test", 0, 0), ("booth", 2, 1)]
    assert recent.page_data("frozen").details == recent.page_data(only="test").rows == []
    fleet.players["booth", "fine"].heard_at -= 30
    assert [row.state for row in recent.page_data().rows] == ["stalled", "unheard"]
    assert not recent.dismiss("frozen", "booth")  # it is not lost
    fleet.receive_mqtt_message("v/booth/status", b"offline")
    assert [(row.state, row.alerts) for row in recent.page_data().rows] == [("offline", [])] * 2


def test_another_hosts_lost_player_can_be_dismissed():
    other, recent, _ = booth_in_a_fleet()
    for fields in [*[FLAT] * 5, ENDED | {"flags": ["disconnected"]}]:
        other.score(sample(fields))
    assert [row.status.word for row in recent.page_data().rows] == ["lost"]
    assert not recent.dismiss("default", None)
    assert recent.dismiss("default", "booth")
    assert recent.page_data().rows == []


def test_a_crowd_is_cut_to_the_worst_and_can_be_searched():
    watched = ScorerWithPage(max_players=999)
    for number in range(1000):
        watched.send(player=f"HMD-{number:03}", **(POOR if number == 777 else FLAT))
    assert len(watched.names()) == MAX_ROWS
    assert watched.names()[0] == "HMD-777"
    assert watched.names(search="hmd-99") == [f"HMD-99{digit}" for digit in range(10)]
    assert watched.points("HMD-998")["ts"] == [1]
    assert watched.points("HMD-999")["ts"] == []


def test_memory_is_bounded_and_goes_with_the_player(monkeypatch):
    def held_bytes():
        gc.collect()
        only_page = [tracemalloc.Filter(True, "*page*recent_series.py")]
        return sum(t.size for t in tracemalloc.take_snapshot().filter_traces(only_page).traces)

    watched = ScorerWithPage()
    tracemalloc.start()
    try:
        for _ in range(2000):
            watched.send()
        assert 300 * 64 <= held_bytes() < 25_000
        watched.send(state="ended")
        monkeypatch.setattr(registry, "ENDED_VISIBLE_S", -1)
        watched.scorer.tick()
        watched.players.forget_departed_players()
        assert held_bytes() < 1000
    finally:
        tracemalloc.stop()
