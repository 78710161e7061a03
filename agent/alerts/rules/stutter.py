"""The rule `stutter`: the picture keeps missing frames. Its constants are inferred, not fitted."""

from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from ...config.alert_settings import StutterAlertSettings
from ..baseline import ROUNDING_S
from ..evidence import Evidence
from .base import AlertRule, FaultFinding, FaultRecovery

if TYPE_CHECKING:
    from ...scoring.scored_sample import ScoredSample

_MAX_COUNTED_RATIO = 0.3  # of any second, so that a loading screen alone is no stutter
_MAX_COUNTED_FREEZE_S = 2.5  # of any freeze: one long freeze is `stalled`
_MIN_INTERVAL_S = 0.9  # shorter samples are added up, so that their length does not matter
_NEGLIGIBLE_RATIO = 0.005
_RECENT_S, _CALM_S = 10.0, 15.0
# A burst is a run of seconds that each miss `_MAX_COUNTED_RATIO` or more.
_MIN_BURST_GAP_S, _MIN_BURSTS, _BURST_WINDOWS = 2.5, 4, 2


class _MissedFramesInterval(NamedTuple):
    """About a second of viewing in which frames were missed."""

    end_s: float  # on the rule's clock of time watched
    length_s: float
    missed_s: float
    frozen_s: float  # the part of `missed_s` that was counted as a stall


_Intervals: TypeAlias = tuple[_MissedFramesInterval, ...]


class StutterRule(AlertRule[StutterAlertSettings]):
    """Over the window, too large a share of the frames was missed. Frozen time counts as missed.

    A bad second counts only in part, since loading screens have them too. Where bursts of bad
    seconds keep coming, they count in full, over a longer time.
    """

    title, priority = "Stutter", 45
    merges_repeats = True

    _intervals: _Intervals = ()  # within the window, oldest first
    _burst_intervals: _Intervals = ()  # within `_BURST_WINDOWS` windows
    _clock_s = _length_s = _missed_s = _frozen_s = _freeze_allowance_s = 0.0
    _last_bad: "ScoredSample"  # the latest sample that missed more than the limit

    def is_violated(self, scored: "ScoredSample") -> bool | None:
        missed_ratio = scored.estimate.missed_ratio
        if not (missed_ratio or self._intervals or self._burst_intervals or self._length_s):
            return False
        self._add_to_open_interval(scored, missed_ratio or 0.0)
        if self._length_s < _MIN_INTERVAL_S:
            return None
        window_s, limit = self.settings.window_s, self.settings.missed_ratio
        is_bad = self._missed_s >= limit * self._length_s
        if is_bad and self._capped_missed_ratio(_CALM_S) < limit / 2:
            self._intervals = self._intervals_in_last(
                self._intervals, _CALM_S
            )  # what went before is over
        self._close_interval()
        if not is_bad:  # a pending alert waits through the good seconds between hitches
            return None if self._intervals else False
        lasting_ratio = min(
            self._capped_missed_ratio(window_s), self._capped_missed_ratio(_RECENT_S)
        )
        return lasting_ratio >= limit - ROUNDING_S or self._bursts_keep_coming()

    def _add_to_open_interval(self, scored: "ScoredSample", missed_ratio: float) -> None:
        """Add a sample to the open interval, without the later part of a long freeze."""
        frozen_s, new_stalls = self.analyzer.stalled_s, self.analyzer.new_stalls
        if new_stalls:
            self._freeze_allowance_s = new_stalls * _MAX_COUNTED_FREEZE_S
        counted_s = min(frozen_s, self._freeze_allowance_s)
        self._freeze_allowance_s -= counted_s
        self._length_s += scored.watched_s - (frozen_s - counted_s)
        self._missed_s += max(missed_ratio * scored.watched_s - frozen_s, 0.0) + counted_s
        self._frozen_s += counted_s
        if missed_ratio >= self.settings.missed_ratio / 2 or counted_s:
            self._last_bad = scored

    def _close_interval(self) -> None:
        self._clock_s += self._length_s
        interval = _MissedFramesInterval(
            self._clock_s, self._length_s, self._missed_s, self._frozen_s
        )
        self._length_s = self._missed_s = self._frozen_s = 0.0
        window_s, ratio = self.settings.window_s, interval.missed_s / interval.length_s
        self._intervals = self._intervals_in_last(self._intervals, window_s)
        self._burst_intervals = self._intervals_in_last(
            self._burst_intervals, _BURST_WINDOWS * window_s
        )
        if ratio >= _NEGLIGIBLE_RATIO:
            self._intervals += (interval,)
        if ratio >= _MAX_COUNTED_RATIO:
            self._burst_intervals += (interval,)

    def _intervals_in_last(self, intervals: _Intervals, span_s: float) -> _Intervals:
        """Return those of the intervals that ended in the last `span_s`."""
        start_s = self._clock_s - span_s + ROUNDING_S
        while intervals and intervals[0].end_s <= start_s:
            intervals = intervals[1:]
        return intervals

    def _missed_ratio_in_bursts(self) -> float:
        missed_s = sum(interval.missed_s for interval in self._burst_intervals)
        return missed_s / (_BURST_WINDOWS * self.settings.window_s)

    def _bursts_keep_coming(self) -> bool:
        """Return whether enough bursts have missed enough frames, and the next is not overdue."""
        if self._missed_ratio_in_bursts() < self.settings.missed_ratio - ROUNDING_S:
            return False
        steps_s = [b.end_s - a.end_s - b.length_s for a, b in pairwise(self._burst_intervals)]
        gaps_s = [step_s for step_s in steps_s if step_s >= _MIN_BURST_GAP_S]
        calm_s = self._clock_s - self._burst_intervals[-1].end_s
        return len(gaps_s) + 1 >= _MIN_BURSTS and calm_s <= max(gaps_s)

    def _capped_missed_ratio(self, span_s: float, max_ratio: float = _MAX_COUNTED_RATIO) -> float:
        """Return the mean share missed over the last `span_s`, counting `max_ratio` at most."""
        start_s = self._clock_s - span_s
        counted_s = sum(
            min(i.missed_s / i.length_s, max_ratio) * min(i.length_s, i.end_s - start_s)
            for i in self._intervals
            if i.end_s > start_s
        )
        return counted_s / span_s

    def describe_violation(self, scored: "ScoredSample") -> FaultFinding:
        recent = self._intervals_in_last(self._intervals, _RECENT_S) or self._burst_intervals
        is_freezing = sum(i.frozen_s for i in recent) > sum(i.missed_s for i in recent) / 2
        ratio = self._capped_missed_ratio(_RECENT_S, max_ratio=1.0)
        if ratio < self.settings.missed_ratio and self._bursts_keep_coming():  # between two bursts
            ratio = self._missed_ratio_in_bursts()
        missed = Evidence("missed_frames", ratio)
        cause = self._last_bad.freeze_cause if is_freezing else "frame_rate"
        return FaultFinding(cause, (missed, *self.analyzer.evidence_for(cause, self._last_bad)))

    def check_recovery(self, scored: "ScoredSample") -> FaultRecovery | None:
        is_calm = self._capped_missed_ratio(_RECENT_S) < self.settings.missed_ratio / 2
        if not is_calm or scored.estimate.frozen_s or self._bursts_keep_coming():
            return None
        self._burst_intervals = ()  # they must not count towards the next alert
        return FaultRecovery((Evidence("smooth"),))
