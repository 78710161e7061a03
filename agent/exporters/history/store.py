"""Writing the history's file, for one thread of one agent. A call that raises changes nothing."""

import contextlib
import math
import secrets
import sqlite3
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from ...estimate import CAUSES
from .. import sqlite_files
from ..sqlite_files import PAGE_BYTES
from . import records, schema
from .records import RankingFigures, SessionRecord, SessionSnapshot
from .retention import DAY_S, RetentionClock
from .schema import FIGURE_COLUMNS, LOSS_STEPS, GapReason, HistoryGap, sql_id_list

BUSY_WAIT_S = 1.0

_MAX_LOG_BYTES = 4_000_000  # the share of the limit that is left to the write-ahead log
_PAGES_TO_A_CURVE = 32  # the newest curves outlast old sessions: one for so many pages of the limit
_DELETE_BATCH = 64
_RETAINED_FROM = "coalesce(retained_from, ended)"


class HistoryState(Struct):
    """What the file says of itself, as JSON in the table `settings`."""

    history_id: str  # random, so that a fleet agent notices a new file
    revision: int  # of the latest change to this host's sessions
    began_ts: float
    clock: RetentionClock


def read_history_state(db: sqlite3.Connection) -> HistoryState | None:
    """Return None for a file that no agent of this version has opened yet."""
    for (value,) in db.execute("SELECT value FROM settings WHERE key = 'state'").fetchall():
        with contextlib.suppress(msgspec.DecodeError, TypeError):
            return msgspec.json.decode(value, type=HistoryState)
    return None


class HistoryStore:
    """Saves and deletes sessions. `host` is this agent's name."""

    def __init__(self, path: Path, limit_bytes: int, host: str = "") -> None:
        log_bytes = min(limit_bytes // 4, _MAX_LOG_BYTES)
        self.batch_size = max(log_bytes // PAGE_BYTES // 8, 1)  # how many to `save` at a time
        self._max_pages, self._host = (limit_bytes - log_bytes) // PAGE_BYTES, host
        self._clock_updated_at = time.monotonic()
        sqlite_files.make_file_private(path)
        self.db = sqlite3.connect(path, timeout=BUSY_WAIT_S, isolation_level=None)
        try:
            self._configure_and_upgrade(log_bytes)
        except BaseException:
            self.db.close()
            raise

    def _configure_and_upgrade(self, log_bytes: int) -> None:
        run = self.db.execute
        sqlite_files.configure_write_ahead_log(
            self.db, not schema.check_schema_version(self.db), log_bytes
        )
        run("PRAGMA secure_delete = FAST")
        run("PRAGMA cache_size = -512")
        run("BEGIN IMMEDIATE")
        with self.db:
            schema.upgrade_schema(self.db)
            self.state = read_history_state(self.db) or self.initial_history_state()
            self.state.clock.update(0.0)
            self._save_state()

    def initial_history_state(self) -> HistoryState:
        """Return the state for a file that has none. It may have sessions, such as version 1's."""
        now = time.time()
        bounds = """SELECT max((origin_id IS NULL) * coalesce(revision, id)), min(started),
            max(ended) FROM sessions"""
        revision, first_ts, last_ts = self.db.execute(bounds).fetchone()
        last_ts = min(last_ts or now, now)
        clock = RetentionClock(last_ts, last_ts)
        return HistoryState(secrets.token_hex(8), revision or 0, min(first_ts or now, now), clock)

    def is_intact(self) -> bool:
        """Read every page of the file, and return whether all are well formed."""
        self.db.execute("PRAGMA shrink_memory")  # or a cached page would hide the damage on disk
        return bool(self.db.execute("PRAGMA quick_check(1)").fetchone()[0] == "ok")

    def read_unclosed_sessions(self) -> dict[int, SessionRecord]:
        """Return the sessions that an earlier run did not close. Call it before this run saves."""
        select = "SELECT id, record FROM sessions WHERE open AND origin_id IS NULL"
        found = {
            key: records.unpack_session_record(data)
            for key, data in self.db.execute(select).fetchall()
        }
        self.delete([key for key, record in found.items() if record is None], "damaged")
        return {key: record for key, record in found.items() if record}

    def close_sessions(self, by_id: dict[int, SessionRecord]) -> None:
        update = "UPDATE sessions SET open = 0, record = ?, revision = ? WHERE id = ?"
        with self.transaction():
            for key, record in by_id.items():
                self.db.execute(
                    update,
                    (records.pack_session_record(record.as_ended()), self._new_revision(), key),
                )

    def save(self, sessions: Sequence[SessionSnapshot]) -> None:
        """Save sessions that this agent scored."""
        with self.transaction():
            self.write_sessions(
                [(s, {"id": s.id, "revision": self._new_revision()}) for s in sessions]
            )

    def write_sessions(self, sessions: Sequence[tuple[SessionSnapshot, dict[str, Any]]]) -> None:
        """Within a transaction, write sessions, each with its `id` and any other columns given."""
        rows, curves, titles = [], [], []
        for session, given in sessions:
            packed, key = session.pack(), given["id"]
            retained_from = self.state.clock.reading_for_age(packed.age_s)
            row = _session_row_columns(session) | given | {"retained_from": retained_from}
            rows.append([row.get(name) for name in schema.TABLES["sessions"]])
            curves.append((key, packed.curve))
            titles += [(key, *_ranking_figure_columns(title).values()) for title in packed.titles]
        self.replace_rows("sessions", rows)
        self.replace_rows("curves", curves)
        self.db.execute(f"DELETE FROM parts WHERE id IN ({sql_id_list(key for key, _ in curves)})")
        self.replace_rows("parts", titles)

    def replace_rows(self, table: str, rows: Sequence[Sequence[object]]) -> None:
        """Write rows that have every column of the table, in the order of `schema.TABLES`."""
        # Few statements: `executemany` would wait for the interpreter's lock after every row.
        columns = schema.TABLES[table]
        into = f"REPLACE INTO {table} ({','.join(columns)}) VALUES "
        marks = f"({','.join('?' * len(columns))})"
        step = self.db.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER) // len(columns)
        for first in range(0, len(rows), step):
            batch = rows[first : first + step]
            cells = [cell for row in batch for cell in row]
            self.db.execute(into + ",".join([marks] * len(batch)), cells)

    def record_lost_sessions(self, gap: HistoryGap) -> None:
        """Note sessions that never reached the file, or that a salvage could not read."""
        with self.transaction():
            self._extend_recorded_gap(gap, self._new_revision())

    def delete(self, ids: Sequence[int], reason: GapReason) -> None:
        """Delete sessions, and note the gap that they leave."""
        if not ids:
            return
        select = f"""SELECT min(started), max(ended), count(*), max(coalesce(revision, id) *
            (host = ? AND origin_id IS NULL)) FROM sessions WHERE id IN ({sql_id_list(ids)})"""
        with self.transaction():
            since, until, count, revision = self.db.execute(select, (self._host,)).fetchone()
            if count:
                self._extend_recorded_gap(HistoryGap(reason, since, until, count), revision)
                self.delete_session_rows(ids)

    def delete_session_rows(self, ids: Sequence[int]) -> None:
        for table in ("curves", "parts", "sessions"):
            self.db.execute(f"DELETE FROM {table} WHERE id IN ({sql_id_list(ids)})")

    def delete_expired_sessions(self, kept_s: float) -> float:
        """Delete the sessions that are too old, and return the seconds until another will be.

        A session must be old by the retention clock, and not recent by the system's.
        """
        with self.transaction():  # which updates the clock
            clock = self.state.clock
        expired = self._select_session_ids(
            f"""WHERE {_RETAINED_FROM} < ? AND NOT (open AND origin_id IS NULL)
                AND ended NOT BETWEEN ? AND ?""",
            *(clock.now - kept_s, clock.system_ts - kept_s, clock.system_ts + DAY_S),
        )
        for first in range(0, len(expired), _DELETE_BATCH):
            self.delete(expired[first : first + _DELETE_BATCH], "expired")
        if expired:  # older gaps, and hosts that were retired before then, no longer matter
            superseded = "SELECT until FROM gaps WHERE host = '' AND reason = 'expired'"
            self.db.execute(f"DELETE FROM gaps WHERE until < ({superseded})")
            self.db.execute(f"DELETE FROM hosts WHERE heard_ts < ({superseded})")
        (oldest,) = self.db.execute(f"SELECT min({_RETAINED_FROM}) FROM sessions").fetchone()
        return math.inf if oldest is None else float(oldest + kept_s - clock.now)

    def trim_to_size_limit(self) -> None:
        """Delete old curves, then old sessions, then open ones, until the file is small enough."""
        old_curves = """DELETE FROM curves WHERE id IN (SELECT id FROM curves WHERE id <
            (SELECT id FROM curves ORDER BY id DESC LIMIT 1 OFFSET ?) ORDER BY id LIMIT ?)"""
        spared, oldest = self._max_pages // _PAGES_TO_A_CURVE, list[int]()
        while self.db.execute("PRAGMA page_count").fetchone()[0] > self._max_pages:
            if self.db.execute(old_curves, (spared, _DELETE_BATCH)).rowcount:
                continue
            order = f"ORDER BY open AND origin_id IS NULL, {_RETAINED_FROM}, id LIMIT ?"
            if not (oldest := oldest or self._select_session_ids(order, 32 * _DELETE_BATCH)):
                return
            self.delete(oldest[:_DELETE_BATCH], "size")
            del oldest[:_DELETE_BATCH]

    def close(self) -> None:
        self.db.close()

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """Each transaction also saves the retention clock and the latest revision."""
        now = time.monotonic()
        self.state.clock.update(now - self._clock_updated_at)
        self._clock_updated_at = now
        self.db.execute("BEGIN IMMEDIATE")
        with self.db:
            yield
            self._save_state()

    def _save_state(self) -> None:
        self.replace_rows("settings", [("state", msgspec.json.encode(self.state))])

    def _new_revision(self) -> int:
        """Revisions follow the time, so that none is used twice after a power cut or a restore."""
        self.state.revision = max(self.state.revision + 1, time.time_ns() // 1000)
        return self.state.revision

    def _extend_recorded_gap(self, gap: HistoryGap, revision: int) -> None:
        self.db.execute(
            """INSERT INTO gaps VALUES ('', ?, ?, ?, ?, ?) ON CONFLICT (host, reason) DO UPDATE SET
                since = min(since, excluded.since), until = max(until, excluded.until),
                sessions = sessions + excluded.sessions,
                revision = max(revision, excluded.revision)""",
            (*msgspec.structs.astuple(gap), revision),
        )

    def _select_session_ids(self, clause: str, *values: float) -> list[int]:
        return select_session_ids(self.db, clause, values)


def select_session_ids(db: sqlite3.Connection, clause: str, values: Sequence[object]) -> list[int]:
    """Return sessions' ids in one step, since each step waits for the interpreter's lock."""
    select = f"SELECT json_group_array(id) FROM (SELECT id FROM sessions {clause})"
    return msgspec.json.decode(db.execute(select, values).fetchone()[0], type=list[int])


def _session_row_columns(session: SessionSnapshot) -> dict[str, Any]:
    record, packed = session.record, session.pack()
    summary = record.summary
    return {
        "open": record.is_open,
        "started": min(summary.started_ts - record.step_s, summary.ts) + packed.offset_s,
        "ended": summary.ts + packed.offset_s,
        "host": summary.host,
        "player": summary.player,
        "name": summary.name,
        "session": "" if summary.session == summary.player else summary.session,
        "labels": msgspec.json.encode(summary.labels or {}).decode(),
        "offset_s": packed.offset_s,
        "record": packed.record,
        **_ranking_figure_columns(RankingFigures.from_summary(summary)),
    }


def _ranking_figure_columns(figures: RankingFigures) -> dict[str, Any]:
    cells = (
        *(figures.content, figures.mos, figures.watched_s, figures.stall_s),
        *(min(figures.alerts, 2**31), min(figures.failed_starts, 2**31)),
        *(round(figures.losses.get(cause, 0.0) * LOSS_STEPS) for cause in CAUSES),
    )
    return dict(zip(FIGURE_COLUMNS, cells, strict=True))
