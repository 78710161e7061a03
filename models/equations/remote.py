"""Remote rendering, our own model: a product of four factors, each from 0 to 1.

An input that is unknown, NaN, gives a factor of 1, so the score is then an upper bound.
"""

import math
from typing import NamedTuple

from ..jit import jit_compilable
from .shapes import RatedRange, is_below_range, saturating_curve


class Coefficients(NamedTuple):
    half_kbps: float
    bitrate_power: float
    megapixels: float
    half_fps: float
    fps_power: float
    half_delay_ms: float
    delay_power: float
    usual_latency_ms: float


class RemoteRenderingRatedRanges(NamedTuple):
    bitrate_kbps: RatedRange
    pixels: RatedRange
    fps: RatedRange
    latency_ms: RatedRange


@jit_compilable
def bitrate_quality_factor(c: Coefficients, bitrate_kbps: float) -> float:
    if math.isnan(bitrate_kbps):
        return 1.0
    return saturating_curve(bitrate_kbps, c.half_kbps, c.bitrate_power)


@jit_compilable
def resolution_quality_factor(c: Coefficients, pixels: float) -> float:
    """`pixels` counts both eyes."""
    return 1.0 if math.isnan(pixels) else -math.expm1(-pixels / 1e6 / c.megapixels)


@jit_compilable
def frame_rate_quality_factor(c: Coefficients, shown_fps: float) -> float:
    return 1.0 if math.isnan(shown_fps) else saturating_curve(shown_fps, c.half_fps, c.fps_power)


@jit_compilable
def latency_quality_factor(c: Coefficients, latency_ms: float) -> float:
    """Only the motion-to-photon latency beyond that of a healthy stream counts."""
    if math.isnan(latency_ms):
        return 1.0
    return 1 - saturating_curve(latency_ms - c.usual_latency_ms, c.half_delay_ms, c.delay_power)


@jit_compilable
def mos_from_factors(resolution: float, frame_rate: float, coding: float, latency: float) -> float:
    return 1 + 4 * resolution * frame_rate * coding * latency


@jit_compilable
def remote_rendering_mos(
    c: Coefficients, bitrate_kbps: float, pixels: float, shown_fps: float, latency_ms: float
) -> float:
    return mos_from_factors(
        resolution_quality_factor(c, pixels),
        frame_rate_quality_factor(c, shown_fps),
        bitrate_quality_factor(c, bitrate_kbps),
        latency_quality_factor(c, latency_ms),
    )


@jit_compilable
def is_outside_rated_ranges(
    rated: RemoteRenderingRatedRanges,
    bitrate_kbps: float,
    pixels: float,
    shown_fps: float,
    latency_ms: float,
) -> bool:
    """Only an input that is worse than any rated counts, since every factor levels off at 1."""
    return (
        is_below_range(rated.bitrate_kbps, bitrate_kbps)
        or is_below_range(rated.pixels, pixels)
        or is_below_range(rated.fps, shown_fps)
        or latency_ms > rated.latency_ms.highest
    )
