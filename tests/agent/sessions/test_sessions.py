"""States, time, order and the life of a session."""

import contextlib
import math

import pytest
from pytest import approx

from tests.support.scoring import FLAT, SPHERE, sample, score_by_papers, scorer, stream
from vrqoe.collectors.errors import SampleError
from vrqoe.collectors.sample import Sample

STALLED, STARTING, PLAYING = {"state": "stalled"}, {"state": "starting"}, {}
SEEKING, PAUSED, ENDED = {"state": "seeking"}, {"state": "paused"}, {"state": "ended"}


@pytest.mark.parametrize(
    ("samples", "startup_s", "played_s", "stall_count", "stall_s"),
    [
        ([STARTING, STARTING, {"stall_s": 0.25}], 2.25, 0.75, 0, 0),
        ([STALLED, STALLED, PLAYING], 2, 1, 0, 0),
        ([PLAYING, STALLED, STALLED, PLAYING], 0, 2, 1, 2),
        ([PLAYING, STALLED | {"stall_s": 0.25}, STALLED, {"stall_s": 0.5}], 0, 2.25, 1, 1.75),
        ([PLAYING, STALLED, STALLED | {"stall_s": 0.5}], 0, 1.5, 2, 1.5),
        ([PLAYING, {"stall_s": 0.5}, {"stall_s": 0.5}], 0, 2, 2, 1),
        ([PLAYING, STALLED, PAUSED, STALLED], 0, 1, 1, 2),
        ([PLAYING, SEEKING, SEEKING, {"stall_s": 0.5}], 0, 1.5, 0, 0),
        ([PLAYING, PAUSED, PAUSED, PLAYING, ENDED], 0, 2, 0, 0),
        ([STARTING, PLAYING, STARTING, PLAYING], 1, 2, 0, 0),
        ([{"duration_s": 600, "stall_s": 5}, {"duration_s": 0}], 0, 595, 1, 5),
    ],
)
def test_time_is_booked_by_state(samples, startup_s, played_s, stall_count, stall_s):
    e = score_by_papers([SPHERE | fields for fields in samples])[-1]
    assert (e.startup_s, e.played_s, e.stall_count, e.stall_s) == (
        startup_s,
        played_s,
        stall_count,
        stall_s,
    )


def test_there_is_no_score_until_there_is_a_picture_and_then_it_is_kept():
    none, first, kept = score_by_papers([PLAYING, FLAT, PLAYING])
    assert (none.mos, none.video_mos, none.session_mos, none.model, none.loss) == (None,) * 5
    assert none.scores == {}
    assert kept.video_mos == first.video_mos


def test_a_short_start_up_is_judged_as_if_thirty_seconds_had_played():
    estimate = score_by_papers([STARTING, STARTING, SPHERE])[-1]
    weighted_s = 2 * (0.48412879 + 0.51587121 * 2 ** (-1 / 10))
    index = math.exp(-1 / 9.35158684 - weighted_s / (0.91890815 * 30))
    assert estimate.mos == approx(1 + (estimate.video_mos - 1) * index)
    assert estimate.loss.startup == approx(estimate.video_mos - estimate.mos)


def test_a_stall_leaves_the_window_with_its_position():
    estimates = score_by_papers([SPHERE] * 5 + [STALLED] + [SPHERE] * 61)
    assert estimates[-2].loss.stalling > 0.2
    assert (estimates[-1].loss.stalling, estimates[-1].stall_s) == (0, 1)


def test_the_length_of_samples_does_not_matter():
    poor = SPHERE | {"video": stream(900, 1920, 960)}
    scores = [
        score_by_papers(
            [p | {"duration_s": step} for p in (SPHERE, poor) for _ in range(round(40 / step))]
        )[-1].mos
        for step in (0.1, 1, 40)
    ]
    assert scores == approx([scores[1]] * 3)


def test_the_session_mean_is_over_the_time_watched():
    e = score_by_papers([SPHERE | {"duration_s": 3}, PAUSED | {"duration_s": 50}, STALLED])
    assert e[-1].session_mos == approx((3 * e[0].mos + e[2].mos) / 4)


def test_a_log_without_times_counts_its_durations():
    estimates = score_by_papers([{"duration_s": 2}, {"player": "b"}, {"duration_s": 0.5}])
    assert [(e.session, e.seq, e.ts) for e in estimates] == [
        ("default", 0, 2),
        ("b", 0, 1),
        ("default", 1, 2.5),
    ]


def outcome(*samples):
    """The `seq` of each estimate, or the reason for a refusal."""
    scoring, results = scorer(), []
    for fields in samples:
        try:
            results.append(scoring.score(sample(fields)).seq)
        except SampleError as error:
            results.append(error.reason)
    return results


def test_repeats_and_stragglers_are_dropped():
    assert outcome(*({"seq": n} for n in (1, 2, 2, 1, 3))) == [0, 1, "repeat", "repeat", 2]


def test_a_retry_after_the_end_opens_no_session():
    batch = [{"seq": 7, "session": "a"}, ENDED | {"seq": 8, "session": "a"}]
    assert outcome(*batch, *batch) == [0, 1, "repeat", "repeat"]
    assert outcome(PLAYING, ENDED, ENDED) == [0, 1, "repeat"]


def test_a_player_that_counts_anew_starts_a_new_session():
    assert outcome({"seq": 50, "ts": 100}, {"seq": 51, "ts": 101}, {"seq": 0, "ts": 105}) == [
        0,
        1,
        0,
    ]
    assert outcome({"seq": 0}, ENDED | {"seq": 1}, {"seq": 0}) == [0, 1, 0]


@pytest.mark.parametrize("jump", [{"ts": 110}, {"seq": 3}])
def test_a_gap_is_flagged_while_it_is_in_the_window_and_is_not_filled(jump):
    estimates = score_by_papers([FLAT | {"ts": 100, "seq": 1}, jump, {"duration_s": 59}, PLAYING])
    assert [e.flags for e in estimates] == [(), ("gap",), ("gap",), ()]
    assert (estimates[1].played_s, estimates[1].stall_s) == (2, 0)


def test_batches_that_arrive_together_are_no_gap():
    scoring = scorer()
    estimates = [scoring.score(sample(FLAT), 1000 + n // 10 * 10) for n in range(40)]
    assert {e.flags for e in estimates} == {()}


def test_a_long_silence_in_a_log_ends_the_session():
    assert outcome({"ts": 100}, {"ts": 150}, {"ts": 400, "duration_s": 250}, {"ts": 500}) == [
        0,
        1,
        2,
        0,
    ]


def test_an_idle_session_ends_with_a_summary_and_later_vanishes(clock):
    scoring, summaries = scorer(alerts={"keep_lost_s": 0}), []
    scoring.on_summary.append(summaries.append)
    estimates = [scoring.score(sample(s), 1000 + n) for n, s in enumerate([SPHERE] * 3 + [STALLED])]
    clock.advance(60)
    scoring.tick()
    assert not summaries
    clock.advance(2)
    scoring.tick()
    (s,) = summaries
    assert (s.reason, s.state, s.samples, s.started_ts, s.stall_ratio) == (
        "idle",
        "ended",
        4,
        999,
        0.25,
    )
    assert (s.max_mos, s.min_mos, s.mos) == (estimates[0].mos, estimates[-1].mos, estimates[-1].mos)
    assert len(scoring.sessions()) == 1
    clock.advance(61)
    scoring.tick()
    assert (scoring.sessions(), scoring.players) == ([], {})


def test_past_the_limit_a_live_agent_refuses_and_a_log_makes_room():
    live, log = scorer(limits={"sessions": 2}), scorer(limits={"sessions": 2})
    for name in "ab":
        live.score(sample({"player": name}), 1000)
    with pytest.raises(SampleError, match=r"limits\.sessions"):
        live.score(sample({"player": "c"}), 1000)
    assert live.score(sample({"player": "a"}), 1001).seq == 1
    for name in "abac":
        log.score(sample({"player": name}))
    assert list(log.live) == [("a", "a"), ("c", "c")]


def test_a_log_lets_go_of_abandoned_sessions_but_not_of_one_on_a_slow_clock():
    log = scorer()
    for second in range(3000):
        log.score(sample({"player": str(second), "ts": 1e6 + second}))
        slow = log.score(sample({"player": "slow", "ts": second}))
    assert (len(log.live) < 700, slow.seq) == (True, 2999)


def test_sessions_do_not_affect_each_other():
    one = [SPHERE | {"session": "1"}, STALLED | {"session": "1"}, {"session": "1"}]
    other = [
        FLAT | {"session": "2"},
        {"session": "2", "gofs": [{"frames": 9, "pcpsnr": 99}]},
        STALLED,
    ]
    mixed = score_by_papers([s for pair in zip(one, other, strict=True) for s in pair])
    assert mixed[::2] == score_by_papers(one)


def test_rounding_does_not_split_a_freeze():
    frozen = STALLED | {"duration_s": 1.001, "stall_s": 1}
    estimate = score_by_papers([frozen] * 2 + [SPHERE] * 5 + [frozen] * 10)[-1]
    assert (estimate.startup_s, estimate.stall_count, estimate.frozen_s) == (2, 1, 10)


def test_live_repeats_that_keep_rising_are_a_restart_and_a_retried_batch_is_not():
    def accepted(*timed):
        scoring, results = scorer(), []
        for seq, arrival in [(500, 1000), *timed]:
            with contextlib.suppress(SampleError):
                results.append(scoring.score(sample({"seq": seq}), arrival).seq)
        return results[1:]

    assert accepted(*((n, 1010 + n) for n in range(6))) == [0, 1, 2]
    assert accepted(*((seq, 1001 + retry) for retry in range(9) for seq in (498, 499, 500))) == []


def test_a_sample_without_a_time_stays_on_its_players_clock():
    scoring = scorer()
    scoring.score(sample(SPHERE | {"ts": 880}), 1000)
    last = scoring.score(sample(ENDED), 1001)
    assert (last.seq, last.ts, last.flags) == (1, 881, ())


def test_a_players_totals_never_fall_by_rounding(clock):
    scoring = scorer()
    for name, stall_s in (("a", 0.1), ("b", 0.2), ("c", 0.3)):
        scoring.score(sample({"session": name, "stall_s": stall_s}), 1000)
    before = scoring.players["default"].totals()
    for name in "bc":
        scoring.score(sample(ENDED | {"session": name}), 1001)
    clock.advance(61)
    scoring.score(sample(PAUSED | {"session": "a", "duration_s": 61}), 1062)
    scoring.tick()
    assert (len(scoring.sessions()), scoring.players["default"].totals()) == (1, before)


@pytest.mark.parametrize("between", [FLAT, {"gofs": [{"frames": 30, "pcpsnr": 125}]}])
def test_a_change_of_scale_empties_the_window_and_keeps_the_totals(between):
    scoring, alerts = scorer(scoring={"headline": "papers"}), []
    scoring.on_alert.append(alerts.append)
    for fields in [STARTING] * 2 + [between] * 90 + [STALLED] + [SPHERE] * 20:
        last = scoring.score(sample(fields))
    assert (last.mos, last.startup_s, last.stall_s, alerts) == (approx(last.video_mos), 2, 1, [])


def test_stalls_long_before_the_first_picture_do_not_count_against_it():
    old, recent = (
        score_by_papers([PLAYING, STALLED] * 5 + [PLAYING] * n + [SPHERE])[-1] for n in (60, 2)
    )
    assert (old.mos, old.stall_count) == (old.video_mos, 5)
    assert recent.loss.stalling > 1


def test_frames_dropped_in_a_sliver_of_a_second_count_for_that_second():
    sliver = score_by_papers([SPHERE, STALLED | {"stall_s": 0.9, "dropped_frames": 3}])[-1]
    tenths = score_by_papers([SPHERE | {"duration_s": 0.1, "dropped_frames": 2}] * 200)[-1]
    expected = [score_by_papers([SPHERE | {"fps": fps}])[0].video_mos for fps in (27, 10)]
    assert [sliver.video_mos, tenths.video_mos] == approx(expected)


def test_a_stall_is_kept_although_its_bitrate_is_zero():
    assert score_by_papers([FLAT, STALLED | {"video": stream(0, 0, 0)}])[-1].stall_s == 1
    with pytest.raises(SampleError, match=r"video\.bitrate_kbps"):
        sample({"video": stream(0, 640, 360)})


def test_a_fault_in_scoring_a_first_sample_leaves_no_session_behind():
    scoring = scorer()
    with pytest.raises(KeyError):
        scoring.score(Sample(format="hologram"))  # a constructor checks no range
    assert (scoring.sessions(), scoring.players) == ([], {})


def test_an_app_that_is_resumed_stands_for_its_player_before_a_newer_one_that_is_paused():
    scoring = scorer()
    shown = []
    for name, state in [("a", "playing"), ("b", "playing"), ("b", "paused"), ("a", "playing")]:
        scoring.score(sample(FLAT | {"session": name, "state": state}))
        shown.append(scoring.players["default"].current_session().name)
    assert shown == ["a", "b", "b", "a"]
