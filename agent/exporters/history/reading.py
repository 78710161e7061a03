"""Answers from the history's file, whether or not an agent is writing it."""

import contextlib
import math
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from msgspec import Struct

from vrqoe.collectors.errors import InputError

from ...config.settings import Config
from ...estimate import Summary
from ...sessions.downsampled_series import AlertEpisode
from . import records, store
from .query import HistoryQuery

_PAGE = 250  # rows at a time, so that no reader keeps the write-ahead log from being reused
_WEIGHT = "max(watched_s, 1e-3)"


class StoredSession(Struct):
    """A session by the host's clock."""

    id: int
    summary: Summary
    alerts: list[AlertEpisode]


def history_path(config: Config) -> Path:
    return config.state_path / store.FILE_NAME


def rank_sessions(path: Path, query: HistoryQuery) -> list[dict[str, Any]]:
    """Worst first. `mos` and `cause` are means over the sessions, weighted by the time watched."""
    where, values = _where(query, of_parts=True)
    with _opened(path) as db:
        if db is None:
            return []
        causes = store.causes_in(db, "sessions")
        by_title = "content" in (query.by, *dict(query.only))
        lost = ", ".join(f"total(loss_{cause} * {_WEIGHT})" for cause in causes)
        rows = db.execute(
            f"""SELECT {query.by}, count(*), total(watched_s), total(stall_s), sum(alerts),
                sum(mos * {_WEIGHT}) / sum((mos NOTNULL) * {_WEIGHT}), {lost}
                FROM {_titles(causes) if by_title else "sessions"} WHERE {where} GROUP BY 1""",
            values,
        ).fetchall()
    rows.sort(key=lambda row: (_rank_key(row[5], row[4]), row[0] or ""))
    return [
        {
            str(query.by): name,
            "sessions": sessions,
            "watched_s": round(watched_s, 3),
            "mos": mos and round(mos, 4),
            "stall_ratio": round(stall_s / watched_s, 6) if watched_s else None,
            "alerts": alerts,
            "cause": causes[lost.index(max(lost))] if any(lost) else None,
        }
        for name, sessions, watched_s, stall_s, alerts, mos, *lost in rows
    ]


def session_pages(path: Path, query: HistoryQuery) -> Iterator[list[StoredSession]]:
    """The sessions in the order in which they began, some at a time. Any thread may go on."""
    (where, values), last_id = _where(query), 0
    select = f"SELECT id, offset_s, record FROM sessions NOT INDEXED WHERE id > ? AND {where}"
    while True:
        with _opened(path) as db:
            page = f"{select} ORDER BY id LIMIT {_PAGE}"
            rows = db.execute(page, [last_id, *values]).fetchall() if db else []
        if not rows:
            return
        last_id = rows[-1][0]
        yield _unpacked(rows)


def worst_sessions(path: Path, query: HistoryQuery, limit: int) -> tuple[list[StoredSession], int]:
    """The worst sessions, and how many there are in all."""
    where, values = _where(query)
    with _opened(path) as db:
        if db is None:
            return [], 0
        ids = f"SELECT id FROM sessions WHERE {where} ORDER BY coalesce(mos, 6 * (NOT alerts))"
        select = f"SELECT id, offset_s, record FROM sessions WHERE id IN ({ids} LIMIT {limit})"
        (total,) = db.execute(f"SELECT count(*) FROM sessions WHERE {where}", values).fetchone()
        return _unpacked(db.execute(select, values).fetchall()), total


def session_with_curve(path: Path, key: int) -> tuple[StoredSession, dict[str, list[Any]]] | None:
    """With its curve, which is empty if it has made room for others."""
    select = "SELECT id, offset_s, record, curve FROM sessions LEFT JOIN curves USING (id)"
    with _opened(path) as db:
        rows = db.execute(f"{select} WHERE id = ?", (key,)).fetchall() if db else []
    for kept in _unpacked(rows):
        return kept, records.unpack_curve(rows[0][3], kept.summary.ts)
    return None


def _rank_key(mos: float | None, alerts: int) -> float:
    """What raised alerts and never showed a picture is worse than any picture."""
    return mos or (0 if alerts else math.inf)


def _unpacked(rows: list[Any]) -> list[StoredSession]:
    found = []
    for key, offset_s, data, *_ in rows:
        if record := records.unpack(data):
            shifted = record.shifted(offset_s)
            found.append(StoredSession(key, shifted.summary, shifted.alerts))
    return found


def _titles(causes: list[str]) -> str:
    """As `sessions`, with a row for each title of a session that played several."""
    own = ["content", "mos", "watched_s", "stall_s", "alerts", *(f"loss_{c}" for c in causes)]
    select = "SELECT started, ended, host, player, " + ", ".join(f"own.{name}" for name in own)
    return f"""({select} FROM sessions AS own WHERE id NOT IN (SELECT id FROM parts)
        UNION ALL {select} FROM parts AS own CROSS JOIN sessions USING (id))"""


def _where(query: HistoryQuery, of_parts: bool = False) -> tuple[str, list[object]]:
    terms, values = ["ended >= ?", "started < ?"], list[object]((query.since, query.until))
    for key, name in query.only:
        term = f"{key} IS ?"
        if key == "content" and not of_parts:
            term = f"({term} OR id IN (SELECT id FROM parts WHERE {term}))"
        terms.append(term)
        # An empty name asks for the sessions that named no content.
        values += [name.encode(errors="replace").decode() or None] * term.count("?")
    return " AND ".join(terms), values


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection | None]:
    """None if nothing has been kept yet."""
    if not path.exists():
        yield None
        return
    # SQLite would make its log's files, which a reader of another account's folder cannot.
    at_rest = not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
    address = f"{path.absolute().as_uri()}?mode=ro{'&immutable=1' * at_rest}"
    try:
        with contextlib.closing(sqlite3.connect(address, uri=True)) as db:
            version = store.check_version(db)
            if version and not store.causes_in(db, "parts"):  # an agent adds it when it starts
                db.execute("CREATE TEMP TABLE parts AS SELECT * FROM sessions LIMIT 0")
            yield db if version else None
    except (sqlite3.Error, store.UnusableHistoryError) as error:
        raise InputError(f"cannot read the history {path}: {error}") from None
