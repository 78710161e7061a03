"""Samples that come late, twice, in batches, or from two players under one name."""

import contextlib

import pytest

from tests.support.scoring import SPHERE, sample, score, scorer, stream
from vrqoe.collectors.errors import SampleError

POOR = SPHERE | {"video": stream(300, 1280, 640)}


def run(timed):
    """Samples with their arrivals, which are None for a log. Gives summaries and alerts."""
    scoring, summaries, alerts = scorer(), [], []
    scoring.on_summary.append(summaries.append)
    scoring.on_alert.append(alerts.append)
    for fields, arrival in timed:
        with contextlib.suppress(SampleError):
            scoring.score(sample(fields), arrival)
    scoring.close()
    return summaries, [alert for alert in alerts if alert.status == "firing"]


@pytest.mark.parametrize("timed", [True, False])
def test_a_late_datagram_keeps_its_stall_and_its_copy_is_a_repeat(timed):
    sent = [SPHERE | {"seq": n} | ({"ts": 100 + n} if timed else {}) for n in range(8)]
    sent[3]["stall_s"] = 0.7
    (summary,), _ = run((sent[n], 100 + place) for place, n in enumerate([0, 1, 2, 4, 5, 3, 3, 6]))
    assert (summary.samples, summary.stall_count, summary.stall_s) == (7, 1, 0.7)


@pytest.mark.parametrize("live", [True, False])
def test_a_player_that_restarts_its_count_and_its_clock_begins_a_session(live):
    twice = [picture | {"seq": n, "ts": n + 1} for picture in (SPHERE, POOR) for n in range(30)]
    summaries, alerts = run((s, 1000 + n if live else None) for n, s in enumerate(twice))
    assert [(s.samples, s.reason) for s in summaries] == [(30, "restarted"), (30, "stopped")]
    assert [alert.rule for alert in alerts] == ["low"]


def test_the_same_playback_again_is_a_session_if_it_takes_its_time_and_a_retry_if_not():
    twice = [SPHERE | {"seq": n, "ts": n + 1} for n in range(30)] * 2
    assert [s.samples for s in run((s, 1000 + n) for n, s in enumerate(twice))[0]] == [30, 27]
    assert [s.samples for s in run((s, 1000) for s in twice)[0]] == [30]


@pytest.mark.parametrize("lead", [0, 1, 5, 500, -1, -5, -500])
@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("live", [True, False])
def test_two_players_under_one_name_are_kept_apart(lead, timed, live, caplog):
    def turns():
        for second in range(60):
            for picture, seq, ts in ((SPHERE, 600 + lead, 1000.0), (POOR, 600, 1000.4)):
                fields = picture | {"seq": seq + second} | ({"ts": ts + second} if timed else {})
                yield fields, ts + second if live else None

    summaries, alerts = run(turns())
    last_two = sorted(summary.video_mos for summary in summaries if summary.samples > 45)
    assert last_two == [score([POOR])[0].mos, score([SPHERE])[0].mos]
    assert len(summaries) <= 3
    assert "low" in {alert.rule for alert in alerts}
    assert caplog.text.count("two players report as 'default'") == 1


@pytest.mark.parametrize("lag", [0, 1, 6])
def test_every_sample_sent_twice_is_still_one_player(lag):
    sent = [SPHERE | {"seq": n, "buffer_s": n} for n in range(60)]
    both = [(s, 1000 + n) for n in range(60) for s in (sent[n], sent[max(n - lag, 0)])]
    assert [summary.samples for summary in run(both)[0]] == [60]


@pytest.mark.parametrize(("each_second", "warned"), [(2, True), (1, False)])
def test_two_players_that_do_not_count_their_samples_get_a_warning(each_second, warned, caplog):
    scoring = scorer()
    for n in range(40 * each_second):
        scoring.score(sample(SPHERE), 1000 + n / each_second)
    scoring.tick()
    assert ("two players share the name" in caplog.text) == warned


def test_the_picture_outlasts_a_long_silent_pause(clock):
    scoring = scorer()
    first = scoring.score(sample(SPHERE), 1000)
    scoring.score(sample({"state": "paused"}), 1001)
    for _ in range(3):
        clock.advance(200)
        scoring.tick()
    resumed = scoring.score(sample({}), 1601)
    assert (resumed.seq, resumed.format, resumed.mos) == (0, "360", first.mos)


@pytest.mark.parametrize(("batch_s", "false_alarms"), [(10, 0), (15, 0), (30, 1)])
def test_batches_are_not_silence_until_one_fails_to_come(clock, batch_s, false_alarms):
    """One long batch alone may be a backlog, so its pace is believed from the second."""
    scoring, alerts = scorer(), []
    scoring.on_alert.append(alerts.append)
    for second in range(5 * batch_s + 6):
        for _ in range(batch_s * (second % batch_s == 0 and second <= 4 * batch_s)):
            scoring.score(sample(SPHERE), 1000 + second)
        if second == 5 * batch_s:
            assert len(alerts) == 2 * false_alarms
        clock.advance(1)
        scoring.tick()
    assert (alerts[-1].rule, alerts[-1].status) == ("silent", "firing")


def test_a_host_that_slept_raises_no_silent_alert(clock):
    scoring, alerts = scorer(scoring={"idle_timeout_s": 7200}), []
    scoring.on_alert.append(alerts.append)
    scoring.score(sample(SPHERE), 1000)
    clock.advance(3600)
    scoring.extend_deadlines(3595)
    scoring.tick()
    assert alerts == []


def test_a_coarse_clock_does_not_change_which_session_makes_room(clock):
    log = scorer(limits={"sessions": 2})
    for name in "abac":
        log.score(sample({"player": name}))
    assert list(log.live) == [("a", "a"), ("c", "c")]
