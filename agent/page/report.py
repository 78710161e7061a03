"""Sessions as one HTML file: a row for each, and a chart for as many of the worst as fit."""

import heapq
from collections.abc import Iterable, Mapping, Sequence
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
from msgspec import Struct

from vrqoe.collectors.parsing.fields import normalised_column_name

from .. import files
from ..alerts.alert import Alert
from ..estimate import CAUSES, Cause, Estimate, Flag, Summary, is_failed_start
from ..scoring.scored_sample import watched_seconds
from ..sessions import chart_points, groups
from ..sessions.downsampled_series import AlertEpisode, DownsampledSeries
from .document import page_html_around_data
from .page_data import SessionChart

if TYPE_CHECKING:
    from ..sessions.scorer import Scorer

MAX_CHARTS = 1000
MAX_CHART_POINTS = 1000  # of one session
_MAX_CHARTED_BYTES = 150_000 * chart_points.POINT_BYTES
_POINTS_IN_MEMORY = 500_000  # shared by the sessions that are open at once
_MAX_T_QUANTILES = 120  # for more degrees of freedom, the page has an approximation


class ReportRow(Struct, array_like=True, gc=False):
    """A session in a report's table. The page rounds the figures that it shows."""

    host: str
    player: str
    name: str | None
    session: str
    content: str | None
    contents: tuple[str, ...] | None
    format: str
    labels: dict[str, str] | None
    started_ts: float
    watched_s: float
    mos: float | None
    min_mos: float | None
    stall_ratio: float | None
    alerts: int
    failed_start: bool
    cause: Cause | None
    loss_seconds: list[float]  # points lost times seconds, in the order of `CAUSES`
    flags: tuple[Flag, ...]
    coefficients: tuple[str, ...] | None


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
            self.attach_scorer(scorer)

    def attach_scorer(self, scorer: "Scorer") -> None:
        scorer.on_estimate.append(self._add_estimate)
        scorer.on_alert.append(self._add_alert)
        scorer.on_summary.append(self._add_summary)

    def merge(self, other: "HtmlReport") -> None:
        """Take in the sessions of a report that another process made."""
        for _, negated_index, summary, alerts, curve in other._worst:
            self._keep_chart_if_worst(len(self._rows) - negated_index, summary, alerts, curve)
        self._rows += other._rows

    def write(self, path: Path, by: Sequence[str] = ()) -> None:
        """The report opens on a comparison of the groups that the labels `by` make."""
        charts = {
            -negated_index: SessionChart(summary, alerts, chart_points.chart_json_columns(curve))
            for _, negated_index, summary, alerts, curve in self._worst
        }
        write_report(path, self._title, self._rows, charts, by=by)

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
        self._keep_chart_if_worst(len(self._rows), summary, alerts, series.packed_points(summary))
        self._rows.append(report_row(summary))

    def _keep_chart_if_worst(
        self, index: int, summary: Summary, alerts: list[AlertEpisode], curve: bytes
    ) -> None:
        mos = 0 if is_failed_start(summary) else summary.session_mos or summary.mos or inf
        heapq.heappush(self._worst, (-mos, -index, summary, alerts, curve))
        self._charted_bytes += len(curve)
        while len(self._worst) > MAX_CHARTS or self._charted_bytes > _MAX_CHARTED_BYTES:
            self._charted_bytes -= len(heapq.heappop(self._worst)[-1])


def report_row(summary: Summary) -> ReportRow:
    """Return a session's row, with the figures that `summarise_session_groups` takes from it."""
    losses, has_failed = groups.losses_by_cause(summary), is_failed_start(summary)
    cause, _ = groups.costliest_cause(summary) or (None, 0.0)
    watched_s = watched_seconds(summary)
    weight_s = watched_s or summary.startup_s
    return ReportRow(
        *(summary.host, summary.player, summary.name, summary.session),
        *(summary.content, summary.contents, summary.format, summary.labels),
        started_ts=summary.started_ts,
        watched_s=watched_s,
        mos=None if has_failed else summary.session_mos or summary.mos,
        min_mos=None if has_failed else summary.min_mos,
        stall_ratio=summary.stall_ratio,
        alerts=summary.alerts,
        failed_start=has_failed,
        cause=cause,
        loss_seconds=[round(losses.get(name, 0.0) * weight_s, 3) for name in CAUSES],
        flags=summary.flags,
        coefficients=summary.coefficients,
    )


def write_report(
    path: Path,
    title: str,
    rows: Iterable[ReportRow],
    charts: Mapping[int, SessionChart],
    ranking: list[dict[str, Any]] | None = None,
    *,
    by: Sequence[str] = (),
    notes: Sequence[str] = (),
    incidents: Sequence[object] = (),
) -> None:
    """Write `rows` as they come, and read the other arguments only after the last of them.

    `charts` is keyed by the index of a row. `notes` say what the report leaves out.
    """
    before, after = page_html_around_data(is_live=False)
    labels, count = dict[str, None](), 0
    with files.open_for_atomic_write(path) as file:
        file.write(before + b'{"rows":[')
        for count, row in enumerate(rows, 1):
            labels |= dict.fromkeys(row.labels or ())
            file.write(b"," * (count > 1) + _script_safe_json(row))
        rest = {
            "title": title.encode(errors="replace").decode(),  # a file's name may not be Unicode
            "fields": ReportRow.__struct_fields__,
            "labels": list(labels),
            "by": ",".join(_resolve_group_by_key(name, labels) for name in by),
            "t_quantiles": [
                *map(groups.student_t_quantile, range(1, min(count, _MAX_T_QUANTILES)))
            ],
            "charts": charts,
            "ranking": ranking,
            "notes": notes,
            "incidents": incidents,
        }
        file.write(b"]," + _script_safe_json(rest)[1:] + after)


def _resolve_group_by_key(name: str, labels: Iterable[str]) -> str:
    """Return `labels.LABEL` for the label that `name` means, or else the field of that name."""
    wanted = name.removeprefix("labels.")
    alike = [
        label for label in labels if normalised_column_name(label) == normalised_column_name(wanted)
    ]
    if not alike and normalised_column_name(name) in groups.SUMMARY_FIELDS:
        return normalised_column_name(name)
    return f"labels.{wanted if wanted in alike or not alike else alike[0]}"


def _script_safe_json(value: object) -> bytes:
    """Only `<` can end a script element, and in JSON it occurs only inside strings."""
    return msgspec.json.encode(value).replace(b"<", b"\\u003c")
