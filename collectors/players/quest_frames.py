"""Work out loading, hitches and freezes from the frame counts that a Quest gives for each second.

The counts are those of Meta's "Logcat Stats Definitions". How they behave in a freeze, at launch
and in a slow app is inferred from public recordings, as is every limit in this module.
"""

from collections import deque
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

from ..sample import Remote, Sample, SourceFlag, State
from .readings import FREEZE_S

_MIN_MOVING_FPS = 1 / FREEZE_S  # at a lower rate, the mean wait for a frame is a freeze
_NEARLY_ALL = 0.75  # of a second's refreshes
# Under these shares of the refresh rate, a second is still part of loading.
_LAUNCH_RATIO, _SETTLING_RATIO = 0.25, 0.5
_SETTLING_SECONDS = 2  # after loading or a break, the counters still hold leftovers for this long
_MISCOUNTED_FRAMES = 2  # the counters do not cover exactly the same second
_LONG_RUN = 10  # refreshes
_RECENT_SECONDS = 5
_MAX_FROZEN_S = 0.95  # of a second that showed some frames


@dataclass
class QuestFrameStats:
    """What one line of the log, or one row of OVR Metrics, says about a second."""

    rendered_fps: float
    refresh_hz: float | None = None
    stale_count: float | None = None  # refreshes whose frame was late or missing
    stale_run: float | None = None  # the longest run of those that ended in this second
    prediction_ms: float | None = None  # 0 while loading, and under Link
    render_ms: float | None = None
    app_spacewarp: bool = False  # the app chose half rate, and the headset fills in
    long_run_count: int = 0  # of stale runs of 10 refreshes or more; only the log has it

    @property
    def fps(self) -> float:
        return self.rendered_fps * (2 if self.app_spacewarp else 1)

    @property
    def shown_ratio(self) -> float:
        """The share of refreshes that had a new frame; 1 if the refresh rate is unknown."""
        return min(self.fps / self.refresh_hz, 1.0) if self.refresh_hz else 1.0

    @property
    def missing_frames(self) -> float:
        return max((self.refresh_hz or 0) - self.fps, 0.0)

    @property
    def late_frames(self) -> float:
        """Frames that were shown, but too late, and so were counted as stale."""
        unrendered = max((self.refresh_hz or 0) - self.rendered_fps, 0.0)
        return max((self.stale_count or 0) - unrendered - _MISCOUNTED_FRAMES, 0.0)

    @property
    def stale_matches_missing(self) -> bool:
        """Whether as many refreshes are stale as frames are missing."""
        stale = (self.stale_run or 0) if self.stale_count is None else self.stale_count
        return abs(stale - self.missing_frames) <= _MISCOUNTED_FRAMES

    @property
    def covers_partial_second(self) -> bool:
        """Whether the counts leave much of the second unaccounted for."""
        return self.fps + (self.stale_count or 0) < _NEARLY_ALL * (self.refresh_hz or 0)

    def other_long_stale_runs(self, longest: int) -> list[float]:
        """Return the lengths of the other long runs, if frames are missing for them."""
        count = self.long_run_count - 1
        length = min((self.missing_frames - longest) / count, longest) if count > 0 else 0
        return [length] * count if length >= _LONG_RUN and self.stale_matches_missing else []


class _RecentFrameCounts(NamedTuple):
    pace_fps: float  # outside its longest wait
    late_ratio: float = 0.0  # of its frames
    # A run is logged when it ends, so the next second's may include these unexplained refreshes.
    missing_frames: float = 0.0  # against the refresh rate
    shortfall: float = 0.0  # against the app's pace


class QuestAppSampler:
    """Turns the successive seconds of one app into samples."""

    def __init__(self, player: str, session: str | None, from_launch: bool = False) -> None:
        """`from_launch` says that the first second is known to be the app's first."""
        self._player, self._session, self._from_launch = player, session, from_launch
        self._is_first = self._is_loading = True
        self._is_native = self._after_break = False
        self._settling_seconds = 0
        self._recent: deque[_RecentFrameCounts] = deque(maxlen=_RECENT_SECONDS)
        self._frozen_refreshes = 0.0  # of the whole frozen seconds just before

    def record_time_gap(self) -> None:
        """Time has passed that no second covers, as when the headset was put down."""
        self._after_break, self._settling_seconds = True, _SETTLING_SECONDS

    def sample_for_second(self, stats: QuestFrameStats) -> Sample:
        remote = Remote(refresh_hz=stats.refresh_hz)
        sample = Sample(self._player, self._session, format="remote", remote=remote)
        self._is_loading = self._is_app_loading(stats)
        if self._is_loading or self._settling_seconds:
            stats.stale_run, self._frozen_refreshes = None, 0.0
        if self._is_loading:
            sample.state, remote.fps = "starting", stats.fps or None
        else:
            remote.latency_ms = stats.prediction_ms or None
            remote.render_ms = stats.render_ms or None
            self._fill_frame_fields(stats, sample, remote)

        self._is_native |= bool(stats.prediction_ms) or stats.prediction_ms is None
        sample.flags = ("gap", *self._sample_flags()) if self._after_break else self._sample_flags()
        self._settling_seconds = max(self._settling_seconds - 1, 0)
        if self._is_loading and stats.fps < _MIN_MOVING_FPS:
            self._settling_seconds = _SETTLING_SECONDS
        self._is_first = self._after_break = False
        return sample

    def state_change_sample(self, state: State) -> Sample:
        """Return a sample of no length, which only changes the session's state."""
        return Sample(
            self._player, self._session, duration_s=0, state=state, flags=self._sample_flags()
        )

    def _sample_flags(self) -> tuple[SourceFlag, ...]:
        """Only Link, which streams from a PC, plays without a prediction."""
        return ("native",) if self._is_native or self._is_loading else ()

    def _is_app_loading(self, stats: QuestFrameStats) -> bool:
        """Whether the app is loading or resuming. In a freeze, every refresh is stale instead."""
        if stats.fps < _MIN_MOVING_FPS and (self._is_loading or self._settling_seconds):
            return True
        is_launch = self._is_first and (self._from_launch or stats.covers_partial_second)
        if is_launch and stats.shown_ratio < _LAUNCH_RATIO:
            return True
        if self._settling_seconds and stats.shown_ratio < _SETTLING_RATIO:
            return True
        if self._is_first and stats.prediction_ms == 0:
            return stats.shown_ratio < _NEARLY_ALL
        lost_prediction = stats.prediction_ms == 0 and (self._is_native or self._settling_seconds)
        return stats.covers_partial_second and bool(self._after_break or lost_prediction)

    def _fill_frame_fields(self, stats: QuestFrameStats, sample: Sample, remote: Remote) -> None:
        refresh_hz, frozen_s = stats.refresh_hz, 0.0
        if stats.fps < _MIN_MOVING_FPS:
            sample.state, sample.stall_s = "stalled", 1.0
            self._frozen_refreshes += refresh_hz or 0
            return
        if refresh_hz:
            longest = self._longest_missed_frame_run(stats, refresh_hz)
            runs = [longest, *stats.other_long_stale_runs(longest)] if longest else []
            gaps_ms = [min(round(1000 * (run + 1) / refresh_hz, 1), 1e6) for run in runs]
            frozen = sum(run for run in runs if run >= FREEZE_S * refresh_hz)
            unreported_s = max(frozen - self._frozen_refreshes, 0.0) / refresh_hz
            remote.frame_gaps_ms = gaps_ms or None
            frozen_s = round(min(unreported_s, _MAX_FROZEN_S), 3)
        self._frozen_refreshes = 0.0
        sample.stall_s = frozen_s or None
        remote.fps = round(min(stats.fps / (1 - frozen_s), refresh_hz or 1000), 2)

    def _longest_missed_frame_run(self, stats: QuestFrameStats, refresh_hz: float) -> int:
        """Return the most refreshes in a row that had no new frame at all.

        While every stale refresh is a missing frame, that is the stale run. But a slow app shows
        frames late, and logs long runs while it shows frames all along. Its run counts only as far
        as late frames do not fill it, and as frames are missing against its recent pace.
        """
        run, recent = stats.stale_run or 0.0, self._recent or [_RecentFrameCounts(refresh_hz)]
        last, usual_pace = recent[-1], median(second.pace_fps for second in recent)
        pace = usual_pace if last.shortfall else min(usual_pace, last.pace_fps)
        late = max(stats.late_frames, median(second.late_ratio for second in recent) * stats.fps)
        shortfall = refresh_hz * max(1 - stats.fps / pace, 0.0)
        if stats.stale_matches_missing and not any(second.late_ratio for second in recent):
            limit = stats.missing_frames + last.missing_frames
        else:
            run, limit = run - late * refresh_hz / pace, shortfall + last.shortfall
        missed = round(max(min(run, limit + self._frozen_refreshes), 0.0))

        moving_s = max(1 - min(missed, stats.missing_frames) / refresh_hz, 1 - _MAX_FROZEN_S)
        was_keeping_up = pace >= _NEARLY_ALL * refresh_hz and not late
        self._recent.append(
            _RecentFrameCounts(
                pace_fps=min(stats.fps / moving_s, refresh_hz),
                late_ratio=stats.late_frames / stats.fps,
                missing_frames=max(stats.missing_frames - missed, 0.0),
                shortfall=max(shortfall - missed, 0.0) if was_keeping_up else 0.0,
            )
        )
        return missed
