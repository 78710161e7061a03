"""Pictures of video: what all kinds share, a single stream, and a picture not yet known."""

from math import nan
from operator import attrgetter
from typing import Self

from msgspec.structs import astuple, replace

from vrqoe.collectors.sample import Sample, Stream
from vrqoe.models.live.engine import KernelRunner, SessionKernelState
from vrqoe.models.live.state import NO_PICTURE, VIDEO

from ...catalogue import CatalogueEntry, is_same_encoding, pixel_count
from ...estimate import Flag
from ..timing import IntervalBreakdown
from .picture import Picture, StreamStats
from .viewing_context import DEFAULT_FPS, ViewingContext, kernel_codec_number

_get_quality_metrics = attrgetter(
    "qp", "psnr", "ssim", "vif", "vmaf", "vmaf_upscaled", "psnr_upscaled"
)
_NO_METRICS = _get_quality_metrics(Stream())


def _catalogue_entry_with_ladder(*rungs: tuple[float, int, int]) -> CatalogueEntry:
    return CatalogueEntry(ladder=[Stream(*rung) for rung in rungs])


# Inferred from common practice, for players that report a bitrate and no size.
_TYPICAL_FLAT_LADDER = _catalogue_entry_with_ladder(
    (200, 426, 240), (600, 640, 360), (1200, 854, 480), (2400, 1280, 720), (5000, 1920, 1080)
)
_TYPICAL_SPHERE_LADDER = _catalogue_entry_with_ladder(
    (2000, 1920, 960),
    (5000, 2560, 1280),
    (12000, 3840, 1920),
    (30000, 5760, 2880),
    (60000, 7680, 3840),
)


class VideoPicture(Picture):
    """Its `run_scoring_kernel` calls `put_layer` for each stream, and then `run_video_kernel`."""

    is_video = True

    dropped_fps: float

    def put_layer(
        self, engine: KernelRunner, index: int, stream: Stream, share: float, full_width: float
    ) -> None:
        engine.put_layer[index](
            kernel_codec_number(stream.codec) if stream.codec else self.context.layer_codec,
            stream.bitrate_kbps,
            (stream.width or 1) * (stream.height or 1),
            stream.fps or self.context.fps or DEFAULT_FPS,
            share,
            full_width,
        )
        metrics = _get_quality_metrics(stream)
        if metrics != _NO_METRICS:
            engine.put_measures[index](True, *(nan if one is None else one for one in metrics))

    def run_video_kernel(
        self,
        engine: KernelRunner,
        window: SessionKernelState,
        kind: int,
        layers: int,
        delay_s: float | None,
        viewing: tuple[float, ...] | None = None,
    ) -> None:
        context = self.context
        delay_s = nan if delay_s is None else delay_s
        unrated = context.format == "volumetric"  # it was rendered to video upstream
        engine.put_scene(kind, layers, context.coverage, delay_s, self.dropped_fps, unrated)
        if viewing or context.viewing is not engine.viewing:
            engine.put_viewing(viewing or context.viewing)
        engine.score_video_sample(window)

    def stats_of_stream(self, seen: Stream, kbps: float | None, resolution: str) -> StreamStats:
        fps = max((seen.fps or self.context.fps or DEFAULT_FPS) - self.dropped_fps, 0.0)
        vmaf, psnr = seen.vmaf_upscaled, seen.psnr_upscaled
        return StreamStats(kbps or None, resolution, fps, qp=seen.qp, vmaf=vmaf, psnr=psnr)


class SingleStreamPicture(VideoPicture):
    usual_format = "flat"

    given: Stream
    stream: Stream

    @classmethod
    def from_sample(
        cls, sample: Sample, context: ViewingContext, interval: IntervalBreakdown, last: Self | None
    ) -> Self:
        stream = given = sample.video or (last.given if last else Stream())
        flags = context.flags
        if context.catalogue_entry or not (given.width and given.bitrate_kbps):
            (stream,), flags = fill_missing_stream_fields(context, given)
        if context.metadata.format is None:
            context.warn_if_possibly_spherical(stream, sample.player)
        return cls(context, flags, interval.dropped_fps, given, stream)

    def run_scoring_kernel(
        self, engine: KernelRunner, window: SessionKernelState, interval: IntervalBreakdown
    ) -> None:
        stream = self.stream
        if stream.bitrate_kbps:
            self.put_layer(engine, 0, stream, self.context.coverage or 1.0, stream.width or 1)
        self.run_video_kernel(engine, window, VIDEO if stream.bitrate_kbps else NO_PICTURE, 1, None)

    def stated_fps(self) -> float | None:
        return self.stream.fps or self.context.fps

    def stream_stats(self) -> StreamStats:
        stream = self.stream
        return self.stats_of_stream(stream, stream.bitrate_kbps, f"{stream.width}x{stream.height}")


class UnknownPicture(VideoPicture):
    usual_format = "flat"

    @classmethod
    def from_sample(
        cls, sample: Sample, context: ViewingContext, interval: IntervalBreakdown, last: Self | None
    ) -> Self:
        return cls(context, context.flags, 0.0)

    def run_scoring_kernel(
        self, engine: KernelRunner, window: SessionKernelState, interval: IntervalBreakdown
    ) -> None:
        self.run_video_kernel(engine, window, NO_PICTURE, 0, None)


def fill_missing_stream_fields(
    context: ViewingContext, *given: Stream
) -> tuple[list[Stream], tuple[Flag, ...]]:
    """Fill each stream from its rung or with a typical size. Return them, and the flags."""
    streams, flags, entry = [], context.flags, context.catalogue_entry
    typical = _TYPICAL_SPHERE_LADDER if context.coverage else _TYPICAL_FLAT_LADDER
    for own in given:
        stream = _fill_stream_from_ladder(own, context, entry) if entry else own
        if not stream.width:
            flags += ("resolution_assumed",)
            stream = _fill_stream_from_ladder(stream, context, typical)
        if not stream.bitrate_kbps:
            flags += ("quality_unknown",)
        streams.append(stream)
    return streams, flags


def _fill_stream_from_ladder(
    stream: Stream, context: ViewingContext, entry: CatalogueEntry
) -> Stream:
    codec = stream.codec or context.codec
    rung = entry.nearest_rung(stream.bitrate_kbps, pixel_count(stream) or None, codec)
    return fill_stream_from_rung(stream, rung, context, stream.bitrate_kbps) if rung else stream


def fill_stream_from_rung(
    stream: Stream, rung: Stream, context: ViewingContext, kbps: float | None
) -> Stream:
    """Fill what the stream and its sample leave out. `kbps` is that of the whole picture."""
    codec = stream.codec or context.codec
    if not (context.resources.by_papers or is_same_encoding(rung, kbps, codec)):
        rung = replace(rung, qp=None, vmaf_upscaled=None, psnr_upscaled=None)
    rung = replace(rung, codec=context.codec or rung.codec, fps=context.fps or rung.fps)
    pairs = zip(astuple(stream), astuple(rung), strict=True)
    return Stream(*(known if own is None else own for own, known in pairs))
