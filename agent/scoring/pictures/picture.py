"""The base class of every kind of picture."""

from typing import ClassVar, NamedTuple, Self, TypeAlias

from msgspec import Struct

from vrqoe.collectors.sample import Format, Sample
from vrqoe.models.live.engine import KernelRunner, SessionKernelState

from ...estimate import Cause, Estimate, Flag, Stage
from ..timing import IntervalBreakdown
from .viewing_context import DEFAULT_FPS, StreamMetadata, ViewingContext

# While the picture was not frozen: the frames shown each second, the rate wanted, and the share of
# frames missed. Whatever is unknown is None.
FrameRates: TypeAlias = tuple[float | None, float | None, float | None]


class StreamStats(NamedTuple):
    """A picture in a few plain numbers, for gauges, predictions and the evidence in alerts."""

    bitrate_kbps: float | None = None  # of all streams together
    resolution: str | None = None  # of the whole picture, at the density that the viewer sees
    fps: float | None = None  # less dropped frames
    delay_s: float | None = None
    qp: float | None = None
    vmaf: float | None = None
    psnr: float | None = None
    points: float | None = None
    tile_count: int | None = None
    latency_ms: float | None = None
    stages_ms: dict[Stage, float] | None = None
    game_fps: float | None = None  # of a remote picture, before it is encoded and sent


class Picture(Struct, gc=False):
    """What one sample showed. It never changes, so another thread may read it."""

    usual_format: ClassVar[Format]
    is_video: ClassVar[bool] = False  # only video has a choice of format

    context: ViewingContext
    flags: tuple[Flag, ...]  # what had to be assumed

    @classmethod
    def from_sample(
        cls, sample: Sample, context: ViewingContext, interval: IntervalBreakdown, last: Self | None
    ) -> Self:
        """Make the sample's picture. If it has none, `last` (of the same kind) goes on."""
        raise NotImplementedError

    def run_scoring_kernel(
        self, engine: KernelRunner, window: SessionKernelState, interval: IntervalBreakdown
    ) -> None:
        """Fill the engine's inputs and call one kernel."""
        raise NotImplementedError

    def stated_fps(self) -> float | None:
        """Return the content's frame rate, or None if it had to be assumed."""
        return self.context.fps

    def frame_rates(self, interval: IntervalBreakdown) -> FrameRates:
        fps = self.stated_fps()
        if not interval.dropped_fps:
            return fps, fps, 0.0
        missed = min(interval.dropped_fps / (fps or DEFAULT_FPS), 1.0)
        return fps and fps * (1 - missed), fps, missed

    def freeze_cause(self, interval: IntervalBreakdown) -> Cause:
        return "decoding" if interval.buffer_was_full else "stalling"

    def add_to_estimate(self, estimate: Estimate) -> None:
        """Set the fields that only this kind has."""

    def metadata_to_carry_over(self) -> StreamMetadata | None:
        """Return the metadata for later samples without a picture, or None for its own sample's."""
        return None

    def stream_stats(self) -> StreamStats:
        return StreamStats()
