"""The kernel for one sample of a point-cloud stream."""

import math

from ..common import Floats
from ..equations import cloud_metadata, pointcloud
from ..jit import jit_compilable, kernel
from . import time_models, timeline
from .frame_gaps import add_frame_gaps
from .state import (
    KernelContext,
    KernelOutputs,
    PointCloudGofInput,
    PointCloudSecond,
    SessionTotals,
    StallsInSecond,
    score_index,
)

_POINTCLOUD, _METADATA = score_index("pointcloud"), score_index("cloud_metadata")


@kernel
def score_point_cloud_sample(
    contexts: list[KernelContext],
    figures: Floats,
    gofs: list[PointCloudGofInput],
    session: list[SessionTotals],
    seconds: list[PointCloudSecond],
    stalls: list[StallsInSecond],
    gaps_s: Floats,
) -> None:
    """Play the GoFs, or with none, `interval.media_s` more of the last quality."""
    context, totals = contexts[0], session[0]
    settings, interval, cloud, out = context.settings, context.interval, context.cloud, context.out
    timeline.clear_outputs(out, figures)
    timeline.record_startup_wait(totals, interval.startup_s)
    time_models.record_startup_wait(settings, totals.time_state, interval.startup_s)
    # Work that keeps up explains no freeze, though the papers' split says so.
    if settings.by_papers or pointcloud.is_slower_than_real_time(
        cloud.download_load, cloud.decode_load
    ):
        interval.decoding_share = _decoding_time_share(cloud.download_load, cloud.decode_load)
    gofs_tell_stalls = math.isnan(interval.stall_before_s)
    if gofs_tell_stalls:
        interval.stall_before_s = 0.0
    if cloud.gofs > 0:
        interval.media_s = cloud.media_s

    # The timeline takes the interval as reported, and the time models what the gaps leave of it.
    reported_media_s, reported_after_s = interval.media_s, interval.stall_after_s
    timeline.record_stall(totals, stalls, interval.stall_before_s, interval.decoding_share)
    cloud.fps = add_frame_gaps(context, totals.time_state, cloud.fps, gaps_s)
    moving_share = interval.media_s / reported_media_s if reported_media_s > 0 else 1.0
    time_models.record_stall(
        settings, totals.time_state, interval.stall_before_s, interval.decoding_share
    )
    for index in range(max(cloud.gofs, 1)):
        media_s, switch = reported_media_s, 0.0
        if cloud.gofs > 0:
            gof = gofs[index]
            if gofs_tell_stalls:
                # The player has already reported some of the wait for the first.
                reported_s = totals.frozen_s + cloud.seek_s if index == 0 else 0.0
                _record_gof_stall(context, totals, stalls, gof, reported_s)
            media_s, switch = gof.media_s, _record_gof_quality(totals, gof)
        _add_played_media(totals, seconds, stalls, media_s, switch)
        if not settings.by_papers:
            _score_picture(context, totals.rated)
            time_models.record_playback(
                settings, totals.time_state, out.instant, media_s * moving_share
            )
    timeline.record_stall(totals, stalls, reported_after_s, interval.decoding_share)
    time_models.record_stall(
        settings, totals.time_state, interval.stall_after_s, interval.decoding_share
    )

    if not math.isnan(totals.pcpsnr):
        _score_last_ten_seconds(
            settings.pointcloud, totals, seconds, stalls, out, settings.by_papers
        )
    if settings.by_papers:
        timeline.update_mean_mos(totals, out)
    else:
        time_models.write_mos_and_losses(settings, totals.time_state, out)
    timeline.write_totals_to_outputs(totals, out, figures)


@jit_compilable
def _record_gof_stall(
    context: KernelContext,
    totals: SessionTotals,
    stalls: list[StallsInSecond],
    gof: PointCloudGofInput,
    reported_s: float,
) -> None:
    late_s = pointcloud.gof_stall_seconds(gof.download_s, gof.decode_s, gof.playable_s) - reported_s
    share = _decoding_time_share(gof.download_s, gof.decode_s)
    timeline.record_stall(totals, stalls, late_s, share)
    time_models.record_stall(context.settings, totals.time_state, late_s, share)


@jit_compilable
def _record_gof_quality(totals: SessionTotals, gof: PointCloudGofInput) -> float:
    """Keep what is known of a GoF's quality, and return its switch."""
    switch, rated = 0.0, totals.rated
    if not math.isnan(gof.level) and gof.media_s > 0:
        if not math.isnan(totals.level):
            switch = pointcloud.gof_switch_magnitude(gof.level, totals.level, gof.closeness)
        totals.level = gof.level
    if not math.isnan(gof.pcpsnr):
        totals.pcpsnr = gof.pcpsnr
    if gof.pcpsnr >= 0 or gof.qp >= 0 or gof.frame_kbit >= 0 or gof.points >= 0:  # not all NaN
        rated.pcpsnr, rated.qp, rated.frame_kbit = gof.pcpsnr, gof.qp, gof.frame_kbit
        rated.points, rated.distance = gof.points, gof.distance
        rated.geometry_qp = gof.geometry_qp
    return switch


@jit_compilable
def _score_picture(context: KernelContext, gof: PointCloudGofInput) -> None:
    """Score the present picture: with Li's model if PCPSNR is known, or else from metadata."""
    settings, out, fps = context.settings, context.out, context.cloud.fps
    c, instant, still = settings.cloud_metadata, out.instant, math.nan
    if not math.isnan(gof.qp):
        still = cloud_metadata.cloud_mos_from_qp(c, gof.qp, gof.geometry_qp, gof.distance)
    elif not math.isnan(gof.frame_kbit):
        still = cloud_metadata.cloud_mos_from_bits(c, gof.frame_kbit, gof.distance)
    elif not math.isnan(gof.points):
        still = cloud_metadata.cloud_mos_from_points(c, gof.points)
    out.scores.cloud_metadata = cloud_metadata.lower_mos_for_frame_rate(c, still, fps)

    if math.isnan(gof.pcpsnr):
        out.result.model = _METADATA
        inputs = gof.qp, gof.geometry_qp, gof.frame_kbit, gof.points, gof.distance, min(fps, 30.0)
        is_unrated = cloud_metadata.is_outside_rated_ranges(settings.cloud_rated, *inputs)
        out.result.extrapolated = is_unrated and not math.isnan(still)
        instant.resolution = 0.0 if math.isnan(gof.points) else 5 - still
    else:
        still = pointcloud.point_cloud_mos(settings.pointcloud, gof.pcpsnr, 0.0, 0.0)
        out.result.model, instant.resolution = _POINTCLOUD, 0.0
    instant.video = instant.quality = cloud_metadata.lower_mos_for_frame_rate(c, still, fps)
    instant.frame_rate, instant.viewport, instant.latency = still - instant.quality, 0.0, 0.0
    instant.band, instant.fps = settings.band.cloud, fps


@jit_compilable
def _decoding_time_share(download_s: float, decode_s: float) -> float:
    return decode_s / (download_s + decode_s) if decode_s > 0 else 0.0


@jit_compilable
def _add_played_media(
    totals: SessionTotals,
    seconds: list[PointCloudSecond],
    stalls: list[StallsInSecond],
    media_s: float,
    switch: float,
) -> None:
    start_s = totals.position_s
    timeline.advance_media_clock(totals, stalls, media_s, not math.isnan(totals.pcpsnr))
    if totals.position_s == start_s:
        return
    for second in timeline.seconds_touched_by_span(start_s, totals.position_s, len(seconds)):
        part = timeline.share_of_played_second(second, start_s, totals.position_s)
        slot = seconds[second % len(seconds)]
        slot.pcpsnr = (1 - part) * slot.pcpsnr + part * totals.pcpsnr
        if start_s <= second:
            slot.switch = 0.0
        if second == int(start_s):
            slot.switch += switch


@jit_compilable
def _score_last_ten_seconds(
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
            part = timeline.overlap_with_second(second, 0.0, totals.position_s) / (
                totals.position_s - first
            )
            pcpsnr += part * (slot.pcpsnr - totals.pcpsnr)
            switch += slot.switch
    frozen = timeline.stalls_in_window(totals, stalls, first, end)

    mos = out.scores.pointcloud = pointcloud.point_cloud_mos(c, pcpsnr, frozen.total_s, switch)
    if is_headline:
        coded = pointcloud.point_cloud_mos(c, pcpsnr, 0.0, 0.0)
        switched = pointcloud.point_cloud_mos(c, pcpsnr, 0.0, switch)
        instant, out.result.mos, out.result.model = out.instant, mos, _POINTCLOUD
        instant.video = instant.quality = pointcloud.point_cloud_mos(c, totals.pcpsnr, 0.0, 0.0)
        instant.resolution = instant.frame_rate = instant.viewport = instant.latency = 0.0
        out.loss.coding, out.loss.switching = 5 - coded, coded - switched
        timeline.split_stall_loss(out, switched - mos, frozen)
