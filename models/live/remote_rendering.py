"""The kernel for one sample of remote rendering. No paper covers it: both headlines use it."""

import math

from ..common import Floats
from ..equations import remote, smoothness
from ..jit import jit_compilable, kernel
from . import time_models, timeline
from .frame_gaps import add_frame_gaps
from .state import KernelContext, SessionTotals, StallsInSecond, score_index

_REMOTE = score_index("remote")


@kernel
def score_remote_rendering_sample(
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
    timeline.add_interval_to_timeline(totals, stalls, interval, context.frames.known)
    fps = add_frame_gaps(context, totals.time_state, context.frames.fps, gaps_s)
    if context.frames.known:
        _score_remote_picture(context, fps)
    time_models.advance_time_models(settings, totals.time_state, interval, out)
    timeline.write_totals_to_outputs(totals, out, figures)


@jit_compilable
def _score_remote_picture(context: KernelContext, fps: float) -> None:
    settings, frames, out = context.settings, context.frames, context.out
    c, instant = settings.remote, out.instant
    sharp = remote.resolution_quality_factor(c, frames.pixels)
    smooth = remote.frame_rate_quality_factor(c, fps)
    if not settings.by_papers:
        smooth *= smoothness.dropped_frames_factor(settings.smoothness, frames.dropped_share)
    clean = remote.bitrate_quality_factor(c, frames.bitrate_kbps)
    prompt = remote.latency_quality_factor(c, frames.latency_ms)
    sized, timed = (
        remote.mos_from_factors(sharp, 1.0, 1.0, 1.0),
        remote.mos_from_factors(sharp, smooth, 1.0, 1.0),
    )
    coded = remote.mos_from_factors(sharp, smooth, clean, 1.0)
    instant.video = instant.quality = out.scores.remote = remote.mos_from_factors(
        sharp, smooth, clean, prompt
    )
    instant.resolution, instant.frame_rate, instant.viewport = 5 - sized, sized - timed, 0.0
    instant.latency, instant.band = coded - instant.quality, settings.band.remote
    if not math.isnan(fps):
        instant.fps = fps
    out.result.model = _REMOTE
    out.result.extrapolated = remote.is_outside_rated_ranges(
        settings.remote_rated, frames.bitrate_kbps, frames.pixels, fps, frames.latency_ms
    )
