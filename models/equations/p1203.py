"""ITU-T P.1203 mode 0: the scores of one second of video and of audio.

Raake et al., QoMEX 2017; Robitza et al., MMSys 2018. Equation numbers and coefficient names are
those of Urata et al. 2023. Every constant here is published.
"""

import math
from typing import NamedTuple

import numpy as np

from ..common import HEVC, VP9, clamp, clip_mos
from ..jit import jit_compilable

FULL_FRAME_RATE = 24.0

AUDIO_CODECS = ("mp2", "ac3", "aaclc", "heaac")
_AUDIO_DECAY = (-0.02, -0.03, -0.05, -0.11)
_AUDIO_FLOOR = (15.48, 15.70, 14.60, 20.06)


class Coefficients(NamedTuple):
    a1: float
    a2: float
    a3: float
    a4: float
    q1: float
    q2: float
    q3: float
    u1: float
    u2: float
    t1: float
    t2: float
    t3: float


@jit_compilable
def mos_from_r_factor(r: float) -> float:
    if r <= 0:
        return 1.05
    if r >= 100:
        return 4.9
    return 1.05 + 0.0385 * r + 7e-6 * r * (r - 60) * (100 - r)


_R_POINTS = np.concatenate(([0.0], np.arange(3.25, 100.25, 0.25)))
_MOS_POINTS = np.array([mos_from_r_factor(r) for r in _R_POINTS])


@jit_compilable
def r_factor_from_mos(mos: float) -> float:
    """Invert `mos_from_r_factor` by a table, as the reference does; the exact inverse differs."""
    mos = clamp(mos, 1.05, 4.9)
    below, above = 0, len(_MOS_POINTS) - 1
    while above - below > 1:
        middle = (below + above) // 2
        if _MOS_POINTS[middle] <= mos:
            below = middle
        else:
            above = middle
    part = (mos - _MOS_POINTS[below]) / (_MOS_POINTS[above] - _MOS_POINTS[below])
    return float(_R_POINTS[below] + part * (_R_POINTS[above] - _R_POINTS[below]))


@jit_compilable
def video_score(
    c: Coefficients,
    bitrate_kbps: float,
    pixels: float,
    fps: float,
    display_pixels: float,
    codec: int,
    handheld: bool,
) -> float:
    """O.22, equations 1 to 8, then the maps for a handheld device and for the codec."""
    density = bitrate_kbps * bitrate_kbps / (pixels * fps)
    information = c.a3 + math.log(bitrate_kbps) + math.log(density + c.a4)
    quant = c.a1 + c.a2 * math.log(max(information, 1e-9))
    coding_mos = clip_mos(c.q1 + c.q2 * math.exp(min(c.q3 * quant, 700.0)))
    coding = clamp(100 - r_factor_from_mos(coding_mos), 0.0, 100.0)

    scale = max(display_pixels / pixels, 1.0)
    upscaling = clamp(c.u1 * math.log10(c.u2 * (scale - 1) + 1), 0.0, 100.0)

    temporal = 0.0
    if fps < FULL_FRAME_RATE:
        temporal = clamp(
            (100 - coding - upscaling) * (c.t1 - c.t2 * fps) / (c.t3 + fps), 0.0, 100.0
        )

    score = mos_from_r_factor(100 - clamp(coding + upscaling + temporal, 0.0, 100.0))
    if handheld:
        score = _cubic_mos_mapping(score, -0.60293, 2.12382, -0.36936, 0.03409)
    # TU Ilmenau's extension, fitted to VMAF. It is not part of the Recommendation.
    if codec == HEVC:
        return _cubic_mos_mapping(score, 0.50008018, 0.17486221, 0.39430046, -0.05196039)
    if codec == VP9:
        return _cubic_mos_mapping(score, 0.5284358, 0.32314399, 0.30953836, -0.04129014)
    return score


@jit_compilable
def _cubic_mos_mapping(x: float, c0: float, c1: float, c2: float, c3: float) -> float:
    return clip_mos(c0 + x * (c1 + x * (c2 + x * c3)))


@jit_compilable
def audio_score(codec: int, bitrate_kbps: float) -> float:
    """O.21 of P.1203.2. `codec` is a position in `AUDIO_CODECS`."""
    impairment = 100 * math.exp(_AUDIO_DECAY[codec] * bitrate_kbps) + _AUDIO_FLOOR[codec]
    return mos_from_r_factor(100 - impairment)
