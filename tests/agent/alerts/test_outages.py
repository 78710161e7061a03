"""Players that are disconnected or lost, and those that only seem so."""

import pytest

from tests.support.alerts import ENDED, PAUSED, STALLED, AlertRecorder, rendered, story

PLAYING = [rendered()] * 20
LINK_DOWN = STALLED | {"flags": ["disconnected"]}
CRASH = ENDED | {"flags": ["disconnected"], "duration_s": 0}


def test_a_lost_link_is_an_alert_at_once_and_until_frames_come_again():
    recorder = AlertRecorder().play(PLAYING + [LINK_DOWN] * 8)
    assert recorder.leading()[:3] == ("disconnected", None, "The connection to the headset is lost")
    recorder.play(PLAYING)
    assert [alert.ts for alert in recorder.of("disconnected")] == [21, 29]
    assert (recorder.firing(), set(recorder.reasons().values())) == (set(), {"recovered"})


@pytest.fixture(params=["silent", "disconnected"])
def lost(request, clock):
    """A player that vanished at 20 s, two minutes later. Its `rule` is the one that fired."""
    recorder = AlertRecorder(clock, alerts={"keep_lost_s": 300}).play(PLAYING)
    recorder.rule = request.param
    return recorder.play([CRASH] * (request.param == "disconnected")).wait(120)


def test_a_player_that_vanished_stays_with_its_alert_after_its_summary(lost):
    assert len(lost.summaries) == lost.summaries[0].alerts == 1
    assert (list(lost.scorer.lost), lost.firing()) == (["default"], {lost.rule})
    assert [session.estimate.state for session in lost.scorer.sessions()] == ["ended"]
    assert lost.leading().message in (
        "The player has sent nothing for 120 s while playing",
        "The player was disconnected while playing",
    )


@pytest.mark.parametrize("session", ["default", "another"])
def test_its_alert_ends_when_it_returns(lost, session):
    lost.play([rendered() | {"session": session}])
    assert story(lost.alerts)[1:] == [(lost.rule, "resolved", 141)]
    assert (lost.reasons(), lost.scorer.lost) == ({lost.rule: "recovered"}, {})
    assert lost.scorer.players["default"].totals().played_s == 21


def test_its_alert_ends_when_it_is_dismissed(lost):
    assert [lost.scorer.dismiss(name) for name in ("other", "default", "default")] == [0, 1, 0]
    assert (lost.reasons(), lost.alerts[-1].ts) == ({lost.rule: "dismissed"}, 140)
    assert (lost.scorer.players, lost.scorer.sessions()) == ({}, [])


def test_its_alert_ends_when_the_set_time_has_passed(lost):
    assert lost.wait(170).firing() == {lost.rule}
    assert lost.wait(80).reasons() == {lost.rule: "expired"}
    assert (lost.scorer.players, lost.scorer.lost) == ({}, {})


def test_its_alert_ends_when_the_agent_stops(lost):
    lost.scorer.close()
    assert (lost.reasons(), len(lost.summaries)) == ({lost.rule: "ended"}, 1)


def test_a_second_report_of_the_same_outage_changes_nothing(lost):
    lost.play([CRASH | {"session": "another"}, ENDED | {"session": "a third"}]).wait(70)
    assert (len(lost.alerts), list(lost.scorer.lost)) == (1, ["default"])


def test_a_freeze_that_ends_in_an_outage_does_not_resolve_its_own_alerts(clock):
    recorder = AlertRecorder(clock).play(PLAYING + [STALLED] * 30 + [CRASH]).wait(100)
    assert recorder.firing() == {"disconnected", "stalled", "drop", "low"}
    assert recorder.play(PLAYING).reasons() == {
        "disconnected": "recovered",
        **dict.fromkeys(("stalled", "drop", "low"), "ended"),
    }


def test_a_crash_in_a_log_lasts_until_the_player_returns():
    times = [{"ts": 100 + second} for second in range(20)]
    samples = [rendered() | time for time in times] + [
        CRASH | {"ts": 119},
        rendered() | {"ts": 200},
    ]
    assert [alert.ts for alert in AlertRecorder().play(samples).alerts] == [119, 200]


@pytest.mark.parametrize("last", [ENDED, PAUSED])
def test_a_player_that_ends_or_pauses_is_not_lost(clock, last):
    recorder = AlertRecorder(clock).play([*PLAYING, last]).wait(130)
    assert (recorder.alerts, recorder.scorer.players) == ([], {})


@pytest.mark.parametrize(("duration_s", "idle_timeout_s"), [(1, 5), (60, 60)])
def test_a_player_that_is_lost_before_it_counts_as_silent_has_an_alert(
    clock, duration_s, idle_timeout_s
):
    recorder = AlertRecorder(clock, scoring={"idle_timeout_s": idle_timeout_s})
    recorder.play([rendered() | {"duration_s": duration_s}] * 2)
    clock.advance(duration_s + idle_timeout_s + 1)
    recorder.wait(1)
    assert (list(recorder.scorer.lost), recorder.firing()) == (["default"], {"silent"})


def test_a_headset_that_was_taken_off_before_it_vanished_is_not_lost():
    recorder = AlertRecorder().play([*PLAYING, rendered() | {"device": {"worn": False}}, CRASH])
    assert (recorder.alerts, recorder.scorer.lost) == ([], {})


@pytest.mark.parametrize("last", [rendered(), {"state": "starting"}])
def test_relaunching_an_app_is_neither_silent_nor_stuck(clock, last):
    recorder = AlertRecorder(clock).play([last | {"session": "old"}] * 5).wait(3)
    recorder.play([rendered() | {"session": "new"}] * 130)
    assert (recorder.alerts, recorder.scorer.lost) == ([], {})


def test_a_session_that_a_relaunch_replaced_does_not_play_on_when_the_new_one_ends():
    old, new = (rendered() | {"session": name} for name in ("old", "new"))
    recorder = AlertRecorder().play([old, new, ENDED | {"session": "new"}])
    player = recorder.scorer.players["default"]
    assert player.current_session().estimate.state == "ended"
    recorder.play([old])
    assert player.current_session().name == "old"


def test_a_slow_relaunch_ends_the_silence_that_it_caused(clock):
    recorder = AlertRecorder(clock).play([rendered() | {"session": "old"}] * 5).wait(20)
    assert recorder.firing() == {"silent"}
    assert recorder.play([rendered() | {"session": "new"}]).firing() == set()


def test_one_of_two_sessions_that_ran_side_by_side_is_silent_but_its_player_is_not_lost(clock):
    first, second = (rendered() | {"session": name, "duration_s": 0.5} for name in "ab")
    recorder = AlertRecorder(clock).play([first, second] * 5 + [second] * 30)
    assert recorder.firing() == {"silent"}
    assert (recorder.play([second] * 120).firing(), recorder.scorer.lost) == (set(), {})


def test_no_more_players_are_kept_as_lost_than_may_be_live():
    crashes = [fields | {"player": name} for name in "abc" for fields in (rendered(), CRASH)]
    recorder = AlertRecorder(limits={"sessions": 2}).play(crashes)
    assert (list(recorder.scorer.lost), recorder.reasons()) == (
        ["b", "c"],
        {"disconnected": "expired"},
    )
