"""The history's file, for one thread of one agent. A call that raises changes nothing.

`sessions` has a row for each: plain columns to rank by, and the packed record. Times in those
columns are the host's. `curves` is apart, since curves are the first to go when room is short.
`parts` has those columns for each title of a session that played several.
"""

import contextlib
import sqlite3
from collections.abc import Iterator, Sequence
from operator import attrgetter
from pathlib import Path

from ...estimate import CAUSES
from .. import sqlite_files
from ..sqlite_files import PAGE_BYTES
from . import records
from .records import PackedSession, RankingFigures, SessionRecord

VERSION = 1
FILE_NAME = "history.db"
LOSS_STEPS = 1000  # to a point; a small integer takes two bytes where a real takes eight

_SCHEMA = (
    """CREATE TABLE sessions (
        id INTEGER PRIMARY KEY, open INTEGER NOT NULL, started REAL NOT NULL, ended REAL NOT NULL,
        host TEXT NOT NULL, player TEXT NOT NULL, content TEXT, mos REAL, watched_s REAL NOT NULL,
        stall_s REAL NOT NULL, alerts INTEGER NOT NULL, offset_s REAL NOT NULL, record BLOB NOT NULL
    )""",
    "CREATE INDEX by_end ON sessions (ended)",
    "CREATE INDEX still_open ON sessions (id) WHERE open",
    "CREATE TABLE curves (id INTEGER PRIMARY KEY, curve BLOB NOT NULL)",
)
_PARTS = (
    """CREATE TABLE IF NOT EXISTS parts (
        id INTEGER NOT NULL, content TEXT, mos REAL, watched_s REAL NOT NULL,
        stall_s REAL NOT NULL, alerts INTEGER NOT NULL
    )""",
    "CREATE INDEX IF NOT EXISTS by_session ON parts (id)",
)
_RANKED = "content, mos, watched_s, stall_s, alerts, " + ", ".join(f"loss_{c}" for c in CAUSES)
_COLUMNS = f"id, open, started, ended, host, player, offset_s, record, {_RANKED}"
_WHOLE = ("curves", "parts", "sessions")
_NAMES = attrgetter("host", "player", "session", "reason")
_MAX_LOG_BYTES = 4_000_000  # the share of the limit that is left to the write-ahead log
_PAGES_TO_A_CURVE = 32  # the newest curves outlast old sessions: one for so many pages of the limit
BUSY_WAIT_S = 1.0
_REDELIVERY_S = 600.0  # how far apart two arrivals of one summary may be
_STEP = 64  # rows to delete at a time


class UnusableHistoryError(Exception):
    """The file is another agent's, or a newer release's."""


def check_version(db: sqlite3.Connection) -> int:
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    if version > VERSION:
        raise UnusableHistoryError(f"it is of version {version}, and this vrqoe knows {VERSION}")
    return version


def causes_in(db: sqlite3.Connection, table: str) -> list[str]:
    """Those that have a column. A cause that a release adds gets one when the agent starts."""
    names = {row[1] for row in db.execute(f"PRAGMA table_info({table})")}
    return [cause for cause in CAUSES if f"loss_{cause}" in names]


def is_damage(error: Exception) -> bool:
    """As against a full, locked or failing disk. SQLITE_ERROR is a table that is not ours."""
    damage = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in damage


class HistoryStore:
    def __init__(self, path: Path, limit_bytes: int) -> None:
        log_bytes = min(limit_bytes // 4, _MAX_LOG_BYTES)
        self.batch = max(log_bytes // PAGE_BYTES // 8, 1)  # how many to `save` at a time
        self._max_pages = (limit_bytes - log_bytes) // PAGE_BYTES
        self._db = sqlite3.connect(path, timeout=BUSY_WAIT_S, isolation_level=None)
        try:
            self._prepare(log_bytes)
        except BaseException:
            self._db.close()
            raise

    def _prepare(self, log_bytes: int) -> None:
        run, version = self._db.execute, check_version(self._db)
        sqlite_files.configure(self._db, not version, log_bytes)
        run("PRAGMA secure_delete = FAST")
        run("PRAGMA cache_size = -512")
        with self._transaction():
            if not version:
                for statement in (*_SCHEMA, f"PRAGMA user_version = {VERSION}"):
                    run(statement)
            for statement in _PARTS:
                run(statement)
            for table in ("sessions", "parts"):
                known = causes_in(self._db, table)
                for cause in CAUSES:
                    if cause not in known:
                        run(f"ALTER TABLE {table} ADD COLUMN loss_{cause} INTEGER")

    def left_open(self) -> dict[int, SessionRecord]:
        """Before any `save`: the sessions of a run that did not end them."""
        rows = self._db.execute("SELECT id, record FROM sessions WHERE open").fetchall()
        found = {key: record for key, data in rows if (record := records.unpack(data))}
        for key, _ in rows:
            if key not in found:
                self._db.execute("DELETE FROM sessions WHERE id = ?", (key,))
        return found

    def close_sessions(self, by_id: dict[int, SessionRecord]) -> None:
        rows = [(records.pack(record.closed()), key) for key, record in by_id.items()]
        with self._transaction():
            self._db.executemany("UPDATE sessions SET open = 0, record = ? WHERE id = ?", rows)

    def save(self, batch: Sequence[PackedSession]) -> None:
        entries: list[PackedSession] = []
        for entry in batch:
            if not (entry.is_remote and self._is_repeat(entry, entries)):
                entries.append(entry)
        if not entries:
            return
        rows = [_row(entry) for entry in entries]
        curves = [(entry.id, entry.curve) for entry in entries]
        with self._transaction():
            self._put(f"sessions ({_COLUMNS})", rows)
            self._put("curves", curves)
            for entry in entries:
                if parts := [(entry.id, *_ranked(part)) for part in entry.parts]:
                    self._db.execute("DELETE FROM parts WHERE id = ?", (entry.id,))
                    self._put(f"parts (id, {_RANKED})", parts)

    def is_too_large(self) -> bool:
        return bool(self._db.execute("PRAGMA page_count").fetchone()[0] > self._max_pages)

    def prune(self, before_ts: float) -> float | None:
        """Keep to the bounds, in small steps. Returns the end of the oldest session left."""
        over = "SELECT id FROM sessions WHERE NOT open AND ended < ? ORDER BY ended LIMIT ?"
        while self._delete(_WHOLE, over, before_ts, _STEP):
            pass
        old_curves = """SELECT id FROM curves WHERE id <
            (SELECT id FROM curves ORDER BY id DESC LIMIT 1 OFFSET ?) ORDER BY id LIMIT ?"""
        while self.is_too_large() and (
            self._delete(("curves",), old_curves, self._max_pages // _PAGES_TO_A_CURVE, _STEP)
            or self._delete(_WHOLE, over, float("inf"), _STEP)
            # Too many are open at once, and not even those can all be kept.
            or self._delete(_WHOLE, "SELECT id FROM sessions LIMIT ?", _STEP)
        ):
            pass
        oldest = "SELECT ended FROM sessions WHERE NOT open ORDER BY ended LIMIT 1"
        return next((float(ended) for (ended,) in self._db.execute(oldest).fetchall()), None)

    def close(self) -> None:
        self._db.close()

    def _is_repeat(self, entry: PackedSession, unsaved: list[PackedSession]) -> bool:
        """A host that was killed may sum a session up twice, as it was at two moments."""
        new, was_cut = entry.summary, entry.summary.reason == "stopped"
        ended = new.ts + entry.offset_s
        slack_s = _REDELIVERY_S if entry.offset_s or was_cut else 0.001
        near = "SELECT record FROM sessions WHERE ended BETWEEN ? AND ? AND host = ? AND player = ?"
        rows = self._db.execute(near, (ended - slack_s, ended + slack_s, new.host, new.player))
        saved = [old.summary for (data,) in rows.fetchall() if (old := records.unpack(data))]
        return any(
            _NAMES(old) == _NAMES(new)
            and abs(old.started_ts - new.started_ts) < 0.001
            and (was_cut or abs(old.ts - new.ts) < 0.001)
            for old in (*saved, *(other.summary for other in unsaved))
        )

    def _put(self, table: str, rows: Sequence[Sequence[object]]) -> None:
        # One statement: `executemany` would queue for the interpreter after every row.
        marks = ",".join([f"({','.join('?' * len(rows[0]))})"] * len(rows))
        self._db.execute(f"REPLACE INTO {table} VALUES {marks}", [x for row in rows for x in row])

    def _delete(self, tables: Sequence[str], ids: str, *values: float) -> bool:
        """Whether the last table lost a row."""
        with self._transaction():
            deleted = [
                self._db.execute(f"DELETE FROM {table} WHERE id IN ({ids})", values).rowcount
                for table in tables
            ]
        return deleted[-1] > 0

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        self._db.execute("BEGIN IMMEDIATE")
        with self._db:
            yield


def _row(entry: PackedSession) -> tuple[object, ...]:
    s = entry.summary
    mos, loss = s.session_mos or s.mos, s.mean_loss or s.loss
    return (
        entry.id,
        s.state != "ended",
        min(s.started_ts, s.ts) + entry.offset_s,
        s.ts + entry.offset_s,
        s.host,
        s.player,
        entry.offset_s,
        entry.record,
        *_ranked(RankingFigures(s.content, mos, s.played_s + s.stall_s, s.stall_s, s.alerts, loss)),
    )


def _ranked(part: RankingFigures) -> tuple[object, ...]:
    losses = (part.loss and round(getattr(part.loss, cause) * LOSS_STEPS) for cause in CAUSES)
    return part.content, part.mos, part.watched_s, part.stall_s, min(part.alerts, 2**31), *losses
