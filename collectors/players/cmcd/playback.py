"""One `sid`: its reports, taken in order, drive its timeline."""

from collections.abc import Callable

from ...sample import Sample, State
from .inference import Inference
from .report import Report
from .timeline import Timeline

LONGEST_SILENCE_S = 600.0
_THROTTLED_TIMER_S = 65.0  # a browser may run a hidden page's timers once a minute
_CLOCK_STEP_S = 2.0
_OVER = ("e", "f", "q")
_STATES = frozenset(("s", "p", "k", "r", "w", "a", "d", *_OVER))


class Playback:
    def __init__(self, labels: Sample, emit: Callable[[Sample], None]) -> None:
        self.timeline = Timeline(labels, emit)
        self._inference: Inference | None = Inference(self.timeline)  # until events give the state
        self._waiting: State | None = "starting"  # or `seeking`, until the next `p`
        self._timer_at: float | None = None
        self._timer_s: float | None = None
        self._over = False
        self.timeline.flags = ("stalls_unknown",)

    def apply(self, report: Report, ts: float) -> None:
        timeline = self.timeline
        state = report.state if report.state in _STATES else None
        stated = state is not None and not report.is_request
        if stated and self._inference is not None:
            self._inference, timeline.flags = None, ()
        if self._over and state not in ("s", "p", "k"):  # timers run on after the end
            return
        self._over = False
        self._check_clock(report, ts)
        if state in _OVER and (stated or self._inference is not None):
            timeline.advance(ts)
            self.end()
            self._over = True
        elif self._inference is not None:
            self._inference.apply(report, ts)
        else:
            timeline.measure(report)
            timeline.advance(ts)
            timeline.select(report)
            if stated:
                self._enter(self._state_for(state), report.event == "ps")

    def end(self) -> None:
        self.timeline.enter("ended")
        self._waiting, self._timer_at, self._over = "starting", None, False

    def _check_clock(self, report: Report, ts: float) -> None:
        """A page that slept, or whose clock was set, was not watched in between."""
        longest_s = LONGEST_SILENCE_S
        if self._timer_s is not None:
            longest_s = min(max(_THROTTLED_TIMER_S, 3 * self._timer_s), longest_s)
        step_s = ts - self.timeline.now
        earliest_s = -LONGEST_SILENCE_S if report.is_request else -_CLOCK_STEP_S
        if not earliest_s <= step_s <= longest_s:
            self.timeline.jump(ts)
        if report.event == "t":
            if self._timer_at is not None:
                self._timer_s = ts - self._timer_at
            self._timer_at = ts

    def _state_for(self, code: str | None) -> State:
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

    def _enter(self, state: State, exact: bool) -> None:
        timeline = self.timeline
        if exact:
            timeline.flags = ()
        elif state != timeline.state and "stalled" in (state, timeline.state):
            timeline.flags = ("stalls_unknown",)  # seen by a timer, which misses short ones
        timeline.enter(state)
