"""The last minutes of a player: one point a second, and its alerts."""

import bisect
from math import inf
from typing import Any

from ..estimate import Estimate
from ..sessions import chart_points
from ..sessions.chart_points import MAX_LATENESS_S, pack_point
from ..sessions.downsampled_series import AlertEpisode

SPAN_S = 300
_KEPT_BYTES = SPAN_S * chart_points.POINT_BYTES
_TREND_BYTES = 59 * chart_points.POINT_BYTES


class RecentSeries:
    __slots__ = ("alerts", "due_ts", "points", "session")

    def __init__(self) -> None:
        self.alerts: dict[str, AlertEpisode] = {}
        self.points = bytearray()
        self.due_ts = -inf
        self.session = ""

    def switch_session(self, estimate: Estimate) -> None:
        """Go on with another session of the player."""
        self.session = estimate.session
        if estimate.seq:  # an older session: its totals do not continue those in the chart
            self.points.clear()

    def add(self, estimate: Estimate) -> None:
        ts, kept = estimate.ts, self.points
        if ts < self.due_ts:
            if ts > self.due_ts - MAX_LATENESS_S:
                return
            kept.clear()
        self.due_ts = ts // 1.0 + 1.0
        kept += pack_point(estimate, ts)
        if len(kept) > _KEPT_BYTES:
            del kept[
                : chart_points.POINT_BYTES
            ]  # a bytearray drops its head without moving the rest

    def trend(self) -> list[float]:
        return chart_points.sparkline_mos(self.points[-_TREND_BYTES:])

    def columns(self) -> dict[str, list[Any]]:
        times = chart_points.read_column(self.points, "ts")
        first = bisect.bisect_left(times, times[-1] - SPAN_S) if times else 0
        return chart_points.json_columns(self.points[first * chart_points.POINT_BYTES :])
