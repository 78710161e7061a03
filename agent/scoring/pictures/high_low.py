"""A sharp tile that follows the viewer, over a background of the whole sphere."""

from math import inf
from typing import Self

from vrqoe.collectors.sample import Sample, Stream
from vrqoe.models.live.engine import KernelRunner, SessionKernelState
from vrqoe.models.live.state import HIGH_LOW, NO_PICTURE

from ..timing import IntervalBreakdown
from .picture import StreamStats
from .tile_delay import TileDelayTracker
from .video import VideoPicture, complete_streams
from .viewing_context import ViewingContext


class HighLowPicture(VideoPicture):
    usual_format = "360"

    given: tuple[Stream, Stream, float | None]
    high: Stream
    low: Stream
    delay_s: float | None
    delay_tracker: TileDelayTracker | None

    @classmethod
    def of(
        cls, sample: Sample, context: ViewingContext, interval: IntervalBreakdown, last: Self | None
    ) -> Self:
        if sample.high and sample.low:
            high, low, delay_s = given = sample.high, sample.low, sample.delay_s
        else:
            assert last is not None
            high, low, delay_s = given = last.given
            delay_s = delay_s if sample.delay_s is None else sample.delay_s
        delay_tracker = last.delay_tracker if last else None
        if sample.gaze and (aim := sample.aim or (delay_tracker.aim if delay_tracker else None)):
            reach_deg = 180 * context.coverage * (high.width or inf) / context.sphere.width
            delay_tracker = (delay_tracker or TileDelayTracker()).updated(
                sample.gaze, aim, reach_deg, interval.media_s
            )
        if delay_tracker and delay_s is None:
            delay_s = delay_tracker.delay_s
        flags = context.flags
        if context.catalogue_entry or not (
            high.width and low.width and high.bitrate_kbps and low.bitrate_kbps
        ):
            (high, low), flags = complete_streams(context, high, low)
        return cls(context, flags, interval.dropped_fps, given, high, low, delay_s, delay_tracker)

    def advance(
        self, engine: KernelRunner, window: SessionKernelState, interval: IntervalBreakdown
    ) -> None:
        high, low, kind = self.high, self.low, NO_PICTURE
        if high.bitrate_kbps and low.bitrate_kbps:
            sphere, whole, kind = self.context.sphere, self.context.coverage or 1.0, HIGH_LOW
            cut = (high.width or 1) * (high.height or 1) / (sphere.width * sphere.height)
            self.put_layer(engine, 0, high, cut * whole if cut < 1 else whole, sphere.width)
            self.put_layer(engine, 1, low, whole, low.width or 1)
        self.run_video_kernel(engine, window, kind, 2, self.delay_s)

    def stream_stats(self) -> StreamStats:
        kbps = (self.high.bitrate_kbps or 0) + (self.low.bitrate_kbps or 0)
        size = f"{self.context.sphere.width}x{self.context.sphere.height}"
        return self.stats_of_stream(self.high, kbps, size)._replace(delay_s=self.delay_s)
