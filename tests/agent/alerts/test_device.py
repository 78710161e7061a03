"""The rules `battery` and `heat`, a headset that is not worn, and a player's name."""

import pytest

from tests.support.alerts import PAUSED, AlertRecorder, alerts_for, rendered, story
from tests.support.scoring import score


def headset(**device):
    return rendered() | {"device": device}


def test_a_battery_fires_under_15_percent_and_does_not_flap_at_the_limit():
    levels = [0.16, 0.15, 0.14, 0.15, 0.14, 0.19, 0.2]
    fired, resolved = alerts_for([headset(battery_ratio=level) for level in levels])
    assert (fired.rule, fired.ts, fired.message) == ("battery", 3, "The battery is at 14%")
    assert (resolved.ts, resolved.message) == (7, "The battery is at 20%")


def test_a_battery_that_is_charging_is_no_fault():
    samples = [headset(battery_ratio=0.05, charging=charging) for charging in (True, False, True)]
    alerts = alerts_for(samples)
    assert story(alerts) == [("battery", "firing", 2), ("battery", "resolved", 3)]
    assert alerts[1].message == "The headset is charging, and the battery is at 5%"


@pytest.mark.parametrize("later", [rendered(), headset(temperature_c=30), PAUSED])
def test_neither_a_sample_without_news_nor_a_pause_ends_a_devices_alert(later):
    recorder = AlertRecorder().play([headset(battery_ratio=0.1, throttled=True)] + [later] * 40)
    assert (recorder.firing(), len(recorder.alerts)) == ({"battery", "heat"}, 2)


def test_an_unknown_battery_and_a_temperature_alone_raise_nothing():
    assert alerts_for([headset(charging=False, temperature_c=60)] * 20) == []


def test_heat_lasts_while_the_device_throttles_and_ten_seconds_more():
    hot, cool = (headset(throttled=throttled, temperature_c=44.6) for throttled in (True, False))
    fired, resolved = alerts_for([cool] * 5 + [hot] * 5 + [cool] * 20)
    assert (fired.rule, fired.ts, resolved.ts) == ("heat", 6, 20)
    assert fired.message.endswith("has slowed itself down: the temperature is 45 °C")


def test_each_kind_of_fault_has_its_own_leading_alert():
    slow = rendered(fps=12) | {"device": {"battery_ratio": 0.1}}
    player = AlertRecorder().play([slow] * 30).scorer.players["default"]
    assert [alert.rule for alert in player.active_alerts()] == ["low", "battery"]


def test_a_headset_that_is_not_worn_is_paused():
    unworn = {"state": "stalled", "stall_s": 1, "device": {"worn": False}}
    samples = [headset(worn=True)] * 10 + [unworn] * 30
    last = score(samples)[-1]
    assert (last.state, last.played_s, last.stall_s, alerts_for(samples)) == ("paused", 10, 0, [])


def test_estimates_alerts_and_summaries_carry_the_players_name():
    samples = [headset(battery_ratio=0.1) | {"player": player} for player in ("q-1", "q-2")]
    recorder = AlertRecorder(names={"q-1": "Seat 4"}).play(samples)
    assert [session.estimate.name for session in recorder.scorer.sessions()] == ["Seat 4", None]
    recorder.scorer.close()
    assert [alert.name for alert in recorder.alerts] == ["Seat 4", None] * 2
    assert [(s.player, s.name) for s in recorder.summaries] == [("q-1", "Seat 4"), ("q-2", None)]
