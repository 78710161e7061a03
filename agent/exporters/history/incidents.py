"""Incidents: one for each fault, however many alerts it raised."""

import math
import time
from collections.abc import Iterator

from msgspec import Struct

from ...alerts.alert import FAULT_BY_RULE, Alert
from ..csv_files import CsvStyle
from .query import HistoryQuery
from .reading import HistoryReader
from .records import SessionRecord
from .retention import DAY_S

_TOUCHING_S = 1.0  # an alert that fires this soon after another resolved is of the same fault
_CURRENT_FOR_S = 120.0  # a running agent saves an open session more often than this
_MAX_LOST_S = DAY_S  # a lost player's alert outlasts its session


class Incident(Struct, omit_defaults=True, gc=False):
    """A player's alerts of one kind of fault that overlap in time. The first gives the message."""

    started_ts: float
    ended_ts: float | None  # None while it lasts
    duration_s: float
    ongoing: bool
    host: str
    player: str
    session: str
    content: str | None
    fault: str
    rules: list[str]
    cause: str | None
    min_mos: float | None
    message: str
    id: int  # of its session in the history
    name: str | None = None
    advice: str | None = None
    reason: str | None = None  # why its last alert closed

    @property
    def last_ts(self) -> float:
        return self.started_ts + self.duration_s

    def merge_overlapping(self, later: "Incident") -> None:
        """Take in an incident that began during this one."""
        if later.last_ts >= self.last_ts:
            self.duration_s, self.reason = later.last_ts - self.started_ts, later.reason
        self.ongoing = self.ongoing or later.ongoing
        self.ended_ts = None if self.ongoing else self.last_ts
        self.reason = None if self.ongoing else self.reason
        self.rules += [rule for rule in later.rules if rule not in self.rules]
        self.cause = self.cause or later.cause
        self.min_mos = min(filter(None, (self.min_mos, later.min_mos)), default=None)


def find_incidents(reader: HistoryReader, query: HistoryQuery) -> tuple[list[Incident], int]:
    """Return the incidents that overlap the period, newest first, and the alerts not kept."""
    alerts: list[Incident] = []
    omitted = 0
    earlier = query._replace(since=query.since - _MAX_LOST_S)
    for key, record in reader.records(reader.session_ids(earlier, only="alerts")):
        alerts += _alerts_as_incidents(reader, key, record)
        first_kept_ts = record.alerts[0][0] if record.alerts else record.summary.ts
        if first_kept_ts >= query.since:
            omitted += record.alerts_omitted
    incidents: list[Incident] = []
    latest: dict[tuple[str, str, str], Incident] = {}
    for alert in sorted(alerts, key=lambda alert: alert.started_ts):
        before = latest.get(fault := (alert.host, alert.player, alert.fault))
        if before and alert.started_ts <= before.last_ts + _TOUCHING_S:
            before.merge_overlapping(alert)
        else:
            incidents.append(alert)
            latest[fault] = alert
    title = dict(query.only).get("content")
    return [
        incident
        for incident in reversed(incidents)
        if (incident.ended_ts or math.inf) >= query.since
        and incident.started_ts < query.until
        and title in (None, incident.content or "")
    ], omitted


def incidents_csv(incidents: list[Incident], style: CsvStyle) -> Iterator[bytes]:
    def to_csv_cell(value: object) -> object:
        if isinstance(value, bool):
            return "yes" if value else "no"
        return " ".join(value) if isinstance(value, list) else value

    fields = [name for name in Incident.__struct_fields__ if name != "id"]
    rows = ([to_csv_cell(getattr(incident, name)) for name in fields] for incident in incidents)
    return style.encode_table(fields, rows)


def _alerts_as_incidents(
    reader: HistoryReader, key: int, record: SessionRecord
) -> Iterator[Incident]:
    """Yield each alert of a session as an incident of its own."""
    summary = record.summary
    lowest = record.lowest_mos or _lowest_mos_by_alert(reader, key, record)
    for since, alert in record.alerts:
        ongoing = alert.status == "firing"
        until = max(_firing_alert_end_time(record) if ongoing else alert.ts, since)
        yield Incident(
            since,
            None if ongoing else until,
            until - since,
            ongoing,
            *(summary.host, summary.player, summary.session),
            _content_title_of_alert(alert, record),
            FAULT_BY_RULE[alert.rule],
            [alert.rule],
            alert.cause,
            lowest.get(alert.id, alert.mos),
            alert.message,
            key,
            name=alert.name or summary.name,
            advice=alert.advice,
            reason=alert.reason,
        )


def _firing_alert_end_time(record: SessionRecord) -> float:
    """Return the present time, unless the record is so old that its agent must have died."""
    last, now = record.summary, time.time()
    is_current = now - last.ts < (_MAX_LOST_S if last.state == "ended" else _CURRENT_FOR_S)
    return max(now, last.ts) if is_current else last.ts


def _content_title_of_alert(alert: Alert, record: SessionRecord) -> str | None:
    return alert.content or (None if record.summary.contents else record.summary.content)


def _lowest_mos_by_alert(
    reader: HistoryReader, key: int, record: SessionRecord
) -> dict[str, float]:
    """For a record of version 1, which lacks the lowest MOS of each alert."""
    if not any(alert.mos for _, alert in record.alerts):
        return {}
    curve = reader.session_curve(key, record.summary.ts)
    points = [(ts, mos) for ts, mos in zip(curve["ts"], curve["mos"], strict=True) if mos]
    return {
        alert.id: min([alert.mos, *(mos for ts, mos in points if since <= ts <= alert.ts)])
        for since, alert in record.alerts
        if alert.mos
    }
