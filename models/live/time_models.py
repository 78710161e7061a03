"""The unified headline over time: `mos` with its losses and band, and `session_mos`."""

import math

from ..common import clip_mos
from ..equations import band, remembered, rolling
from ..jit import formula
from .state import InstantQuality, IntervalInput, KernelOutputs, KernelSettings, TimeModelState
from .timeline import SNAP_S


@formula
def start_up(settings: KernelSettings, state: TimeModelState, wait_s: float) -> None:
    if wait_s > 0:
        rolling.start_up(settings.rolling, state.now, wait_s)
        remembered.start_up(settings.remembered, state.session, wait_s)


@formula
def stall(
    settings: KernelSettings, state: TimeModelState, length_s: float, decoding_share: float
) -> None:
    if length_s > 0:
        shock, lasting_harm = state.now.shock, state.now.lasting_harm
        rolling.freeze(settings.rolling, state.now, length_s)
        state.decoder.shock += decoding_share * (state.now.shock - shock)
        state.decoder.lasting_harm += decoding_share * (state.now.lasting_harm - lasting_harm)
        remembered.freeze(settings.remembered, state.session, length_s)


@formula
def play(
    settings: KernelSettings, state: TimeModelState, instant: InstantQuality, media_s: float
) -> None:
    c, memory_s = settings.rolling, rolling.MEMORY_SHARE * settings.window_s
    media_s = media_s if media_s > SNAP_S else 0.0  # as on the timeline
    if state.decoder.lasting_harm > 0:
        rolling.fade_freezes(c, state.decoder, media_s, memory_s)
    if math.isnan(instant.quality):
        rolling.fade_freezes(c, state.now, media_s, memory_s)
        remembered.play_unknown_picture(settings.remembered, state.session, media_s)
        return
    step = rolling.play(c, state.now, instant.quality, media_s, memory_s)
    remembered.play(settings.remembered, state.session, instant.quality, media_s)
    if state.now.weight == 0:  # until media has played, the picture is the one that is about to
        step = rolling.AveragingStep(1.0, 1.0)
        rolling.update_average(state.now.picture, step, instant.quality)
    rolling.update_average(state.resolution, step, instant.resolution)
    rolling.update_average(state.frame_rate, step, instant.frame_rate)
    rolling.update_average(state.viewport, step, instant.viewport)
    rolling.update_average(state.latency, step, instant.latency)
    rolling.update_average(state.band, step, instant.band)


@formula
def report(settings: KernelSettings, state: TimeModelState, out: KernelOutputs) -> None:
    c, result, loss = settings.rolling, out.result, out.loss
    if not math.isnan(out.instant.quality):
        picture = clip_mos(rolling.read_average(c, state.now.picture))
        result.mos = result.session_mos = min(clip_mos(rolling.score(c, state.now)), picture)
        result.mos_error = band.half_width(rolling.read_average(c, state.band), result.mos)
        loss.resolution = max(rolling.read_average(c, state.resolution), 0.0)
        loss.frame_rate = max(rolling.read_average(c, state.frame_rate), 0.0)
        loss.viewport = max(rolling.read_average(c, state.viewport), 0.0)
        loss.latency = max(rolling.read_average(c, state.latency), 0.0)
        # Coding is what is left, and that includes the model's ceiling.
        booked = loss.resolution + loss.frame_rate + loss.viewport + loss.latency
        loss.coding, loss.switching = max(5 - picture - booked, 0.0), 0.0

        stalls, startup = rolling.stall_harm(c, state.now), rolling.startup_harm(c, state.now)
        decoder = min(rolling.stall_harm(c, state.decoder), stalls)
        lost, harm = picture - result.mos, max(stalls + startup, 1e-300)
        loss.stalling, loss.decoding = lost * ((stalls - decoder) / harm), lost * (decoder / harm)
        loss.startup = lost * (startup / harm)
    if state.session.weight > 0:
        result.session_mos = clip_mos(remembered.score(settings.remembered, state.session))


@formula
def advance_interval(
    settings: KernelSettings, state: TimeModelState, interval: IntervalInput, out: KernelOutputs
) -> None:
    """Advance over a whole sample, during which `out.instant` was the picture."""
    start_up(settings, state, interval.startup_s)
    stall(settings, state, interval.stall_before_s, 0.0)
    play(settings, state, out.instant, interval.media_s)
    stall(settings, state, interval.stall_after_s, 0.0)
    report(settings, state, out)
