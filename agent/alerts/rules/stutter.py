"""The rule `stutter`: the picture keeps missing frames. Its constants are inferred, not fitted."""

from typing import TYPE_CHECKING, NamedTuple

from ...config.alert_settings import StutterSettings
from ..baseline import ROUNDING_S
from ..evidence import Evidence
from .base import AlertRule, Finding, Recovery

if TYPE_CHECKING:
    from ...scoring.scored_sample import ScoredSample

_MAX_COUNTED_RATIO = 0.3  # of any second, so that a loading screen alone is no stutter
_MAX_COUNTED_FREEZE_S = 2.5  # of any freeze: one long freeze is `stalled`
_MIN_INTERVAL_S = 0.9  # shorter samples are added up, so that their length does not matter
_NEGLIGIBLE_RATIO = 0.005
_RECENT_S, _CALM_S = 10.0, 15.0


class _MissedInterval(NamedTuple):
    """About a second of viewing in which frames were missed."""

    end_s: float  # on the rule's clock of time watched
    length_s: float
    missed_s: float
    frozen_s: float  # the part of `missed_s` that was counted as a stall


class StutterRule(AlertRule[StutterSettings]):
    """Over the window, too large a share of the frames was missed. Frozen time counts as missed."""

    title, priority = "Stutter", 45
    starts_with_field = "missed_ratio"
    merges_repeats = True

    _intervals: tuple[_MissedInterval, ...] = ()  # within the window, oldest first
    _clock_s = _length_s = _missed_s = _frozen_s = _freeze_allowance_s = 0.0
    _last_bad: "ScoredSample"  # the latest sample that missed more than the limit

    def is_violated(self, scored: "ScoredSample") -> bool | None:
        missed_ratio = scored.estimate.missed_ratio
        if not (missed_ratio or self._intervals or self._length_s):
            return False
        self._add(scored, missed_ratio or 0.0)
        if self._length_s < _MIN_INTERVAL_S:
            return None
        length_s, missed_s, frozen_s = self._length_s, self._missed_s, self._frozen_s
        self._length_s = self._missed_s = self._frozen_s = 0.0
        window_s, limit = self.settings.window_s, self.settings.missed_ratio
        is_bad = missed_s >= limit * length_s
        if is_bad and self._counted_ratio(_CALM_S) < limit / 2:
            self._intervals = self._within(_CALM_S)  # what went before a calm spell is over
        self._clock_s += length_s
        if self._intervals and self._intervals[0].end_s <= self._clock_s - window_s:
            self._intervals = self._within(window_s)
        if missed_s >= _NEGLIGIBLE_RATIO * length_s:
            self._intervals += (_MissedInterval(self._clock_s, length_s, missed_s, frozen_s),)
        if not is_bad:  # a pending alert waits through the good seconds between hitches
            return None if self._intervals else False
        return min(map(self._counted_ratio, (window_s, _RECENT_S))) >= limit - ROUNDING_S

    def _add(self, scored: "ScoredSample", missed_ratio: float) -> None:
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

    def _within(self, span_s: float) -> tuple[_MissedInterval, ...]:
        return tuple(i for i in self._intervals if i.end_s > self._clock_s - span_s + ROUNDING_S)

    def _counted_ratio(self, span_s: float, max_ratio: float = _MAX_COUNTED_RATIO) -> float:
        """Return the mean share missed over the last `span_s`, counting `max_ratio` at most."""
        start_s = self._clock_s - span_s
        counted_s = sum(
            min(i.missed_s / i.length_s, max_ratio) * min(i.length_s, i.end_s - start_s)
            for i in self._intervals
            if i.end_s > start_s
        )
        return counted_s / span_s

    def finding(self, scored: "ScoredSample") -> Finding:
        recent = self._within(_RECENT_S)
        is_freezing = sum(i.frozen_s for i in recent) > sum(i.missed_s for i in recent) / 2
        missed = Evidence("missed_frames", self._counted_ratio(_RECENT_S, max_ratio=1.0))
        cause = self._last_bad.freeze_cause if is_freezing else "frame_rate"
        return Finding(cause, (missed, *self.analyzer.evidence_for(cause, self._last_bad)))

    def recovery(self, scored: "ScoredSample") -> Recovery | None:
        is_calm = self._counted_ratio(_RECENT_S) < self.settings.missed_ratio / 2
        is_over = is_calm and not scored.estimate.frozen_s
        return Recovery((Evidence("smooth"),)) if is_over else None
