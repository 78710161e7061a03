"""How a whole session went, in bounded memory: its curve and its alerts."""

from math import inf, isnan
from typing import TypeAlias

from msgspec.structs import replace

from ..alerts.alert import Alert
from ..estimate import Estimate
from . import chart_points

AlertEpisode: TypeAlias = tuple[float, Alert]  # when it fired, and the alert with its latest status

MAX_CHART_ALERTS = 40  # kept for one chart
_MIN_POINT_SPACING_S = 0.02  # a late sample is plotted this long after the one before


class DownsampledSeries:
    """Each point is the worst of `stride` estimates, so that no dip is lost. The stride doubles.

    Its time never goes back: it is `step_s` ahead of a player whose clock did.
    """

    def __init__(self, max_points: int, stride: int = 1) -> None:
        self.max_points = max_points
        self.alerts: dict[str, AlertEpisode] = {}
        self.step_s = 0.0
        self._points = bytearray()
        self._stride, self._until_next_point = stride, 1
        self._last_ts = self._plotted_ts = -inf
        self._worst: Estimate | None = None
        self._worst_mos, self._worst_ts = inf, 0.0

    def add(self, estimate: Estimate) -> None:
        ts, mos = estimate.ts, estimate.mos or inf
        if ts < self._last_ts - chart_points.MAX_LATENESS_S:
            self.step_s += self._last_ts - ts + 1.0
        self._last_ts = ts
        if mos <= self._worst_mos:
            self._worst, self._worst_mos, self._worst_ts = estimate, mos, ts + self.step_s
        self._until_next_point -= 1
        if not self._until_next_point:
            assert self._worst is not None
            while len(self._points) >= self.max_points * chart_points.POINT_BYTES:
                self._halve_points()
            self._plotted_ts = max(self._worst_ts, self._plotted_ts + _MIN_POINT_SPACING_S)
            self._points += chart_points.pack_chart_point(self._worst, self._plotted_ts)
            self._until_next_point, self._worst, self._worst_mos = self._stride, None, inf

    def add_alert(self, alert: Alert) -> None:
        record_alert_episode(self.alerts, replace(alert, ts=alert.ts + self.step_s))

    def packed_points(self, last: Estimate) -> bytes:
        """Return the packed points so far, ending with `last`."""
        curve, plotted_ts = bytes(self._points), self._plotted_ts
        if self._worst is not None:
            plotted_ts = max(self._worst_ts, plotted_ts + _MIN_POINT_SPACING_S)
            curve += chart_points.pack_chart_point(self._worst, plotted_ts)
        last_ts = last.ts + self.step_s
        return (
            curve + chart_points.pack_chart_point(last, last_ts) if last_ts > plotted_ts else curve
        )

    def _halve_points(self) -> None:
        """Keep the worse of each two points, and the first, so that the curve spans the session."""
        column = chart_points.read_chart_column(self._points, "mos")
        mos = [inf if isnan(value) else value for value in column]
        worse = (i + (i + 1 < len(mos) and mos[i + 1] < mos[i]) for i in range(1, len(mos), 2))
        self._points = chart_points.select_chart_points(self._points, (0, *worse))
        self._stride *= 2


def record_alert_episode(
    alerts: dict[str, AlertEpisode], alert: Alert, limit: int = MAX_CHART_ALERTS
) -> None:
    """Keep the sentence with which an alert fired, and its latest status, time and reason."""
    if alert.status == "firing":
        alerts[alert.id] = alert.ts, alert
        if len(alerts) > limit:
            over = (key for key, (_, kept) in alerts.items() if kept.status == "resolved")
            del alerts[next(over, next(iter(alerts)))]
    elif alert.id in alerts:
        since, fired = alerts[alert.id]
        alerts[alert.id] = (
            since,
            replace(fired, status=alert.status, ts=alert.ts, reason=alert.reason),
        )
