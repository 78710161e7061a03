import numpy as np
import pytest

from vrqoe.models.coefficients import Coefficients, load_shipped_coefficients
from vrqoe.models.equations import qstar, rstar
from vrqoe.models.planning import star_plan

QUALITY = Coefficients().for_model(qstar.Coefficients)
TYPICAL, MEASURED = (5.197, 1.357, 2.74), (4.1, 1.4, 3.1)


def source(name, alphas):
    return star_plan.SourceVideo(
        QUALITY, alphas, Coefficients().for_model(rstar.Coefficients, name)
    )


def brute_force(source, sizes, rates, qps):
    """Quality and bitrate at every point of a grid, from the paper's equations 3 and 14."""
    s, t, qp = np.meshgrid(sizes, np.divide(rates, 30), qps, sparse=True)
    q, (alpha_q, alpha_s, alpha_t), (a, b, c, most) = 8 / 2 ** ((qp - 4) / 6), *source[1:3]

    def curve(alpha, beta, x):
        return (1 - np.exp(-alpha * x**beta)) / (1 - np.exp(-alpha))

    alpha_s = np.maximum(alpha_s * (6.3227 - 0.1317 * qp), 1e-6)
    quality = curve(alpha_q, 0.916, q) * curve(alpha_s, 1.345, s) * curve(alpha_t, 0.404, t)
    return quality, most * q**a * t**b * s**c


def test_rstar_by_hand():
    # Harbor at twice the step, a quarter of the pixels and half the rate: 2^−(1.87 + 1.48 + 0.71)
    rate = source("harbor", TYPICAL).rate
    assert rstar.predict_bitrate_kbps(rate, 28, 0.25, 15) == pytest.approx(8523 / 2**4.06)


@pytest.mark.parametrize("alphas", [TYPICAL, MEASURED])
@pytest.mark.parametrize("name", load_shipped_coefficients("rstar").sets)
def test_plans_agree_with_brute_force(name, alphas):
    video = source(name, alphas)
    anything = np.geomspace(1 / 256, 1, 150), np.geomspace(1, 30, 70), np.linspace(22, 51, 117)
    halvings = [1, 1 / 4, 1 / 16], [30, 15, 7.5], np.linspace(22, 44.2, 5000)
    for search, grid, coarseness in (
        (star_plan.best_continuous_encoding_plan, anything, 3e-3),
        (star_plan.best_dyadic_encoding_plan, halvings, 3e-4),
    ):
        quality, kbps = brute_force(video, *grid)
        for budget in video.rate.max_kbps * np.array([1.5, 0.8, 0.3, 0.1, 0.03]):
            plan, best = search(video, budget), quality[kbps <= budget].max()
            assert best - 1e-9 <= plan.qstar <= best + coarseness
            its_quality, its_kbps = brute_force(video, *([value] for value in plan[:3]))
            assert (plan.qstar, plan.bitrate_kbps) == pytest.approx(
                (its_quality.item(), its_kbps.item())
            )
            assert plan.bitrate_kbps <= budget


@pytest.mark.parametrize("alphas", [qstar.content_sensitivities(QUALITY, None), MEASURED])
@pytest.mark.parametrize("name", load_shipped_coefficients("rstar").sets)
def test_the_dyadic_plan_keeps_the_full_size_as_the_paper_finds(name, alphas):
    video = source(name, alphas)
    for share in (1, 0.5, 0.25, 0.125):
        assert (
            star_plan.best_dyadic_encoding_plan(video, video.rate.max_kbps * share).size_ratio == 1
        )


def test_the_least_budget_is_the_edge_of_what_fits():
    video = source("highway", TYPICAL)
    least = star_plan.min_budget_kbps(video)
    assert star_plan.best_continuous_encoding_plan(video, least * 1.001).extrapolated
    assert star_plan.best_continuous_encoding_plan(video, least * 0.999) is None
