"""Following a session on its way into the history: its curve, alerts and titles, and its clock."""

import bisect
import time
from typing import TYPE_CHECKING

from msgspec.structs import replace

from vrqoe.collectors.limits import DURATION_S

from ...alerts.alert import Alert
from ...estimate import Estimate, Summary
from ...scoring.order import SamplePosition
from ...scoring.scored_sample import ScoredSample
from ...sessions import chart_points
from ...sessions.downsampled_series import DownsampledSeries, record_alert_episode
from .records import SessionRecord, SessionSnapshot, shifted_alerts
from .retention import DAY_S
from .titles import TitleTracker

if TYPE_CHECKING:
    from ...scoring.estimator import QualityEstimator, ScoringState
    from ...sessions.scorer import Scorer

MAX_POINTS = 120
MAX_ALERTS = 1000  # of one session
_FIRST_STRIDE = 4  # packing a point costs a tenth of scoring a sample
_POINTS_IN_ALL = 120_000  # shared by the sessions that are open at once
_SAME_CLOCK_S = 5.0  # a player whose clock is this near to the host's keeps its own times
_UNHEARD_S = 3600.0  # then another host's curve is given up


def max_points_per_session(sessions: int) -> int:
    return min(MAX_POINTS, max(_POINTS_IN_ALL // (sessions + 1), 16))


class SessionIdGenerator:
    """Gives even ids that follow the time, across runs too, and are exact in JavaScript."""

    def __init__(self) -> None:
        self._last = 0

    def next_id(self) -> int:
        self._last = max(self._last + 2, time.time_ns() // 2000 * 2)
        return self._last


class SessionTracker:
    """What the history gathers of a session, whichever host scores it."""

    def __init__(self, key: int, open_sessions: int) -> None:
        self.id = key
        self.series = DownsampledSeries(max_points_per_session(open_sessions), _FIRST_STRIDE)
        self.firing: set[str] = set()  # the ids of its alerts
        self.first_heard_at = self.heard_at = time.monotonic()
        self._heard_ts = time.time()
        self._last_ts: float | None = None
        self._lowest_mos: dict[str, float] = {}  # by the alert's id
        self._titles = TitleTracker()

    def add_alert(self, alert: Alert) -> None:
        ts = alert.ts
        if self._last_ts is not None:
            now_ts = self._last_ts + time.monotonic() - self.heard_at
            if abs(ts - now_ts) > DAY_S:  # it was timed on the other side of a step of the clock
                ts = now_ts
        if alert.status == "firing":
            self.firing.add(alert.id)
            self._titles.count_alert()
            if alert.mos:
                self._lowest_mos[alert.id] = alert.mos
        else:
            self.firing.discard(alert.id)
        record_alert_episode(
            self.series.alerts, replace(alert, ts=ts + self.series.step_s), MAX_ALERTS
        )
        if len(self._lowest_mos) > len(self.series.alerts):
            self._lowest_mos = {
                k: v for k, v in self._lowest_mos.items() if k in self.series.alerts
            }

    def _add_estimate(self, estimate: Estimate, duration_s: float, max_gap_s: float) -> None:
        """A longer gap than `max_gap_s` would have ended the session, so it is a clock's step."""
        if self._last_ts is not None and estimate.ts - self._last_ts - duration_s > max_gap_s:
            self.series.step_s -= estimate.ts - self._last_ts - duration_s
        self._last_ts, self._heard_ts, self.heard_at = estimate.ts, time.time(), time.monotonic()
        self.series.add(estimate)
        if self.firing and estimate.mos:
            for key in self.firing:
                self._lowest_mos[key] = min(self._lowest_mos.get(key, 5.0), estimate.mos)

    def _snapshot(self, summary: Summary, max_delay_s: float) -> SessionSnapshot:
        """File the last sample at its arrival, since a player's clock may be any.

        A session keeps its own times if it is dated no more than `max_delay_s` before that.
        """
        offset_s, age_s = self._heard_ts - summary.ts, time.monotonic() - self.heard_at
        if -_SAME_CLOCK_S <= offset_s <= max_delay_s:
            offset_s, age_s = 0.0, age_s + max(offset_s, 0.0)
        # If the player's clock stepped, the record is by the clock that it ended with.
        step_s = self.series.step_s
        alerts = shifted_alerts(self.series.alerts.values(), -step_s)
        record = SessionRecord(summary, alerts, step_s, dict(self._lowest_mos))
        titles = self._titles.ranking_figures(gave_up=summary.reason != "stopped")
        return SessionSnapshot(
            self.id, record, offset_s, age_s, self.series.packed_points(summary), titles
        )


class LocalSessionTracker(SessionTracker):
    """A session of this host. Each title after the first is also scored as a session by itself."""

    def __init__(self, key: int, open_sessions: int, max_gap_s: float) -> None:
        super().__init__(key, open_sessions)
        self.saved_at, self.saved_seq = 0.0, -1
        self.summary: Summary | None = None  # once it has ended
        self._max_gap_s = max_gap_s
        self._title_state: ScoringState | None = None

    def add(self, scored: ScoredSample, scorer: "Scorer") -> None:
        sample, estimate, alone = scored.sample, scored.estimate, None
        self._add_estimate(estimate, sample.duration_s, self._max_gap_s)
        if self._titles.is_new_title(sample.content):
            session = scorer.live[estimate.player, estimate.session]
            self._titles.end_title(lambda: session.summary("stopped").mean_loss, True)
            self._title_state = scorer.estimator.new_scoring_state(*session.key)
        if self._title_state is not None:
            alone = _score_within_title(scored, self._title_state, scorer.estimator)
        self._titles.add(sample.content, estimate, alone)

    def snapshot(self, summary: Summary, kept_s: float) -> SessionSnapshot:
        """A session that came much faster than it played is a backlog, and may be `kept_s` old."""
        length_s = summary.ts + self.series.step_s - summary.started_ts
        is_backlog = length_s > 2 * (self.heard_at - self.first_heard_at) + _SAME_CLOCK_S
        return self._snapshot(summary, kept_s if is_backlog else _SAME_CLOCK_S)


def _score_within_title(
    scored: ScoredSample, state: "ScoringState", estimator: "QualityEstimator"
) -> Estimate:
    """Score a sample again, as part of a session that began with its title.

    Until the title plays, the session's picture may be left over from the title before.
    """
    sample, last = scored.sample, state.last_estimate
    is_starting = sample.state != "playing" and not (last and last.played_s)
    picture = None if is_starting else scored.picture
    position = SamplePosition(scored.estimate.ts, scored.estimate.seq, False)
    return estimator.score(state, sample, position, picture).estimate


class RebuiltSessionTracker(SessionTracker):
    """Another host's session, put together from those of its MQTT messages that were heard."""

    def add(self, estimate: Estimate) -> None:
        self._add_estimate(estimate, 1.0, DAY_S + DURATION_S)
        if self._titles.is_new_title(estimate.content):
            self._titles.end_title(lambda: None, next_is_scored_alone=False)
        self._titles.add(estimate.content, estimate)

    def snapshot(self, summary: Summary, kept_s: float) -> SessionSnapshot:
        """The summary may have waited in that host's outbox, so it may be `kept_s` old."""
        snapshot = self._snapshot(summary, kept_s)
        # A host that was killed sums up less than it had published.
        times = chart_points.read_chart_column(snapshot.points, "ts")
        count = max(bisect.bisect(times, summary.ts + self.series.step_s + 1), 1)
        snapshot.points = snapshot.points[: count * chart_points.POINT_BYTES]
        snapshot.record, snapshot.rebuilt = snapshot.record.as_ended(), True
        return snapshot


class RebuiltSessionTrackers:
    """Other hosts' open sessions. Each is saved when its summary comes, and not before."""

    def __init__(self, ids: SessionIdGenerator, limit: int) -> None:
        self._ids, self._limit = ids, limit
        self._trackers: dict[tuple[str, str, str], RebuiltSessionTracker] = {}

    def add(self, estimate: Estimate) -> None:
        self._get_or_create_tracker(estimate).add(estimate)

    def add_alert(self, alert: Alert) -> None:
        if alert.status == "firing" or (alert.host, alert.player, alert.session) in self._trackers:
            self._get_or_create_tracker(alert).add_alert(alert)

    def pop_ended_session(self, summary: Summary) -> RebuiltSessionTracker:
        tracker = self._get_or_create_tracker(summary)
        del self._trackers[summary.host, summary.player, summary.session]
        return tracker

    def forget_stale_sessions(self) -> None:
        now, max_points = time.monotonic(), max_points_per_session(len(self._trackers))
        self._trackers = {k: t for k, t in self._trackers.items() if now - t.heard_at < _UNHEARD_S}
        for tracker in self._trackers.values():
            tracker.series.max_points = max_points

    def _get_or_create_tracker(self, message: Estimate | Alert) -> RebuiltSessionTracker:
        key = message.host, message.player, message.session
        if key not in self._trackers:
            if len(self._trackers) >= self._limit:
                del self._trackers[next(iter(self._trackers))]
            self._trackers[key] = RebuiltSessionTracker(self._ids.next_id(), len(self._trackers))
        return self._trackers[key]
