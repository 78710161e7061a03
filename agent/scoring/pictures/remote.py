"""A picture that is rendered live: streamed from another machine, or on the headset itself."""

from math import nan
from operator import attrgetter
from typing import Self, get_args

from vrqoe.collectors.sample import Remote, Sample
from vrqoe.models.live.engine import KernelRunner, SessionKernelState

from ...estimate import Estimate, Flag, Stage
from ..timing import IntervalBreakdown
from .picture import Picture, StreamStats
from .viewing_context import ViewingContext

_EMPTY_REMOTE = Remote()
_STAGES: tuple[Stage, ...] = get_args(Stage)
_get_stages_ms = attrgetter(*(f"{stage}_ms" for stage in _STAGES))


class RemotePicture(Picture):
    usual_format = "remote"

    given: Remote
    fps: float | None
    latency_ms: float | None
    stages_ms: dict[Stage, float] | None

    @classmethod
    def of(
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
        if fps is not None and sample.remote is None:  # `remote.fps` counts only frames shown
            fps = max(fps - interval.dropped_fps, 0.0)
        stages = zip(_STAGES, _get_stages_ms(given), strict=True)
        stages_ms = {stage: ms for stage, ms in stages if ms is not None}
        latency_ms = given.latency_ms
        if latency_ms is None and stages_ms:
            latency_ms = sum(stages_ms.values())
        flags: tuple[Flag, ...] = ()
        if given == _EMPTY_REMOTE:
            flags = ("quality_unknown",)
        elif given.bitrate_kbps is None:
            flags = ("picture_assumed",)
        elif not (given.width and given.height):
            flags = ("resolution_assumed",)
        return cls(context, flags, given, fps, latency_ms, stages_ms or None)

    def advance(
        self, engine: KernelRunner, window: SessionKernelState, interval: IntervalBreakdown
    ) -> None:
        given = self.given
        engine.put_frames(
            given.bitrate_kbps or nan,
            (given.width or nan) * (given.height or nan),
            nan if self.fps is None else self.fps,
            nan if self.latency_ms is None else self.latency_ms,
            given != _EMPTY_REMOTE,
        )
        engine.advance_remote(window)

    def add_to_estimate(self, estimate: Estimate) -> None:
        estimate.latency_ms, estimate.stages_ms = self.latency_ms, self.stages_ms

    def stream_stats(self) -> StreamStats:
        given = self.given
        size = f"{given.width}x{given.height}" if given.width and given.height else None
        return StreamStats(
            given.bitrate_kbps, size, self.fps, latency_ms=self.latency_ms, stages_ms=self.stages_ms
        )
