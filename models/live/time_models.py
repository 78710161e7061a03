"""The unified headline over time: `mos` with its losses and band, and `session_mos`."""

import math

from ..common import clip_mos
from ..equations import band, remembered, rolling, smoothness
from ..jit import jit_compilable
from .state import (
    InstantQuality,
    KernelOutputs,
    KernelSettings,
    PlaybackIntervalInput,
    TimeModelState,
)
from .timeline import SNAP_S

_MAX_STEPS = 60
_NEGLIGIBLE_UNEVENNESS_S = 1e-5


@jit_compilable
def advance_time_models(
    settings: KernelSettings,
    state: TimeModelState,
    interval: PlaybackIntervalInput,
    out: KernelOutputs,
) -> None:
    """Advance over a whole sample, during which `out.instant` was the picture."""
    record_startup_wait(settings, state, interval.startup_s)
    record_stall(settings, state, interval.stall_before_s, interval.decoding_share)
    record_playback(settings, state, out.instant, interval.media_s)
    record_stall(settings, state, interval.stall_after_s, interval.decoding_share)
    write_mos_and_losses(settings, state, out)


@jit_compilable
def record_startup_wait(settings: KernelSettings, state: TimeModelState, wait_s: float) -> None:
    if wait_s > 0:
        rolling.record_startup_wait(settings.rolling, state.now, wait_s)
        remembered.record_startup_wait(settings.remembered, state.session, wait_s)


@jit_compilable
def record_stall(
    settings: KernelSettings, state: TimeModelState, length_s: float, decoding_share: float
) -> None:
    """Begin a wait, or lengthen the one that is open."""
    if not length_s > 0:
        return
    frozen_s = remembered_s = length_s
    if not settings.by_papers:
        uneven = state.unevenness
        before_s, after_s = uneven.wait_s, uneven.wait_s + length_s
        uneven.wait_s = after_s
        uneven.wait_decoding_s += decoding_share * length_s
        frozen_s = smoothness.freeze_seconds_for_mos(after_s) - smoothness.freeze_seconds_for_mos(
            before_s
        )
        remembered_s = smoothness.freeze_seconds_for_session_mos(after_s)
        remembered_s -= smoothness.freeze_seconds_for_session_mos(before_s)
    shock, lasting_harm = state.now.shock, state.now.lasting_harm
    rolling.record_freeze(settings.rolling, state.now, frozen_s)
    state.decoder.shock += decoding_share * (state.now.shock - shock)
    state.decoder.lasting_harm += decoding_share * (state.now.lasting_harm - lasting_harm)
    remembered.record_freeze(settings.remembered, state.session, remembered_s)


@jit_compilable
def close_wait_as_long_frame(state: TimeModelState, fps: float) -> float:
    """Count the open wait, less its freeze, as a long frame. Return its squared excess time."""
    uneven, wait_s = state.unevenness, state.unevenness.wait_s
    uneven.unplayed_s += wait_s - smoothness.freeze_seconds_for_mos(wait_s)
    uneven.wait_s = uneven.wait_decoding_s = state.now.frozen_s = state.session.frozen_s = 0.0
    return smoothness.squared_excess_frame_time(wait_s, fps)


@jit_compilable
def record_playback(
    settings: KernelSettings, state: TimeModelState, instant: InstantQuality, media_s: float
) -> None:
    """Play the picture in `instant`, and lower it by the unevenness of the last few seconds."""
    c, uneven = settings.smoothness, state.unevenness
    media_s = media_s if media_s > SNAP_S else 0.0  # as on the timeline
    if media_s > 0 and uneven.wait_s > 0:
        decoding_share = uneven.wait_decoding_s / uneven.wait_s
        added_s = close_wait_as_long_frame(state, instant.fps) / c.memory_s
        uneven.stalls_s += added_s
        uneven.decoding_s += added_s * decoding_share
    span_s = media_s + uneven.unplayed_s
    from_gaps_s, from_stalls_s = uneven.gap_squares / c.memory_s, uneven.stall_squares / c.memory_s
    uneven.unplayed_s = uneven.gap_squares = uneven.stall_squares = 0.0
    instant.stalling = instant.decoding = 0.0
    if uneven.gaps_s + uneven.stalls_s + from_gaps_s + from_stalls_s < _NEGLIGIBLE_UNEVENNESS_S:
        uneven.gaps_s = uneven.stalls_s = uneven.decoding_s = 0.0
        _record_constant_quality(settings, state, instant, span_s)
        return

    # Steps of about a second make a long sample score as several short ones would.
    steps = min(max(int(media_s + 0.5), 1), _MAX_STEPS)
    memories = span_s / steps / c.memory_s
    kept, mean_kept = math.exp(-memories), -math.expm1(-memories) / memories if span_s else 1.0
    quality, frame_rate = instant.quality, instant.frame_rate
    for _ in range(steps):
        uneven.gaps_s += from_gaps_s / steps  # a sample does not say when its gaps were
        uneven.stalls_s += from_stalls_s / steps
        total_s = uneven.gaps_s + uneven.stalls_s
        lost = (quality - 1) * (1 - smoothness.frame_pacing_factor(c, total_s * mean_kept))
        lost_per_s = lost / total_s if total_s > _NEGLIGIBLE_UNEVENNESS_S and lost > 0 else 0.0
        instant.quality = quality - lost_per_s * total_s
        instant.frame_rate = frame_rate + lost_per_s * uneven.gaps_s
        instant.stalling = lost_per_s * max(uneven.stalls_s - uneven.decoding_s, 0.0)
        instant.decoding = lost_per_s * uneven.decoding_s
        _record_constant_quality(settings, state, instant, span_s / steps)
        uneven.gaps_s *= kept
        uneven.stalls_s *= kept
        uneven.decoding_s *= kept


@jit_compilable
def _record_constant_quality(
    settings: KernelSettings, state: TimeModelState, instant: InstantQuality, media_s: float
) -> None:
    c, memory_s = settings.rolling, rolling.MEMORY_SHARE * settings.window_s
    if state.decoder.lasting_harm > 0:
        rolling.decay_freeze_penalties(c, state.decoder, media_s, memory_s)
    if math.isnan(instant.quality):
        rolling.decay_freeze_penalties(c, state.now, media_s, memory_s)
        remembered.record_unscored_playback(settings.remembered, state.session, media_s)
        return
    step = rolling.record_playback(c, state.now, instant.quality, media_s, memory_s)
    remembered.record_playback(settings.remembered, state.session, instant.quality, media_s)
    if state.now.weight == 0:  # until media has played, the picture is the one that is about to
        step = rolling.MovingAverageWeights(1.0, 1.0)
        rolling.update_rolling_average(state.now.picture, step, instant.quality)
    rolling.update_rolling_average(state.resolution, step, instant.resolution)
    rolling.update_rolling_average(state.frame_rate, step, instant.frame_rate)
    rolling.update_rolling_average(state.viewport, step, instant.viewport)
    rolling.update_rolling_average(state.latency, step, instant.latency)
    rolling.update_rolling_average(state.stalling, step, instant.stalling)
    rolling.update_rolling_average(state.decoding, step, instant.decoding)
    rolling.update_rolling_average(state.band, step, instant.band)


@jit_compilable
def write_mos_and_losses(
    settings: KernelSettings, state: TimeModelState, out: KernelOutputs
) -> None:
    c, result, loss = settings.rolling, out.result, out.loss
    if not math.isnan(out.instant.quality):
        picture = clip_mos(rolling.read_rolling_average(c, state.now.picture))
        result.mos = result.session_mos = min(clip_mos(rolling.current_mos(c, state.now)), picture)
        result.mos_error = band.error_band_half_width(
            rolling.read_rolling_average(c, state.band), result.mos
        )
        loss.resolution = max(rolling.read_rolling_average(c, state.resolution), 0.0)
        loss.frame_rate = max(rolling.read_rolling_average(c, state.frame_rate), 0.0)
        loss.viewport = max(rolling.read_rolling_average(c, state.viewport), 0.0)
        loss.latency = max(rolling.read_rolling_average(c, state.latency), 0.0)
        stalling = max(rolling.read_rolling_average(c, state.stalling), 0.0)
        decoding = max(rolling.read_rolling_average(c, state.decoding), 0.0)
        # Coding is what is left, and that includes the model's ceiling.
        booked = loss.resolution + loss.frame_rate + loss.viewport + loss.latency
        loss.coding, loss.switching = max(5 - picture - booked - stalling - decoding, 0.0), 0.0

        stalls, startup = rolling.stall_penalty(c, state.now), rolling.startup_penalty(c, state.now)
        decoder = min(rolling.stall_penalty(c, state.decoder), stalls)
        lost, harm = picture - result.mos, max(stalls + startup, 1e-300)
        loss.stalling = min(stalling + lost * ((stalls - decoder) / harm), 4.0)
        loss.decoding = min(decoding + lost * (decoder / harm), 4.0)
        loss.startup = lost * (startup / harm)
    if state.session.weight > 0:
        result.session_mos = clip_mos(remembered.session_mos(settings.remembered, state.session))
