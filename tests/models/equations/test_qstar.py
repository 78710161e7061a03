import math

import numpy as np
import pytest

from tests.support.reference import table
from vrqoe.models.coefficients import Coefficients
from vrqoe.models.equations import qstar

C = Coefficients().for_model(qstar.Coefficients)
USUAL = qstar.content_sensitivities(C, None)


def quality(qp, size_ratio=1.0, fps=30.0, alphas=USUAL):
    return qstar.relative_quality(C, *alphas, qp, size_ratio, fps)


def test_full_quality_is_one_and_nothing_beats_it():
    assert quality(22) == pytest.approx(1)
    assert quality(0, 4, 120) == pytest.approx(1)


@pytest.mark.parametrize("alphas", [USUAL, (0, 0, 0), (-3, -3, -3), (1e6, 1e6, 1e6)])
@pytest.mark.parametrize("size_ratio", [1e-6, 0.25, 1])
def test_every_qp_is_finite_and_a_higher_one_is_never_better(alphas, size_ratio):
    scores = [quality(qp, size_ratio, 15, alphas) for qp in range(52)]
    assert all(0 <= score <= 1 for score in scores)
    assert max(np.diff(scores)) < 1e-9


def test_by_hand():
    def e(alpha, beta):
        return (1 - math.exp(-alpha * 0.5**beta)) / (1 - math.exp(-alpha))

    expected = e(5.197, 0.916) * e(1.357 * (6.3227 - 0.1317 * 28), 1.345) * e(2.74, 0.404)
    assert quality(28, 0.5, 15) == pytest.approx(expected)


def test_the_usual_sensitivities_are_the_means_of_table_ii():
    paper = [
        (5.07, 4.23, 5.15, 3.77, 6.89, 6.07),
        (3.18, 3.67, 4.12, 3.78, 3.01, 3.69),
        (3.19, 2.94, 2.67, 3.11, 2.11, 2.42),
    ]
    without_qp_28 = np.mean(paper, axis=1) / (1, 6.3227 - 0.1317 * 28, 1)
    assert without_qp_28 == pytest.approx(USUAL, abs=0.001)


def test_sensitivities_from_features_by_hand():
    features = qstar.ContentFeatures(
        0, dfd_std=10, fd_mean=5, luma_mean=0, luma_std=50, gabor_mean=20
    )
    assert qstar.content_sensitivities(C, features) == pytest.approx((4.98093, 1.49187, 3.7651))
    assert all(map(math.isfinite, qstar.content_sensitivities(C, features._replace(luma_std=0))))


def test_pooling_equal_tiles_gives_the_features_of_their_union():
    tiles = np.random.default_rng(1).normal([[60], [140]], [[5], [20]], (2, 500))
    pooled = qstar.pool_tile_features(
        [qstar.ContentFeatures(t.mean(), t.std(), 1, t.mean(), t.std(), 1) for t in tiles], [3, 3]
    )
    assert pooled == pytest.approx((tiles.mean(), tiles.std(), 1, tiles.mean(), tiles.std(), 1))


def test_it_follows_ratings_of_360_video():
    rows = [row for row in table("subjective/ssv360.csv") if row["qp"]]
    scores = [quality(r["qp"], r["width"] * r["height"] / (3840 * 1920), r["fps"]) for r in rows]
    assert len(rows) == 100
    assert np.corrcoef(scores, [r["mos"] for r in rows])[0, 1] > 0.87
