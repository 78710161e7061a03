"""The kernel for one sample of remote rendering. No paper covers it: both headlines use it."""

import math

from ..common import Floats
from ..equations import remote, smoothness
from ..jit import formula, kernel
from . import time_models, timeline
from .state import KernelContext, SessionTotals, StallsInSecond, TimeModelState, score_index

_REMOTE = score_index("remote")
_MIN_MEDIA_SHARE = 0.1  # left of a sample's media, however long it says that its gaps were


@kernel
def advance_remote(
    contexts: list[KernelContext],
    figures: Floats,
    session: list[SessionTotals],
    stalls: list[StallsInSecond],
    gaps_s: Floats,
) -> None:
    """`gaps_s` has the long intervals between frames that ended in this sample."""
    context, totals = contexts[0], session[0]
    settings, interval, out = context.settings, context.interval, context.out
    timeline.clear_outputs(out, figures)
    timeline.add_interval(totals, stalls, interval, context.frames.known)
    fps = context.frames.fps
    if len(gaps_s) > 0 and interval.media_s > timeline.SNAP_S and not settings.by_papers:
        fps = _add_frame_gaps(context, totals.time_state, gaps_s)
    if context.frames.known:
        _score_remote_picture(context, fps)
    time_models.advance_interval(settings, totals.time_state, interval, out)
    timeline.report(totals, out, figures)


@formula
def _add_frame_gaps(context: KernelContext, state: TimeModelState, gaps_s: Floats) -> float:
    """Give each gap to the time models, and return the frame rate between the hitches.

    A gap of `HITCH_S` or more is in the sample's stall too, so it is taken out of `interval`.
    """
    settings, interval, uneven = context.settings, context.interval, state.unevenness
    frames, long_s = context.frames.fps * interval.media_s, 0.0
    for gap_s in gaps_s:
        long_s += gap_s if gap_s >= smoothness.HITCH_S else 0.0
    long_s = max(long_s - uneven.wait_s, 0.0)  # earlier samples reported the start of a freeze
    before_s = min(long_s, interval.stall_before_s)
    after_s = min(long_s - before_s, interval.stall_after_s)
    interval.stall_before_s -= before_s
    interval.stall_after_s -= after_s
    interval.media_s -= min(long_s - before_s - after_s, (1 - _MIN_MEDIA_SHARE) * interval.media_s)

    fps = (
        frames
        if math.isnan(frames)
        else smoothness.fps_between_hitches(frames, interval.media_s, gaps_s)
    )
    usual_fps = math.inf if math.isnan(fps) else fps
    for gap_s in gaps_s:
        if gap_s < smoothness.HITCH_S:
            uneven.gap_squares += smoothness.squared_excess(gap_s, usual_fps)
        else:
            time_models.stall(settings, state, gap_s - uneven.wait_s, interval.decoding_share)
            uneven.stall_squares += time_models.end_wait(state, usual_fps)
    return fps


@formula
def _score_remote_picture(context: KernelContext, fps: float) -> None:
    settings, frames, out = context.settings, context.frames, context.out
    c, instant = settings.remote, out.instant
    sharp = remote.resolution_factor(c, frames.pixels)
    smooth = remote.frame_rate_factor(c, fps)
    if not settings.by_papers:
        smooth *= smoothness.dropped_frames_factor(settings.smoothness, frames.dropped_share)
    clean = remote.coding_factor(c, frames.bitrate_kbps)
    prompt = remote.latency_factor(c, frames.latency_ms)
    sized, timed = remote.score(sharp, 1.0, 1.0, 1.0), remote.score(sharp, smooth, 1.0, 1.0)
    coded = remote.score(sharp, smooth, clean, 1.0)
    instant.video = instant.quality = out.scores.remote = remote.score(sharp, smooth, clean, prompt)
    instant.resolution, instant.frame_rate, instant.viewport = 5 - sized, sized - timed, 0.0
    instant.latency, instant.band = coded - instant.quality, settings.band.remote
    if not math.isnan(fps):
        instant.fps = fps
    out.result.model = _REMOTE
    out.result.extrapolated = remote.extrapolated(
        settings.remote_rated, frames.bitrate_kbps, frames.pixels, fps, frames.latency_ms
    )
