"""Split a sample's interval into start-up, stalls and media."""

from math import isnan, nan

from msgspec import Struct

from vrqoe.collectors.sample import Sample

_MIN_MEDIA_S = 0.02  # less media than this beside a stall is rounding, and does not end it
_FULL_BUFFER_S = 2.0  # a player that holds this much media is not waiting for data


class IntervalBreakdown(Struct, gc=False):
    """How a sample's interval was spent. The first four parts follow one another in time."""

    startup_s: float = 0.0
    stall_before_s: float = 0.0  # NaN leaves it to the sample's GoFs
    media_s: float = 0.0
    stall_after_s: float = 0.0
    seek_s: float = 0.0  # of the seek that is open, or that this sample ends
    dropped_fps: float = 0.0
    waiting_s: float = 0.0  # how long the player has been starting or seeking, if it still is
    buffer_was_full: bool = False  # throughout the latest stall, which may be an earlier sample's
    resumes: bool = False  # the last sample was of a start-up, a seek or a pause


class IntervalSplitter:
    """Splits the intervals of one session, which depends on what its player was last doing."""

    def __init__(self) -> None:
        self._waiting_for: str | None = None  # `starting` or `seeking`, until media plays
        self._seek_s = self._waiting_s = self._dropped_fps = 0.0
        self._last_buffer_s: float | None = None
        self._is_frozen = self._buffer_was_full = self._was_waiting = False

    def split(self, sample: Sample, played: bool) -> IntervalBreakdown:
        """`played` says whether any media has played in this session."""
        is_plain = sample.state == "playing" and sample.stall_s is None and not sample.gofs
        if is_plain and not (self._was_waiting or sample.dropped_frames or self._dropped_fps):
            self._last_buffer_s, self._is_frozen = sample.buffer_s, False
            return IntervalBreakdown(
                media_s=sample.duration_s, buffer_was_full=self._buffer_was_full
            )
        interval = self._split_by_state(sample, played)
        interval.resumes = self._was_waiting
        self._was_waiting = self._waiting_for is not None or sample.state == "paused"
        self._track_buffer_during_stall(sample.buffer_s, interval)
        if self._waiting_for is not None and sample.state != "paused" and not sample.gofs:
            interval.waiting_s = self._waiting_s + sample.duration_s
        self._waiting_s = interval.waiting_s
        if self._seek_s:
            interval.seek_s = self._seek_s
            if self._waiting_for is None:
                self._seek_s = 0.0
        if sample.dropped_frames or self._dropped_fps:
            interval.dropped_fps = self._update_dropped_fps(
                sample.dropped_frames or 0, interval.media_s
            )
        return interval

    def _split_by_state(self, sample: Sample, played: bool) -> IntervalBreakdown:
        state, duration_s, stall_s = sample.state, sample.duration_s, sample.stall_s
        if state == "ended":
            return IntervalBreakdown(stall_after_s=(stall_s or 0.0) if played else 0.0)
        if state == "paused":
            return IntervalBreakdown()
        if state in ("starting", "seeking"):
            self._waiting_for = "seeking" if played else "starting"
            self._seek_s += duration_s if played else 0.0
            return IntervalBreakdown(duration_s if state == "starting" and not played else 0.0)

        frozen_s = duration_s if stall_s is None and state == "stalled" else stall_s or 0.0
        media_s = (
            0.0 if frozen_s and duration_s - frozen_s < _MIN_MEDIA_S else duration_s - frozen_s
        )
        waiting_for = self._waiting_for
        if state == "stalled" and not (played or media_s or sample.gofs):
            self._waiting_for = "starting"
            return IntervalBreakdown(frozen_s)
        if state == "stalled" or media_s or sample.gofs:
            self._waiting_for = None
        if state == "stalled":
            return IntervalBreakdown(media_s=media_s, stall_after_s=frozen_s)
        if sample.gofs and stall_s is None:
            return IntervalBreakdown(stall_before_s=nan)
        if waiting_for is None:
            return IntervalBreakdown(stall_before_s=frozen_s, media_s=media_s)
        return IntervalBreakdown(frozen_s if waiting_for == "starting" else 0.0, media_s=media_s)

    def _track_buffer_during_stall(
        self, buffer_s: float | None, interval: IntervalBreakdown
    ) -> None:
        """A buffer refills before a stall ends, so it must have been full when the stall began."""
        earlier_s, self._last_buffer_s = self._last_buffer_s, buffer_s
        if interval.stall_before_s > 0 or interval.stall_after_s > 0:
            if not self._is_frozen:
                drained = earlier_s is not None and earlier_s - interval.media_s < _FULL_BUFFER_S
                self._buffer_was_full = buffer_s is not None and not drained
            if buffer_s is not None and buffer_s < _FULL_BUFFER_S:
                self._buffer_was_full = False
        elif isnan(interval.stall_before_s):  # the GoFs' own times tell what they waited for
            self._buffer_was_full = False
        if interval.stall_before_s > 0 or interval.stall_after_s or interval.media_s:
            self._is_frozen = interval.stall_after_s > 0 or not interval.media_s
        interval.buffer_was_full = self._buffer_was_full

    def _update_dropped_fps(self, dropped_frames: int, media_s: float) -> float:
        """Return the frames dropped in the last second of media, which may span several samples."""
        if media_s >= 1:
            self._dropped_fps = dropped_frames / media_s
        elif media_s > 0:
            self._dropped_fps = self._dropped_fps * (1 - media_s) + dropped_frames
        return self._dropped_fps
