"""The data that the page draws. These structs are private to the page, and change with it."""

from collections.abc import Mapping
from typing import Any

from msgspec import Struct

from ..alerts.alert import Rule
from ..estimate import Cause, Estimate, Flag, Loss, Summary
from ..sessions.downsampled_series import AlertEpisode


class AlertBanner(Struct):
    """A player's most urgent alert, worded with its present figures."""

    rule: Rule
    cause: Cause | None
    message: str
    session: str
    recovering: bool = False


class PlayerRow(Struct):
    """A player in the live list."""

    host: str
    player: str
    session: str
    content: str | None
    state: str
    mos: float | None
    loss: Loss | None
    flags: tuple[Flag, ...]
    alert: AlertBanner | None
    trend: list[float]


class PlayerDetail(Struct):
    """The chosen player, with its chart and its alerts."""

    row: PlayerRow
    estimate: Estimate
    points: Mapping[str, list[Any]]
    alerts: list[AlertEpisode]
    live_sessions: int = 0


class HostCard(Struct):
    """An agent of the fleet, with its worst players."""

    name: str
    offline_since: float | None
    total: int
    alerting: int
    worst: list[PlayerRow]


class LivePageData(Struct):
    """One answer to the live page's poll."""

    title: str
    ready: bool = True
    total: int = 0
    alerting: int = 0
    matching: int = 0
    rows: list[PlayerRow] = []
    details: list[PlayerDetail] = []
    hosts: list[HostCard] = []


class ReportRow(Struct, array_like=True, gc=False):
    """A session in a report's table."""

    host: str
    player: str
    session: str
    content: str | None
    labels: dict[str, str] | None
    started_ts: float
    watched_s: float
    mos: float | None
    min_mos: float | None
    stall_ratio: float | None
    alerts: int
    cause: Cause | None
    flags: tuple[Flag, ...]


class SessionChart(Struct):
    """A session of a report, with its chart and its alerts."""

    summary: Summary
    alerts: list[AlertEpisode]
    points: Mapping[str, list[Any]]


class ReportData(Struct):
    """A report. `charts` is keyed by the index of a line, and `fields` names a line's items."""

    title: str
    fields: tuple[str, ...]
    lines: list[ReportRow]
    charts: Mapping[int, SessionChart]
    ranking: list[dict[str, Any]] | None
