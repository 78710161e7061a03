"""A scored log as one HTML file. However long the log, the memory and the file are bounded."""

import heapq
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING

from msgspec.structs import astuple

from .. import files
from ..estimate import CAUSES, Alert, Estimate, Loss, Summary
from . import points
from .document import document
from .view import Detail, Row, View, note_alert

if TYPE_CHECKING:
    from ..sessions.scorer import Scorer

MOST_SESSIONS = 100  # the worst are kept
MOST_POINTS = 1000  # of one session
_POINTS_IN_ALL = 500_000  # shared by the sessions that are open at once


class _Chart:
    """A whole session. Each point is the worst of `stride` estimates, so that no dip is lost."""

    def __init__(self) -> None:
        self.alerts: dict[str, tuple[float, Alert]] = {}
        self.points = bytearray()
        self._stride, self._held, self._worst_mos = 1, 0, inf
        self._last_ts = -inf
        self._spent_s = self._scored_s = 0.0
        self._loss_seconds = [0.0] * len(CAUSES)

    def add(self, estimate: Estimate, most_points: int) -> None:
        spent_s = estimate.played_s + estimate.stall_s
        elapsed_s, self._spent_s = spent_s - self._spent_s, spent_s
        if estimate.loss is not None and elapsed_s > 0:
            self._scored_s += elapsed_s
            pairs = zip(self._loss_seconds, astuple(estimate.loss), strict=True)
            self._loss_seconds = [total + lost * elapsed_s for total, lost in pairs]
        if estimate.ts < self._last_ts:
            return
        self._last_ts, mos = estimate.ts, estimate.mos or inf
        if self._held == 0:
            if len(self.points) >= most_points * points.SIZE:
                self._halve()
            self.points += points.pack(estimate)
            self._worst_mos = mos
        elif mos <= self._worst_mos:
            self.points[-points.SIZE :] = points.pack(estimate)
            self._worst_mos = mos
        self._held = (self._held + 1) % self._stride

    def finish(self, last: Estimate) -> None:
        if last.ts > points.column(self.points, "ts")[-1]:
            self.points += points.pack(last)

    def mean_loss(self) -> Loss | None:
        if not self._scored_s:
            return None
        return Loss(*(total / self._scored_s for total in self._loss_seconds))

    def _halve(self) -> None:
        mos, size = points.column(self.points, "mos"), points.SIZE
        worse = (i + (i + 1 < len(mos) and mos[i + 1] < mos[i]) for i in range(0, len(mos), 2))
        self.points = bytearray().join([self.points[i * size : (i + 1) * size] for i in worse])
        self._stride *= 2


class Report:
    """Listens to `scorer`. Call `write` after `scorer.close()`."""

    def __init__(self, scorer: "Scorer", title: str = "report") -> None:
        # A file's name need not be valid Unicode.
        self._title = title.encode(errors="replace").decode()
        self._open: dict[tuple[str, str], _Chart] = {}
        self._worst: list[tuple[float, int, Summary, _Chart]] = []  # a heap, the best on top
        self._total = self._alerting = 0
        scorer.on_estimate.append(self._add)
        scorer.on_alert.append(self._add_alert)
        scorer.on_summary.append(self._finish)

    def write(self, path: Path) -> None:
        details = [_detail(*entry[1:]) for entry in sorted(self._worst, reverse=True)]
        view = View(self._title, total=self._total, alerting=self._alerting, details=details)
        files.write(path, document(view))

    def _add(self, estimate: Estimate) -> None:
        key = estimate.player, estimate.session
        chart = self._open.get(key) or self._open.setdefault(key, _Chart())
        chart.add(estimate, min(MOST_POINTS, max(_POINTS_IN_ALL // len(self._open), 16)))

    def _add_alert(self, alert: Alert) -> None:
        note_alert(self._open[alert.player, alert.session].alerts, alert)

    def _finish(self, summary: Summary) -> None:
        chart = self._open.pop((summary.player, summary.session))
        chart.finish(summary)
        self._total += 1
        self._alerting += summary.alerts > 0
        heapq.heappush(self._worst, (-(_mean_mos(summary) or inf), -self._total, summary, chart))
        if len(self._worst) > MOST_SESSIONS:
            heapq.heappop(self._worst)


def _mean_mos(summary: Summary) -> float | None:
    return summary.session_mos or summary.mos


def _detail(order: int, summary: Summary, chart: _Chart) -> Detail:
    row = Row(
        str(-order),
        summary.player,
        summary.session,
        summary.state,
        _mean_mos(summary),
        chart.mean_loss() or summary.loss,
        summary.flags,
        list(dict.fromkeys((alert.rule, alert.cause) for _, alert in chart.alerts.values())),
        points.trend(chart.points),
    )
    return Detail(row, summary, points.columns(chart.points), list(chart.alerts.values()))
