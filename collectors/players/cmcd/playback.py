"""One CMCD session: its reports, taken in order, set the states on its timeline."""

from collections.abc import Callable
from math import inf

from ...sample import Sample, State
from .inference import PlayerStateInference
from .report import CmcdReport
from .stalls import (
    MIN_STALL_S,
    SAME_STALL_S,
    CumulativeStallCounters,
    RepeatedStallFilter,
    StallDeduplicator,
)
from .timeline import MIN_VISIBLE_WAIT_S, PlaybackTimeline

MAX_SILENCE_S = 600.0
_THROTTLED_TIMER_S = 65.0  # a browser may run a hidden page's timers once a minute
_SLOW_TIMER_S = 5.0
_CLOCK_STEP_S = 2.0
_END_STATES = ("e", "f", "q")
_CMCD_STATES = frozenset(("s", "p", "k", "r", "w", "a", "d", *_END_STATES))


class CmcdPlayback:
    def __init__(self, labels: Sample, emit: Callable[[Sample], None]) -> None:
        self.timeline = PlaybackTimeline(labels, emit)
        # None once events give the state.
        self._inference: PlayerStateInference | None = PlayerStateInference(self.timeline)
        self._repeat_filter = RepeatedStallFilter()
        self._waiting: State | None = "starting"  # or `seeking`, until the next `p`
        self._known_stalls, self._stall_counters = StallDeduplicator(), CumulativeStallCounters()
        self._buffering_since: float | None = None  # since when a start-up or seek is in `r`
        self._slept_s, self._woke_at = inf, 0.0
        self._timer_at: float | None = None
        self._timer_s: float | None = None
        self._has_ended = False
        self.timeline.flags = ("stalls_unknown",)

    def apply(self, report: CmcdReport, ts: float) -> None:
        timeline = self.timeline
        state = report.state if report.state in _CMCD_STATES else None
        stated = state is not None and not report.is_request
        if stated and self._inference is not None:
            self._inference, timeline.flags = None, ()
        if self._has_ended and state not in ("s", "p", "k"):  # timers run on after the end
            return
        self._has_ended = False
        self._repeat_filter.remove_repeats(report, ts)
        self._stall_counters.add_stalls_to_report(report)
        self._skip_clock_jump(report, ts)
        if timeline.state is None:
            timeline.set_in_background(report.hidden)
        if report.startup_s is not None and state not in ("s", "d"):
            self._apply_startup_delay(report.startup_s, report, ts)
        if self._inference is None:
            self._apply_reported_state(report, state if stated else None, ts)
        elif state not in _END_STATES:
            self._inference.apply(report, ts)
        if state in _END_STATES and (stated or self._inference is not None):
            timeline.advance(ts)
            self.end()
            self._has_ended = True
        elif self._inference is not None or not report.is_request:
            timeline.set_in_background(report.hidden)
        if report.event is not None and (self._timer_s or inf) > _SLOW_TIMER_S:
            timeline.announce_slow_reports()

    def end(self) -> None:
        self.timeline.enter_state("ended")
        self._waiting, self._timer_at, self._has_ended = "starting", None, False
        self._known_stalls, self._buffering_since = StallDeduplicator(), None

    def record_host_sleep(self, length_s: float) -> None:
        """The host slept, so a step of the player's clock of that length is not watched time."""
        self._slept_s = length_s - _CLOCK_STEP_S
        self._woke_at = self.timeline.now + self._slept_s

    def _skip_clock_jump(self, report: CmcdReport, ts: float) -> None:
        """Leave out the time between two reports if the page slept or its clock was set."""
        longest_s = MAX_SILENCE_S
        if self._timer_s is not None:
            longest_s = min(max(_THROTTLED_TIMER_S, 3 * self._timer_s), longest_s)
        step_s = ts - self.timeline.now
        earliest_s = -MAX_SILENCE_S if report.is_request else -_CLOCK_STEP_S
        jumped = not earliest_s <= step_s <= min(longest_s, self._slept_s)
        if jumped and self.timeline.state is not None and step_s > 0:
            # The player's own stopwatch may have run through it.
            report.stalls = tuple(s for s in report.stalls if s[0] < step_s - _CLOCK_STEP_S)
            if (report.startup_s or 0.0) >= step_s - _CLOCK_STEP_S:
                report.startup_s = None
        if jumped:
            self.timeline.skip_to_time(ts)
        if ts >= self._woke_at:
            self._slept_s = inf
        if report.event == "t":
            if self._timer_at is not None:
                self._timer_s = ts - self._timer_at
            self._timer_at = ts

    def _apply_startup_delay(self, length_s: float, report: CmcdReport, ts: float) -> None:
        """Correct the start-up to the length that the player measured (`msd`)."""
        timeline = self.timeline
        if timeline.state is None:
            timeline.record_selected_stream(report)
            timeline.advance(ts)
            timeline.enter_state("starting")
        elif timeline.state == "starting":
            timeline.flush()
        if timeline.startup_s is None:
            return
        timeline.extend_wait("starting", length_s - timeline.startup_s, ts)
        if timeline.state == "starting":
            if self._inference is not None:
                self._inference.record_startup_end(ts)
            self._known_stalls.record_startup_end(timeline.now)
            if report.event != "ps" or report.state != "p":
                timeline.enter_state(self._state_for_cmcd_code("p"))
            elif ts - timeline.now > MIN_VISIBLE_WAIT_S:
                timeline.enter_state("paused")  # it had not yet been told to play

    def _apply_reported_state(self, report: CmcdReport, code: str | None, ts: float) -> None:
        """Follow a player that sends `sta`. `code` is None for a report without it."""
        timeline, known_stalls = self.timeline, self._known_stalls
        timeline.record_measurements(report)
        if timeline.state is None:
            timeline.advance(ts)
        if code is not None:
            self._record_startup_or_seek_wait(code, ts)
        self._add_stalls_between_reports(report, code, ts)
        timeline.advance(ts)
        timeline.record_selected_stream(report)
        if code is not None and code not in _END_STATES:
            state = self._state_for_cmcd_code(code)
            if timeline.state == "stalled" and state != "stalled":
                known_stalls.record_buffering_period(timeline.state_s, ts, is_stall=True)
            elif timeline.state in (None, "starting"):
                known_stalls.record_startup_end(ts)
            self._enter_state(state, report.event == "ps")
            if report.event == "t":  # other events need not carry the `bsd` that is due
                known_stalls.forget_waits_before(ts)

    def _record_startup_or_seek_wait(self, code: str, ts: float) -> None:
        """Remember a start-up or a seek, since it may raise `bs` and `bsd` as a stall does."""
        timeline = self.timeline
        if self._buffering_since is not None and code != "r":
            self._known_stalls.record_buffering_period(
                ts - self._buffering_since, ts, is_stall=False
            )
            self._buffering_since = None
        elif self._buffering_since is None and code == "r" and self._waiting is not None:
            self._buffering_since = ts
        if timeline.state == "seeking" and code in ("p", "a"):
            self._known_stalls.record_buffering_period(
                timeline.state_s + ts - timeline.now, ts, is_stall=False
            )

    def _add_stalls_between_reports(self, report: CmcdReport, code: str | None, ts: float) -> None:
        """Add the stalls that only `bs` or `bsd` shows, as they began or ended between reports."""
        timeline = self.timeline
        new_stalls = self._known_stalls.new_stalls(report.stalls, ts)
        starved = self._known_stalls.signals_new_stall(report, ts)
        if new_stalls and timeline.state == "stalled":
            more_s = new_stalls.pop(0) - timeline.state_s
            if code != "r" or timeline.now + more_s < ts - SAME_STALL_S:  # else it goes on
                timeline.extend_wait("stalled", more_s, ts)
                self._enter_state("playing", exact=True)
        elif self._waiting is not None and (code != "p" or report.event == "ps"):
            return  # `bs` and `bsd` describe this start-up or seek
        elif starved and timeline.state == "playing" and code not in ("r", "w", "k", "s"):
            timeline.flags, new_stalls = ("stalls_unknown",), [MIN_STALL_S]
        if new_stalls:
            timeline.insert_stalls(new_stalls, ts)

    def _state_for_cmcd_code(self, code: str | None) -> State:
        if code == "p":
            self._waiting = None
            return "playing"
        if code in ("a", "d"):  # preloading is not yet the viewer's wait
            return "paused"
        if code == "s":
            self._waiting = "starting"
        elif code == "k":
            self._waiting = self._waiting or "seeking"
        if self._waiting is not None:
            return self._waiting
        # `w` is a wait for something other than data.
        return "stalled" if code == "r" or self.timeline.state == "stalled" else "paused"

    def _enter_state(self, state: State, exact: bool) -> None:
        timeline = self.timeline
        if exact:
            timeline.flags = ()
        elif state != timeline.state and "stalled" in (state, timeline.state):
            timeline.flags = ("stalls_unknown",)  # seen by a timer, which misses short ones
        timeline.enter_state(state)
