"""A consumer that raises fails alone."""

import functools

import pytest

from tests.support.scoring import SPHERE, sample, scorer
from vrqoe.agent.exporters.alert_log import AlertLog

FREEZE = [SPHERE] * 6 + [{"state": "stalled"}] * 2 + [{"state": "ended"}]


def broken(*_):
    raise OSError("the disk is full")


@pytest.mark.parametrize(
    ("consumers", "failures"),
    [("on_estimate", 9), ("on_sample", 9), ("on_alert", 2), ("on_summary", 1)],
)
def test_a_consumer_that_raises_is_logged_once_counted_and_stops_no_other(
    consumers, failures, caplog
):
    scoring, alert_log = scorer(alerts={"drop": {"enabled": False}}), AlertLog()
    getattr(scoring, consumers).append(functools.partial(broken))
    estimates, alerts, summaries = [], [], []
    scoring.on_estimate.append(estimates.append)
    scoring.on_alert.append(alerts.append)
    scoring.on_summary.append(summaries.append)
    alert_log.attach(scoring)

    assert [scoring.score(sample(fields)) for fields in FREEZE] == estimates
    assert [(a.rule, a.status) for a in alerts] == [("stalled", "firing"), ("stalled", "resolved")]
    assert [summary.samples for summary in summaries] == [9]
    assert caplog.text.count("broken failed") == 1
    (counted,) = list(alert_log.metrics())[-1].samples
    assert (counted.labels, counted.value) == ({"consumer": "broken"}, failures)


def test_a_command_can_ask_to_fail_with_its_output():
    scoring = scorer()
    scoring.dispatcher.raises = True
    scoring.on_estimate.append(broken)
    with pytest.raises(OSError, match="disk is full"):
        scoring.score(sample(SPHERE))


def test_a_scorer_that_checks_no_alerts_gives_the_same_estimates_and_no_alert():
    samples = [sample(SPHERE), *[sample({"state": "stalled"})] * 5]
    checking, unchecked, alerts = scorer(), scorer(), []
    unchecked.checks_alerts = False
    unchecked.on_alert.append(alerts.append)
    assert list(map(unchecked.score, samples)) == list(map(checking.score, samples))
    assert not alerts
    assert checking.sessions()[0].alerts.firing
