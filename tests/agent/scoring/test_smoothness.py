"""Uneven frames and short waits, from each source."""

import itertools
import random
from statistics import fmean

import pytest
from msgspec.structs import astuple
from pytest import approx

from tests.support.headsets import alvr_frame, alvr_frames, alvr_session, samples_in, vrapi
from tests.support.scoring import score, score_by_papers, stream
from vrqoe.agent.estimate import largest_loss

HZ = 72
STALLED = {"state": "stalled"}


def from_samples(hitch_s, every_s, seconds):
    """A hitch is listed as a gap. From 0.25 s it is also a stall, which `fps` leaves out."""
    stall_s = hitch_s if hitch_s >= 0.25 else 0
    fps = ((every_s - hitch_s) * HZ + 1) / (every_s - stall_s)
    remote = {"fps": fps, "refresh_hz": HZ, "frame_gaps_ms": [1000 * hitch_s]}
    period = {"duration_s": every_s, "stall_s": stall_s, "remote": remote}
    return [steady(HZ)] * 5 + [period] * round(seconds / every_s)


def from_stalls(hitch_s, every_s, seconds):
    period = steady(HZ) | {"duration_s": every_s, "stall_s": hitch_s}
    return [steady(HZ)] * 5 + [period] * round(seconds / every_s)


def from_alvr(hitch_s, every_s, seconds):
    frames = alvr_frames(5) + alvr_frames(seconds, HZ, hitch_s, every_s, start_s=5)
    return samples_in("\n".join([alvr_session(), *frames]))[:-1]


def from_quest(hitch_s, every_s, seconds):
    missed = round(hitch_s * HZ) - 1
    period = [vrapi("72/72")] * (every_s - 1) + [vrapi(f"{HZ - missed}/72", missed)]
    return samples_in("\n".join([vrapi("72/72")] * 5 + period * (seconds // every_s)))[:-1]


def from_vr2gather(hitch_s, every_s, seconds, fps=30):
    """The renderer logs its first new cloud once 0.1 s have passed."""
    period = [hitch_s] + [1 / fps] * round((every_s - hitch_s) * fps)
    lines = [(0, "PipelineOther#1", "userid=u, renderer=PointCloudRenderer#1, codec=cwi1")]
    clouds = 0
    for at_s in itertools.accumulate([1 / fps] * 5 * fps + period * round(seconds / every_s)):
        clouds, span_s = clouds + 1, at_s - lines[-1][0]
        if span_s > 0.099:
            lines.append((at_s, "Renderer#1", f"fps={clouds / span_s:.2f}, points_per_cloud=9e5"))
            clouds = 0
    text = "".join(f"stats: ts={s:.3f}, component=PointCloud{c}, {v}\n" for s, c, v in lines)
    return samples_in(text)[:-1]


def steady(fps):
    return {"remote": {"fps": fps, "refresh_hz": HZ}}


def video(fps=30):
    return {"video": stream(8000, 1920, 1080, fps=fps)}


def last(samples):
    return score(samples)[-1]


@pytest.mark.parametrize("source", [from_samples, from_stalls, from_alvr, from_quest])
@pytest.mark.parametrize(
    ("hitch_s", "every_s", "lowest", "highest"), [(0.18, 2, 4.0, 4.6), (0.2, 1, 3.0, 3.8)]
)
def test_repeated_hitches_score_within_the_wanted_range(source, hitch_s, every_s, lowest, highest):
    for estimate in score(source(hitch_s, every_s, 60))[-5:]:
        assert lowest < estimate.mos < highest
        assert sum(astuple(estimate.loss)) == approx(5 - estimate.mos)


@pytest.mark.parametrize("source", [from_samples, from_alvr])
def test_two_hitches_a_second_are_poor_and_blame_the_frame_rate(source):
    estimate = last(source(0.19, 0.5, 60))
    assert 2 < estimate.mos < 3
    assert estimate.session_mos < 3
    assert (largest_loss(estimate.loss), estimate.stall_count) == ("frame_rate", 0)


def test_unevenness_by_hand():
    # Each second has one gap of 0.2 s among frames 1/72 s apart.
    unevenness_s = (0.2 - 1 / 72) ** 2
    kept = 1 / (1 + (unevenness_s / 0.051) ** 1.6)
    calm = last([steady(HZ)]).mos
    assert last(from_samples(0.2, 1, 120)).mos == approx(1 + (calm - 1) * kept, abs=0.002)


def test_ordinary_play_stays_excellent():
    rng, frames, at_s = random.Random(0), [alvr_session()], 0.0
    while at_s < 30:
        refreshes = 1 + (rng.random() < 0.02)
        at_s += refreshes / HZ
        frames.append(alvr_frame(at_s=at_s, client_fps=HZ / refreshes))
    assert min(e.mos for e in score(samples_in("\n".join(frames)))) > 4.7
    assert min(e.mos for e in score(from_quest(0.15, 60, 120))) > 4.7


def test_a_steady_rate_keeps_its_rated_score_even_where_every_frame_is_listed_as_a_gap():
    assert 4.3 < last([steady(36)]).mos < 4.6
    for fps in (36, 24, 12):
        listed = {"remote": steady(fps)["remote"] | {"frame_gaps_ms": [1000 / fps] * fps}}
        assert last([listed] * 10).mos == approx(score_by_papers([steady(fps)])[0].mos)


def test_uneven_is_worse_than_steady_at_a_far_lower_rate():
    uneven = last(from_samples(0.2, 1, 30))
    assert uneven.fps > 58
    assert uneven.mos < last([steady(36)]).mos - 0.5


@pytest.mark.parametrize("refreshes", [8, 14, 17, 18, 19, 29, 50])
def test_the_same_waits_score_alike_from_every_source(refreshes):
    def share_kept(source):  # of the points above 1, since ALVR also knows its picture
        estimates = score(source(refreshes / HZ, 2, 40))
        end, calm = estimates[-1], estimates[2].mos
        recent = sum(estimate.mos for estimate in estimates[-2:]) / 2
        return (recent - 1) / (calm - 1), (end.session_mos - 1) / (calm - 1)

    wanted = share_kept(from_samples)
    for source in (from_stalls, from_alvr, from_quest):
        assert share_kept(source) == approx(wanted, abs=0.03), source.__name__


@pytest.mark.parametrize("source", [from_samples, from_stalls])
def test_there_is_no_cliff_where_a_wait_becomes_a_stall(source):
    lengths_ms = [220, 230, 240, 249, 250, 260, 270, 280, 290]
    ends = [last(source(ms / 1000, 2, 300)) for ms in lengths_ms]
    for shorter, longer in itertools.pairwise(ends):
        assert 0 < shorter.mos - longer.mos < 0.12
        assert 0 < shorter.session_mos - longer.session_mos < 0.12


@pytest.mark.parametrize("picture", [steady(HZ), video()])
def test_repeated_waits_cost_more_as_they_grow_from_a_hitch_to_a_stall(picture):
    ends = [
        last([picture] + [picture | {"duration_s": 2, "stall_s": tenths / 10}] * 20)
        for tenths in range(1, 13)
    ]
    for shorter, longer in itertools.pairwise(ends):
        assert shorter.mos > longer.mos
        assert shorter.session_mos > longer.session_mos


@pytest.mark.parametrize("gaps_ms", [None, [5000]])
def test_a_long_freeze_costs_what_the_fitted_time_models_say(gaps_ms):
    thawed = {"remote": steady(HZ)["remote"] | {"frame_gaps_ms": gaps_ms}}
    samples = [steady(HZ)] * 20 + [STALLED] * 5 + [thawed] + [steady(HZ)] * 10
    for ours, fitted in zip(score(samples), score_by_papers(samples), strict=True):
        assert (ours.mos, ours.session_mos) == approx((fitted.mos, fitted.session_mos))


def test_a_long_gap_counts_though_the_sample_gives_no_stall_or_only_its_excess():
    whole = from_samples(0.4, 1, 20)
    for stall_s in (None, 0.15):
        remote = whole[-1]["remote"] | {"fps": 44 / (1 - (stall_s or 0))}
        partly = whole[:5] + [{"stall_s": stall_s, "remote": remote}] * 20
        assert last(partly).mos == approx(last(whole).mos, abs=0.02)


def test_one_long_sample_scores_as_its_seconds_would():
    seconds = from_samples(0.3, 1, 10)
    remote = seconds[-1]["remote"] | {"frame_gaps_ms": [300] * 10}
    whole = seconds[:5] + [{"duration_s": 10, "stall_s": 3, "remote": remote}] * 3
    assert last(whole).mos == approx(last(from_samples(0.3, 1, 30)).mos, abs=0.1)


def test_the_score_recovers_once_the_hitches_stop():
    estimates = score(from_samples(0.19, 0.5, 30) + [steady(HZ)] * 60)
    assert estimates[-45].mos > 4
    assert estimates[-1].mos > estimates[0].mos - 0.05


@pytest.mark.parametrize("fps", [24, 30, 60])
def test_video_that_drops_half_its_frames_loses_over_half_a_point(fps):
    calm, dropping = last([video(fps)]), last([video(fps) | {"dropped_frames": fps // 2}] * 3)
    assert 0.5 < calm.mos - dropping.mos < 1.2
    assert largest_loss(dropping.loss) == "frame_rate"
    assert last([video(fps) | {"dropped_frames": 1}]).mos > calm.mos - 0.1


CLOUD = {"fps": 30, "stall_s": 0, "gofs": [{"frames": 24, "points": 900_000}], "duration_s": 0.8}


@pytest.mark.parametrize("picture", [video(30), video(60), CLOUD])
def test_a_short_stall_every_two_seconds_costs_about_a_point_of_stalling(picture):
    period = [picture | {"duration_s": 0.8}, picture | {"duration_s": 1.2, "stall_s": 0.4}]
    estimates = score([picture] + period * 40)
    lost = estimates[0].mos - estimates[-1].mos
    assert lost == approx(1, abs=0.25)
    assert estimates[-1].loss.stalling == approx(lost)
    assert estimates[-1].video_mos == estimates[0].video_mos


@pytest.mark.parametrize(
    ("hitch_s", "every_s"), [(0.18, 2), (0.2, 1), (0.19, 0.5), (0.24, 2), (0.26, 2), (0.4, 2)]
)
def test_hitches_in_vr2gathers_log_score_as_the_same_waits_in_samples_do(hitch_s, every_s):
    gof = {"frames": round(30 * (every_s - hitch_s)), "points": 900_000}
    period = CLOUD | {"duration_s": every_s, "stall_s": hitch_s, "gofs": [gof]}
    wanted = last([CLOUD] * 6 + [period] * round(30 / every_s))
    estimates = score(from_vr2gather(hitch_s, every_s, 30))
    assert estimates[-1].mos == approx(wanted.mos, abs=0.1)
    assert estimates[-1].session_mos == approx(wanted.session_mos, abs=0.1)
    assert fmean(e.missed_ratio for e in estimates[5:]) == approx(hitch_s / every_s, rel=0.35)


@pytest.mark.parametrize("state", ["starting", "seeking", "paused"])
def test_a_gap_that_spans_time_not_watched_is_no_freeze(state):
    before = [steady(HZ)] * 5 + [{"state": state, "duration_s": 30}]
    resumed = {"remote": steady(HZ)["remote"] | {"frame_gaps_ms": [30_000]}}
    assert last([*before, resumed]) == last([*before, steady(HZ)])


def test_a_gap_that_its_source_counts_as_no_stall_is_not_blamed_on_one():
    estimate = last([{"remote": steady(55)["remote"] | {"frame_gaps_ms": [250]}}] * 20)
    assert (largest_loss(estimate.loss), estimate.stall_count) == ("frame_rate", 0)


def test_the_papers_headline_sees_only_the_mean_rate():
    samples = from_samples(0.2, 1, 20)
    unlisted = samples[:5] + [steady(samples[-1]["remote"]["fps"])] * 20
    assert score_by_papers(samples)[-1].mos == score_by_papers(unlisted)[-1].mos > 4.8


@pytest.mark.parametrize("score_with", [score, score_by_papers])
@pytest.mark.parametrize(
    ("fields", "wanted"),
    [
        (steady(36), (36, 72, 0.5)),
        (steady(73), (73, 72, 0)),
        (steady(72) | {"stall_s": 0.25}, (54, 72, 0.25)),
        (steady(60) | {"fps": 60}, (60, 60, 0)),  # a film on a faster display
        ({"remote": {"refresh_hz": 50, "frame_gaps_ms": [120]}}, (None, 50, 0.1)),
        ({"remote": {"fps": 50, "frame_gaps_ms": [120]}}, (50, None, 0.1)),
        ({"remote": {"latency_ms": 40}}, (None, None, None)),
        (STALLED, (0, 72, 1)),
        ({"state": "paused"}, (None, None, None)),
        (video(60) | {"dropped_frames": 15}, (45, 60, 0.25)),
        (video(60) | {"dropped_frames": 15, "stall_s": 0.5}, (22.5, 60, 0.625)),
        (video(None) | {"stall_s": 0.5}, (None, None, 0.5)),
        (CLOUD | {"dropped_frames": 6}, (22.5, None, 0.25)),
    ],
)
def test_an_estimate_has_the_frames_shown_wanted_and_missed(score_with, fields, wanted):
    estimate = score_with([steady(HZ), fields])[-1]
    assert (estimate.fps, estimate.refresh_hz, estimate.missed_ratio) == approx(wanted)
