"""Urata, Koike, Yamagishi and Egi 2023: the Y-model and its extension to tiled 360° video."""

import math
from typing import NamedTuple

from ..common import clamp
from ..jit import jit_compilable

_MIN_DELAY_S = 1e-3  # equation 14 has a pole at 0


class YModelCoefficients(NamedTuple):
    v1: float
    v2: float
    v3: float
    v4: float
    v5: float
    v6: float
    v7: float


class TileWeights(NamedTuple):
    w1: float
    w2: float
    w3: float
    wc: float


@jit_compilable
def y_model_mos(c: YModelCoefficients, bitrate_kbps: float, pixels: float, fps: float) -> float:
    """Equations 9 to 11. The paper misplaces a bracket in equation 10."""
    best = 1 + 4 * (1 - math.exp(-c.v3 * fps)) * pixels / (c.v2 + pixels)
    if bitrate_kbps == math.inf:
        return best
    halfway_kbps = (c.v4 * pixels + c.v6 * math.log10(c.v7 * fps + 1)) / -math.expm1(-c.v5 * pixels)
    return best + (1 - best) / (1 + math.pow(bitrate_kbps / halfway_kbps, c.v1))


@jit_compilable
def sharp_tile_weight(c: TileWeights, share: float, delay_s: float) -> float:
    """ω of Model A, equations 13 and 14. `share` is the sharp tile's part of the whole picture."""
    delay_s = max(delay_s, _MIN_DELAY_S)
    return clamp((c.w1 * math.log(share) + c.w2) * math.pow(delay_s, -c.w3), 0.0, 1.0)


@jit_compilable
def blend_high_and_low_mos(weight: float, high: float, low: float) -> float:
    """Equation 12 with ω (Model A), and equation 15 with ωc (Model B)."""
    return weight * high + (1 - weight) * low
