"""One stream of video, or none yet."""

from typing import Self

from vrqoe.collectors.sample import Sample, Stream
from vrqoe.models.live.engine import KernelRunner, SessionKernelState
from vrqoe.models.live.state import NO_PICTURE, VIDEO

from ..timing import IntervalBreakdown
from .picture import StreamStats
from .video import VideoPicture, complete_streams
from .viewing_context import ViewingContext


class SingleStreamPicture(VideoPicture):
    usual_format = "flat"

    given: Stream
    stream: Stream

    @classmethod
    def of(
        cls, sample: Sample, context: ViewingContext, interval: IntervalBreakdown, last: Self | None
    ) -> Self:
        stream = given = sample.video or (last.given if last else Stream())
        flags = context.flags
        if context.catalogue_entry or not (given.width and given.bitrate_kbps):
            (stream,), flags = complete_streams(context, given)
        if context.metadata.format is None:
            context.warn_if_possibly_spherical(stream, sample.player)
        return cls(context, flags, interval.dropped_fps, given, stream)

    def advance(
        self, engine: KernelRunner, window: SessionKernelState, interval: IntervalBreakdown
    ) -> None:
        stream = self.stream
        if stream.bitrate_kbps:
            self.put_layer(engine, 0, stream, self.context.coverage or 1.0, stream.width or 1)
        self.run_video_kernel(engine, window, VIDEO if stream.bitrate_kbps else NO_PICTURE, 1, None)

    def stream_stats(self) -> StreamStats:
        stream = self.stream
        return self.stats_of_stream(stream, stream.bitrate_kbps, f"{stream.width}x{stream.height}")


class UnknownPicture(VideoPicture):
    usual_format = "flat"

    @classmethod
    def of(
        cls, sample: Sample, context: ViewingContext, interval: IntervalBreakdown, last: Self | None
    ) -> Self:
        return cls(context, context.flags, 0.0)

    def advance(
        self, engine: KernelRunner, window: SessionKernelState, interval: IntervalBreakdown
    ) -> None:
        self.run_video_kernel(engine, window, NO_PICTURE, 0, None)
