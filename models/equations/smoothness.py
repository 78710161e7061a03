"""Smoothness, our own model: what uneven frames and short waits take from a picture.

Nobody has published ratings of either, so every value here is inferred.

WebRTC's harmonic frame rate rests on the frame interval that a viewer meets at a random moment,
Σh²/Σh. *Unevenness* is how far that exceeds the usual interval m, which is Σ(h − m)²/Σh. It is 0 at
any steady rate, so steady rates keep the scores that viewers gave them.

A wait of up to `HITCH_S` is only a long frame interval. One of `RATED_STALL_S` or more is only a
freeze, as the time models were fitted. In between, the first view gives way to the second.
"""

import math
from typing import NamedTuple

from ..common import Floats, clamp
from ..jit import jit_compilable
from .shapes import saturating_curve

HITCH_S = 0.25
RATED_STALL_S = 1.0  # the shortest stall in the ratings
_HITCH_FRAMES = 2.0  # a gap begins to stand out from the frame rate at this many mean intervals
_MIN_REMEMBERED = 0.15  # of a freeze; with less, a longer wait could raise `session_mos`


class Coefficients(NamedTuple):
    half_unevenness_s: float  # it halves the points above 1
    unevenness_power: float
    memory_s: float  # the time constant with which unevenness is followed
    dropped_power: float


@jit_compilable
def frame_pacing_factor(c: Coefficients, unevenness_s: float) -> float:
    """Return the share of a picture's points above 1 that it keeps."""
    return 1 - saturating_curve(unevenness_s, c.half_unevenness_s, c.unevenness_power)


@jit_compilable
def dropped_frames_factor(c: Coefficients, dropped_share: float) -> float:
    """Return the same share for frames that are dropped at random.

    Their harmonic rate is (1 − p)/(1 + p) of the content's own.
    """
    p = min(dropped_share, 1.0)
    return math.pow((1 - p) / (1 + p), c.dropped_power) if p > 0 else 1.0


@jit_compilable
def squared_excess_frame_time(wait_s: float, fps: float) -> float:
    """Return one wait's term in Σ(h − m)², among frames that otherwise come at `fps`."""
    excess_s = min(wait_s, HITCH_S) - 1 / max(fps, 1 / HITCH_S)
    return max(excess_s, 0.0) ** 2 * (1 - _hitch_to_stall_fraction(wait_s))


@jit_compilable
def freeze_seconds_for_mos(wait_s: float) -> float:
    """Return how much of a wait is a freeze to `mos`."""
    return wait_s if wait_s >= RATED_STALL_S else RATED_STALL_S * _hitch_to_stall_fraction(wait_s)


@jit_compilable
def freeze_seconds_for_session_mos(wait_s: float) -> float:
    """Return how much of a wait is a freeze to `session_mos`.

    It sets in more gently than `freeze_seconds_for_mos`, since a session adds up minutes of waits.
    """
    return freeze_seconds_for_mos(wait_s) * (
        1 - (1 - _MIN_REMEMBERED) * (1 - _hitch_to_stall_fraction(wait_s))
    )


@jit_compilable
def fps_between_hitches(frames: float, span_s: float, gaps_s: Floats) -> float:
    """Return the rate of `frames` over `span_s`, leaving out the gaps that stand out as hitches.

    Otherwise a hitch would cost twice: as unevenness, and as a lower frame rate.
    """
    mean_fps, rest_s = frames / span_s, span_s
    for gap_s in gaps_s:
        if gap_s < HITCH_S:  # a longer one is a stall, which is outside the span
            share = clamp(gap_s * mean_fps - _HITCH_FRAMES, 0.0, 1.0)
            frames, rest_s = frames - share, rest_s - share * gap_s
    return max(frames / rest_s, mean_fps) if rest_s > 0 else mean_fps


@jit_compilable
def _hitch_to_stall_fraction(wait_s: float) -> float:
    """Return 0 for a hitch, 1 for a stall as long as those rated, and in between a fraction."""
    return clamp((wait_s - HITCH_S) / (RATED_STALL_S - HITCH_S), 0.0, 1.0)
