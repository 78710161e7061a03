"""Requests alone, as in version 1."""

import math

import pytest

from tests.support.cmcd import logged, request, seconds_in
from tests.support.scoring import score

# Two-second segments, with four seconds in hand: the buffer would run dry at 10 s.
STEADY = [(at, "bl=4000,br=900,d=2000,ot=v") for at in (0, 2, 4, 6)]


def samples_of(script):
    return logged([request(at, f'{members},sid="a"') for at, members in script])


def stalls(script):
    last = score(samples_of(script))[-1]
    assert "stalls_unknown" in last.flags
    return last.stall_count, last.stall_s


def test_a_stall_lasts_from_the_buffer_running_dry_to_its_refill():
    retry = [(11, "ot=m"), (12, "bl=0,bs,ot=v,su"), (13, "bl=0,bs,ot=v,su")]
    assert stalls([*STEADY, *retry, (14.5, "bl=2000,ot=v,su")]) == pytest.approx((1, 4.5))


def test_each_slow_segment_is_a_stall():
    slow = [(at, "bl=2000,bs,d=2000,ot=v,su") for at in (11, 16, 21)]
    assert stalls(STEADY + slow) == pytest.approx((3, 1 + 3 + 3))


def test_a_full_audio_buffer_does_not_hide_a_stall():
    script = [*STEADY, (7, "bl=30000,ot=a"), (13, "bl=2000,bs,ot=v"), (19, "bl=24000,bs,ot=a")]
    assert stalls(script) == pytest.approx((1, 3))


@pytest.mark.parametrize("before", [STEADY, [(0, "br=900,ot=v"), (2, "ot=a"), (6, "ot=v")]])
@pytest.mark.parametrize(("first", "second"), ["va", "av", "vv"])
@pytest.mark.parametrize("apart_s", [0, 0.06, 1])
def test_bs_on_each_track_is_one_stall(before, first, second, apart_s):
    script = [*before, (8, f"bs,ot={first}"), (8 + apart_s, f"bs,ot={second}"), (10, "ot=v")]
    assert stalls(script)[0] == 1


def test_bs_again_after_playing_is_another_stall():
    assert stalls([(0, "ot=v"), (4, "bs,ot=v"), (6, "ot=v"), (8, "bs,ot=v")])[0] == 2


@pytest.mark.parametrize(
    "opening",
    [
        [(-1, "bs,su")],
        [(-1, "bs")],
        [(-2, "ot=m"), (-1, "bl=0,bs,ot=v,su"), (-0.9, "bl=0,bs,ot=a,su")],
        [(-1, "bs,ot=v,su"), (0, "bl=2000,ot=v"), (0, "bs,ot=a,su")],
    ],
)
def test_bs_at_start_up_is_no_stall(opening):
    assert stalls(opening + STEADY) == (0, 0)


def test_bs_with_media_in_the_buffer_is_a_seek():
    samples = samples_of([*STEADY, (7, "bl=0,bs,ot=v,su"), (7.5, "bl=2000,ot=v,su")])
    assert (seconds_in("stalled", samples), seconds_in("seeking", samples)) == (0, 0.5)


def test_a_buffer_that_did_not_drain_is_a_pause():
    samples = samples_of([*STEADY, (38, "bl=4000,ot=v")])
    assert (seconds_in("playing", samples), seconds_in("paused", samples)) == (8, 30)


def test_a_stall_is_found_in_a_log_that_stamps_the_end_of_a_request():
    slow = [(17, "bl=4000,d=2000,ot=v"), (17.2, "bl=2000,bs,ot=v,su")]
    assert stalls(STEADY + slow) == (1, 5)  # with the segment that came at 6 s, dry at 12 s


def test_an_overtaken_request_changes_nothing():
    more = [(at, "bl=4000,br=900,d=2000,ot=v") for at in (8, 10)]
    overtaken = (1, "bl=500,br=5000,ot=v")
    assert samples_of([*STEADY, overtaken, *more]) == samples_of(STEADY + more)


def test_version_2_requests_give_the_state_and_stall_lengths():
    script = [*STEADY, (9, "bl=(0),ot=v,sta=k"), (10, "bl=(4000),ot=v,sta=p")]
    script += [(17, "bl=(2000),bs,bsd=(1234),ot=v,sta=p")]
    assert stalls(script) == pytest.approx((1, 1.234))


def test_audio_is_told_apart_except_in_hls():
    for stream_format, audio_kbps in (("d", 96), ("h", None)):
        last = samples_of([(-1, f"br=96,ot=a,sf={stream_format}"), *STEADY])[-1]
        assert last.video.bitrate_kbps == 900
        assert (last.audio and last.audio.bitrate_kbps) == audio_kbps


def test_a_member_that_is_no_number_is_left_out():
    samples = samples_of([*STEADY, (8, "br=NaN,mtp=Infinity,bl=100")])
    assert samples_of([(0, "br=NaN,mtp=Infinity,bl=100")])[-1].buffer_s == 0.1
    assert samples[-1].buffer_s == 0.1
    assert all(map(math.isfinite, [score(samples)[-1].mos, *score(samples)[-1].scores.values()]))


@pytest.mark.parametrize("kind", ["i", "m", "k", "c", "tt", "o"])
def test_bs_counts_on_any_object(kind):
    script = [(13, f"bs,ot={kind},su"), (13.2, "bl=0,d=2000,ot=v,su"), (15, "bl=2000,d=2000,ot=v")]
    assert stalls([*STEADY, *script, (17, "bl=2000,ot=v")]) == pytest.approx((1, 5))


def test_a_late_bs_on_another_object_is_the_same_stall():
    script = [(12, "bl=4000,bs,d=2000,ot=v"), (14, "bl=4000,d=2000,ot=v"), (15, "bs,ot=c")]
    assert stalls(STEADY + script) == pytest.approx((1, 2))


def test_a_seek_may_show_on_an_init_segment():
    samples = samples_of([*STEADY, (7, "bs,ot=i,su"), (7.5, "bl=2000,ot=v,su")])
    assert (seconds_in("stalled", samples), seconds_in("seeking", samples)) == (0, 0.5)


def refill(*readings, more=""):
    return [(at, f"bl={buffer_ms},d=2000,ot=v{more}") for at, buffer_ms in readings]


@pytest.mark.parametrize("again", ["", ",bs,su"])
@pytest.mark.parametrize(
    ("after", "stall_s"),
    [
        ([(20, 6000), (22, 6000)], 8),  # it resumed when the third segment came
        ([(21, 7000), (23, 7000)], 10),  # and here while the fourth was coming
    ],
)
def test_a_player_that_waits_for_a_threshold_stalls_until_its_buffer_drains(again, after, stall_s):
    waiting = refill((12, 2000), more=",bs,su") + refill((15, 4000), (18, 6000), more=again)
    script = STEADY + waiting + refill(*after)
    assert stalls(script) == pytest.approx((1, stall_s))
    assert seconds_in("paused", samples_of(script)) == 0


def test_a_threshold_also_delays_the_start():
    last = score(samples_of(refill((0, 0), (3, 2000), (6, 4000), (8, 4000))))[-1]
    assert (last.startup_s, last.played_s, last.stall_count) == (6, 2, 0)


def test_a_pause_soon_after_a_stall_is_not_more_of_it():
    script = STEADY + refill((12, 4000), more=",bs") + refill((74, 4000))
    assert stalls(script) == (1, 2)
    assert seconds_in("paused", samples_of(script)) == 60


@pytest.mark.parametrize("rate", [0.5, 2, 4])
def test_the_buffer_drains_at_the_playback_rate(rate):
    steady = refill(*((n * 2 / rate, 8000) for n in range(4)), more=f",pr={rate}")
    dry_at = (6 + 8) / rate
    script = steady + refill((dry_at + 3, 2000), more=f",bs,su,pr={rate}")
    assert stalls(script) == pytest.approx((1, 3))
    assert seconds_in("paused", samples_of(script)) == 0


def test_a_rate_of_0_is_a_pause():
    script = STEADY + refill((8, 4000), (9, 6000), more=",pr=0") + refill((20, 8000), (22, 8000))
    samples = samples_of(script)
    assert (seconds_in("playing", samples), seconds_in("paused", samples)) == (10, 12)
