"""A CMCD player's pace, against the alerts that wait for it."""

import pytest

from tests.support.cmcd import EPOCH_S, Collector, numbered
from tests.support.scoring import scorer

PLAYS = "e=t,sta=p"


@pytest.mark.parametrize(
    "script",
    [
        [(0, PLAYS), (30, PLAYS), (60, f"{PLAYS},bsd=(300)")],
        [(0, "e=t,sta=s"), (30, f"{PLAYS},msd=900"), (60, PLAYS)],
        [(0, "e=ps,sta=p"), (3, "e=bc"), (30, PLAYS), (32, "e=bc"), (60, PLAYS)],
    ],
)
def test_a_30_s_timer_is_not_silent_until_it_stops(clock, script):
    scoring, collector, alerts = scorer(), Collector(), []
    scoring.on_alert.append(alerts.append)
    posts = dict(zip((at for at, _ in script), numbered(*script), strict=True))
    fired_at = {}
    for at in range(125):
        collector.post(posts.get(at, ""), at)
        while collector.samples:
            scoring.score(collector.samples.pop(0), EPOCH_S + at)
        scoring.tick()
        fired_at = {alert.rule: at for alert in alerts} | fired_at
        clock.advance(1)
    assert "stuck" not in fired_at
    assert 90 < fired_at["silent"] <= 121
