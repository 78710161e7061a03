"""One incident for each fault, however many rules it fired."""

import time

import pytest

from tests.support.history import keeping, until
from tests.support.scoring import stream
from vrqoe.agent.exporters.history import session_tracker
from vrqoe.agent.exporters.history.incidents import find_incidents
from vrqoe.agent.exporters.history.query import HistoryQuery
from vrqoe.agent.exporters.history.reading import HistoryReader

SHARP = {"video": stream(9000, 1920, 1080)}


async def test_a_freeze_that_fires_three_rules_is_one_incident(tmp_path):
    async with keeping(tmp_path, names={"default": "Seat 4"}) as run:
        run.send(20, content="tour", **SHARP)
        estimates = run.send(25, state="stalled", video=None)
        estimates += run.send(200, content="tour", **SHARP)
        run.send(3, state="stalled", video=None)
        run.send(state="ended")
    second, first = run.incidents()
    [kept] = run.kept()
    assert sorted(first.rules) == ["drop", "low", "stalled"]
    assert (first.name, first.content, first.cause) == ("Seat 4", "tour", "stalling")
    assert first.started_ts - kept.summary.started_ts == pytest.approx(22)
    resolved = [alert.ts for alert in run.alerts if alert.status == "resolved"][:3]
    assert first.duration_s == pytest.approx(max(resolved) - 22, abs=1e-3)
    assert first.min_mos == pytest.approx(min(e.mos for e in estimates), abs=1e-5)
    assert (first.reason, second.reason, first.id) == ("recovered", "ended", kept.id)
    assert run.incidents(since=str(round(first.ended_ts + 5))) == [second]
    assert run.incidents(until=str(round(second.started_ts - 5))) == [first]


async def test_other_players_and_other_kinds_of_fault_are_apart(tmp_path):
    async with keeping(tmp_path) as run:
        for player, battery in (("a", 0.05), ("b", 0.9)):
            device = {"battery_ratio": battery, "charging": False}
            run.send(40, player=player, device=device, **SHARP)
            run.send(4, player=player, device=device, state="stalled")
    found = sorted((incident.player, incident.fault) for incident in run.incidents())
    assert found == [("a", "battery"), ("a", "playback"), ("b", "playback")]


async def test_a_lost_players_incident_lasts_until_it_is_dismissed(tmp_path):
    async with keeping(tmp_path) as run:
        run.send(5, ts=None, **SHARP)
        run.send(state="ended", flags=["disconnected"])
        [incident] = await until(run.incidents)
        assert (incident.rules, incident.ongoing) == (["disconnected"], True)
        run.send(player="other")
        run.scorer.dismiss("default")
    [incident] = run.incidents()
    assert (incident.ongoing, incident.reason) == (False, "dismissed")


async def test_a_kill_resolves_a_lost_players_alert_and_gives_no_second_summary(tmp_path):
    async with keeping(tmp_path, end_sessions=False) as killed:
        killed.send(5, **SHARP)
        killed.send(state="ended", flags=["disconnected"])
    async with keeping(tmp_path) as run:
        [resolved] = await until(lambda: run.alerts)
    assert (resolved.id, resolved.status, run.summaries) == (killed.alerts[0].id, "resolved", [])


@pytest.mark.parametrize(("limit", "omitted"), [(1000, 0), (50, 10)])
async def test_a_long_session_keeps_its_alerts_or_counts_them(
    tmp_path, monkeypatch, limit, omitted
):
    monkeypatch.setattr(session_tracker, "MAX_ALERTS", limit)
    rules = {name: {"enabled": False} for name in ("drop", "low", "stutter")}
    async with keeping(tmp_path, alerts=rules) as run:
        for _ in range(60):
            run.send(3, duration_s=30, **SHARP)
            run.send(duration_s=3, state="stalled")
    query = HistoryQuery(since=time.time() - 86400)
    incidents, count = find_incidents(HistoryReader(run.path), query)
    assert (len(incidents), count) == (60 - omitted, omitted)


@pytest.mark.parametrize(
    ("last", "later_s", "lasted_s"),
    [
        ({"state": "ended", "flags": ["disconnected"]}, 600, 600),
        ({"state": "stalled", "duration_s": 3}, 60, 60),
        ({"state": "stalled", "duration_s": 3}, 600, 0),  # its agent has been killed
    ],
)
async def test_an_ongoing_incident_lasts_until_now(tmp_path, monkeypatch, last, later_s, lasted_s):
    async with keeping(tmp_path, end_sessions=False) as run:
        run.send()
        run.send(**last)
    now = time.time()
    monkeypatch.setattr(time, "time", lambda: now + later_s)
    [incident] = run.incidents()
    assert (incident.ongoing, incident.duration_s) == (True, pytest.approx(lasted_s, abs=20))
