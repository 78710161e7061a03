import math

import numpy as np
import pytest

from tests.support.scoring import HIGH_LOW, score_by_papers
from vrqoe.models.coefficients import Coefficients, load_shipped_coefficients
from vrqoe.models.common import CODECS
from vrqoe.models.equations import tile

WEIGHTS = Coefficients().for_model(tile.TileWeights)


def y(codec, scope="sphere"):
    return Coefficients().for_model(tile.YModelCoefficients, codec, scope)


def test_y_by_hand():
    # X = 1 + 4·½·½ = 2, and Y = (1000 + 500·lg 10)/½ = 3000.
    c = tile.YModelCoefficients(2, 1e6, math.log(2) / 30, 1e-3, math.log(2) / 1e6, 500, 0.3)
    assert tile.y_model_mos(c, 3000, 1e6, 30) == pytest.approx(1.5)
    assert tile.y_model_mos(c, 6000, 1e6, 30) == pytest.approx(1.8)
    assert tile.y_model_mos(c, math.inf, 1e6, 30) == pytest.approx(2)


def test_the_weight_by_hand_and_at_its_limits():
    c = tile.TileWeights(0.25, 1.0, 0.5, 0.5)
    assert tile.sharp_tile_weight(c, math.exp(-2), 4) == pytest.approx(0.25)
    assert tile.sharp_tile_weight(c, math.exp(-2), 0) == 1
    assert tile.sharp_tile_weight(c, math.exp(-5), 0) == 0


def test_a_sharp_tile_over_a_background():
    """The figures are from an independent fit to the same data."""
    high = tile.y_model_mos(y("hevc"), 10000 * 8, 1920 * 1920 * 8, 30)
    low = tile.y_model_mos(y("hevc"), 5000, 1920 * 1920, 30)
    weight = tile.sharp_tile_weight(WEIGHTS, 1 / 8, 1)
    assert (high, low, weight) == pytest.approx((4.58, 2.97, 0.66), abs=0.02)
    assert pytest.approx((0.323, 1.332, 0.2145, 0.483), abs=0.001) == WEIGHTS
    assert score_by_papers([HIGH_LOW])[0].video_mos == pytest.approx(4.03, abs=0.02)


@pytest.mark.parametrize("scope", ["flat", "sphere"])
@pytest.mark.parametrize("codec", CODECS)
def test_shipped_scores_rise_with_bitrate_and_stay_in_range(codec, scope):
    for pixels in (1, 1e5, 3e7, 65536**2):
        scores = [
            tile.y_model_mos(y(codec, scope), b, pixels, 30) for b in np.geomspace(1e-3, 1e8, 50)
        ]
        assert scores == sorted(scores)
        assert 1 <= scores[0] < scores[-1] < 5


@pytest.mark.parametrize(("codec", "ratio"), [("h264", 1.8), ("vp9", 0.95)])
def test_other_codecs_on_a_sphere_are_hevc_at_the_documented_bitrate(codec, ratio):
    assert next(iter(load_shipped_coefficients("y_sphere").sets)) == "hevc"
    assert load_shipped_coefficients("y_sphere").sets[codec].origin == "inferred"
    assert tile.y_model_mos(y(codec), 4000 * ratio, 8e6, 30) == pytest.approx(
        tile.y_model_mos(y("hevc"), 4000, 8e6, 30), abs=1e-4
    )
