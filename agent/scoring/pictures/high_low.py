"""A sharp tile that follows the viewer, over a background of the whole sphere."""

from math import inf
from typing import NamedTuple, Self

from vrqoe.collectors.sample import Gaze, Sample, Stream
from vrqoe.models.equations import viewport
from vrqoe.models.live.engine import KernelRunner, SessionKernelState
from vrqoe.models.live.state import HIGH_LOW, NO_PICTURE

from ..timing import IntervalBreakdown
from .picture import StreamStats
from .video import VideoPicture, fill_missing_stream_fields
from .viewing_context import ViewingContext

_MAX_GAZES_KEPT = 300


class TileDelayTracker(NamedTuple):
    """Measures the delay of `high`: how long its new aim was the nearer one before it moved."""

    delay_s: float | None = None
    aim: Gaze | None = None
    gazes: tuple[tuple[Gaze, float], ...] = ()  # each gaze under this aim with its seconds

    def with_gaze(self, gaze: Gaze, aim: Gaze, reach_deg: float, media_s: float) -> Self:
        """`reach_deg` is from the centre of `high` to its edge."""
        delay_s, gazes = self.delay_s, self.gazes
        if self.aim is not None and aim != self.aim:
            delay_s = 0.0
            for earlier, seconds in reversed(gazes):
                if _angle_between_gazes_deg(earlier, aim) >= _angle_between_gazes_deg(
                    earlier, self.aim
                ):
                    break
                delay_s += seconds
            # It may move again before it has caught up, and the wait for that has begun.
            gazes = tuple(
                step for step in gazes if _angle_between_gazes_deg(step[0], aim) > reach_deg
            )
        gazes = (*gazes[-_MAX_GAZES_KEPT:], (gaze, media_s))
        outside_s = 0.0  # a tile that never comes must count too
        for earlier, seconds in reversed(gazes):
            if _angle_between_gazes_deg(earlier, aim) <= reach_deg:
                break
            outside_s += seconds
        return type(self)(max(delay_s or 0.0, outside_s) if outside_s else delay_s, aim, gazes)


def _angle_between_gazes_deg(one: Gaze, other: Gaze) -> float:
    return viewport.angle_between_directions(
        (one.yaw_deg, one.pitch_deg), (other.yaw_deg, other.pitch_deg)
    )


class TileOverBackgroundPicture(VideoPicture):
    usual_format = "360"

    given: tuple[Stream, Stream, float | None]
    high: Stream
    low: Stream
    delay_s: float | None
    delay_tracker: TileDelayTracker

    @classmethod
    def from_sample(
        cls, sample: Sample, context: ViewingContext, interval: IntervalBreakdown, last: Self | None
    ) -> Self:
        if sample.high and sample.low:
            high, low, delay_s = given = sample.high, sample.low, sample.delay_s
        else:
            assert last is not None
            high, low, delay_s = given = last.given
            delay_s = delay_s if sample.delay_s is None else sample.delay_s
        tracker = last.delay_tracker if last else TileDelayTracker()
        if sample.gaze and (aim := sample.aim or tracker.aim):
            reach_deg = 180 * context.coverage * (high.width or inf) / context.sphere.width
            tracker = tracker.with_gaze(sample.gaze, aim, reach_deg, interval.media_s)
        delay_s = tracker.delay_s if delay_s is None else delay_s
        flags = context.flags
        if context.catalogue_entry or not (
            high.width and low.width and high.bitrate_kbps and low.bitrate_kbps
        ):
            (high, low), flags = fill_missing_stream_fields(context, high, low)
        return cls(context, flags, interval.dropped_fps, given, high, low, delay_s, tracker)

    def run_scoring_kernel(
        self, engine: KernelRunner, window: SessionKernelState, interval: IntervalBreakdown
    ) -> None:
        high, low, kind = self.high, self.low, NO_PICTURE
        if high.bitrate_kbps and low.bitrate_kbps:
            sphere, whole, kind = self.context.sphere, self.context.coverage or 1.0, HIGH_LOW
            cut = (high.width or 1) * (high.height or 1) / (sphere.width * sphere.height)
            self.put_layer(engine, 0, high, cut * whole if cut < 1 else whole, sphere.width)
            self.put_layer(engine, 1, low, whole, low.width or 1)
        self.run_video_kernel(engine, window, kind, 2, self.delay_s)

    def stated_fps(self) -> float | None:
        return self.high.fps or self.context.fps

    def stream_stats(self) -> StreamStats:
        kbps = (self.high.bitrate_kbps or 0) + (self.low.bitrate_kbps or 0)
        size = f"{self.context.sphere.width}x{self.context.sphere.height}"
        return self.stats_of_stream(self.high, kbps, size)._replace(delay_s=self.delay_s)
