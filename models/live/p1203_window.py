"""The papers' headline over time: ITU-T P.1203.3 on a window of seconds."""

import numpy as np

from ..common import clip_mos
from ..equations import integration
from ..jit import jit_compilable
from . import timeline
from .state import InstantQuality, KernelOutputs, KernelSettings, VideoSecond


@jit_compilable
def record_per_second_quality(
    seconds: list[VideoSecond], instant: InstantQuality, start_s: float, end_s: float
) -> None:
    for second in timeline.seconds_touched_by_span(start_s, end_s, len(seconds)):
        part = timeline.share_of_played_second(second, start_s, end_s)
        rest = 1 - part
        slot = seconds[second % len(seconds)]
        slot.video = rest * slot.video + part * instant.video
        slot.quality = rest * slot.quality + part * instant.quality
        slot.resolution_loss = rest * slot.resolution_loss + part * instant.resolution
        slot.frame_rate_loss = rest * slot.frame_rate_loss + part * instant.frame_rate
        slot.viewport_loss = rest * slot.viewport_loss + part * instant.viewport


@jit_compilable
def score_p1203_window(
    settings: KernelSettings,
    seconds: list[VideoSecond],
    first: int,
    end: int,
    frozen: timeline.StallsInWindow,
    startup_s: float,
    flat: bool,
    out: KernelOutputs,
) -> None:
    """Score the window by P.1203.3, attributing losses to switches, start-up and stalls in turn."""
    count, oldest = end - first, first % len(seconds)
    video, quality = np.empty(count), np.empty(count)
    for t in range(count):
        slot = seconds[_wrap_index(oldest + t, len(seconds))]
        video[t], quality[t] = slot.video, slot.quality

    weights = integration.per_second_weights(quality)
    # Summed as differences from the latest second, so that a steady picture is its own mean.
    mean_quality = latest = quality[count - 1]
    resolution = frame_rate = viewport = 0.0
    for t in range(count):
        slot = seconds[_wrap_index(oldest + t, len(seconds))]
        mean_quality += weights[t] * (slot.quality - latest)
        resolution += weights[t] * slot.resolution_loss
        frame_rate += weights[t] * slot.frame_rate_loss
        viewport += weights[t] * slot.viewport_loss
    steady = clip_mos(mean_quality)
    switched = clip_mos(steady - integration.switching_penalty(video, quality, mean_quality))

    # In the first seconds the standard's T would make a short start-up look like a disaster.
    horizon_s = max(float(count), settings.stall_horizon_s)
    events, recent_s, first_at_s = 0.0, 0.0, frozen.first_at_s
    started = stalled = switched
    if startup_s > 0:
        events, recent_s, first_at_s = (
            1.0,
            startup_s * integration.stall_recency_weight(float(end)),
            0.0,
        )
        index = integration.stall_index(events, startup_s, recent_s, 0.0, horizon_s)
        started = stalled = integration.lower_quality_for_stalls(switched, index)
    if frozen.events > 0:
        index = integration.stall_index(
            events + frozen.events,
            startup_s + frozen.total_s,
            recent_s + frozen.recent_s,
            frozen.last_at_s - first_at_s,
            horizon_s,
        )
        stalled = integration.lower_quality_for_stalls(switched, index)

    result, loss, scale = out.result, out.loss, 1.0
    result.mos = stalled
    if flat:
        result.mos = integration.session_score(stalled)
        scale = integration.session_score(1.0) - integration.session_score(0.0)
    loss.resolution, loss.frame_rate = scale * resolution, scale * frame_rate
    loss.viewport, loss.switching = scale * viewport, scale * (steady - switched)
    loss.startup = scale * max(switched - started, 0.0)
    timeline.split_stall_loss(out, scale * max(started - stalled, 0.0), frozen)
    # Coding is what is left. That includes audio, and a model's ceiling where it is below 5.
    booked = scale * (resolution + frame_rate + viewport + steady - stalled)
    loss.coding = max(5 - result.mos - booked, 0.0)


@jit_compilable
def _wrap_index(index: int, length: int) -> int:
    return index - length if index >= length else index  # a remainder would cost a division
