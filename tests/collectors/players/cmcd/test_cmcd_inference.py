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


def test_bs_with_media_in_hand_is_a_seek():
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


def test_version_2_requests_tell_more():
    script = [*STEADY, (9, "bl=(0),ot=v,sta=k"), (10, "bl=(4000),ot=v,sta=p")]
    script += [(17, "bl=(2000),bs,bsd=(1234),ot=v,sta=p")]
    assert stalls(script) == pytest.approx((1, 1.234))


def test_audio_is_told_apart_except_in_hls():
    for stream_format, audio_kbps in (("d", 96), ("h", None)):
        last = samples_of([(-1, f"br=96,ot=a,sf={stream_format}"), *STEADY])[-1]
        assert last.video.bitrate_kbps == 900
        assert (last.audio and last.audio.bitrate_kbps) == audio_kbps


def test_numbers_that_are_none_leave_the_rest():
    samples = samples_of([*STEADY, (8, "br=NaN,mtp=Infinity,bl=100")])
    assert samples_of([(0, "br=NaN,mtp=Infinity,bl=100")])[-1].buffer_s == 0.1
    assert samples[-1].buffer_s == 0.1
    assert all(map(math.isfinite, [score(samples)[-1].mos, *score(samples)[-1].scores.values()]))
