"""A session on its way into the history, and the clock by which it is filed."""

import bisect
import time

from ...alerts.alert import Alert
from ...estimate import Estimate, Summary
from ...sessions import chart_points
from ...sessions.downsampled_series import DownsampledSeries
from .records import PackedSession, SessionRecord, pack, pack_curve, shifted_alerts
from .titles import TitleTracker

MAX_POINTS = 120
_FIRST_STRIDE = 4  # packing a point costs a tenth of scoring a sample
_POINTS_IN_ALL = 120_000  # shared by the sessions that are open at once
_SAME_CLOCK_S = 5.0  # a player whose clock is this near to the host's keeps its own times
_UNHEARD_S = 3600.0  # then another host's curve is given up


def points_for_each(sessions: int) -> int:
    return min(MAX_POINTS, max(_POINTS_IN_ALL // (sessions + 1), 16))


class SessionIdGenerator:
    """In order of time, across runs too, and exact in JavaScript."""

    def __init__(self) -> None:
        self._last = 0

    def new(self) -> int:
        self._last = max(self._last + 1, time.time_ns() // 1000)
        return self._last


class SessionTracker(DownsampledSeries):
    def __init__(self, number: int, among: int, is_remote: bool = False) -> None:
        super().__init__(points_for_each(among), _FIRST_STRIDE)
        self.id, self.is_remote = number, is_remote
        self.first_ts = self.heard_ts = time.time()
        self.saved_at, self.saved_seq = 0.0, -1
        self._titles = TitleTracker()

    def add(self, estimate: Estimate) -> None:
        self.heard_ts = time.time()
        self._titles.add(estimate)
        super().add(estimate)

    def add_alert(self, alert: Alert) -> None:
        self._titles.add_alert(alert)
        super().add_alert(alert)

    def entry(self, summary: Summary, kept_s: float) -> PackedSession:
        """The last sample is filed at its arrival, since a player's clock may be any.

        That says nothing of a session that came much faster than it played, or that may have
        waited in another host's outbox. It keeps its own times, if they are of the last `kept_s`.
        """
        offset_s, coming_s = self.heard_ts - summary.ts, self.heard_ts - self.first_ts
        late = self.is_remote or summary.ts - summary.started_ts > 2 * coming_s + _SAME_CLOCK_S
        if -_SAME_CLOCK_S <= offset_s <= (kept_s if late else _SAME_CLOCK_S):
            offset_s = 0.0
        # If the player's clock stepped back, all is told by the clock that it ended with.
        record = SessionRecord(
            summary, shifted_alerts(self.alerts.values(), -self.step_s), self.step_s
        )
        curve = self.curve(summary)
        if self.is_remote:  # a host that was killed sums up less than it had published
            count = bisect.bisect(
                chart_points.read_column(curve, "ts"), summary.ts + self.step_s + 1
            )
            record, curve = record.closed(), curve[: max(count, 1) * chart_points.POINT_BYTES]
        packed, parts = (pack(record), pack_curve(curve)), self._titles.parts(summary)
        return PackedSession(self.id, summary, offset_s, *packed, self.is_remote, parts)


class RemoteSessionTrackers:
    """Other hosts' sessions. Each is saved when its summary comes, and so is never left open."""

    def __init__(self, ids: SessionIdGenerator, limit: int) -> None:
        self._ids, self._limit = ids, limit
        self._trackers: dict[tuple[str, str, str], SessionTracker] = {}

    def add(self, estimate: Estimate) -> None:
        self._track(estimate).add(estimate)

    def add_alert(self, alert: Alert) -> None:
        self._track(alert).add_alert(alert)

    def finish(self, summary: Summary) -> SessionTracker:
        tracker = self._track(summary)
        del self._trackers[summary.host, summary.player, summary.session]
        return tracker

    def sweep(self) -> None:
        now, max_points = time.time(), points_for_each(len(self._trackers))
        self._trackers = {k: t for k, t in self._trackers.items() if now - t.heard_ts < _UNHEARD_S}
        for tracker in self._trackers.values():
            tracker.max_points = max_points

    def _track(self, message: Estimate | Alert) -> SessionTracker:
        key = message.host, message.player, message.session
        if key not in self._trackers:
            if len(self._trackers) >= self._limit:
                del self._trackers[next(iter(self._trackers))]
            self._trackers[key] = SessionTracker(
                self._ids.new(), len(self._trackers), is_remote=True
            )
        return self._trackers[key]
