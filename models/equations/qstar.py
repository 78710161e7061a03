"""Meng et al., Q-STAR+: quality relative to the best, from quantiser, frame size and frame rate."""

import math
from typing import NamedTuple

from ..jit import jit_compilable

SMALLEST_STEP = 8.0  # the quantiser step at QP 22
FULL_FPS = 30.0
VIEWPORT_PIXELS = 1280.0 * 960.0
SPHERE_PIXELS = 3840.0 * 1920.0


class Coefficients(NamedTuple):
    """The shapes β (equation 9), the matrix H (equation 11) by rows, and α without features."""

    beta_q: float
    beta_s: float
    beta_t: float
    size_offset: float
    size_per_qp: float
    q_constant: float
    q_dfd: float
    q_motion: float
    q_gabor: float
    s_constant: float
    s_dfd: float
    s_motion: float
    s_gabor: float
    t_constant: float
    t_dfd: float
    t_motion: float
    t_gabor: float
    alpha_q: float
    alpha_s: float
    alpha_t: float


class ContentFeatures(NamedTuple):
    """Of the luma of a picture or a tile."""

    dfd_mean: float  # displaced frame difference
    dfd_std: float
    fd_mean: float  # frame difference
    luma_mean: float
    luma_std: float
    gabor_mean: float


def pool_tile_features(tiles: list[ContentFeatures], areas: list[float]) -> ContentFeatures:
    """The features of a viewport that covers `areas` of `tiles`: equations 12 and 13."""
    total = sum(areas)
    shares = [area / total for area in areas]

    def area_weighted_mean(means: tuple[float, ...]) -> float:
        return sum(share * value for share, value in zip(shares, means, strict=True))

    def pooled_standard_deviation(means: tuple[float, ...], deviations: tuple[float, ...]) -> float:
        centre = sum(means) / len(means)
        pairs = zip(means, deviations, strict=True)
        return math.sqrt(
            area_weighted_mean(tuple(std**2 + (value - centre) ** 2 for value, std in pairs))
        )

    dfd_mean, dfd_std, fd_mean, luma_mean, luma_std, gabor_mean = zip(*tiles, strict=True)
    return ContentFeatures(
        area_weighted_mean(dfd_mean),
        pooled_standard_deviation(dfd_mean, dfd_std),
        area_weighted_mean(fd_mean),
        area_weighted_mean(luma_mean),
        pooled_standard_deviation(luma_mean, luma_std),
        area_weighted_mean(gabor_mean),
    )


def content_sensitivities(
    c: Coefficients, features: ContentFeatures | None
) -> tuple[float, float, float]:
    """αq, αs and αt: equation 10."""
    if features is None:
        return c.alpha_q, c.alpha_s, c.alpha_t
    dfd, gabor = features.dfd_std, features.gabor_mean
    motion = features.fd_mean / features.luma_std if features.luma_std else 0.0
    return (
        c.q_constant + c.q_dfd * dfd + c.q_motion * motion + c.q_gabor * gabor,
        c.s_constant + c.s_dfd * dfd + c.s_motion * motion + c.s_gabor * gabor,
        c.t_constant + c.t_dfd * dfd + c.t_motion * motion + c.t_gabor * gabor,
    )


@jit_compilable
def quantiser_step(qp: float) -> float:
    return math.pow(2.0, (qp - 4) / 6)


@jit_compilable
def _saturating_quality_factor(alpha: float, beta: float, ratio: float) -> float:
    # As α falls to 0 the curve tends to ratio^β. The size term's α crosses 0 at QP 48.
    alpha = max(alpha, 1e-6)
    return math.expm1(-alpha * math.pow(min(ratio, 1.0), beta)) / math.expm1(-alpha)


@jit_compilable
def relative_quality(
    c: Coefficients,
    alpha_q: float,
    alpha_s: float,
    alpha_t: float,
    qp: float,
    size_ratio: float,
    fps: float,
) -> float:
    """Q-STAR+, from 0 to 1. `size_ratio` is a ratio of pixel counts (inferred)."""
    size_sensitivity = max(alpha_s, 0.0) * (c.size_offset - c.size_per_qp * qp)
    return (
        _saturating_quality_factor(alpha_q, c.beta_q, SMALLEST_STEP / quantiser_step(qp))
        * _saturating_quality_factor(size_sensitivity, c.beta_s, size_ratio)
        * _saturating_quality_factor(alpha_t, c.beta_t, fps / FULL_FPS)
    )
