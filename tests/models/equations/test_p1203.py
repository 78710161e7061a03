import math
from itertools import product

import numpy as np
import pytest

from tests.support.reference import table
from vrqoe.models.coefficients import Coefficients
from vrqoe.models.common import CODECS, H264, HEVC, SPHERE_PIXELS
from vrqoe.models.equations import p1203
from vrqoe.models.fitting import video

FLAT = Coefficients().for_model(p1203.Coefficients, "h264", "flat")
SPHERE = Coefficients().for_model(p1203.Coefficients, "hevc", "sphere")


@pytest.mark.parametrize("grid", ["p1203_mode0_grid.csv", "p1203_codecext_grid.csv"])
def test_video_matches_the_reference_program_plain_and_compiled(grid):
    rows = table(f"golden/{grid}")
    streams = [
        video.RatedStream(
            CODECS.index(row["codec"]),
            row["bitrate_kbps"],
            row["width"] * row["height"],
            row["fps"],
            row["display_w"] * row["display_h"],
            row["device"] != "pc",
        )
        for row in rows
    ]
    plain = [p1203.video_score(FLAT, *s[1:5], s.codec, s.handheld) for s in streams]
    expected = pytest.approx([row["O22"] for row in rows], abs=1e-6)
    assert plain == expected
    assert video.batch_scorer("p1203", streams)(FLAT._asdict()).tolist() == expected


def test_audio_matches_the_reference_program():
    for row in table("golden/p1203_audio_grid.csv"):
        codec = p1203.AUDIO_CODECS.index(row["codec"])
        assert p1203.audio_score(codec, row["bitrate_kbps"]) == pytest.approx(row["O21"], abs=1e-6)


@pytest.mark.parametrize(("handheld", "expected"), [(False, 2.7070682), (True, 3.1159219)])
def test_two_scores_of_itu_p1203(handheld, expected):
    score = p1203.video_score(FLAT, 10, 1920 * 1080, 30, 1920 * 1080, H264, handheld)
    assert score == pytest.approx(expected, abs=1e-6)


def test_the_scale_conversion_inverts():
    assert p1203.mos_from_r_factor(60) == pytest.approx(1.05 + 0.0385 * 60)
    for r in (4.1, 33.3, 60, 99.9):
        assert p1203.r_factor_from_mos(p1203.mos_from_r_factor(r)) == pytest.approx(r, abs=0.01)


@pytest.mark.parametrize(("codec", "width", "fps"), list(product(range(3), (1280, 7680), (10, 60))))
def test_on_a_sphere_more_bitrate_is_never_worse(codec, width, fps):
    rates = [*np.geomspace(0.001, 1e8, 300), math.inf]
    scores = [
        p1203.video_score(SPHERE, kbps, width**2 / 2, fps, SPHERE_PIXELS, codec, False)
        for kbps in rates
    ]
    assert 1 <= scores[0] < scores[-1] <= 5
    assert min(np.diff(scores)) > -0.0035  # the dip at the bottom of the standard's scale


def test_on_a_sphere_with_bits_to_spare_more_pixels_are_better():
    scores = [
        p1203.video_score(SPHERE, 1e5, width**2 / 2, 30, SPHERE_PIXELS, HEVC, False)
        for width in (1024, 2048, 4096, 7680)
    ]
    assert min(np.diff(scores)) > 0.3
