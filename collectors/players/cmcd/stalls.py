"""`bs`, `bsd` and their totals: which stalls they tell of that nothing else has shown."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from math import inf

from ...limits import DURATION_S
from .report import MAX_STALLS, CmcdReport

SAME_STALL_WINDOW_S = 1.0  # `bs` so soon after a stall or seek still tells of that one
MIN_STALL_S = 0.1  # for a stall of which nothing tells the length: the resolution of `bl`
_REMEMBERED_S = 10.0  # dash.js keeps a `bsd` for its next response
_LENGTH_TOLERANCE_S = 0.1
_OTHER_TRACK_TOLERANCE = 0.25  # of its length: each track's buffer runs dry in its own time
_MAX_REPORT_KINDS = 32


@dataclass
class _BufferingPeriod:
    length_s: float
    ended_at: float
    is_stall: bool  # and not a part of a start-up or a seek
    reported_by: set[str] = field(default_factory=set)  # the object types whose `bsd` gave it

    def matches_length(self, length_s: float) -> bool:
        slack_s = _OTHER_TRACK_TOLERANCE * self.length_s if any(self.reported_by) else 0.0
        return abs(self.length_s - length_s) <= max(slack_s, _LENGTH_TOLERANCE_S)


class StallDeduplicator:
    """One playback's latest waits. A player may tell of each by its state, `bs` and `bsd`."""

    def __init__(self) -> None:
        self._waits: deque[_BufferingPeriod] = deque(maxlen=2 * MAX_STALLS)
        self._last_report_at: dict[tuple[str | None, str | None], float] = {}
        self._last_wait_end = self._started_at = -inf

    def note_wait(self, length_s: float, ts: float, *, is_stall: bool) -> None:
        """The player's states showed a wait for data."""
        self._waits.append(_BufferingPeriod(length_s, ts, is_stall))
        self._last_wait_end = ts

    def note_startup_end(self, ts: float) -> None:
        self._started_at = ts

    def new_stalls(self, stalls: Iterable[tuple[float, str]], ts: float) -> list[float]:
        """The lengths in a `bsd` that are of no known wait."""
        known = [wait for wait in self._waits if wait.is_stall]
        new = []
        for length_s, kind in stalls:
            candidates = (
                w for w in self._waits if kind not in w.reported_by and w.matches_length(length_s)
            )
            if same := min(candidates, key=lambda w: abs(w.length_s - length_s), default=None):
                same.reported_by.add(kind)
            else:
                new.append(_BufferingPeriod(length_s, ts, True, {kind}))
                self._waits.append(new[-1])
                self._last_wait_end = ts
        # A timer or a pause may have given a stall another length than the player does.
        for wait in known:
            if new and not wait.reported_by:
                wait.reported_by = new.pop(0).reported_by
        return [wait.length_s for wait in new]

    def signals_new_stall(self, report: CmcdReport, ts: float) -> bool:
        """Whether `report` has a `bs` that no known wait explains. Give it every report.

        Each kind of report may raise `bs` once for the same wait.
        """
        kind = report.event, report.object_type
        last_report_at = self._last_report_at.get(kind, -inf)
        if kind in self._last_report_at or len(self._last_report_at) < _MAX_REPORT_KINDS:
            self._last_report_at[kind] = ts
        soon = ts - max(self._last_wait_end, self._started_at) <= SAME_STALL_WINDOW_S
        is_new = report.starved and not (
            report.stalls or soon or last_report_at < self._last_wait_end
        )
        if is_new:
            self._last_wait_end = ts
        return is_new

    def forget_before(self, ts: float) -> None:
        while self._waits and self._waits[0].ended_at < ts - _REMEMBERED_S:
            self._waits.popleft()


def distinct_stall_lengths(stalls: Iterable[tuple[float, str]]) -> list[float]:
    """The lengths in one `bsd`, in which each object type may give the same stall."""
    return StallDeduplicator().new_stalls(stalls, 0.0)


class CumulativeStallCounters:
    """`bsa` and `bsda`, for a player that sends neither `bsd` nor `bs`."""

    def __init__(self) -> None:
        self._count = self._stalled_s = 0.0
        self._begun = self._sends_lengths = False

    def add_stalls_to(self, report: CmcdReport) -> None:
        self._sends_lengths |= bool(report.stalls)
        joined_late = not self._begun and report.sn != 0  # the totals are of time not seen
        self._begun = True
        if self._sends_lengths or (report.state == "r" and not joined_late):
            return
        count = max(report.stalls_total or 0.0, self._count)
        stalled_s = max(report.stalled_total_s or 0.0, self._stalled_s)
        more, more_s = min(round(count - self._count), MAX_STALLS), stalled_s - self._stalled_s
        self._count, self._stalled_s = count, stalled_s
        if joined_late:
            return
        if 0 < more_s <= DURATION_S:
            report.stalls = ((more_s / max(more, 1), ""),) * max(more, 1)
        elif more:
            report.starved = True
