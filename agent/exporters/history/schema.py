"""The tables of the history's file.

- `sessions` has a row for each session: plain columns to rank by, and the packed record. Times in
  those columns are by the clock of the host that scored the session.
- `curves` is apart from it, because curves are deleted first when the file is full.
- `parts` has the ranking columns for each title of a session that played several.
- `gaps` says which sessions are known to be missing, and why.
- `hosts` says how far each other host's history has been copied.
- `settings` holds the file's identity, its latest revision and the retention clock.

An upgrade only adds tables and columns, and rewrites no row, so it cannot push a full file over
its size limit. The added columns are null in the rows of version 1.
"""

import sqlite3
from collections.abc import Iterable
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

from ...estimate import CAUSES

VERSION = 2
FILE_NAME = "history.db"
LOSS_STEPS = 1000  # to a point; a small integer takes two bytes where a real takes eight
LOSS_COLUMNS = [f"loss_{cause}" for cause in CAUSES]

_FIGURES = {
    "content": "TEXT",
    "mos": "REAL",
    "watched_s": "REAL",
    "stall_s": "REAL",
    "alerts": "INTEGER",
    "failed_starts": "INTEGER",
    **dict.fromkeys(LOSS_COLUMNS, "INTEGER"),
}
FIGURE_COLUMNS = list(_FIGURES)
TABLES = {
    "sessions": {
        "id": "INTEGER PRIMARY KEY",
        "open": "INTEGER",  # the session has not ended, or one of its alerts is still firing
        "started": "REAL",
        "ended": "REAL",
        "host": "TEXT",
        "player": "TEXT",
        "name": "TEXT",
        "session": "TEXT",  # empty if it is the player's name
        "labels": "TEXT",  # a JSON object
        "offset_s": "REAL",  # from the record's clock, which is the player's, to the host's
        "retained_from": "INTEGER",  # the session's end, by the retention clock
        "revision": "INTEGER",  # rises with each save, on the host that scored the session
        "origin_id": "INTEGER",  # of a copy: its `id` on that host
        "rebuilt": "INTEGER",  # 1 if it was put together from that host's MQTT messages
        "player_started": "REAL",  # of another host's session: the record's own `started_ts`
        **_FIGURES,
        "record": "BLOB",
    },
    "curves": {"id": "INTEGER PRIMARY KEY", "curve": "BLOB"},
    "parts": {"id": "INTEGER", **_FIGURES},
    "gaps": {
        "host": "TEXT",  # empty for this file's own losses
        "reason": "TEXT",
        "since": "REAL",
        "until": "REAL",
        "sessions": "INTEGER",
        "revision": "INTEGER",
    },
    "hosts": {
        "host": "TEXT PRIMARY KEY",
        "history_id": "TEXT",  # empty if the host has never sent any of it
        "copied_revision": "INTEGER",
        "latest_revision": "INTEGER",
        "complete_ts": "REAL",  # when the copy was last known to be complete
        "heard_ts": "REAL",  # when the host last sent a page, or was online without ever doing so
    },
    "settings": {"key": "TEXT PRIMARY KEY", "value": "BLOB"},
}
_INDEXES = (
    "INDEX IF NOT EXISTS by_end ON sessions (ended)",
    "INDEX IF NOT EXISTS still_open ON sessions (id) WHERE open",
    "INDEX IF NOT EXISTS by_revision ON sessions (revision) WHERE revision AND origin_id IS NULL",
    "INDEX IF NOT EXISTS by_origin ON sessions (origin_id) WHERE origin_id NOT NULL",
    "INDEX IF NOT EXISTS by_session ON parts (id)",
    "UNIQUE INDEX IF NOT EXISTS by_reason ON gaps (host, reason)",
)

GapReason: TypeAlias = Literal["expired", "size", "damaged", "dropped"]


class HistoryGap(Struct):
    """Sessions that are missing. They lay between `since` and `until`; the count may be unknown."""

    reason: GapReason
    since: float
    until: float
    sessions: Annotated[int, Meta(ge=0, le=2**53)] | None


class UnusableHistoryError(Exception):
    """The file is another agent's, or a newer release's."""


def check_schema_version(db: sqlite3.Connection) -> int:
    """Return the file's version, which is 0 for an empty file. Raise if it is too new."""
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    if version > VERSION:
        raise UnusableHistoryError(f"it is of version {version}, and this vrqoe knows {VERSION}")
    return version


def table_column_names(db: sqlite3.Connection, table: str) -> list[str]:
    """Return the columns that the file has, which are none if it lacks the table."""
    return [row[1] for row in db.execute(f"PRAGMA main.table_info({table})").fetchall()]


def upgrade_schema(db: sqlite3.Connection) -> None:
    """Add the tables, columns and indexes that the file lacks. Call it in a transaction."""
    for table, columns in TABLES.items():
        present = table_column_names(db, table)
        missing = [f"{name} {kind}" for name, kind in columns.items() if name not in present]
        if not present:
            db.execute(f"CREATE TABLE {table} ({', '.join(missing)})")
            continue
        for column in missing:
            db.execute(f"ALTER TABLE {table} ADD COLUMN {column}")
    for index in _INDEXES:
        db.execute(f"CREATE {index}")
    db.execute(f"PRAGMA user_version = {VERSION}")


def create_upgraded_schema_views(db: sqlite3.Connection) -> None:
    """Let a read-only connection query an older file as if it had been upgraded."""
    for table, columns in TABLES.items():
        present = table_column_names(db, table)
        if any(name not in present for name in columns):
            cells = ", ".join(name if name in present else f"NULL AS {name}" for name in columns)
            source = f"FROM main.{table}" if present else "WHERE 0"
            db.execute(f"CREATE TEMP VIEW {table} AS SELECT {cells} {source}")


def sql_id_list(ids: Iterable[int]) -> str:
    return ",".join(map(str, ids))


def is_corruption_error(error: Exception) -> bool:
    """Tell a damaged file from a full, locked or failing disk."""
    damage = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in damage
