"""Copying what can still be read of a damaged history into a new file."""

import contextlib
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from . import schema
from .schema import HistoryGap
from .store import HistoryStore, read_state, select_ids

_ROWS_AT_ONCE = 250
_MAX_ROWID = 2**63 - 1
_NO_SIZE_LIMIT = 2**50


def salvage(damaged: Path, target: Path) -> tuple[int, int | None]:
    """Fill `target`, and return how many sessions were kept and, if it is known, how many lost.

    The table `hosts` is left behind, so that a fleet agent copies its hosts' sessions again.
    """
    with (
        contextlib.closing(
            sqlite3.connect(f"{damaged.absolute().as_uri()}?mode=ro", uri=True)
        ) as db,
        contextlib.closing(HistoryStore(target, _NO_SIZE_LIMIT)) as store,
    ):
        with _ignoring_damage():
            db.execute("PRAGMA writable_schema = ON")  # or SQLite refuses a file that is cut short
        for table in ("sessions", "curves", "parts", "gaps"):
            for rows in _readable_rows(db, table):
                with store.transaction():
                    store.replace_rows(table, rows)
        kept = set(select_ids(store.db, "", ()))
        with store.transaction():
            for table in ("curves", "parts"):
                store.db.execute(f"DELETE FROM {table} WHERE id NOT IN (SELECT id FROM sessions)")
            store.state = store.first_state()
            with _ignoring_damage():
                store.state = read_state(db) or store.state
        gap = _lost_sessions(db, kept)
        if gap is not None:
            store.record_loss(gap)
        return len(kept), gap.sessions if gap else 0


def _lost_sessions(db: sqlite3.Connection, kept: set[int]) -> HistoryGap | None:
    """Count them by the table if it is whole, and otherwise by its index."""
    for source in ("NOT INDEXED", "INDEXED BY by_end"):
        with _ignoring_damage():
            rows = db.execute(f"SELECT id, ended FROM sessions {source} ORDER BY ended")
            ends = [ended for key, ended in rows if key not in kept]
            return HistoryGap("damaged", ends[0], ends[-1], len(ends)) if ends else None
    return HistoryGap("damaged", 0.0, time.time(), None)


def _readable_rows(db: sqlite3.Connection, table: str) -> Iterator[list[Any]]:
    """Yield the table's rows in batches, stepping over each page that cannot be read."""
    present = []
    with _ignoring_damage():
        present = schema.columns_of(db, table)
    cells = ", ".join(name if name in present else "NULL" for name in schema.TABLES[table])
    select = f"SELECT rowid, {cells} FROM {table} WHERE rowid > ? ORDER BY rowid LIMIT ?"

    def read(after: int, count: int) -> list[Any] | None:
        with _ignoring_damage():
            return db.execute(select, (after, count)).fetchall()
        return None

    after = 0
    while present and after < _MAX_ROWID:
        rows = read(after, _ROWS_AT_ONCE) or read(after, 1)
        if rows is None:
            # Ids are far apart. Stride ahead until a read succeeds, and then bisect back.
            failing, stride = after, 1
            while (after := min(failing + stride, _MAX_ROWID)) < _MAX_ROWID:
                if read(after, 1) is not None:
                    break
                failing, stride = after, stride + stride // 8 + 1
            while after - failing > 1:
                middle = (failing + after) // 2
                failing, after = (middle, after) if read(middle, 1) is None else (failing, middle)
        elif rows and rows[-1][0] > after:
            after = rows[-1][0]
            yield [row[1:] for row in rows]
        else:
            return


def _ignoring_damage() -> contextlib.suppress:
    return contextlib.suppress(sqlite3.DatabaseError, UnicodeError)
