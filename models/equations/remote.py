"""Remote rendering, our own model: a product of four factors, each from 0 to 1.

An input that is unknown, NaN, gives a factor of 1, so the score is then an upper bound.
"""

import math
from typing import NamedTuple

from ..jit import formula
from .shapes import RatedRange, below, saturation


class Coefficients(NamedTuple):
    half_kbps: float
    bitrate_power: float
    megapixels: float
    half_fps: float
    fps_power: float
    half_delay_ms: float
    delay_power: float
    usual_latency_ms: float


class RemoteRatedRanges(NamedTuple):
    bitrate_kbps: RatedRange
    pixels: RatedRange
    fps: RatedRange
    latency_ms: RatedRange


@formula
def coding_factor(c: Coefficients, bitrate_kbps: float) -> float:
    if math.isnan(bitrate_kbps):
        return 1.0
    return saturation(bitrate_kbps, c.half_kbps, c.bitrate_power)


@formula
def resolution_factor(c: Coefficients, pixels: float) -> float:
    """`pixels` counts both eyes."""
    return 1.0 if math.isnan(pixels) else -math.expm1(-pixels / 1e6 / c.megapixels)


@formula
def frame_rate_factor(c: Coefficients, shown_fps: float) -> float:
    return 1.0 if math.isnan(shown_fps) else saturation(shown_fps, c.half_fps, c.fps_power)


@formula
def latency_factor(c: Coefficients, latency_ms: float) -> float:
    """Only the motion-to-photon latency beyond that of a healthy stream counts."""
    if math.isnan(latency_ms):
        return 1.0
    return 1 - saturation(latency_ms - c.usual_latency_ms, c.half_delay_ms, c.delay_power)


@formula
def score(resolution: float, frame_rate: float, coding: float, latency: float) -> float:
    return 1 + 4 * resolution * frame_rate * coding * latency


@formula
def quality(
    c: Coefficients, bitrate_kbps: float, pixels: float, shown_fps: float, latency_ms: float
) -> float:
    return score(
        resolution_factor(c, pixels),
        frame_rate_factor(c, shown_fps),
        coding_factor(c, bitrate_kbps),
        latency_factor(c, latency_ms),
    )


@formula
def extrapolated(
    rated: RemoteRatedRanges,
    bitrate_kbps: float,
    pixels: float,
    shown_fps: float,
    latency_ms: float,
) -> bool:
    """Only an input that is worse than any rated counts, since every factor levels off at 1."""
    return (
        below(rated.bitrate_kbps, bitrate_kbps)
        or below(rated.pixels, pixels)
        or below(rated.fps, shown_fps)
        or latency_ms > rated.latency_ms.highest
    )
