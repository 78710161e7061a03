"""The kernel for one sample of remote rendering. No paper covers it: both headlines use it."""

from ..common import Floats
from ..equations import remote
from ..jit import kernel
from . import impression, timeline
from .state import Desk, Stalls, Totals, place_of

_REMOTE = place_of("remote")


@kernel
def advance(
    desks: list[Desk], figures: Floats, session: list[Totals], stalls: list[Stalls]
) -> None:
    desk, totals = desks[0], session[0]
    settings, frames, out = desk.settings, desk.frames, desk.out
    timeline.clear(out, figures)
    timeline.spend(totals, stalls, desk.interval, frames.known)
    if frames.known:
        c, shown = settings.remote, out.shown
        sharp = remote.resolution_factor(c, frames.pixels)
        smooth = remote.frame_rate_factor(c, frames.fps)
        clean = remote.coding_factor(c, frames.bitrate_kbps)
        prompt = remote.latency_factor(c, frames.latency_ms)
        sized, timed = remote.score(sharp, 1.0, 1.0, 1.0), remote.score(sharp, smooth, 1.0, 1.0)
        coded = remote.score(sharp, smooth, clean, 1.0)
        shown.video = shown.quality = out.scores.remote = remote.score(sharp, smooth, clean, prompt)
        shown.resolution, shown.frame_rate, shown.viewport = 5 - sized, sized - timed, 0.0
        shown.latency, shown.band = coded - shown.quality, settings.band.remote
        out.result.model = _REMOTE
        out.result.extrapolated = remote.extrapolated(
            settings.remote_rated, frames.bitrate_kbps, frames.pixels, frames.fps, frames.latency_ms
        )
    impression.spend(settings, totals.felt, desk.interval, out)
    timeline.report(totals, out, figures)
