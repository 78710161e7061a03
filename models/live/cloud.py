"""The kernel for one sample of a point-cloud stream: Li's model over the last ten seconds."""

import math

from ..common import Floats
from ..equations import pointcloud
from ..jit import formula, kernel
from . import timeline
from .state import CloudSecond, Desk, Gof, Outputs, Stalls, Totals


@kernel
def advance(
    desks: list[Desk],
    scores: Floats,
    gofs: list[Gof],
    count: int,
    seek_s: float,
    download_load: float,
    decode_load: float,
    session: list[Totals],
    seconds: list[CloudSecond],
    stalls: list[Stalls],
) -> None:
    """Play `count` GoFs, or with none, `interval.media_s` more of the last quality."""
    desk, totals = desks[0], session[0]
    settings, interval, out = desk.settings, desk.interval, desk.out
    timeline.clear(out, scores)
    timeline.start_up(totals, interval.startup_s)
    decoding_share = _decoding_share(download_load, decode_load)  # of a stall that is reported

    timeline.stall(totals, stalls, interval.stall_before_s, decoding_share)
    for index in range(count):
        gof = gofs[index]
        if math.isnan(interval.stall_before_s):
            late_s = pointcloud.gof_stall(gof.download_s, gof.decode_s, gof.media_s)
            if index == 0:  # the player has already reported some of this wait
                late_s -= totals.frozen_s + seek_s
            timeline.stall(totals, stalls, late_s, _decoding_share(gof.download_s, gof.decode_s))
        switch = 0.0
        if not math.isnan(gof.level) and gof.media_s > 0:
            if not math.isnan(totals.level):
                switch = pointcloud.gof_switch(gof.level, totals.level, gof.closeness)
            totals.level = gof.level
        if not math.isnan(gof.pcpsnr):
            totals.pcpsnr = gof.pcpsnr
        _play(totals, seconds, stalls, gof.media_s, switch)
    if count == 0:
        _play(totals, seconds, stalls, interval.media_s, 0.0)
    timeline.stall(totals, stalls, interval.stall_after_s, decoding_share)

    if not math.isnan(totals.pcpsnr):
        _integrate(settings.pointcloud, totals, seconds, stalls, out)
    timeline.report(totals, out, scores)


@formula
def _decoding_share(download_s: float, decode_s: float) -> float:
    return decode_s / (download_s + decode_s) if decode_s > 0 else 0.0


@formula
def _play(
    totals: Totals, seconds: list[CloudSecond], stalls: list[Stalls], media_s: float, switch: float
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
def _integrate(
    c: pointcloud.Coefficients,
    totals: Totals,
    seconds: list[CloudSecond],
    stalls: list[Stalls],
    out: Outputs,
) -> None:
    first, end = timeline.window_of(totals, pointcloud.CLIP_S)
    pcpsnr, switch = totals.pcpsnr, 0.0
    if totals.position_s > 0:
        for second in range(first, end):
            slot = seconds[second % len(seconds)]
            part = timeline.overlap(second, 0.0, totals.position_s) / (totals.position_s - first)
            pcpsnr += part * (slot.pcpsnr - totals.pcpsnr)
            switch += slot.switch
    frozen = timeline.stalls_in(totals, stalls, first, end)

    coded = pointcloud.score(c, pcpsnr, 0.0, 0.0)
    switched = pointcloud.score(c, pcpsnr, 0.0, switch)
    result, loss = out.result, out.loss
    result.mos = out.scores.pointcloud = pointcloud.score(c, pcpsnr, frozen.total_s, switch)
    result.video_mos = pointcloud.score(c, totals.pcpsnr, 0.0, 0.0)
    loss.coding, loss.switching = 5 - coded, coded - switched
    loss.resolution = loss.frame_rate = loss.viewport = loss.startup = 0.0
    timeline.book_stalls(out, switched - result.mos, frozen)
