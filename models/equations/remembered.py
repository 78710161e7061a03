"""The time model of `session_mos`, our own: how a whole session will be remembered.

As in ITU-T P.1203.3, poor seconds and late seconds weigh more, and stalls count by number and by
length. Here lateness is a power of the position, so a few running sums hold a session of any
length, and it does not matter how playback is cut into samples.
"""

import math
from typing import NamedTuple

from ..jit import jit_compilable

_MIN_MEDIA_S = 10.0  # a wait counts against at least this much media


class Coefficients(NamedTuple):
    poor_weight: float
    late_weight: float
    late_power: float
    notice_s: float
    stall_count: float
    stall_ratio: float
    startup_share: float
    span_s: float  # in a longer session, stalls count by their number in this much media


class SessionMosState:
    media_s: float
    weight: float  # 0 until a picture has played
    weighted: float
    late_weight: float
    late_weighted: float
    frozen_s: float  # the length of the freeze that is open
    stalls: float
    stall_s: float
    startup_s: float


@jit_compilable
def record_playback(
    c: Coefficients, state: SessionMosState, quality: float, media_s: float
) -> None:
    if media_s <= 0:
        return
    before_s = state.media_s
    state.media_s += media_s
    kept = (before_s / state.media_s) ** c.late_power
    weight = math.exp(-c.poor_weight * quality)
    late = weight * (state.media_s - kept * before_s)
    state.weight += weight * media_s
    state.weighted += weight * media_s * quality
    state.late_weight = kept * state.late_weight + late
    state.late_weighted = kept * state.late_weighted + late * quality
    state.frozen_s = 0.0


@jit_compilable
def record_unscored_playback(c: Coefficients, state: SessionMosState, media_s: float) -> None:
    """Play a picture of unknown quality: it counts as the session's picture so far."""
    if state.weight > 0:
        record_playback(c, state, mean_picture_quality(c, state), media_s)
    elif media_s > 0:
        state.frozen_s = 0.0


@jit_compilable
def record_freeze(c: Coefficients, state: SessionMosState, stall_s: float) -> None:
    """Begin a freeze, or lengthen the one that is open."""
    state.stalls -= math.exp(-state.frozen_s / c.notice_s) * math.expm1(-stall_s / c.notice_s)
    state.frozen_s += stall_s
    state.stall_s += stall_s


@jit_compilable
def record_startup_wait(c: Coefficients, state: SessionMosState, wait_s: float) -> None:
    state.startup_s += wait_s


@jit_compilable
def mean_picture_quality(c: Coefficients, state: SessionMosState) -> float:
    return (state.weighted + c.late_weight * state.late_weighted) / (
        state.weight + c.late_weight * state.late_weight
    )


@jit_compilable
def session_mos(c: Coefficients, state: SessionMosState) -> float:
    """Return `session_mos`. A picture must have played."""
    stalls = state.stalls * min(1.0, c.span_s / state.media_s)
    waited_s = state.stall_s + c.startup_share * state.startup_s
    harm = c.stall_count * stalls + c.stall_ratio * waited_s / max(state.media_s, _MIN_MEDIA_S)
    return 1 + (mean_picture_quality(c, state) - 1) / (1 + harm)
