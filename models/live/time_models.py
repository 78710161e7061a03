"""The unified headline over time: `mos` with its losses and band, and `session_mos`."""

import math

from ..common import clip_mos
from ..equations import band, remembered, rolling
from ..jit import formula
from .state import InstantQuality, IntervalInput, KernelOutputs, KernelSettings, TimeModelState
from .timeline import SNAP_S


@formula
def start_up(settings: KernelSettings, time_state: TimeModelState, wait_s: float) -> None:
    if wait_s > 0:
        rolling.start_up(settings.rolling, time_state.now, wait_s)
        remembered.start_up(settings.remembered, time_state.session, wait_s)


@formula
def stall(
    settings: KernelSettings, time_state: TimeModelState, length_s: float, decoding_share: float
) -> None:
    if length_s > 0:
        shock, grudge = time_state.now.shock, time_state.now.grudge
        rolling.freeze(settings.rolling, time_state.now, length_s)
        time_state.decoder.shock += decoding_share * (time_state.now.shock - shock)
        time_state.decoder.grudge += decoding_share * (time_state.now.grudge - grudge)
        remembered.freeze(settings.remembered, time_state.session, length_s)


@formula
def play(
    settings: KernelSettings, time_state: TimeModelState, instant: InstantQuality, media_s: float
) -> None:
    c, memory_s = settings.rolling, rolling.MEMORY_SHARE * settings.window_s
    media_s = media_s if media_s > SNAP_S else 0.0  # as on the timeline
    if time_state.decoder.grudge > 0:
        rolling.recover(c, time_state.decoder, media_s, memory_s)
    if math.isnan(instant.quality):
        rolling.recover(c, time_state.now, media_s, memory_s)
        remembered.recover(settings.remembered, time_state.session, media_s)
        return
    step = rolling.play(c, time_state.now, instant.quality, media_s, memory_s)
    remembered.play(settings.remembered, time_state.session, instant.quality, media_s)
    if (
        time_state.now.weight == 0
    ):  # until media has played, the picture is the one that is about to
        step = rolling.AveragingStep(1.0, 1.0)
        rolling.follow(time_state.now.picture, step, instant.quality)
    rolling.follow(time_state.resolution, step, instant.resolution)
    rolling.follow(time_state.frame_rate, step, instant.frame_rate)
    rolling.follow(time_state.viewport, step, instant.viewport)
    rolling.follow(time_state.latency, step, instant.latency)
    rolling.follow(time_state.band, step, instant.band)


@formula
def report(settings: KernelSettings, time_state: TimeModelState, out: KernelOutputs) -> None:
    c, result, loss = settings.rolling, out.result, out.loss
    if not math.isnan(out.instant.quality):
        picture = clip_mos(rolling.read(c, time_state.now.picture))
        result.mos = result.session_mos = min(clip_mos(rolling.score(c, time_state.now)), picture)
        result.mos_error = band.half_width(rolling.read(c, time_state.band), result.mos)
        loss.resolution = max(rolling.read(c, time_state.resolution), 0.0)
        loss.frame_rate = max(rolling.read(c, time_state.frame_rate), 0.0)
        loss.viewport = max(rolling.read(c, time_state.viewport), 0.0)
        loss.latency = max(rolling.read(c, time_state.latency), 0.0)
        # Coding is what is left, and that includes the model's ceiling.
        booked = loss.resolution + loss.frame_rate + loss.viewport + loss.latency
        loss.coding, loss.switching = max(5 - picture - booked, 0.0), 0.0

        stalls, startup = (
            rolling.stall_harm(c, time_state.now),
            rolling.startup_harm(c, time_state.now),
        )
        decoder = min(rolling.stall_harm(c, time_state.decoder), stalls)
        lost, harm = picture - result.mos, max(stalls + startup, 1e-300)
        loss.stalling, loss.decoding = lost * ((stalls - decoder) / harm), lost * (decoder / harm)
        loss.startup = lost * (startup / harm)
    if time_state.session.weight > 0:
        result.session_mos = clip_mos(remembered.score(settings.remembered, time_state.session))


@formula
def spend(
    settings: KernelSettings,
    time_state: TimeModelState,
    interval: IntervalInput,
    out: KernelOutputs,
) -> None:
    """A whole sample, through which `out.instant` was the picture."""
    start_up(settings, time_state, interval.startup_s)
    stall(settings, time_state, interval.stall_before_s, 0.0)
    play(settings, time_state, out.instant, interval.media_s)
    stall(settings, time_state, interval.stall_after_s, 0.0)
    report(settings, time_state, out)
