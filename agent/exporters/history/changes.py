"""Reading this host's sessions in the order of their revisions, for a fleet agent to copy."""

import sqlite3

from ..sync.messages import VERSION, HistoryCursor, HistoryPage
from .reading import HistoryReader, read_title_figures
from .records import PackedSession
from .schema import HistoryGap, sql_id_list
from .store import read_history_state

_MAX_PAGE_SESSIONS = 100
_JSON_BYTES = 150  # around a session's record and curve, and of each title
_MIN_OPEN_WATCHED_S = 30.0  # a younger session has nothing to show yet, and will be saved again

# A row of version 1 has no revision. Its id serves, since all revisions are higher.
_CHANGED = f"""
    SELECT * FROM (SELECT id, id FROM sessions WHERE id > :after AND revision IS NULL
        AND host = :host AND rebuilt IS NULL ORDER BY id LIMIT {_MAX_PAGE_SESSIONS})
    UNION ALL
    SELECT * FROM (SELECT revision, id FROM sessions
        WHERE revision > :after AND revision AND origin_id IS NULL AND host = :host
        AND (NOT open OR alerts OR watched_s >= {_MIN_OPEN_WATCHED_S})
        ORDER BY revision LIMIT {_MAX_PAGE_SESSIONS})
    ORDER BY 1 LIMIT {_MAX_PAGE_SESSIONS}"""


def history_page_after_cursor(
    reader: HistoryReader, host: str, cursor: HistoryCursor, max_bytes: int
) -> HistoryPage | None:
    """Return the page that follows `cursor`, or None if no agent has opened the file yet."""
    return reader.run_with_connection(
        lambda db: _read_history_page(db, host, cursor, max_bytes), None
    )


def _read_history_page(
    db: sqlite3.Connection, host: str, cursor: HistoryCursor, max_bytes: int
) -> HistoryPage | None:
    db.execute("BEGIN")  # so that the rows and the latest revision are of one moment
    if (state := read_history_state(db)) is None:
        return None
    after = cursor.revision if cursor.history_id == state.history_id else 0
    changed = db.execute(_CHANGED, {"after": after, "host": host}).fetchall()
    through = changed[-1][0] if len(changed) == _MAX_PAGE_SESSIONS else state.revision
    sessions: list[PackedSession] = []
    for session in _read_packed_sessions(db, changed, state.clock.reading_for_age(0.0)):
        max_bytes -= (len(session.record) + len(session.curve)) * 4 // 3  # in Base64
        max_bytes -= _JSON_BYTES * (1 + 2 * len(session.titles))
        if max_bytes < 0 and sessions:
            through = sessions[-1].revision
            break
        sessions.append(session)
    select = "SELECT reason, since, until, sessions FROM gaps WHERE host = '' AND revision > ?"
    gaps = [HistoryGap(*row) for row in db.execute(select, (after,)).fetchall()]
    return HistoryPage(VERSION, state.history_id, after, through, state.revision, sessions, gaps)


def _read_packed_sessions(
    db: sqlite3.Connection, changed: list[tuple[int, int]], now: float
) -> list[PackedSession]:
    ids = [key for _, key in changed]
    rows = db.execute(
        f"""SELECT id, coalesce(revision, id), offset_s, max(? - coalesce(retained_from, ended), 0),
            record, coalesce(curve, x'') FROM sessions LEFT JOIN curves USING (id)
            WHERE id IN ({sql_id_list(ids)}) ORDER BY 2""",
        (now,),
    ).fetchall()
    titles = read_title_figures(db, ids)
    return [
        PackedSession(key, revision, offset_s, age_s, record, curve, titles.get(key, []))
        for key, revision, offset_s, age_s, record, curve in rows
    ]
