"""The state of a player that does not send it, inferred from its buffer.

The thresholds are inferred from recordings of dash.js and hls.js; none is published.
"""

from math import inf
from typing import NamedTuple

from ...sample import State
from .report import CmcdReport
from .stalls import MIN_STALL_S, SAME_STALL_S, distinct_stall_lengths
from .timeline import PlaybackTimeline

_MIN_PLAYING_BUFFER_S = 0.5  # of buffer, to be playing
_TOLERANCE_S = 0.5  # by which the buffer may run dry sooner than `bl` foretold
_MIN_PAUSE_S = 1.5  # a log's time may be in whole seconds
_ROUNDING_S = 0.2  # of the difference between two readings of `bl`
_MAX_RESUME_BUFFER_S = 15.0  # of buffer, that a player may wait for
_MAX_OBJECT_S = 10.0  # when `d` is not sent
_TRACKS: dict[str | None, str] = {None: "video", "v": "video", "av": "video", "a": "audio"}


class _BufferLevelReading(NamedTuple):
    ts: float
    buffer_s: float  # of media; infinite if it is not known
    object_s: float
    rate: float

    def empty_at(self, rate: float = 0.0) -> float:
        """Return when the buffer runs out if nothing arrives, at its own or a faster `rate`."""
        return self.ts + self.buffer_s / max(self.rate, rate)

    def max_played_s(self, buffer_s: float, rate: float) -> float:
        """Return the longest that it can have played, if `buffer_s` is left at the next request."""
        return (self.buffer_s + self.object_s - buffer_s) / min(self.rate, rate or inf)


class PlayerStateInference:
    def __init__(self, timeline: PlaybackTimeline) -> None:
        self._timeline = timeline
        self._readings: dict[str, _BufferLevelReading] = {}  # the latest of each track
        self._awaited = "video"  # the track whose refill ends the present wait
        self._resumed_at = self._paused_until = -inf
        self._overdue_s = 0.0  # how long the last pause outlasted the buffer
        self._interrupted = False
        self._unconfirmed_wait: State | None = None  # until the buffer is seen to drain
        self._slowest_s = 0.0  # the longest time between video requests in that wait

    def record_startup_end(self, ts: float) -> None:
        """Take note that the player has reported the end of its start-up."""
        self._readings.clear()
        self._resumed_at, self._interrupted, self._unconfirmed_wait = ts, True, None

    def apply(self, report: CmcdReport, ts: float) -> None:
        timeline, track = self._timeline, _TRACKS.get(report.object_type)
        last = self._readings.get(track or "")
        if last and ts < min(last.ts, timeline.now) - SAME_STALL_S and not report.starved:
            return  # a slow request, logged after those that overtook it
        timeline.record_measurements(report)
        if timeline.state is None:
            timeline.record_selected_stream(report)
            if not (report.is_request or report.selected_kbps or report.buffer_s):
                return  # a timer runs even in a player that has nothing to play
            self._awaited = "video"
            self._readings.clear()
            timeline.advance(ts)
            timeline.enter_state("starting")
        if track is not None:
            self._apply_media_request(report, ts, track)
        elif timeline.state == "playing" and self._signals_new_buffering(report, ts):
            self._record_stall_or_seek(report, ts, "video")
        timeline.record_selected_stream(report)

    def _apply_media_request(self, report: CmcdReport, ts: float, track: str) -> None:
        timeline, last = self._timeline, self._readings.get(track)
        if timeline.state == "playing":
            if not (track == "video" and last and self._is_still_refilling(report, ts, last)):
                self._apply_while_playing(report, ts, track)
        elif track == self._awaited:
            timeline.advance(ts)
        if timeline.state != "playing" and track == self._awaited:
            self._slowest_s = max(self._slowest_s, ts - last.ts if last else 0.0)
            self._resume_if_refilled(report, ts)
        # In a timer's report `bl` may be stale.
        buffer_s = report.buffer_s if report.is_request else None
        self._readings[track] = _BufferLevelReading(
            ts,
            inf if buffer_s is None else buffer_s,
            report.object_s or _MAX_OBJECT_S,
            report.rate or timeline.rate,
        )

    def _signals_new_buffering(self, report: CmcdReport, ts: float) -> bool:
        """Whether a request for a manifest, an init segment or the like tells of a new wait.

        These are fetched whatever the state, but many players spend their one `bs` on them.
        """
        if not self._is_starved(report, ts) or self._repeats_last_buffering(report, ts, "video"):
            return False
        video = self._readings.get("video")
        in_hand = video is not None and ts + _TOLERANCE_S <= video.empty_at(report.rate) < inf
        return bool(report.urgent or report.stalls) or not (in_hand and self._interrupted)

    def _is_starved(self, report: CmcdReport, ts: float) -> bool:
        # dash.js gives its start-up as a `bsd`, without `bs`.
        is_past_startup = report.event is not None or ts - self._resumed_at > SAME_STALL_S
        return report.starved or report.state == "r" or bool(report.stalls and is_past_startup)

    def _resume_if_refilled(self, report: CmcdReport, ts: float) -> None:
        wait = self._timeline.state
        starting = wait == "starting"
        if report.state in ("s", "k", "w", "r", "a", "d") or not report.rate:
            return
        if report.buffer_s is None:
            playing = not report.urgent and (starting or not report.starved)
        else:
            playing = report.buffer_s >= _MIN_PLAYING_BUFFER_S or (
                report.buffer_s > 0 and not (report.urgent or report.starved)
            )
        if playing or report.state == "p":
            self._timeline.enter_state("playing")
            self._resumed_at, self._interrupted = ts, not starting
            guessed = report.state != "p" and wait != "paused" and self._awaited == "video"
            self._unconfirmed_wait = wait if guessed else None

    def _is_still_refilling(self, report: CmcdReport, ts: float, last: _BufferLevelReading) -> bool:
        """Whether the player still waits for a threshold, since its buffer has not drained."""
        timeline, wait = self._timeline, self._unconfirmed_wait
        self._unconfirmed_wait, slowest_s, self._slowest_s = None, self._slowest_s, 0.0
        if wait is None or report.buffer_s is None or last.buffer_s > _MAX_RESUME_BUFFER_S:
            return False
        played_s = last.max_played_s(report.buffer_s, report.rate)
        if waiting := abs(played_s) <= _ROUNDING_S and report.state is None:
            played_s, self._unconfirmed_wait = 0.0, wait
            self._slowest_s = max(slowest_s, ts - last.ts)
        idle_s = ts - timeline.now - played_s
        # Once some of it has played, a rest that is longer than any download was a pause.
        resumed_late = played_s > 0 and idle_s <= slowest_s and not report.starved
        if idle_s > _ROUNDING_S and (waiting or resumed_late):
            timeline.enter_state(wait)
            timeline.advance(ts - played_s)
            timeline.enter_state("playing")
            self._resumed_at = timeline.now
        return waiting

    def _apply_while_playing(self, report: CmcdReport, ts: float, track: str) -> None:
        timeline = self._timeline
        starved = self._is_starved(report, ts)
        halted = not (report.rate or starved) and (report.buffer_s or 0.0) >= _MIN_PLAYING_BUFFER_S
        if report.state in ("k", "w", "a") or halted:
            self._awaited = "video"
            self._advance_playing_or_paused(report, ts)
            timeline.enter_state("seeking" if report.state in ("k", "w") else "paused")
        elif starved and not self._repeats_last_buffering(report, ts, track):
            self._record_stall_or_seek(report, ts, track)
        elif track == "video":
            self._advance_playing_or_paused(report, ts)

    def _repeats_last_buffering(self, report: CmcdReport, ts: float, track: str) -> bool:
        """Whether a `bs` is of the last wait. Each track raises it once, and dash.js twice."""
        last = self._readings.get(track)
        is_first_request = last is None or last.ts < self._resumed_at
        ran_dry = last and last.empty_at() < ts - _TOLERANCE_S
        soon = ts - self._resumed_at <= SAME_STALL_S and not ran_dry
        return (is_first_request or soon) and (self._interrupted or report.urgent)

    def _advance_playing_or_paused(self, report: CmcdReport, ts: float) -> None:
        """Advance to `ts`, as a pause for any time in which the buffer did not drain."""
        timeline, last = self._timeline, self._readings.get("video")
        if last is not None and report.buffer_s is not None and report.object_type != "a":
            idle_s = ts - max(
                last.ts + last.max_played_s(report.buffer_s, report.rate), timeline.now
            )
            if idle_s >= _MIN_PAUSE_S:
                timeline.advance(ts - idle_s)
                timeline.enter_state("paused")
                timeline.advance(ts)
                timeline.enter_state("playing")
                self._paused_until, self._overdue_s = ts, idle_s - report.buffer_s / last.rate
        timeline.advance(ts)

    def _record_stall_or_seek(self, report: CmcdReport, ts: float, track: str) -> None:
        timeline, readings = self._timeline, self._readings.items()
        dry = {k: r.empty_at() for k, r in readings if r.empty_at(report.rate) < ts + _TOLERANCE_S}
        buffer_is_known = any(reading.buffer_s < inf for _, reading in readings)
        self._unconfirmed_wait = None
        self._awaited = "video" if "video" in dry else track
        if report.stalls:
            self._record_stalls(distinct_stall_lengths(report.stalls), ts)
        elif self._awaited in dry:
            # A track's buffer may have grown since it was read, so take the last to run dry.
            timeline.advance(min(max(dry.values()), ts - MIN_STALL_S))
            timeline.enter_state("stalled")
            timeline.advance(ts)
        elif ts - self._paused_until <= _MIN_PAUSE_S:
            # A log that stamps a request when it ends makes a slow one look like a pause.
            timeline.advance(ts)
            self._record_stalls([max(self._overdue_s, MIN_STALL_S)], ts)
        elif buffer_is_known and report.urgent and report.state != "r":
            timeline.advance(ts)  # the buffer had no time to drain: it was thrown away
            timeline.enter_state("seeking")
        else:
            timeline.advance(ts)
            self._record_stalls([MIN_STALL_S], ts)
            if report.buffer_s is not None or report.state == "r":
                timeline.enter_state("stalled")
        self._paused_until = -inf

    def _record_stalls(self, lengths_s: list[float], ts: float) -> None:
        self._timeline.insert_stalls(lengths_s, ts)
        self._resumed_at, self._interrupted = ts, True
