"""The kernel for one sample of a point-cloud stream."""

import math

from ..common import Floats
from ..equations import cloud_metadata, pointcloud
from ..jit import formula, kernel
from . import time_models, timeline
from .frame_gaps import add_frame_gaps
from .state import (
    GofInput,
    KernelContext,
    KernelOutputs,
    PointCloudSecond,
    SessionTotals,
    StallsInSecond,
    score_index,
)

_POINTCLOUD, _METADATA = score_index("pointcloud"), score_index("cloud_metadata")


@kernel
def advance(
    contexts: list[KernelContext],
    figures: Floats,
    gofs: list[GofInput],
    session: list[SessionTotals],
    seconds: list[PointCloudSecond],
    stalls: list[StallsInSecond],
    gaps_s: Floats,
) -> None:
    """Play the GoFs, or with none, `interval.media_s` more of the last quality."""
    context, totals = contexts[0], session[0]
    settings, interval, cloud, out = context.settings, context.interval, context.cloud, context.out
    timeline.clear_outputs(out, figures)
    timeline.start_up(totals, interval.startup_s)
    time_models.start_up(settings, totals.time_state, interval.startup_s)
    # Work that keeps up explains no freeze, though the papers' split says so.
    if settings.by_papers or pointcloud.falls_behind(cloud.download_load, cloud.decode_load):
        interval.decoding_share = _decoding_share(cloud.download_load, cloud.decode_load)
    gofs_tell_stalls = math.isnan(interval.stall_before_s)
    if gofs_tell_stalls:
        interval.stall_before_s = 0.0
    if cloud.gofs > 0:
        interval.media_s = cloud.media_s

    # The timeline takes the interval as reported, and the time models what the gaps leave of it.
    reported_media_s, reported_after_s = interval.media_s, interval.stall_after_s
    timeline.stall(totals, stalls, interval.stall_before_s, interval.decoding_share)
    cloud.fps = add_frame_gaps(context, totals.time_state, cloud.fps, gaps_s)
    moving_share = interval.media_s / reported_media_s if reported_media_s > 0 else 1.0
    time_models.stall(settings, totals.time_state, interval.stall_before_s, interval.decoding_share)
    for index in range(max(cloud.gofs, 1)):
        media_s, switch = reported_media_s, 0.0
        if cloud.gofs > 0:
            gof = gofs[index]
            if gofs_tell_stalls:
                # The player has already reported some of the wait for the first.
                reported_s = totals.frozen_s + cloud.seek_s if index == 0 else 0.0
                _wait_for_gof(context, totals, stalls, gof, reported_s)
            media_s, switch = gof.media_s, _remember_gof(totals, gof)
        _add_played_media(totals, seconds, stalls, media_s, switch)
        if not settings.by_papers:
            _score_picture(context, totals.rated)
            time_models.play(settings, totals.time_state, out.instant, media_s * moving_share)
    timeline.stall(totals, stalls, reported_after_s, interval.decoding_share)
    time_models.stall(settings, totals.time_state, interval.stall_after_s, interval.decoding_share)

    if not math.isnan(totals.pcpsnr):
        _score_last_clip(settings.pointcloud, totals, seconds, stalls, out, settings.by_papers)
    if settings.by_papers:
        timeline.update_mean_mos(totals, out)
    else:
        time_models.report(settings, totals.time_state, out)
    timeline.report(totals, out, figures)


@formula
def _wait_for_gof(
    context: KernelContext,
    totals: SessionTotals,
    stalls: list[StallsInSecond],
    gof: GofInput,
    reported_s: float,
) -> None:
    late_s = pointcloud.gof_stall(gof.download_s, gof.decode_s, gof.playable_s) - reported_s
    share = _decoding_share(gof.download_s, gof.decode_s)
    timeline.stall(totals, stalls, late_s, share)
    time_models.stall(context.settings, totals.time_state, late_s, share)


@formula
def _remember_gof(totals: SessionTotals, gof: GofInput) -> float:
    """Keep what is known of a GoF's quality, and return its switch."""
    switch, rated = 0.0, totals.rated
    if not math.isnan(gof.level) and gof.media_s > 0:
        if not math.isnan(totals.level):
            switch = pointcloud.gof_switch(gof.level, totals.level, gof.closeness)
        totals.level = gof.level
    if not math.isnan(gof.pcpsnr):
        totals.pcpsnr = gof.pcpsnr
    if gof.pcpsnr >= 0 or gof.qp >= 0 or gof.frame_kbit >= 0 or gof.points >= 0:  # not all NaN
        rated.pcpsnr, rated.qp, rated.frame_kbit = gof.pcpsnr, gof.qp, gof.frame_kbit
        rated.points, rated.distance = gof.points, gof.distance
        rated.geometry_qp = gof.geometry_qp
    return switch


@formula
def _score_picture(context: KernelContext, gof: GofInput) -> None:
    """Score the present picture: with Li's model if PCPSNR is known, or else from metadata."""
    settings, out, fps = context.settings, context.out, context.cloud.fps
    c, instant, still = settings.cloud_metadata, out.instant, math.nan
    if not math.isnan(gof.qp):
        still = cloud_metadata.from_qp(c, gof.qp, gof.geometry_qp, gof.distance)
    elif not math.isnan(gof.frame_kbit):
        still = cloud_metadata.from_bits(c, gof.frame_kbit, gof.distance)
    elif not math.isnan(gof.points):
        still = cloud_metadata.from_points(c, gof.points)
    out.scores.cloud_metadata = cloud_metadata.at_frame_rate(c, still, fps)

    if math.isnan(gof.pcpsnr):
        out.result.model = _METADATA
        inputs = gof.qp, gof.geometry_qp, gof.frame_kbit, gof.points, gof.distance, min(fps, 30.0)
        is_unrated = cloud_metadata.extrapolated(settings.cloud_rated, *inputs)
        out.result.extrapolated = is_unrated and not math.isnan(still)
        instant.resolution = 0.0 if math.isnan(gof.points) else 5 - still
    else:
        still = pointcloud.score(settings.pointcloud, gof.pcpsnr, 0.0, 0.0)
        out.result.model, instant.resolution = _POINTCLOUD, 0.0
    instant.video = instant.quality = cloud_metadata.at_frame_rate(c, still, fps)
    instant.frame_rate, instant.viewport, instant.latency = still - instant.quality, 0.0, 0.0
    instant.band, instant.fps = settings.band.cloud, fps


@formula
def _decoding_share(download_s: float, decode_s: float) -> float:
    return decode_s / (download_s + decode_s) if decode_s > 0 else 0.0


@formula
def _add_played_media(
    totals: SessionTotals,
    seconds: list[PointCloudSecond],
    stalls: list[StallsInSecond],
    media_s: float,
    switch: float,
) -> None:
    start_s = totals.position_s
    timeline.play(totals, stalls, media_s, not math.isnan(totals.pcpsnr))
    if totals.position_s == start_s:
        return
    for second in timeline.seconds_between(start_s, totals.position_s, len(seconds)):
        part = timeline.part_of_second(second, start_s, totals.position_s)
        slot = seconds[second % len(seconds)]
        slot.pcpsnr = (1 - part) * slot.pcpsnr + part * totals.pcpsnr
        if start_s <= second:
            slot.switch = 0.0
        if second == int(start_s):
            slot.switch += switch


@formula
def _score_last_clip(
    c: pointcloud.Coefficients,
    totals: SessionTotals,
    seconds: list[PointCloudSecond],
    stalls: list[StallsInSecond],
    out: KernelOutputs,
    is_headline: bool,
) -> None:
    """Score the last ten seconds with Li's model."""
    first, end = timeline.window_bounds(totals, pointcloud.CLIP_S)
    pcpsnr, switch = totals.pcpsnr, 0.0
    if totals.position_s > 0:
        for second in range(first, end):
            slot = seconds[second % len(seconds)]
            part = timeline.overlap(second, 0.0, totals.position_s) / (totals.position_s - first)
            pcpsnr += part * (slot.pcpsnr - totals.pcpsnr)
            switch += slot.switch
    frozen = timeline.stalls_in_window(totals, stalls, first, end)

    mos = out.scores.pointcloud = pointcloud.score(c, pcpsnr, frozen.total_s, switch)
    if is_headline:
        coded = pointcloud.score(c, pcpsnr, 0.0, 0.0)
        switched = pointcloud.score(c, pcpsnr, 0.0, switch)
        instant, out.result.mos, out.result.model = out.instant, mos, _POINTCLOUD
        instant.video = instant.quality = pointcloud.score(c, totals.pcpsnr, 0.0, 0.0)
        instant.resolution = instant.frame_rate = instant.viewport = instant.latency = 0.0
        out.loss.coding, out.loss.switching = 5 - coded, coded - switched
        timeline.split_stall_loss(out, switched - mos, frozen)
