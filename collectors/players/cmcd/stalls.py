"""Count each stall once, although `sta`, `bs`, `bsd` and their totals may all report it."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple, TypeAlias

from ...limits import DURATION_S
from .report import MAX_STALLS, CmcdReport

SAME_STALL_S = 1.0  # a `bs` this soon after a stall or seek still refers to it
MIN_STALL_S = 0.1  # for a stall of unknown length: the resolution of `bl`
_REMEMBERED_S = 10.0  # dash.js keeps a `bsd` for its next response
_LENGTH_TOLERANCE_S = 0.1
_OTHER_TRACK_TOLERANCE = 0.25  # of its length: each track's buffer runs dry in its own time
_MAX_REPORT_KINDS = 32

_ReportKind: TypeAlias = tuple[str | None, str | None]  # its event and its object type


@dataclass
class _BufferingPeriod:
    length_s: float
    ended_at: float
    is_stall: bool  # and not a part of a start-up or a seek
    tracks: set[str] = field(default_factory=set)  # the object types whose `bsd` gave it

    def matches_length(self, length_s: float) -> bool:
        slack_s = _OTHER_TRACK_TOLERANCE * self.length_s if any(self.tracks) else 0.0
        return abs(self.length_s - length_s) <= max(slack_s, _LENGTH_TOLERANCE_S)


class StallDeduplicator:
    """Remembers one playback's latest waits, to tell which reported stalls are new."""

    def __init__(self) -> None:
        self._waits: deque[_BufferingPeriod] = deque(maxlen=2 * MAX_STALLS)
        self._last_report_at: dict[_ReportKind, float] = {}
        self._last_wait_end = self._started_at = -inf

    def record_buffering_period(self, length_s: float, ts: float, *, is_stall: bool) -> None:
        """Remember a wait for data that the player's states showed."""
        self._waits.append(_BufferingPeriod(length_s, ts, is_stall))
        self._last_wait_end = ts

    def record_startup_end(self, ts: float) -> None:
        self._started_at = ts

    def new_stalls(self, stalls: Iterable[tuple[float, str]], ts: float) -> list[float]:
        """Return the lengths in a `bsd` that match no known wait, and remember them."""
        known = [wait for wait in self._waits if wait.is_stall]
        new = []
        for length_s, kind in stalls:
            candidates = (
                w for w in self._waits if kind not in w.tracks and w.matches_length(length_s)
            )
            if same := min(candidates, key=lambda w: abs(w.length_s - length_s), default=None):
                same.tracks.add(kind)
            else:
                new.append(_BufferingPeriod(length_s, ts, True, {kind}))
                self._waits.append(new[-1])
                self._last_wait_end = ts
        # A timer or a pause may have given a stall another length than the player does.
        for wait in known:
            if new and not wait.tracks:
                wait.tracks = new.pop(0).tracks
        return [wait.length_s for wait in new]

    def signals_new_stall(self, report: CmcdReport, ts: float) -> bool:
        """Whether `report` has a `bs` that no known wait explains. Give it every report.

        Each kind of report may raise `bs` once for the same wait.
        """
        kind = report.event, report.object_type
        last_report_at = self._last_report_at.get(kind, -inf)
        if kind in self._last_report_at or len(self._last_report_at) < _MAX_REPORT_KINDS:
            self._last_report_at[kind] = ts
        soon = ts - max(self._last_wait_end, self._started_at) <= SAME_STALL_S
        is_known = report.stalls or soon or last_report_at < self._last_wait_end
        is_new = report.starved and not is_known
        if is_new:
            self._last_wait_end = ts
        return is_new

    def forget_waits_before(self, ts: float) -> None:
        while self._waits and self._waits[0].ended_at < ts - _REMEMBERED_S:
            self._waits.popleft()


class _ReportedStall(NamedTuple):
    length_s: float
    track: str  # empty if the report named none
    first_sent_at: float
    carried_by: set[_ReportKind]

    def matches(self, length_s: float, track: str) -> bool:
        return self.length_s == length_s and (self.track == track or "" in (self.track, track))


class RepeatedStallFilter:
    """Removes from a `bsd` the stalls that another kind of report has just reported.

    A player may give one stall to the next event of each kind, such as `ps` and then `t`, and to
    the next response of each track.
    """

    def __init__(self) -> None:
        self._sent = deque[_ReportedStall](maxlen=2 * MAX_STALLS)
        self._last_report_at: dict[_ReportKind, float] = {}

    def remove_repeats(self, report: CmcdReport, ts: float) -> None:
        kind, new = (report.event, report.object_type), []
        since = min(self._last_report_at.get(kind, -inf), ts - _REMEMBERED_S)
        if kind in self._last_report_at or len(self._last_report_at) < _MAX_REPORT_KINDS:
            self._last_report_at[kind] = ts
        for stall in report.stalls:
            for sent in self._sent:
                is_recent = sent.first_sent_at >= since
                if is_recent and sent.matches(*stall) and kind not in sent.carried_by:
                    sent.carried_by.add(kind)
                    break
            else:
                new.append(stall)
                self._sent.append(_ReportedStall(*stall, ts, {kind}))
        if report.stalls and not new and report.state != "r":
            report.starved = False  # its `bs` is of the same stall
        report.stalls = tuple(new)


def distinct_stall_lengths(stalls: Iterable[tuple[float, str]]) -> list[float]:
    """Return the lengths in one `bsd`, counting once a stall that several tracks give."""
    return StallDeduplicator().new_stalls(stalls, 0.0)


class CumulativeStallCounters:
    """Turns rises in `bsa` and `bsda` into stalls, for a player with neither `bsd` nor `bs`."""

    def __init__(self) -> None:
        self._count = self._stalled_s = 0.0
        self._begun = self._sends_lengths = False

    def add_stalls_to_report(self, report: CmcdReport) -> None:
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
