"""Copying what can still be read of a damaged history into a new file."""

import contextlib
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from . import schema
from .schema import HistoryGap
from .store import HistoryStore, read_history_state, select_session_ids

_ROWS_AT_ONCE = 250
_MAX_ROWID = 2**63 - 1
_NO_SIZE_LIMIT = 2**50


def salvage_history_file(damaged: Path, target: Path) -> tuple[int, int | None]:
    """Fill `target`, and return how many sessions were kept and, if it is known, how many lost.

    The table `hosts` is left behind, so that a fleet agent copies its hosts' sessions again.
    """
    with (
        contextlib.closing(
            sqlite3.connect(f"{damaged.absolute().as_uri()}?mode=ro", uri=True)
        ) as db,
        contextlib.closing(HistoryStore(target, _NO_SIZE_LIMIT)) as store,
    ):
        with _suppress_corruption_errors():
            db.execute("PRAGMA writable_schema = ON")  # or SQLite refuses a file that is cut short
        for table in ("sessions", "curves", "parts", "gaps"):
            for rows in _readable_rows(db, table):
                with store.transaction():
                    store.replace_rows(table, rows)
        kept = set(select_session_ids(store.db, "", ()))
        with store.transaction():
            for table in ("curves", "parts"):
                store.db.execute(f"DELETE FROM {table} WHERE id NOT IN (SELECT id FROM sessions)")
            store.state = store.initial_history_state()
            with _suppress_corruption_errors():
                store.state = read_history_state(db) or store.state
        gap = _gap_of_lost_sessions(db, kept)
        if gap is not None:
            store.record_lost_sessions(gap)
        return len(kept), gap.sessions if gap else 0


def _gap_of_lost_sessions(db: sqlite3.Connection, kept: set[int]) -> HistoryGap | None:
    """Count them by the table if it is whole, and otherwise by its index."""
    for source in ("NOT INDEXED", "INDEXED BY by_end"):
        with _suppress_corruption_errors():
            rows = db.execute(f"SELECT id, ended FROM sessions {source} ORDER BY ended")
            ends = [ended for key, ended in rows if key not in kept]
            return HistoryGap("damaged", ends[0], ends[-1], len(ends)) if ends else None
    return HistoryGap("damaged", 0.0, time.time(), None)


def _readable_rows(db: sqlite3.Connection, table: str) -> Iterator[list[Any]]:
    """Yield the table's rows in batches, stepping over each page that cannot be read."""
    present = []
    with _suppress_corruption_errors():
        present = schema.table_column_names(db, table)
    cells = ", ".join(name if name in present else "NULL" for name in schema.TABLES[table])
    select = f"SELECT rowid, {cells} FROM {table} WHERE rowid > ? ORDER BY rowid LIMIT ?"

    def try_read_rows(after: int, count: int) -> list[Any] | None:
        with _suppress_corruption_errors():
            return db.execute(select, (after, count)).fetchall()
        return None

    after = 0
    while present and after < _MAX_ROWID:
        rows = try_read_rows(after, _ROWS_AT_ONCE) or try_read_rows(after, 1)
        if rows is None:
            # Ids are far apart. Stride ahead until a read succeeds, and then bisect back.
            failing, stride = after, 1
            while (after := min(failing + stride, _MAX_ROWID)) < _MAX_ROWID:
                if try_read_rows(after, 1) is not None:
                    break
                failing, stride = after, stride + stride // 8 + 1
            while after - failing > 1:
                middle = (failing + after) // 2
                failing, after = (
                    (middle, after) if try_read_rows(middle, 1) is None else (failing, middle)
                )
        elif rows and rows[-1][0] > after:
            after = rows[-1][0]
            yield [row[1:] for row in rows]
        else:
            return


def _suppress_corruption_errors() -> contextlib.suppress:
    return contextlib.suppress(sqlite3.DatabaseError, UnicodeError)
