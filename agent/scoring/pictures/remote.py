"""A picture that is rendered live: streamed from another machine, or on the headset itself."""

from math import nan
from operator import attrgetter
from typing import Self, get_args

from vrqoe.collectors.sample import Remote, Sample
from vrqoe.models.live.engine import KernelRunner, SessionKernelState

from ...estimate import Estimate, Flag, Stage
from ..timing import IntervalBreakdown
from .frame_gaps import frame_gaps_while_watched, missed_frame_share_from_gaps
from .picture import FrameRates, Picture, StreamStats
from .viewing_context import ViewingContext

_EMPTY_REMOTE = Remote()
_MAX_RATED_LOSS_RATIO = 0.005  # inferred: no rated stream lost packets, but so few can be repaired
_STAGES: tuple[Stage, ...] = get_args(Stage)
_get_stages_ms = attrgetter(*(f"{stage}_ms" for stage in _STAGES))


class RemoteRenderedPicture(Picture):
    usual_format = "remote"

    given: Remote
    fps: float | None
    dropped_share: float  # of a `video` stream's frames
    gaps_ms: list[float]
    latency_ms: float | None
    stages_ms: dict[Stage, float] | None

    @classmethod
    def from_sample(
        cls, sample: Sample, context: ViewingContext, interval: IntervalBreakdown, last: Self | None
    ) -> Self:
        given = sample.remote or _EMPTY_REMOTE
        if video := sample.video:
            given = Remote(video.bitrate_kbps, video.width, video.height, video.fps)
        # The figures of a frozen interval describe no frame.
        if last and (given == _EMPTY_REMOTE or not (interval.media_s or given.fps)):
            given = last.given
        fps = (context.fps or given.refresh_hz) if given.fps is None else given.fps
        if sample.state == "starting":  # the frames of part of a second give no rate
            fps = given.refresh_hz
        dropped_share = 0.0
        if fps and sample.remote is None:  # `remote.fps` counts only frames shown
            dropped_share = min(interval.dropped_fps / fps, 1.0)
            fps = max(fps - interval.dropped_fps, 0.0)
        stages = zip(_STAGES, _get_stages_ms(given), strict=True)
        stages_ms = {stage: ms for stage, ms in stages if ms is not None}
        latency_ms = given.latency_ms
        if latency_ms is None and stages_ms.keys() - {"render"}:  # GPU time alone is no latency
            latency_ms = sum(stages_ms.values())
        flags: tuple[Flag, ...] = ()
        if given == _EMPTY_REMOTE:
            flags = ("quality_unknown",)
        elif given.bitrate_kbps is None:
            flags = ("picture_assumed",)
        elif not (given.width and given.height):
            flags = ("resolution_assumed",)
        if sample.network and (sample.network.loss_ratio or 0) > _MAX_RATED_LOSS_RATIO:
            flags += ("extrapolated",)
        gaps_ms = frame_gaps_while_watched(
            sample.remote.frame_gaps_ms if sample.remote else None, interval
        )
        return cls(
            context, flags, given, fps, dropped_share, gaps_ms, latency_ms, stages_ms or None
        )

    def run_scoring_kernel(
        self, engine: KernelRunner, window: SessionKernelState, interval: IntervalBreakdown
    ) -> None:
        given = self.given
        engine.put_frames(
            given.bitrate_kbps or nan,
            (given.width or nan) * (given.height or nan),
            nan if self.fps is None else self.fps,
            nan if self.latency_ms is None else self.latency_ms,
            self.dropped_share,
            given != _EMPTY_REMOTE,
        )
        engine.score_remote_sample(window, self.gaps_ms)

    def frame_rates(self, interval: IntervalBreakdown) -> FrameRates:
        fps, refresh_hz, content_fps = self.fps, self.given.refresh_hz, self.context.fps
        # Content that is slower than the display misses nothing by repeating its frames.
        wanted = (
            min(refresh_hz, content_fps)
            if refresh_hz and content_fps
            else refresh_hz or content_fps
        )
        counted_fps = None if self.given.fps is None else fps  # otherwise `fps` is only assumed
        missed = self.dropped_share or None
        if wanted and counted_fps is not None:
            missed = max(1 - counted_fps / wanted, 0.0)
        elif self.gaps_ms and fps:
            missed = missed_frame_share_from_gaps(self.gaps_ms, fps, interval)
        return counted_fps, wanted, missed

    def add_to_estimate(self, estimate: Estimate) -> None:
        estimate.latency_ms, estimate.stages_ms = self.latency_ms, self.stages_ms

    def stream_stats(self) -> StreamStats:
        given = self.given
        size = f"{given.width}x{given.height}" if given.width and given.height else None
        return StreamStats(
            given.bitrate_kbps,
            size,
            self.fps,
            latency_ms=self.latency_ms,
            stages_ms=self.stages_ms,
            game_fps=given.game_fps,
        )
