import math
import random

import pytest

from vrqoe.models.coefficients import Coefficients
from vrqoe.models.equations import band, cloud_metadata, remote, unified
from vrqoe.models.equations.unified import EncodedPicture, ViewingGeometry

SHIPPED = Coefficients()
C = SHIPPED.for_model(unified.Coefficients)
NAN = math.nan
HD = EncodedPicture(3000, 1920 * 1080, 30, unified.H264, 0, NAN, NAN, NAN)
SPHERE = EncodedPicture(20000, 3840 * 1920, 30, unified.HEVC, 1, NAN, NAN, NAN)
HDTV, HEADSET = ViewingGeometry(1920, 33, False), ViewingGeometry(1440, 99, True)


def quality(picture, view=HDTV, **changes):
    picture = picture._replace(**changes)
    return unified.picture_mos(C, picture, view, picture.fps)


def test_the_terms_by_hand():
    c = C._replace(sharp=1, sharp_pixels=3, sharp_far=1, coding=0, coding_bitrate=1, coding_far=1)
    far, view = math.log(2), ViewingGeometry(3840, 30, False)
    picture = HD._replace(pixels=1280 * 720, bitrate_kbps=2000)
    assert unified.resolution_term(c, picture, view) == pytest.approx(
        1 + 3 * math.log(1.28) + far, abs=1e-3
    )
    assert unified.coding_term(c, picture, view) == pytest.approx(math.log(2) + far)
    # Odds of 3 and 4 against join to 5, and even odds for motion halve what is left.
    score = unified.mos_from_terms(c._replace(top=3.6), -math.log(3), 0, -math.log(4))
    assert score == pytest.approx(1 + 3.6 / 6 / 2)


def test_a_starved_picture_scores_as_one():
    assert quality(HD, bitrate_kbps=300) == pytest.approx(2.2, abs=0.15)
    assert quality(HD, bitrate_kbps=20) == pytest.approx(1.2, abs=0.15)
    assert quality(HD, bitrate_kbps=10000) > 4.3
    assert quality(HD, fps=5) < 2.6


def test_half_a_sphere_scores_as_the_whole_of_the_same_density():
    half = quality(SPHERE, HEADSET, coverage=0.5, pixels=1920 * 1920, bitrate_kbps=10000)
    assert half == pytest.approx(quality(SPHERE, HEADSET))


def test_flat_video_on_a_headset_is_limited_by_the_panel():
    good = HD._replace(bitrate_kbps=10000)
    assert (
        3 < quality(good, HEADSET) < quality(good, ViewingGeometry(2064, 94, True)) < quality(good)
    )


def test_vp9s_quantiser_index_is_ignored():
    assert quality(HD, codec=unified.VP9, qp=50) == quality(HD, codec=unified.VP9)
    assert quality(HD, qp=50) < quality(HD) - 1


@pytest.mark.parametrize("seed", range(5))
def test_any_picture_has_a_score_that_a_better_input_never_lowers(seed):
    draw = random.Random(seed)

    def spread(lowest, highest):
        return draw.choice([lowest, highest, lowest * (highest / lowest) ** draw.random()])

    for _ in range(300):
        picture = EncodedPicture(
            spread(1e-3, 1e8),
            spread(1, 65536**2),
            spread(0.01, 1000),
            draw.randrange(4),
            draw.choice([0, 1, spread(1e-6, 1)]),
            *(draw.choice([NAN, draw.uniform(1, 60)]) for _ in range(3)),
        )
        view = ViewingGeometry(spread(1, 65536), spread(1e-5, 360), draw.random() < 0.5)
        score = quality(picture, view)
        assert 1 <= score <= 5
        for name, factor in (
            ("bitrate_kbps", 2),
            ("pixels", 2),
            ("qp", 0.9),
            ("vmaf", 1.5),
            ("psnr", 2),
        ):
            assert quality(picture, view, **{name: getattr(picture, name) * factor}) >= score


def test_what_nobody_rated_is_extrapolated():
    rated = SHIPPED.rated_ranges(unified.VideoRatedRanges)
    for picture, view in (HD, HDTV), (HD, ViewingGeometry(3840, 61.3, False)), (SPHERE, HEADSET):
        assert not unified.is_outside_rated_ranges(rated, picture, view)
    for picture, view in (HD, HEADSET), (SPHERE, HDTV), (HD._replace(fps=5), HDTV):
        assert unified.is_outside_rated_ranges(rated, picture, view)


def test_the_band_is_half_as_wide_at_the_ends_of_the_scale():
    assert [band.error_band_half_width(0.8, mos) for mos in (1, 3, 5)] == pytest.approx(
        [0.4, 0.8, 0.4]
    )


def test_remote_rendering_by_hand_and_at_the_rates_of_real_streams():
    c, rated = (
        SHIPPED.for_model(remote.Coefficients),
        SHIPPED.rated_ranges(remote.RemoteRenderingRatedRanges),
    )
    halves = c.half_kbps, c.megapixels * 1e6 * math.log(2), c.half_fps, 70 + c.half_delay_ms
    assert remote.remote_rendering_mos(c, *halves) == pytest.approx(1 + 4 / 16)
    assert remote.remote_rendering_mos(c, NAN, NAN, NAN, NAN) == 5
    assert remote.remote_rendering_mos(c, 3e4, 8e6, 0, 0) == 1
    assert (
        4.5
        < remote.remote_rendering_mos(c, 3e4, 8e6, 90, 60)
        < remote.remote_rendering_mos(c, 5e5, 2e7, 120, 40)
        < 5
    )
    assert not remote.is_outside_rated_ranges(rated, 5e5, 2e7, 120, 40)
    assert remote.is_outside_rated_ranges(rated, 500, 2e7, 120, 40)


def test_a_point_cloud_is_worse_near_by_and_at_few_frames():
    c = SHIPPED.for_model(cloud_metadata.Coefficients)
    assert cloud_metadata.cloud_mos_from_points(c, c.half_points) == pytest.approx(3)
    assert cloud_metadata.cloud_mos_from_bits(c, c.half_kbit, NAN) == pytest.approx(
        1 + c.bits_top / 2
    )
    assert cloud_metadata.cloud_mos_from_qp(c, 42, NAN, 1) < cloud_metadata.cloud_mos_from_qp(
        c, 42, NAN, 5
    )
    assert cloud_metadata.lower_mos_for_frame_rate(c, 3.6, 60) == 3.6
    assert cloud_metadata.lower_mos_for_frame_rate(c, 3.6, 1) < 2
