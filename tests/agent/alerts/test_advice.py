"""Advice, the run-book that is made from it, and evidence as another host reads it."""

import re

import msgspec
import pytest

from scripts import runbook
from tests.support.alerts import PAUSED, STALLED, AlertRecorder, rendered
from tests.support.scoring import SPHERE
from vrqoe.agent.alerts.active_alert import remote_active_alerts
from vrqoe.agent.alerts.advice import ADVICE_BY_CAUSE, SITUATIONS
from vrqoe.agent.alerts.alert import Alert
from vrqoe.agent.alerts.evidence import Evidence
from vrqoe.agent.alerts.rules import RULES
from vrqoe.agent.estimate import CAUSES


def native(fps):
    return {"remote": {"fps": fps, "refresh_hz": 72}, "flags": ["native"]}


def test_every_cause_and_rule_has_one_sentence_for_any_situation():
    assert ADVICE_BY_CAUSE.keys() == CAUSES.keys()
    for table in [*ADVICE_BY_CAUSE.values(), *filter(None, (r.advice for r in RULES.values()))]:
        assert {"any"} <= table.keys() <= SITUATIONS.keys()
        assert all(re.fullmatch(r"[A-Z][^.]+\.", sentence) for sentence in table.values())


def test_the_run_book_has_the_advice_of_today():
    text = runbook.RUNBOOK.read_text(encoding="utf-8")
    assert text == runbook.with_current_advice(text), "run scripts/runbook.py"


@pytest.mark.parametrize(
    ("healthy", "faulty", "words"),
    [
        (native(72), native(20), "Restart the app"),
        (native(72), native(72) | STALLED, "Restart the app"),
        (rendered(), rendered(network_ms=250), "nearer to its Wi-Fi"),
        (rendered(), rendered(render_ms=250), "the game's graphics settings"),
        (rendered(), rendered(encode_ms=250), "screen recording"),
        (rendered(), rendered(decode_ms=250), "the stream's bitrate or resolution"),
        (rendered(), rendered(bitrate_kbps=3000), "raise the stream's bitrate"),
        (native(72) | {"flags": []}, native(20) | {"flags": []}, "other programs on the PC"),
        (SPHERE, STALLED | {"buffer_s": 0}, "Wi-Fi or cable"),
        (SPHERE | {"buffer_s": 20}, STALLED | {"buffer_s": 20}, "Restart the player"),
    ],
)
def test_the_advice_fits_the_cause_and_the_source(healthy, faulty, words):
    recorder = AlertRecorder().play([healthy] * 20 + [faulty] * 25)
    assert recorder.alerts
    assert all(words in alert.advice for alert in [*recorder.alerts, recorder.leading()])


def test_a_stall_with_a_full_buffer_does_not_say_waiting_for_data():
    samples = [fields | {"buffer_s": 12} for fields in [SPHERE] * 20 + [STALLED] * 15]
    alerts = AlertRecorder().play(samples).alerts
    assert {alert.cause for alert in alerts} == {"decoding"}
    assert all(a.message.endswith("the player has stopped with 12 s in its buffer") for a in alerts)


def test_the_evidence_is_data():
    alert = AlertRecorder().play([rendered()] * 20 + [rendered(network_ms=250)] * 20).alerts[0]
    mos, *reasons = msgspec.json.decode(msgspec.json.encode(alert))["evidence"]
    assert (mos["subject"], mos["now"]) == ("mos", alert.mos)
    assert reasons == [
        {"subject": "latency", "now": 302, "before": 60, "unit": "ms"},
        {"subject": "network", "now": 250, "before": 8, "unit": "ms"},
    ]


def as_another_host_shows(recorder, unheard_s=0.0, **changes):
    player = recorder.scorer.players["default"]
    sent = [msgspec.structs.replace(alert, **changes) for alert in player.firing_alerts()]
    heard = msgspec.json.decode(msgspec.json.encode(sent), type=list[Alert])
    return remote_active_alerts(heard, player.current_session().estimate, unheard_s)[0]


@pytest.mark.parametrize(
    "samples",
    [
        [SPHERE] * 20 + [STALLED] * 9,
        [SPHERE] * 20 + [STALLED] * 2 + [SPHERE],
        [SPHERE] * 20 + [STALLED] * 9 + [PAUSED],
        [{"state": "starting"}] * 40,
        [SPHERE | {"device": {"battery_ratio": ratio}} for ratio in (0.14, 0.09)],
    ],
)
def test_another_host_shows_the_same_present_figures(samples):
    recorder = AlertRecorder().play(samples)
    assert as_another_host_shows(recorder) == recorder.leading()


def test_another_host_counts_a_silence_up(clock):
    shown = as_another_host_shows(AlertRecorder(clock).play([SPHERE]).wait(10), unheard_s=7)
    assert shown.message == "The player has sent nothing for 17 s while playing"


@pytest.mark.parametrize(
    "evidence",
    [(), (Evidence("from_a_later_release"),), (Evidence("frozen"), Evidence("mos", "x"))],
)
def test_an_alert_without_usable_evidence_is_shown_as_it_came_and_with_advice(evidence):
    recorder = AlertRecorder().play([SPHERE] * 20 + [STALLED] * 9)
    shown = as_another_host_shows(recorder, evidence=evidence, advice=None)
    assert (shown.message, shown.advice) == (recorder.alerts[0].message, recorder.alerts[0].advice)
