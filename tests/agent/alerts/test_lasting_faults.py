"""An alert ends when its fault does, and says why it ended."""

import pytest

from tests.support.alerts import ENDED, PAUSED, STALLED, AlertRecorder, rendered, story
from tests.support.scoring import HIGH_LOW, SPHERE, score, stream

THIN_BACKGROUND = HIGH_LOW | {"high": stream(16000, 2560, 2560), "low": stream(1000, 1280, 1280)}
ONLY_DROP = {"low": {"enabled": False}, "stutter": {"enabled": False}}
EXCELLENT, GOOD, FAIR = (rendered(bitrate_kbps=kbps) for kbps in (150_000, 22_000, 10_000))


@pytest.mark.parametrize(
    ("healthy", "faulty"),
    [
        (rendered(), rendered(network_ms=250)),
        (rendered(), rendered(fps=24)),
        (SPHERE, SPHERE | {"dropped_frames": 20}),
        (THIN_BACKGROUND, THIN_BACKGROUND | {"delay_s": 10}),
        (EXCELLENT, FAIR),
    ],
)
def test_a_fault_that_lasts_never_becomes_the_baseline(healthy, faulty):
    recorder = AlertRecorder(alerts=ONLY_DROP).play([healthy] * 30 + [faulty] * 300)
    assert [alert.status for alert in recorder.alerts] == ["firing"]
    assert not recorder.leading().recovering
    recorder.play([healthy] * 15)
    assert (recorder.firing(), recorder.reasons()) == (set(), {"drop": "recovered"})


@pytest.mark.parametrize("network_ms", [150, 250])
def test_latency_that_is_high_from_the_first_second_is_a_drop_until_it_ends(network_ms):
    recorder = AlertRecorder().play([rendered(network_ms=network_ms)] * 200)
    (alert,) = recorder.alerts
    assert (alert.rule, alert.cause, alert.ts) == ("drop", "latency", 10)
    healthy_mos = score([rendered()])[0].mos
    why = f"the latency is {network_ms + 52} ms, and the network takes {network_ms} ms"
    assert alert.message == f"MOS is {alert.mos:.1f}, and could be {healthy_mos:.1f}: {why}"
    assert recorder.play([rendered()] * 12).reasons() == {"drop": "recovered"}


def test_a_modest_latency_from_the_first_second_is_no_fault():
    assert AlertRecorder().play([rendered(network_ms=60)] * 130).alerts == []


@pytest.mark.parametrize("good_s", [3, 4])
@pytest.mark.parametrize(
    ("faulty", "cause"), [(rendered(network_ms=250), "latency"), (FAIR, "coding")]
)
def test_a_fault_that_begins_in_the_first_seconds_is_one_alert(good_s, faulty, cause):
    recorder = AlertRecorder(alerts=ONLY_DROP).play([EXCELLENT] * good_s + [faulty] * 140)
    assert [(alert.status, alert.cause) for alert in recorder.alerts] == [("firing", cause)]


def test_a_title_that_looks_worse_does_not_end_an_alert_for_latency():
    slow = rendered(network_ms=150) | {"content": "one"}
    worse = rendered(network_ms=150, bitrate_kbps=5000) | {"content": "two"}
    samples = [rendered() | {"content": "one"}] * 20 + [slow] * 20 + [worse] * 200
    assert AlertRecorder(alerts=ONLY_DROP).play(samples).reasons() == {}


def test_latency_that_creeps_up_over_ten_minutes_is_a_drop():
    creeping = [rendered(network_ms=8 + 0.4 * second) for second in range(600)]
    (alert,) = AlertRecorder(alerts=ONLY_DROP).play(creeping).alerts
    assert (alert.rule, alert.cause) == ("drop", "latency")


def test_a_lower_rung_that_is_still_good_becomes_the_baseline():
    best, good, fair = (score([picture])[0].mos for picture in (EXCELLENT, GOOD, FAIR))
    assert best - 0.5 > good > 4 > fair
    recorder = AlertRecorder().play([EXCELLENT] * 30 + [GOOD] * 160)
    assert recorder.reasons() == {"drop": "settled"}
    assert recorder.alerts[-1].message == f"MOS is holding at {good:.1f}"


@pytest.mark.parametrize(
    ("after", "reasons"), [(FAIR, {"drop": "settled"}), (rendered(network_ms=250), {})]
)
def test_another_title_may_look_worse_but_does_not_hide_a_fault(after, reasons):
    samples = [EXCELLENT | {"content": "one"}] * 30 + [after | {"content": "two"}] * 220
    recorder = AlertRecorder(alerts=ONLY_DROP).play(samples)
    assert (recorder.alerts[0].rule, recorder.reasons()) == ("drop", reasons)


@pytest.mark.parametrize("calm_s", [4, 7, 17, 40])
def test_repeated_stalls_are_one_fault_that_is_never_called_recovering(calm_s):
    """The first stall cannot be known to be one of many, so the second begins the fault."""
    cycle = [STALLED] * 3 + [SPHERE] * calm_s
    recorder = AlertRecorder().play([SPHERE] * 30 + cycle + [STALLED] * 3)
    before = len(recorder.of("stalled"))
    for fields in [SPHERE] * calm_s + cycle * 4:
        assert not recorder.play([fields]).leading().recovering
    assert len(recorder.of("stalled")) == before
    assert (
        recorder.leading().message
        == f"The picture keeps freezing, and it last ended {calm_s} s ago"
    )
    assert recorder.play([SPHERE] * 60).firing() == set()


@pytest.mark.parametrize(
    ("after", "reason", "words"),
    [
        ([rendered()] * 20, "recovered", ""),
        ([PAUSED] * 10, "paused", "The player is now paused"),
        ([rendered() | {"device": {"worn": False}}] * 10, "paused", "The player is now paused"),
        ([ENDED], "ended", "The session is over"),
    ],
)
def test_an_alert_says_why_it_closed(after, reason, words):
    recorder = AlertRecorder().play([rendered()] * 30 + [rendered(fps=12)] * 40 + after)
    assert recorder.reasons() == dict.fromkeys(("stutter", "drop", "low"), reason)
    assert all(a.message.startswith(words) for a in recorder.alerts if a.status == "resolved")
    assert all(a.reason is None for a in recorder.alerts if a.status == "firing")


def test_a_player_that_says_once_that_it_is_paused_closes_its_alerts_too(clock):
    faulty = [rendered()] * 30 + [rendered(network_ms=250)] * 30
    recorder = AlertRecorder(clock).play([*faulty, PAUSED | {"duration_s": 0}]).wait(12)
    assert story(recorder.of("drop"))[1:] == [("drop", "resolved", 70)]
    assert set(recorder.reasons().values()) == {"paused"}


def test_a_short_pause_does_not_split_a_fault_and_a_long_one_does_not_hide_it():
    slow = [rendered(network_ms=250)] * 20
    recorder = AlertRecorder(alerts=ONLY_DROP).play([rendered()] * 30 + slow + [PAUSED] * 3 + slow)
    assert len(recorder.alerts) == 1
    assert recorder.play([PAUSED] * 200 + slow).firing() == {"drop"}


def test_a_long_freeze_keeps_every_alert_of_the_stutter_before_it():
    recorder = AlertRecorder().play([rendered()] * 30 + [rendered(fps=24)] * 30 + [STALLED] * 100)
    assert recorder.reasons() == {}
    assert recorder.firing() == {"stutter", "drop", "low", "stalled"}
