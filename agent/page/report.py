"""Sessions as one HTML file: a row for each, and a chart for as many of the worst as fit."""

import heapq
from collections.abc import Mapping
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import files
from ..alerts.alert import Alert
from ..estimate import Estimate, Summary, largest_loss
from ..scoring.scored_sample import watched_seconds
from ..sessions import chart_points
from ..sessions.downsampled_series import AlertEpisode, DownsampledSeries
from .document import render_document
from .page_data import ReportData, ReportRow, SessionChart

if TYPE_CHECKING:
    from ..sessions.scorer import Scorer

MAX_CHARTS = 1000
MAX_CHART_POINTS = 1000  # of one session
_MAX_CHARTED_BYTES = 150_000 * chart_points.POINT_BYTES
_POINTS_IN_MEMORY = 500_000  # shared by the sessions that are open at once


class HtmlReport:
    """Collects the sessions of one scorer after another. Call `write` after their `close`."""

    def __init__(self, scorer: "Scorer | None" = None, title: str = "report") -> None:
        self._title = title
        self._open: dict[tuple[str, str], DownsampledSeries] = {}
        self._rows: list[ReportRow] = []
        # A heap, the best on top. The second item is the row's index, negated.
        self._worst: list[tuple[float, int, Summary, list[AlertEpisode], bytes]] = []
        self._charted_bytes = 0
        if scorer is not None:
            self.listen(scorer)

    def listen(self, scorer: "Scorer") -> None:
        scorer.on_estimate.append(self._add_estimate)
        scorer.on_alert.append(self._add_alert)
        scorer.on_summary.append(self._add_summary)

    def merge(self, other: "HtmlReport") -> None:
        """Take in the sessions of a report that another process made."""
        for _, negated_index, summary, alerts, curve in other._worst:
            self._keep_chart_if_worst(len(self._rows) - negated_index, summary, alerts, curve)
        self._rows += other._rows

    def write(self, path: Path) -> None:
        charts = {
            -negated_index: SessionChart(summary, alerts, chart_points.json_columns(curve))
            for _, negated_index, summary, alerts, curve in self._worst
        }
        write_report(path, self._title, self._rows, charts)

    def _add_estimate(self, estimate: Estimate) -> None:
        key = estimate.player, estimate.session
        series = self._open.get(key)
        if series is None:
            series = self._open[key] = DownsampledSeries(MAX_CHART_POINTS)
        series.max_points = min(MAX_CHART_POINTS, max(_POINTS_IN_MEMORY // len(self._open), 16))
        series.add(estimate)

    def _add_alert(self, alert: Alert) -> None:
        self._open[alert.player, alert.session].add_alert(alert)

    def _add_summary(self, summary: Summary) -> None:
        series = self._open.pop((summary.player, summary.session))
        alerts = list(series.alerts.values())
        self._keep_chart_if_worst(len(self._rows), summary, alerts, series.curve(summary))
        self._rows.append(report_row(summary))

    def _keep_chart_if_worst(
        self, index: int, summary: Summary, alerts: list[AlertEpisode], curve: bytes
    ) -> None:
        mos = summary.session_mos or summary.mos or (0 if summary.alerts else inf)
        heapq.heappush(self._worst, (-mos, -index, summary, alerts, curve))
        self._charted_bytes += len(curve)
        while len(self._worst) > MAX_CHARTS or self._charted_bytes > _MAX_CHARTED_BYTES:
            self._charted_bytes -= len(heapq.heappop(self._worst)[-1])


def report_row(summary: Summary) -> ReportRow:
    loss, mos = summary.mean_loss or summary.loss, summary.session_mos or summary.mos
    return ReportRow(
        summary.host,
        summary.player,
        summary.session,
        summary.content,
        summary.labels,
        round(summary.started_ts, 1),
        round(watched_seconds(summary), 1),
        mos and round(mos, 3),
        summary.min_mos and round(summary.min_mos, 3),
        summary.stall_ratio and round(summary.stall_ratio, 5),
        summary.alerts,
        largest_loss(loss) if loss else None,
        summary.flags,
    )


def write_report(
    path: Path,
    title: str,
    rows: list[ReportRow],
    charts: Mapping[int, SessionChart],
    ranking: list[dict[str, Any]] | None = None,
) -> None:
    """`charts` is keyed by the index of a row."""
    title = title.encode(errors="replace").decode()  # a file's name need not be valid Unicode
    report = ReportData(title, ReportRow.__struct_fields__, rows, charts, ranking)
    files.write(path, render_document(report))
