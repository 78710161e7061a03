"""The long intervals between frames that a sample lists, as hitches and freezes."""

import math

from ..common import Floats
from ..equations import smoothness
from ..jit import jit_compilable
from . import time_models
from .state import KernelContext, TimeModelState
from .timeline import SNAP_S

_MIN_MEDIA_SHARE = 0.1  # left of a sample's media, however long it says that its gaps were


@jit_compilable
def add_frame_gaps(
    context: KernelContext, state: TimeModelState, fps: float, gaps_s: Floats
) -> float:
    """Give each gap to the time models, and return the frame rate between the hitches.

    A gap of `HITCH_S` or more is in the sample's stall too, so it is taken out of the interval.
    """
    settings, interval, uneven = context.settings, context.interval, state.unevenness
    if len(gaps_s) == 0 or interval.media_s <= SNAP_S or settings.by_papers:
        return fps
    has_stall = uneven.wait_s + interval.stall_before_s + interval.stall_after_s > 0
    frames, long_s = fps * interval.media_s, 0.0
    for gap_s in gaps_s:
        long_s += gap_s if gap_s >= smoothness.HITCH_S else 0.0
    long_s = max(long_s - uneven.wait_s, 0.0)  # earlier samples reported the start of a freeze
    before_s = min(long_s, interval.stall_before_s)
    after_s = min(long_s - before_s, interval.stall_after_s)
    interval.stall_before_s -= before_s
    interval.stall_after_s -= after_s
    interval.media_s -= min(long_s - before_s - after_s, (1 - _MIN_MEDIA_SHARE) * interval.media_s)

    usual_fps = math.inf
    if not math.isnan(fps):
        fps = usual_fps = smoothness.fps_between_hitches(frames, interval.media_s, gaps_s)
    for gap_s in gaps_s:
        if gap_s < smoothness.HITCH_S:
            uneven.gap_squares += smoothness.squared_excess_frame_time(gap_s, usual_fps)
            continue
        time_models.record_stall(settings, state, gap_s - uneven.wait_s, interval.decoding_share)
        square = time_models.close_wait_as_long_frame(state, usual_fps)
        if has_stall:
            uneven.stall_squares += square
        else:  # its source counted no stall, so the frame rate is to blame
            uneven.gap_squares += square
    return fps
