"""The picture of a point-cloud stream, which arrives in groups of frames (GoFs)."""

import logging
from math import isnan, nan
from statistics import fmean
from typing import Self

from msgspec.structs import replace

from vrqoe.collectors.players.codec_names import point_cloud_codec_family
from vrqoe.collectors.sample import Gof, Sample
from vrqoe.models.equations.cloud_metadata import usual_attribute_qp
from vrqoe.models.equations.pointcloud import is_slower_than_real_time
from vrqoe.models.live.engine import KernelRunner, SessionKernelState

from ...estimate import Cause, Estimate, Flag
from ..timing import IntervalBreakdown
from .frame_gaps import frame_gaps_while_watched, missed_frame_share_from_gaps
from .picture import FrameRates, Picture, StreamStats
from .viewing_context import DEFAULT_FPS, ViewingContext

log = logging.getLogger(__name__)

_MAX_DOWNLOAD_S = 1e6  # keeps a throughput near 0 from overflowing
_NO_METADATA = nan, nan, nan, nan


class PointCloudPicture(Picture):
    usual_format = "volumetric"

    rows: list[tuple[float, ...]]  # in the order of `state.PointCloudGofInput`
    latest: Gof
    fps: float  # less dropped frames
    # Seconds of download and of decoding for each second of media.
    loads: tuple[float | None, float | None]
    late_loads: tuple[float, float] | None  # those of the last GoFs, if they ran late
    buffer_s: float  # the most that was reported since the last GoFs, which the next can draw on
    gaps_ms: list[float]

    @classmethod
    def from_sample(
        cls, sample: Sample, context: ViewingContext, interval: IntervalBreakdown, last: Self | None
    ) -> Self:
        gofs, played = sample.gofs, sample.state in ("playing", "stalled")
        earlier_s = last.buffer_s if last and sample.state in ("playing", "paused") else 0.0
        buffer_s = max(earlier_s, sample.buffer_s or 0.0)
        if not gofs:
            assert last is not None
            late = last.late_loads if sample.state != "playing" else None
            frozen_still = late if sample.state == "stalled" else None  # for the same reason
            last = replace(last, loads=frozen_still or (None, None), late_loads=late)
            return replace(last, context=context, flags=(), rows=[], buffer_s=buffer_s, gaps_ms=[])

        fps, flags = context.fps or DEFAULT_FPS, list[Flag]()
        downloads_s, decodes_s = (
            [_gof_download_seconds(g, sample) for g in gofs],
            [g.decode_s for g in gofs],
        )
        if played and sample.stall_s is None and None in (*downloads_s, *decodes_s):
            flags.append("stalls_unknown")
        times_s = [
            (gof.frames / fps, download_s or 0.0, gof.decode_s or 0.0) if played else (0, 0, 0)
            for gof, download_s in zip(gofs, downloads_s, strict=True)
        ]  # unless it is played, a GoF only tells its quality
        work_s = sum(download_s + decode_s for _, download_s, decode_s in times_s)
        # A buffer that is now empty cannot have outlasted the work, whatever it held before.
        if context.resources.by_papers or (sample.buffer_s == 0 and buffer_s > work_s):
            buffer_s = 0.0
        rows = []
        for gof, (length_s, download_s, decode_s) in zip(gofs, times_s, strict=True):
            playable_s, quality = max(buffer_s, length_s), _gof_quality_inputs(gof, context, flags)
            rows.append((length_s, download_s, decode_s, *quality, playable_s))
            if buffer_s:  # without a reported one, an early GoF gains nothing, as in the paper
                buffer_s = max(buffer_s - download_s - decode_s, 0.0) + length_s
        media_s = sum(gof.frames for gof in gofs) / fps
        download = _work_per_media_second(downloads_s, media_s)
        decode = _work_per_media_second(decodes_s, media_s)
        late = None
        if (
            download is not None
            and decode is not None
            and is_slower_than_real_time(download, decode)
        ):
            late = download, decode
        gofs_too_short = 2 * media_s < sample.duration_s - (sample.stall_s or 0.0) and not late
        limiter = context.resources.warning_limiter
        if played and gofs_too_short and context.fps is None and limiter.should_log("fps"):
            message = "the GoFs of %r fill little of their sample at %g frames a second. Give `fps`"
            log.warning(message, sample.player, fps)
        shown_fps = max(fps - (sample.dropped_frames or 0) / media_s, 0.0)
        loads, buffer_s = (download, decode), sample.buffer_s or 0.0
        gaps_ms = frame_gaps_while_watched(
            [ms for g in gofs for ms in g.frame_gaps_ms or ()], interval
        )
        return cls(context, tuple(flags), rows, gofs[-1], shown_fps, loads, late, buffer_s, gaps_ms)

    def run_scoring_kernel(
        self, engine: KernelRunner, window: SessionKernelState, interval: IntervalBreakdown
    ) -> None:
        for index, row in enumerate(self.rows):
            engine.put_gof[index](*row)
        download, decode = self.loads
        media_s, seek_s = sum(row[0] for row in self.rows), interval.seek_s
        engine.put_cloud(len(self.rows), media_s, self.fps, seek_s, download or 0.0, decode or 0.0)
        engine.score_point_cloud_sample(window, self.gaps_ms)

    def frame_rates(self, interval: IntervalBreakdown) -> FrameRates:
        """Some sources give the rate that they reached as `fps`, so the rate wanted is unknown."""
        missed = max(1 - self.fps / (self.context.fps or DEFAULT_FPS), 0.0)
        if self.gaps_ms and self.fps:
            missed = max(missed, missed_frame_share_from_gaps(self.gaps_ms, self.fps, interval))
        return self.fps if self.context.fps else None, None, missed

    def freeze_cause(self, interval: IntervalBreakdown) -> Cause:
        """If the work on GoFs falls behind, its slower part is to blame."""
        download, decode = (load or 0.0 for load in self.loads)
        if not is_slower_than_real_time(download, decode):
            return super().freeze_cause(interval)
        return "decoding" if decode > download else "stalling"

    def add_to_estimate(self, estimate: Estimate) -> None:
        estimate.download_load, estimate.decode_load = self.loads

    def stream_stats(self) -> StreamStats:
        gof = self.latest
        kbps = gof.bytes and gof.bytes * 8 / 1000 * (self.context.fps or DEFAULT_FPS) / gof.frames
        return StreamStats(
            kbps or None, None, self.fps, qp=gof.qp, psnr=gof.pcpsnr, points=gof.points
        )


def _gof_download_seconds(gof: Gof, sample: Sample) -> float | None:
    throughput_kbps = sample.network.throughput_kbps if sample.network else None
    if gof.download_s is None and gof.bytes is not None and throughput_kbps:
        return min(gof.bytes * 8 / 1000 / throughput_kbps, _MAX_DOWNLOAD_S)
    return gof.download_s


def _gof_quality_inputs(gof: Gof, context: ViewingContext, flags: list[Flag]) -> tuple[float, ...]:
    entry, pcpsnr = context.catalogue_entry, gof.pcpsnr
    if pcpsnr is None and entry is not None:
        pcpsnr = entry.pcpsnr_of_level(gof.level)
    metadata = (
        _NO_METADATA if context.resources.by_papers else gof_metadata_inputs(gof, context.codec)
    )
    if pcpsnr is None:
        if metadata is _NO_METADATA:
            flags.append("quality_unknown")
        elif isnan(metadata[2]) and not gof.distances:
            flags.append("distance_assumed")

    diagonal = gof.diagonal or (entry.diagonal if entry else None)
    if diagonal and gof.distances is not None:
        closeness = sum(diagonal / distance for distance in gof.distances)
    else:
        closeness = len(gof.distances or ()) or 1  # each tile is one diagonal away
        if gof.level is not None:
            flags.append("distance_assumed")
    level, distance = nan if gof.level is None else gof.level, fmean(gof.distances or [nan])
    return nan if pcpsnr is None else pcpsnr, level, closeness, *metadata[:3], distance, metadata[3]


def gof_metadata_inputs(gof: Gof, codec_name: str | None) -> tuple[float, float, float, float]:
    """Return QP, kilobits in a frame, points and geometry QP. All but the best predictor is NaN."""
    codec = point_cloud_codec_family(codec_name) if codec_name else "any"
    if gof.qp is not None and codec in ("vpcc", "any"):
        return gof.qp, nan, nan, nan if gof.geometry_qp is None else gof.geometry_qp
    if gof.geometry_qp is not None and codec in ("vpcc", "any"):
        return usual_attribute_qp(gof.geometry_qp), nan, nan, gof.geometry_qp
    if gof.bytes and codec == "vpcc":
        return nan, gof.bytes * 8 / 1000 / gof.frames, nan, nan
    if gof.points is not None and codec in ("gpcc", "raw", "any"):
        return nan, nan, gof.points, nan
    return _NO_METADATA


def _work_per_media_second(times_s: list[float | None], media_s: float) -> float | None:
    return None if None in times_s else sum(filter(None, times_s)) / media_s
