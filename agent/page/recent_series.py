"""The last minutes of a player: one point a second, and its alerts."""

import bisect
from array import array
from math import inf, nan
from typing import Any

from ..estimate import Estimate
from ..sessions import chart_points
from ..sessions.chart_points import MAX_LATENESS_S, pack_chart_point
from ..sessions.downsampled_series import AlertEpisode

SPAN_S = 300
_KEPT_BYTES = SPAN_S * chart_points.POINT_BYTES
_TREND_BYTES = 59 * chart_points.POINT_BYTES


class RecentSeries:
    """What the live chart of one player draws."""

    __slots__ = ("alerts", "due_ts", "frame_rates", "points", "session")

    def __init__(self) -> None:
        self.alerts: dict[str, AlertEpisode] = {}
        self.points = bytearray()
        self.frame_rates = array("f")  # `fps` and `refresh_hz` of each point, in turn
        self.due_ts = -inf
        self.session = ""

    def switch_session(self, estimate: Estimate) -> None:
        """Go on with another session of the player."""
        self.session = estimate.session
        if estimate.seq:  # an older session: its totals do not continue those in the chart
            del self.points[:], self.frame_rates[:]

    def add(self, estimate: Estimate) -> None:
        ts, kept = estimate.ts, self.points
        if ts < self.due_ts:
            if ts > self.due_ts - MAX_LATENESS_S:
                return
            del kept[:], self.frame_rates[:]
        self.due_ts = ts // 1.0 + 1.0
        kept += pack_chart_point(estimate, ts)
        fps = estimate.fps
        self.frame_rates.extend((nan if fps is None else fps, estimate.refresh_hz or nan))
        if len(kept) > _KEPT_BYTES:
            del kept[: chart_points.POINT_BYTES], self.frame_rates[:2]

    def recent_mos_values(self) -> list[float]:
        """Return the MOS of the last minute, for the sparkline in the list."""
        return chart_points.sparkline_mos(self.points[-_TREND_BYTES:])

    def chart_columns(self) -> dict[str, list[Any]]:
        """Return the points of the last `SPAN_S`, as a list for each field."""
        times = chart_points.read_chart_column(self.points, "ts")
        first = bisect.bisect_left(times, times[-1] - SPAN_S) if times else 0
        rates = [round(rate, 1) for rate in self.frame_rates[2 * first :]]
        columns = chart_points.chart_json_columns(self.points[first * chart_points.POINT_BYTES :])
        return columns | {"fps": rates[::2], "refresh_hz": rates[1::2]}
