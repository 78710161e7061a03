"""The kernel for one sample of remote rendering. No paper covers it: both headlines use it."""

from ..common import Floats
from ..equations import remote
from ..jit import kernel
from . import time_models, timeline
from .state import KernelContext, SessionTotals, StallsInSecond, score_index

_REMOTE = score_index("remote")


@kernel
def advance_remote(
    contexts: list[KernelContext],
    figures: Floats,
    session: list[SessionTotals],
    stalls: list[StallsInSecond],
) -> None:
    context, totals = contexts[0], session[0]
    settings, frames, out = context.settings, context.frames, context.out
    timeline.clear_outputs(out, figures)
    timeline.add_interval(totals, stalls, context.interval, frames.known)
    if frames.known:
        c, instant = settings.remote, out.instant
        sharp = remote.resolution_factor(c, frames.pixels)
        smooth = remote.frame_rate_factor(c, frames.fps)
        clean = remote.coding_factor(c, frames.bitrate_kbps)
        prompt = remote.latency_factor(c, frames.latency_ms)
        sized, timed = remote.score(sharp, 1.0, 1.0, 1.0), remote.score(sharp, smooth, 1.0, 1.0)
        coded = remote.score(sharp, smooth, clean, 1.0)
        quality = remote.score(sharp, smooth, clean, prompt)
        instant.video = instant.quality = out.scores.remote = quality
        instant.resolution, instant.frame_rate, instant.viewport = 5 - sized, sized - timed, 0.0
        instant.latency, instant.band = coded - instant.quality, settings.band.remote
        out.result.model = _REMOTE
        out.result.extrapolated = remote.extrapolated(
            settings.remote_rated, frames.bitrate_kbps, frames.pixels, frames.fps, frames.latency_ms
        )
    time_models.advance_interval(settings, totals.time_state, context.interval, out)
    timeline.report(totals, out, figures)
