"""The unified headline over time: `mos` with its losses and band, and `session_mos`."""

import math

from ..common import clip_mos
from ..equations import band, remembered, rolling
from ..jit import formula
from .state import Impression, Interval, Outputs, Settings, Shown
from .timeline import SNAP_S


@formula
def start_up(settings: Settings, felt: Impression, wait_s: float) -> None:
    if wait_s > 0:
        rolling.start_up(settings.rolling, felt.now, wait_s)
        remembered.start_up(settings.remembered, felt.session, wait_s)


@formula
def stall(settings: Settings, felt: Impression, length_s: float, decoding_share: float) -> None:
    if length_s > 0:
        shock, grudge = felt.now.shock, felt.now.grudge
        rolling.freeze(settings.rolling, felt.now, length_s)
        felt.decoder.shock += decoding_share * (felt.now.shock - shock)
        felt.decoder.grudge += decoding_share * (felt.now.grudge - grudge)
        remembered.freeze(settings.remembered, felt.session, length_s)


@formula
def play(settings: Settings, felt: Impression, shown: Shown, media_s: float) -> None:
    c, memory_s = settings.rolling, rolling.MEMORY_SHARE * settings.window_s
    media_s = media_s if media_s > SNAP_S else 0.0  # as on the timeline
    if felt.decoder.grudge > 0:
        rolling.recover(c, felt.decoder, media_s, memory_s)
    if math.isnan(shown.quality):
        rolling.recover(c, felt.now, media_s, memory_s)
        remembered.recover(settings.remembered, felt.session, media_s)
        return
    step = rolling.play(c, felt.now, shown.quality, media_s, memory_s)
    remembered.play(settings.remembered, felt.session, shown.quality, media_s)
    if felt.now.weight == 0:  # until media has played, the picture is the one that is about to
        step = rolling.Step(1.0, 1.0)
        rolling.follow(felt.now.picture, step, shown.quality)
    rolling.follow(felt.resolution, step, shown.resolution)
    rolling.follow(felt.frame_rate, step, shown.frame_rate)
    rolling.follow(felt.viewport, step, shown.viewport)
    rolling.follow(felt.latency, step, shown.latency)
    rolling.follow(felt.band, step, shown.band)


@formula
def report(settings: Settings, felt: Impression, out: Outputs) -> None:
    c, result, loss = settings.rolling, out.result, out.loss
    if not math.isnan(out.shown.quality):
        picture = clip_mos(rolling.read(c, felt.now.picture))
        result.mos = result.session_mos = min(clip_mos(rolling.score(c, felt.now)), picture)
        result.mos_error = band.half_width(rolling.read(c, felt.band), result.mos)
        loss.resolution = max(rolling.read(c, felt.resolution), 0.0)
        loss.frame_rate = max(rolling.read(c, felt.frame_rate), 0.0)
        loss.viewport = max(rolling.read(c, felt.viewport), 0.0)
        loss.latency = max(rolling.read(c, felt.latency), 0.0)
        # Coding is what is left, and that includes the model's ceiling.
        booked = loss.resolution + loss.frame_rate + loss.viewport + loss.latency
        loss.coding, loss.switching = max(5 - picture - booked, 0.0), 0.0

        stalls, startup = rolling.stall_harm(c, felt.now), rolling.startup_harm(c, felt.now)
        decoder = min(rolling.stall_harm(c, felt.decoder), stalls)
        lost, harm = picture - result.mos, max(stalls + startup, 1e-300)
        loss.stalling, loss.decoding = lost * ((stalls - decoder) / harm), lost * (decoder / harm)
        loss.startup = lost * (startup / harm)
    if felt.session.weight > 0:
        result.session_mos = clip_mos(remembered.score(settings.remembered, felt.session))


@formula
def spend(settings: Settings, felt: Impression, interval: Interval, out: Outputs) -> None:
    """A whole sample, through which `out.shown` was the picture."""
    start_up(settings, felt, interval.startup_s)
    stall(settings, felt, interval.stall_before_s, 0.0)
    play(settings, felt, out.shown, interval.media_s)
    stall(settings, felt, interval.stall_after_s, 0.0)
    report(settings, felt, out)
