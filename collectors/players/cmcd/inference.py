"""The state of a player that does not send it, inferred from its buffer.

The thresholds are inferred from recordings of dash.js and hls.js; none is published.
"""

from math import inf
from typing import NamedTuple

from .report import Report
from .timeline import Timeline

_ENOUGH_S = 0.5  # of buffer, to be playing
_ECHO_S = 1.0  # `bs` so soon after a stall or seek still tells of that one
_SLACK_S = 0.5  # by which the buffer may run dry sooner than `bl` foretold
_LEAST_PAUSE_S = 1.5  # a log's time may be in whole seconds
_LEAST_STALL_S = 0.1  # for a stall of which nothing tells the length: the resolution of `bl`
_LONGEST_OBJECT_S = 10.0  # when `d` is not sent
_TRACKS: dict[str | None, str] = {None: "video", "v": "video", "av": "video", "a": "audio"}


class _Reading(NamedTuple):
    ts: float
    dry_at: float  # if playback goes on and nothing arrives
    object_s: float


class Inference:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._readings: dict[str, _Reading] = {}  # the latest of each track
        self._awaited = "video"  # the track whose refill ends the present wait
        self._resumed_at = self._paused_until = -inf
        self._overdue_s = 0.0  # how long the last pause outlasted the buffer
        self._interrupted = False

    def apply(self, report: Report, ts: float) -> None:
        timeline, track = self._timeline, _TRACKS.get(report.object_type)
        last = self._readings.get(track or "")
        if last and ts < min(last.ts, timeline.now) - _ECHO_S and not report.starved:
            return  # a slow request, logged after those that overtook it
        timeline.measure(report)
        if timeline.state is None:
            timeline.select(report)
            if not (report.is_request or report.selected_kbps or report.buffer_s):
                return  # a timer runs even in a player that has nothing to play
            self._awaited = "video"
            self._readings.clear()
            timeline.advance(ts)
            timeline.enter("starting")
        if track is not None:  # manifests are fetched whatever the state
            if timeline.state == "playing":
                self._while_playing(report, ts, track)
            elif track == self._awaited:
                timeline.advance(ts)
            if timeline.state != "playing" and track == self._awaited:
                self._while_waiting(report, ts)
            # In a timer's report `bl` may be stale.
            buffer_s = report.buffer_s if report.is_request else None
            self._readings[track] = _Reading(
                ts,
                inf if buffer_s is None else ts + buffer_s,
                report.object_s or _LONGEST_OBJECT_S,
            )
        timeline.select(report)

    def _while_waiting(self, report: Report, ts: float) -> None:
        starting = self._timeline.state == "starting"
        if report.state in ("s", "k", "w", "r", "a", "d"):
            return
        if report.buffer_s is None:
            playing = not report.urgent and (starting or not report.starved)
        else:
            playing = report.buffer_s >= _ENOUGH_S or (
                report.buffer_s > 0 and not (report.urgent or report.starved)
            )
        if playing or report.state == "p":
            self._timeline.enter("playing")
            self._resumed_at, self._interrupted = ts, not starting

    def _while_playing(self, report: Report, ts: float, track: str) -> None:
        timeline = self._timeline
        starved = report.starved or report.state == "r" or (report.stalled_s and report.event)
        if report.state in ("k", "w", "a"):
            self._awaited = "video"
            self._play_until(report, ts)
            timeline.enter("paused" if report.state == "a" else "seeking")
        elif starved and not self._is_echo(report, ts, track):
            self._interrupt(report, ts, track)
        elif track == "video":
            self._play_until(report, ts)

    def _is_echo(self, report: Report, ts: float, track: str) -> bool:
        """Each track raises `bs` on its next request, and dash.js raises it twice."""
        last = self._readings.get(track)
        unheard = last is None or last.ts < self._resumed_at
        soon = ts - self._resumed_at <= _ECHO_S and not (last and last.dry_at < ts - _SLACK_S)
        return (unheard or soon) and (self._interrupted or report.urgent)

    def _play_until(self, report: Report, ts: float) -> None:
        """Media that the buffer did not lose was not played, so the player was paused."""
        timeline, last = self._timeline, self._readings.get("video")
        if last is not None and report.buffer_s is not None and report.object_type != "a":
            idle_s = min(ts + report.buffer_s - last.dry_at - last.object_s, ts - timeline.now)
            if idle_s >= _LEAST_PAUSE_S:
                timeline.advance(ts - idle_s)
                timeline.enter("paused")
                timeline.advance(ts)
                timeline.enter("playing")
                self._paused_until, self._overdue_s = ts, idle_s - report.buffer_s
        timeline.advance(ts)

    def _interrupt(self, report: Report, ts: float, track: str) -> None:
        timeline = self._timeline
        dry = {name: r.dry_at for name, r in self._readings.items() if r.dry_at < ts + _SLACK_S}
        foretold = any(reading.dry_at < inf for reading in self._readings.values())
        self._awaited = "video" if "video" in dry else track
        if report.stalled_s:
            timeline.advance(ts - report.stalled_s)
            self._stall_of(report.stalled_s, ts)
        elif self._awaited in dry:
            # A track's buffer may have grown since it was read, so take the last to run dry.
            timeline.advance(min(max(dry.values()), ts - _LEAST_STALL_S))
            timeline.enter("stalled")
            timeline.advance(ts)
        elif ts - self._paused_until <= _LEAST_PAUSE_S:
            # A log that stamps a request when it ends makes a slow one look like a pause.
            self._stall_of(max(self._overdue_s, _LEAST_STALL_S), ts)
        elif foretold and report.urgent and report.state != "r":
            timeline.advance(ts)  # the buffer had no time to drain: it was thrown away
            timeline.enter("seeking")
        else:
            timeline.advance(ts)
            self._stall_of(_LEAST_STALL_S, ts)
            if report.buffer_s is not None or report.state == "r":
                timeline.enter("stalled")
        self._paused_until = -inf

    def _stall_of(self, length_s: float, ts: float) -> None:
        self._timeline.insert_stall(length_s, ts)
        self._resumed_at, self._interrupted = ts, True
