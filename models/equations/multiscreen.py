"""Barman, Vanam and Reznik: a MOS for each screen from one distortion figure."""

import math
from typing import NamedTuple

from ..common import clip_mos
from ..jit import jit_compilable

METRICS = ("psnr", "ssim", "vif", "vmaf")
_WINDOW_ON_SPHERE_DEG = 90.0  # how much of a sphere an ordinary screen is taken to show


class Coefficients(NamedTuple):
    """A row of Table IV. Blanks are 0; an `epsilon` of 0 selects equation 5 over equation 4."""

    alpha: float
    beta: float
    gamma: float
    delta: float
    epsilon: float
    zeta: float


@jit_compilable
def viewing_angle(width: float, height: float, distance_heights: float) -> float:
    """φ of Table I, in degrees."""
    return math.degrees(2 * math.atan(width / (2 * distance_heights * height)))


@jit_compilable
def width_share_in_view(coverage: float, angle_deg: float, headset: bool) -> float:
    """Of a video's width. `coverage` is its part of a sphere, or 0 for flat video (inferred)."""
    if coverage == 0:
        return 1.0
    return (angle_deg if headset else _WINDOW_ON_SPHERE_DEG) / (360 * coverage)


@jit_compilable
def angular_resolution(
    width: float, display_width: float, angle_deg: float, headset: bool
) -> float:
    """u of Table I, in cycles per degree, for `width` pixels of video across the viewing angle.

    A headset's lens spreads pixels about evenly over the angle (inferred).
    """
    width = min(width, display_width)
    if headset:
        return width / angle_deg / 2
    pixel_over_distance = 2 * math.tan(math.radians(angle_deg) / 2) / width
    return 1 / math.degrees(2 * math.atan(pixel_over_distance))


@jit_compilable
def viewing_quality(angle_deg: float, cycles_per_degree: float) -> float:
    """Q_WR, the Westerink-Roufs model: equation 1."""
    size = math.pow(1 + math.pow(angle_deg / 35.0, -6.01), -1.55 / 6.01)
    sharpness = math.pow(1 + math.pow(cycles_per_degree / 16.93, -2.11), -2.12 / 2.11)
    return clip_mos(math.log(2.718 + 145.69 * size * sharpness))


@jit_compilable
def unclamped_mos(c: Coefficients, distortion: float, viewing: float) -> float:
    """Equations 2 to 5."""
    fidelity = distortion
    if c.epsilon != 0:
        fidelity = 1 / (1 + math.exp(min(-c.epsilon * (distortion - c.zeta), 700.0)))
    return c.alpha + c.beta * (1 + c.gamma * viewing) * fidelity + c.delta * viewing


@jit_compilable
def multiscreen_mos(c: Coefficients, distortion: float, viewing: float) -> float:
    return clip_mos(unclamped_mos(c, distortion, viewing))
